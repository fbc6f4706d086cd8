import type { Queryable } from '../../src/postgres/connection.js';
import { param, sql } from '../../src/postgres/sql.js';

/** Every instance has at least this long to read a hint. */
export const RETENTION_MS = 10_000;

/** Deletes one database's old hints. It outlives the subscribers, who may each stay too briefly for it to act. */
export class HintCleaner {
  #mark: { readonly snapshot: string; readonly at: number } | undefined;

  /** Takes note of a snapshot that was just read, and deletes in the background if it is time. */
  pass(database: Queryable, snapshot: string): void {
    const [mark, now] = [this.#mark, performance.now()];
    if (mark && now - mark.at < RETENTION_MS) return;
    this.#mark = { snapshot, at: now };
    if (!mark) return;
    // Hints from the future were restored from the dump of another server. What a failure leaves goes the next time.
    const deletion = sql`
      DELETE FROM hdb_catalog.rowcast_hints
      WHERE (
        pg_visible_in_snapshot(xid, ${param(mark.snapshot)}::pg_snapshot)
        OR xid >= (SELECT pg_snapshot_xmax(pg_current_snapshot()))
      ) AND (SELECT pg_try_advisory_xact_lock(hashtext('rowcast hint cleanup')))`;
    database.query(deletion).catch(() => undefined);
  }
}
