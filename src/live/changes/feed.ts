import type { TableKey } from '../../model/predicate.js';
import type { QualifiedName } from '../../postgres/sql.js';

/** Some columns of a row before or after a change, as Postgres prints them. A long value is null. */
export type HintRow = Readonly<Record<string, string | null | undefined>>;

export interface Hint {
  readonly table: TableKey;
  /** Absent when any row may have changed. */
  readonly rows?: readonly HintRow[];
}

export interface Changes {
  /** Whether any transaction has ended since the last reading. */
  readonly committed: boolean;
  readonly hints: readonly Hint[];
  /** The snapshot that this reading reaches to. On a standby, a space and the replayed WAL position follow it. */
  readonly snapshot?: string;
}

export type WatchedTables = ReadonlyMap<TableKey, QualifiedName>;

/** Tells what has changed in one database. */
export interface ChangeFeed {
  /** How often it is worth reading while changes keep coming. */
  readonly shortestPauseMs: number;
  /** What happened since the last call. The first call, and the first after a failure, report everything as changed. */
  read(tables: WatchedTables): Promise<Changes>;
  /** Whether every change to the table brings a hint. */
  covers(table: TableKey): boolean;
}
