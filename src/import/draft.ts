import { parse } from 'node:path';
import { RowcastError } from '../errors/rowcast-error.js';
import type { ColumnType } from './column-type.js';
import type { StagedRows } from './stage/rows.js';
import type { Spool } from './stage/spool.js';

/** What every reader is given. */
export interface ReadContext {
  readonly spool: Spool;
  readonly encoding?: string;
  /** Columns, as `column` or `table.column`, that are no keys whatever they are called. */
  readonly notKeys?: readonly string[];
  /** Tells the user of something that was decided for them. */
  readonly note: (message: string) => void;
  readonly onRead?: (bytes: number) => void;
}

export interface DraftColumn {
  /** What the file calls it, which need not be a valid name. */
  label: string;
  type: ColumnType;
  /** Its cell in a staged row. Absent for a column of our own making. */
  readonly position?: number;
  /** How many rows have a value. */
  readonly filled: number;
  /** From a staged cell to what COPY takes, where they differ. */
  convert?: (cell: string) => string;
  /** The value for the nth row that has none, counted from 1. */
  generate?: (count: number) => string;
  isIdentity?: boolean;
}

export interface RelationshipLabels {
  readonly label: string;
  /** Further names, which are left out where they are taken. */
  readonly aliases?: readonly string[];
}

export interface Reference {
  readonly columns: readonly DraftColumn[];
  readonly target: DraftTable;
  /** The relationship to the target, and the one back from it. */
  readonly forward: RelationshipLabels;
  readonly backward: RelationshipLabels;
}

/** A table as a reader found it. */
export interface DraftTable {
  readonly label: string;
  readonly rows: StagedRows;
  readonly columns: DraftColumn[];
  primaryKey: readonly DraftColumn[];
  readonly references: Reference[];
}

export const draftTable = (label: string, rows: StagedRows, columns: DraftColumn[]): DraftTable => ({
  label,
  rows,
  columns,
  primaryKey: [],
  references: [],
});

/** The label of a table that has a file to itself. */
export const labelOfFile = (path: string): string => parse(path.replace(/\.gz$/i, '')).name;

/** Whether a flag's value, `column` or `table.column`, means this column. */
export const meansColumn = (given: string, table: string, column: string): boolean =>
  given === column || given === `${table}.${column}`;

/** A flag and its value, ready to be pasted into a shell. */
export function columnFlag(flag: string, table: string, column: string): string {
  const address = `${table}.${column}`.replace(/\p{Cc}/gu, ' ');
  return `${flag} ${/^[\w.-]+$/.test(address) ? address : `'${address.replaceAll("'", "'\\''")}'`}`;
}

/** Looks up a table or column that an earlier step has entered. */
export function known<Key extends { readonly label: string }, Item>(items: ReadonlyMap<Key, Item>, key: Key): Item {
  const item = items.get(key);
  if (item === undefined) throw new RowcastError('unexpected', `"${key.label}" is not part of the import`);
  return item;
}
