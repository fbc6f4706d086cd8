import type { HTTPMethod } from 'find-my-way';
import type { ServerSettings } from '../config/settings/server.js';
import type { Exchange } from './exchange.js';
import type { Reply } from './reply.js';

export interface Route {
  readonly methods: readonly HTTPMethod[];
  /** A trailing `*` matches the rest of a path. */
  readonly path: string;
  /** The entry of HASURA_GRAPHQL_ENABLED_APIS that it needs. A route without one is public, and tells no secret. */
  readonly api?: ServerSettings['enabledApis'][number];
  /** Gives nothing if it has answered by itself. What it throws is sent as an error of the metadata API is. */
  readonly handle: (exchange: Exchange) => Promise<Reply | undefined> | Reply;
}
