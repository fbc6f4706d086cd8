import type { Server } from 'node:http';
import type { AdminExtension } from '../../src/admin/extension.js';
import type { Settings } from '../../src/config/settings.js';
import { CommitFeed } from '../../src/live/changes/commit-feed.js';
import { Live, type LiveOptions } from '../../src/live/live.js';
import type { Bus } from '../../src/postgres/bus.js';
import type { Database } from '../../src/postgres/database.js';
import type { ServerContext } from '../../src/server/exchange.js';
import type { Origins } from '../../src/server/origins.js';
import type { Route } from '../../src/server/route.js';
import { withEventStreams } from '../../src/server/routes/event-streams.js';
import { Upgrades } from '../../src/server/sockets/upgrades.js';
import { HintCleaner } from '../../triggers/hints/cleaner.js';
import { HintFeed } from '../../triggers/hints/feed.js';
import { HintInstaller } from '../../triggers/hints/installer.js';
import { disconnectClients } from './disconnect.js';
import { inspectionCalls } from './inspection.js';

export interface LiveParts extends Omit<LiveOptions, 'openFeed'>, ServerContext {
  readonly settings: Settings;
  readonly origins: Origins;
  readonly bus: Bus;
}

export interface LiveService {
  readonly live: Live;
  /** Absent in `poll` mode. */
  readonly openFeed: LiveOptions['openFeed'];
  readonly extension: AdminExtension;
  /** Adds server-sent events to the GraphQL routes. */
  routes(graphqlRoutes: readonly Route[]): Route[];
  /** Takes the server's sockets, and begins to keep the hint triggers in step with the mode and the model. */
  start(server: Server): void;
  /** Call it before closing the server, which waits for every connection. */
  close(): Promise<void>;
}

export function createLiveService(parts: LiveParts): LiveService {
  const { settings, origins, bus } = parts;
  const installer = new HintInstaller(parts);
  const cleaners = new WeakMap<Database, HintCleaner>();
  const feeds = {
    poll: undefined,
    commits: (database) => new CommitFeed(database),
    triggers: (database) => {
      const cleaner = cleaners.get(database) ?? new HintCleaner();
      cleaners.set(database, cleaner);
      return new HintFeed(database, cleaner, () => installer.repair(database.options.url));
    },
  } satisfies Record<Settings['liveMode'], LiveOptions['openFeed']>;
  const openFeed = feeds[settings.liveMode];
  const live = new Live({ ...parts, openFeed });
  const context = { ...parts, live };
  const upgrades = new Upgrades(context, origins);
  return {
    live,
    openFeed,
    extension: { calls: { ...inspectionCalls(live), disconnect_clients: disconnectClients(live, bus) } },
    routes: (graphqlRoutes) => withEventStreams(graphqlRoutes, context),
    start(server) {
      upgrades.attach(server);
      installer.start();
    },
    async close() {
      await Promise.all([live.close(settings.shutdownTimeoutSeconds * 1000), installer.close()]);
      await upgrades.close();
    },
  };
}
