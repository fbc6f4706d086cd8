import type { z } from 'zod';
import type { Identity } from '../auth/identity.js';
import type { JsonValue } from '../json/value.js';
import { parseWith, type OnUnknownKey } from '../metadata/parse.js';
import type { Model } from '../model/model.js';
import type { Source } from '../model/source.js';
import type { Connection } from '../postgres/connection.js';
import type { ConnectionOptions } from '../postgres/database.js';

export interface CallContext {
  readonly model: Model;
  readonly identity: Identity;
  readonly onUnknownKey: OnUnknownKey;
  /** The request's transaction on a database, which has what the earlier steps of a `bulk` have done. */
  readonly transactionOn: (database: ConnectionOptions) => Promise<Connection>;
  readonly afterCommit: (work: () => void) => void;
}

/** A call of the metadata API that leaves the document alone, such as `redeliver_event`. Only admins reach one. */
export type AdminCall = (args: JsonValue, context: CallContext) => Promise<JsonValue>;

export function adminCall<Args>(
  schema: z.ZodType<Args>,
  run: (args: Args, context: CallContext) => Promise<JsonValue> | JsonValue,
): AdminCall {
  return async (args, context) => run(parseWith(schema, args, context.onUnknownKey), context);
}

export interface Reconciliation {
  /** Absent at start and for a new source. */
  readonly before?: Source;
  /** Absent for a source that is being dropped. */
  readonly after?: Source;
  /** The event triggers that are no longer in the metadata. One that is merely inconsistent is not among them. */
  readonly removedTriggers?: readonly string[];
}

/** Keeps objects inside a source's database in step with the model. */
export interface Reconciler {
  /** Runs in a transaction on the source that commits just before the metadata does; throwing undoes the change. */
  reconcile(change: Reconciliation, connection: Connection): Promise<void>;
}

/** What a part outside `src/` adds to the metadata API. */
export interface AdminExtension {
  /** By type, without the `pg_` prefix. */
  readonly calls?: Readonly<Record<string, AdminCall>>;
  readonly reconciler?: Reconciler;
}
