import type { MetadataDocument } from '../../metadata/document/document.js';
import { without } from '../../metadata/edit.js';
import { resolveActions } from '../actions/resolve.js';
import { resolveCronTrigger, type CronTrigger } from '../cron-trigger.js';
import { attempt, type Inconsistency } from '../inconsistency.js';
import type { Model } from '../model.js';
import { resolveOpenTelemetry } from '../open-telemetry.js';
import type { RemoteReading } from '../remote/remote.js';
import { resolveRemotes } from '../remote/resolve.js';
import { resolveRestEndpoints } from '../rest-endpoints.js';
import type { Surroundings } from './context.js';
import { Memo } from './memo.js';
import { resolveInheritedRoles } from './roles.js';
import { resolveSources, type SourceReading } from './sources.js';

/** All that resolution needs from outside the process. */
export interface Readings {
  readonly sources: ReadonlyMap<string, SourceReading>;
  readonly remoteSchemas: ReadonlyMap<string, RemoteReading>;
}

const cronTriggers = new Memo<CronTrigger>();

function resolveCronTriggers(document: MetadataDocument, { environment }: Surroundings, found: Inconsistency[]) {
  return document.cron_triggers.flatMap((entry) => {
    const describe = () => ({
      type: 'cron_trigger',
      name: `cron_trigger ${entry.name}`,
      definition: entry,
      entry,
      drop: (current: MetadataDocument) => ({ ...current, cron_triggers: without(current.cron_triggers, entry) }),
      context: `in cron trigger "${entry.name}": `,
    });
    const resolve = () => cronTriggers.of(entry, [environment], () => resolveCronTrigger(entry, environment));
    return attempt(found, describe, resolve) ?? [];
  });
}

/** Metadata and what was read for it, as one model. It touches nothing outside, and redoes only what has changed. */
export function resolveModel(
  document: MetadataDocument,
  resourceVersion: number,
  readings: Readings,
  surroundings: Surroundings,
): Model {
  const roles = resolveInheritedRoles(document.inherited_roles);
  const found = [...roles.inconsistencies];
  const inheritedRoles = roles.value;
  const { sources, claimants } = resolveSources(document, readings.sources, inheritedRoles, surroundings, found);
  const model: Model = {
    resourceVersion,
    document,
    sources,
    actions: resolveActions(document, sources, inheritedRoles, surroundings.environment, found),
    restEndpoints: resolveRestEndpoints(document, found),
    remotes: resolveRemotes(document, { readings: readings.remoteSchemas, sources, inheritedRoles, claimants }, found),
    inheritedRoles,
    cronTriggers: resolveCronTriggers(document, surroundings, found),
    apiLimits: document.api_limits,
    openTelemetry: resolveOpenTelemetry(document, surroundings.environment, found),
    introspectionDisabledFor: new Set(document.graphql_schema_introspection?.disabled_for_roles),
    inconsistencies: found,
  };
  return { ...model, inconsistencies: [...found, ...(surroundings.inspect?.(model) ?? [])] };
}
