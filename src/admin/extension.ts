import type { z } from 'zod';
import type { Identity } from '../auth/identity.js';
import type { JsonValue } from '../json/value.js';
import { parseWith } from '../metadata/parse.js';
import type { Model } from '../model/model.js';
import type { Source } from '../model/source.js';
import type { Connection } from '../postgres/connection.js';

export interface CallContext {
  readonly model: Model;
  readonly identity: Identity;
}

/** A call of the metadata API that leaves the document alone, such as `redeliver_event`. Only admins reach one. */
export type AdminCall = (args: JsonValue, context: CallContext) => Promise<JsonValue>;

export function adminCall<Args>(
  schema: z.ZodType<Args>,
  run: (args: Args, context: CallContext) => Promise<JsonValue> | JsonValue,
): AdminCall {
  return async (args, context) => run(parseWith(schema, args), context);
}

/** Keeps objects inside a source's database in step with the model. */
export interface Reconciler {
  /**
   * Runs in a transaction on the source that commits just before the metadata does; throwing undoes the change.
   * `before` is absent at start and for a new source, `after` for one that is being dropped.
   */
  reconcile(change: { readonly before?: Source; readonly after?: Source }, connection: Connection): Promise<void>;
}

/** What a part outside `src/` adds to the metadata API. */
export interface AdminExtension {
  /** By type, without the `pg_` prefix. */
  readonly calls?: Readonly<Record<string, AdminCall>>;
  readonly reconciler?: Reconciler;
}
