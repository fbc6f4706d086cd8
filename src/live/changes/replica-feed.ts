import type { TableKey } from '../../model/predicate.js';
import { prepare, type Queryable } from '../../postgres/connection.js';
import { sql } from '../../postgres/sql.js';
import type { ChangeFeed, Changes, Hint, WatchedTables } from './feed.js';

/** Past this many hints behind, the replica's changes are told by table. */
const MAX_HELD_HINTS = 10_000;

const positions = prepare(sql`
  SELECT pg_current_wal_flush_lsn() - '0/0' AS "flushed", pg_current_wal_insert_lsn() - '0/0' AS "inserted"`);

const progress = prepare(sql`
  SELECT pg_current_snapshot()::text AS "snapshot",
    CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() - '0/0' END AS "replayed"`);

/** Hints whose commits lie before `flushed` in the log or, if they did not wait for the disk, before `inserted`. */
interface Held {
  readonly hints: readonly Hint[];
  readonly flushed: bigint;
  readonly inserted: bigint;
  /** Where the replica stood when they were last passed on. */
  passedAt?: bigint;
}

/**
 * Hints cannot be read on a standby. This reads them on the primary, and holds each back until the standby has replayed
 * its commit. A replica that is no standby has only its own commits to go by.
 */
export class ReplicaFeed implements ChangeFeed {
  readonly shortestPauseMs: number;
  #held: Held[] = [];
  #seen: string | undefined;
  #isStandby = false;

  constructor(
    private readonly primaryFeed: ChangeFeed,
    private readonly primary: Queryable,
    private readonly replica: Queryable,
  ) {
    this.shortestPauseMs = primaryFeed.shortestPauseMs;
  }

  covers(table: TableKey): boolean {
    return this.#isStandby && this.primaryFeed.covers(table);
  }

  async read(tables: WatchedTables): Promise<Changes> {
    const previous = this.#seen;
    this.#seen = undefined;
    const everything = (): Hint[] => [...tables.keys()].map((table) => ({ table }));
    const { hints } = await this.primaryFeed.read(tables);
    // The hints of a reading that failed half way are gone.
    await this.#hold(previous === undefined ? everything() : hints, everything);
    const [row] = await this.replica.run<{ snapshot: string; replayed: string | null }>(progress, []);
    const replayed = row?.replayed ? BigInt(row.replayed) : undefined;
    this.#seen = `${row?.snapshot} ${replayed}`;
    this.#isStandby = replayed !== undefined;
    return { committed: this.#seen !== previous, hints: this.#release(replayed) };
  }

  async #hold(hints: readonly Hint[], everything: () => Hint[]): Promise<void> {
    if (hints.length === 0) return;
    const [row] = await this.primary.run<{ flushed: string; inserted: string }>(positions, []);
    const held = { hints, flushed: BigInt(row?.flushed ?? 0), inserted: BigInt(row?.inserted ?? 0) };
    const count = this.#held.reduce((sum, each) => sum + each.hints.length, 0);
    if (count <= MAX_HELD_HINTS) this.#held.push(held);
    else this.#held = [{ ...held, hints: everything(), flushed: 0n }];
  }

  #release(replayed: bigint | undefined): Hint[] {
    if (replayed === undefined) return this.#held.splice(0).flatMap(({ hints }) => hints);
    const due = this.#held.filter(({ flushed, passedAt }) => flushed <= replayed && passedAt !== replayed);
    for (const held of due) held.passedAt = replayed;
    this.#held = this.#held.filter(({ inserted }) => inserted > replayed);
    return due.flatMap(({ hints }) => hints);
  }
}
