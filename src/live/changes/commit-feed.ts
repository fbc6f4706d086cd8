import { prepare, type Queryable } from '../../postgres/connection.js';
import { sql } from '../../postgres/sql.js';
import type { ChangeFeed, Changes } from './feed.js';

// A standby's snapshot lists no open transactions, so it can stand still when one of them commits.
const currentSnapshot = prepare(sql`SELECT concat(pg_current_snapshot(), ' ', pg_last_wal_replay_lsn()) AS "snapshot"`);

/** Knows only that something has committed, which needs nothing installed. */
export class CommitFeed implements ChangeFeed {
  readonly shortestPauseMs = 10;
  #snapshot: string | undefined;

  constructor(private readonly database: Queryable) {}

  async read(): Promise<Changes> {
    const previous = this.#snapshot;
    this.#snapshot = undefined;
    const [row] = await this.database.run<{ snapshot: string }>(currentSnapshot, []);
    this.#snapshot = row?.snapshot;
    return { committed: this.#snapshot !== previous, hints: [], snapshot: this.#snapshot };
  }

  covers(): boolean {
    return false;
  }
}
