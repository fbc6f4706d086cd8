import type { Queryable } from '../../src/postgres/connection.js';
import { param, sql } from '../../src/postgres/sql.js';

const LEASE_SECONDS = 30;
const RENEWAL_MS = 10_000;
/** Hints are kept for one renewal period. After a longer gap than this, another instance may have deleted unread ones. */
const MAX_GAP_MS = RENEWAL_MS / 2;

const extend = sql`setval(
  'hdb_catalog.rowcast_hints_wanted_until', date_part('epoch', clock_timestamp())::bigint + ${param(LEASE_SECONDS)})`;

/** A snapshot's text is `xmin:xmax:open ids`. */
const openIn = (snapshot: string): string[] => snapshot.split(':')[2]?.split(',').filter(Boolean) ?? [];

/** Keeps triggers writing hints, and knows how far they have been read. Unless it is advanced, it runs out. */
export class Lease {
  #snapshot: string;
  /** Transactions that were open when it was taken. They may have written without leaving hints. */
  #unhinted: readonly string[];
  #advancedAt = performance.now();
  #renewal: { readonly at: number; readonly snapshot: string };
  #extendedAt = performance.now();

  private constructor(
    private readonly database: () => Queryable,
    snapshot: string,
  ) {
    this.#snapshot = snapshot;
    this.#unhinted = openIn(snapshot);
    this.#renewal = { at: performance.now(), snapshot };
  }

  static async take(database: () => Queryable): Promise<Lease> {
    // A snapshot lists an open transaction only once a later one has ended. This is the later one.
    await database().query(sql`SELECT pg_current_xact_id() WHERE ${extend} > 0`);
    const [row] = await database().query<{ snapshot: string }>(sql`SELECT pg_current_snapshot()::text AS "snapshot"`);
    return new Lease(database, row?.snapshot ?? '');
  }

  get snapshot(): string {
    return this.#snapshot;
  }

  get isIntact(): boolean {
    const now = performance.now();
    return now - this.#advancedAt < MAX_GAP_MS && now - this.#extendedAt < 2 * RENEWAL_MS;
  }

  /** Returns whether the hints up to this snapshot tell of every change. */
  advance(snapshot: string): boolean {
    const { isIntact } = this;
    const unhinted = this.#unhinted;
    if (unhinted.length > 0) this.#unhinted = openIn(snapshot).filter((id) => unhinted.includes(id));
    this.#snapshot = snapshot;
    this.#advancedAt = performance.now();
    // A failure shows as a lease that is no longer intact.
    if (this.#advancedAt - this.#renewal.at >= RENEWAL_MS) this.#renew().catch(() => undefined);
    return isIntact && this.#unhinted.length === unhinted.length;
  }

  async #renew(): Promise<void> {
    const [read, at] = [this.#renewal.snapshot, performance.now()];
    this.#renewal = { at, snapshot: this.#snapshot };
    await this.database().query(sql`
      WITH cleanup AS (
        DELETE FROM hdb_catalog.rowcast_hints WHERE pg_visible_in_snapshot(xid, ${param(read)}::pg_snapshot)
          AND (SELECT pg_try_advisory_xact_lock(hashtext('rowcast hint cleanup')))
      ) SELECT ${extend}`);
    this.#extendedAt = at;
  }
}
