import type { Model } from '../model/model.js';
import type { Source } from '../model/source.js';
import type { ConnectionOptions } from '../postgres/database.js';
import type { Reconciler } from './extension.js';
import type { Transactions } from './transactions.js';

export type SourceChange =
  { readonly before?: Source; readonly after: Source } | { readonly before: Source; readonly after?: undefined };

/** What reconcilers must hear of. A source that is only unreachable for now has not been dropped. */
export function sourceChanges(before: Model, after: Model, evenIfUnchanged: ReadonlySet<string>): SourceChange[] {
  const declared = new Set(after.document.sources.map(({ name }) => name));
  const gone = new Set([...before.sources.values()].filter(({ name }) => !declared.has(name)));
  const changes: SourceChange[] = [];
  for (const source of after.sources.values()) {
    const sameDatabase = (other: Source | undefined): boolean => other?.connection.url === source.connection.url;
    // One that has gone from the same database was renamed.
    const earlier = before.sources.get(source.name) ?? [...gone].find(sameDatabase);
    if (earlier) gone.delete(earlier);
    if (earlier === source && !evenIfUnchanged.has(source.name)) continue;
    changes.push({ before: sameDatabase(earlier) ? earlier : undefined, after: source });
  }
  return [...[...gone].map((source) => ({ before: source })), ...changes];
}

const connectionOf = (change: SourceChange): ConnectionOptions => (change.after ?? change.before).connection;

const databaseOf = (change: SourceChange): string =>
  connectionOf(change).url.replace(/[?&](options|application_name)=[^&]*/g, '');

/**
 * Sources that differ only in their `search_path` share the tables of one database. In two transactions the second
 * would wait for the first's locks without end, so both use that of the first among `together`.
 */
export async function reconcile(
  change: SourceChange,
  reconcilers: readonly Reconciler[],
  transactions: Transactions,
  together: readonly SourceChange[] = [],
): Promise<void> {
  const first = together.find((other) => databaseOf(other) === databaseOf(change)) ?? change;
  for (const reconciler of reconcilers) await reconciler.reconcile(change, await transactions.on(connectionOf(first)));
}
