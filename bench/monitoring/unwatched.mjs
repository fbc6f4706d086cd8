// Loaded into the baseline's server. Metrics have no switch, so this takes all reporting out of the request path.
import { Activity } from '../../dist/src/monitoring/activity.js';
import { RequestReporter } from '../../dist/src/server/request-reporter.js';

function remove({ name, prototype }, methods) {
  for (const method of methods) {
    if (!prototype[method]) throw new Error(`${name} has no method ${method}`);
    prototype[method] = () => undefined;
  }
}

remove(Activity, ['beginOperation', 'planned', 'endOperation']);
remove(RequestReporter, ['begin', 'end']);
