import type { Logger } from 'pino';
import { AdminApi } from '../src/admin/admin-api.js';
import type { Authenticator } from '../src/auth/authenticator.js';
import type { Environment } from '../src/config/setting.js';
import type { Settings } from '../src/config/settings.js';
import { Engine } from '../src/execute/engine.js';
import { ApiLimiter } from '../src/execute/limits/api-limiter.js';
import type { Layout } from '../src/project/project.js';
import { HttpServer } from '../src/server/http-server.js';
import { Origins } from '../src/server/origins.js';
import { adminRoutes } from '../src/server/routes/admin.js';
import { graphqlRoutes } from '../src/server/routes/graphql.js';
import { healthRoutes } from '../src/server/routes/health.js';
import { pgDumpRoute } from '../src/server/routes/pg-dump.js';
import { createEventService } from './events/wire.js';
import { migrationExtension } from './project/extension.js';
import type { Storage } from './storage.js';
import type { Teardown } from './teardown.js';

export type Mode = 'server' | 'worker';

export interface Foundation extends Storage {
  readonly settings: Settings;
  readonly environment: Environment;
  readonly log: Logger;
  readonly authenticator: Authenticator;
  /** What to apply before serving. */
  readonly layout: Layout | undefined;
}

/** Connects the parts and starts them. Gives the URL that is being listened on. */
export async function wire(foundation: Foundation, mode: Mode, teardown: Teardown): Promise<string | undefined> {
  const { settings, authenticator, control, layout, log } = foundation;
  const admin = teardown.own(await AdminApi.open(foundation));
  const parts = { ...foundation, models: admin.models, limiter: teardown.own(new ApiLimiter(foundation)) };
  const engine = teardown.own(new Engine(parts));
  const events = teardown.own(await createEventService(parts));
  engine.onMutation((sourceName) => events.wake(sourceName));
  await admin.start([events.extension, migrationExtension(foundation)]);
  if (layout && mode === 'server') {
    const { serveProject } = await import('./project/wire.js');
    await serveProject(layout, settings.watchProject, admin, log, teardown);
  }

  const apis =
    mode === 'server' ? [...graphqlRoutes({ ...parts, engine }), ...adminRoutes(admin), pgDumpRoute(admin.models)] : [];
  const origins = new Origins(settings, authenticator.isOpen);
  const http = new HttpServer([...healthRoutes(admin.models, control), ...apis], origins, foundation);
  teardown.defer(() => http.close(settings.shutdownTimeoutSeconds * 1000));

  const host = settings.host ?? (authenticator.isOpen ? '127.0.0.1' : '*');
  const port = mode === 'server' ? settings.port : settings.workerPort;
  const url = port === undefined ? undefined : await http.listen(host, port);
  events.start({ workers: mode === 'worker' || settings.runWorkers });
  return url;
}
