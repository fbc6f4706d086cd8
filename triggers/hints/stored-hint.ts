import type { HintRow } from '../../src/live/changes/feed.js';

/** A statement with more old and new rows than this leaves a hint for the whole table. */
export const MAX_ROW_VERSIONS = 200;

export interface StoredHint {
  readonly relation: number;
  readonly columns: readonly string[] | null;
  /** Each row as Postgres prints a record, which costs a writer half of what JSON does. */
  readonly keys: readonly string[] | null;
}

const FIELD = /[(,](?:"((?:[^"\\]|""|\\.)*)"|([^,)]*))/gs;

function fieldsOf(record: string): (string | null)[] {
  return Array.from(
    record.matchAll(FIELD),
    ([, quoted, plain]) => quoted?.replace(/["\\](.)/gs, '$1') ?? (plain || null),
  );
}

/** Nothing if any row may have changed. */
export function rowsOf({ columns, keys }: StoredHint): HintRow[] | undefined {
  if (!columns || !keys || keys.length > MAX_ROW_VERSIONS) return undefined;
  return keys.map(fieldsOf).map((fields) => Object.fromEntries(columns.map((name, index) => [name, fields[index]])));
}
