import { CommitFeed } from '../../src/live/changes/commit-feed.js';
import type { ChangeFeed, Changes, Hint, WatchedTables } from '../../src/live/changes/feed.js';
import type { TableKey } from '../../src/model/predicate.js';
import { prepare, type Queryable } from '../../src/postgres/connection.js';
import { literal, sql } from '../../src/postgres/sql.js';
import type { HintCleaner } from './cleaner.js';
import { Coverage } from './coverage.js';
import { Lease } from './lease.js';
import { rowsOf, type StoredHint } from './stored-hint.js';

/** With more hints than this in one reading, it is cheaper to refetch everything. */
const MAX_HINTS = 2000;
/** How often the catalog is checked while transactions keep committing. */
const CATALOG_CHECK_MS = 2000;

interface Reading {
  readonly snapshot: string;
  readonly hints: string | null;
}

// Transactions commit out of the order of their ids, so hints are read by snapshot.
const readHints = prepare(sql`
  SELECT pg_current_snapshot()::text AS "snapshot", CASE WHEN pg_current_snapshot()::text <> $1
    THEN hdb_catalog.rowcast_hints_since($1::pg_snapshot, $2, ${literal(MAX_HINTS)})::text END AS "hints"`);

/** Tells which rows changed, from the hints that triggers leave. For a table without them it tells only of commits. */
export class HintFeed implements ChangeFeed {
  readonly shortestPauseMs = 5;
  readonly #commits: CommitFeed;
  #coverage = Coverage.none;
  #checkedAt = -Infinity;
  #hasCommitsSinceCheck = false;
  #lease: Lease | undefined;

  constructor(
    private readonly database: Queryable,
    private readonly cleaner: HintCleaner,
    private readonly requestRepair: () => void,
  ) {
    this.#commits = new CommitFeed(database);
  }

  covers(table: TableKey): boolean {
    return this.#coverage.covers(table);
  }

  async read(tables: WatchedTables): Promise<Changes> {
    try {
      const stale = await this.#checkCatalog(tables);
      const changes = await (this.#coverage.isEmpty ? this.#readCommits() : this.#readHints());
      this.#hasCommitsSinceCheck ||= changes.committed;
      if (stale.length === 0) return changes;
      return { ...changes, hints: [...stale.map((table) => ({ table })), ...changes.hints] };
    } catch (error) {
      this.#coverage = Coverage.none;
      this.#lease = undefined;
      throw error;
    }
  }

  /** Gives the tables whose changes may have gone unseen: those that are new to us, or that DDL has touched. */
  async #checkCatalog(tables: WatchedTables): Promise<TableKey[]> {
    const previous = this.#coverage;
    const isDue = this.#hasCommitsSinceCheck && performance.now() - this.#checkedAt >= CATALOG_CHECK_MS;
    if (tables === previous.tables && !isDue) return [];
    this.#hasCommitsSinceCheck = false;
    this.#checkedAt = performance.now();
    this.#coverage = await Coverage.read(this.database, tables);
    if (this.#coverage.needsRepair) this.requestRepair();
    return this.#coverage.differingFrom(previous);
  }

  #readCommits(): Promise<Changes> {
    this.#lease = undefined;
    return this.#commits.read();
  }

  async #readHints(): Promise<Changes> {
    const coverage = this.#coverage;
    const lease = this.#lease;
    if (!lease?.isIntact) {
      this.#lease = await Lease.take(this.database);
      return { committed: true, hints: coverage.everything, snapshot: this.#lease.snapshot };
    }
    const [reading] = await this.database.run<Reading>(readHints, [lease.snapshot, coverage.relations]);
    const committed = reading?.snapshot !== lease.snapshot;
    const isComplete = reading !== undefined && lease.advance(reading.snapshot);
    const { snapshot } = lease;
    this.cleaner.pass(this.database, snapshot);
    const stored = reading?.hints ? (JSON.parse(reading.hints) as StoredHint[]) : [];
    if (!isComplete || stored.length === MAX_HINTS) return { committed, hints: coverage.everything, snapshot };
    const hints = stored.flatMap((hint) => {
      const rows = rowsOf(hint);
      return coverage.tablesOf(hint.relation).map((table): Hint => ({ table, rows }));
    });
    return { committed, hints, snapshot };
  }
}
