import type { QualifiedName } from './document.js';
import { parseJson } from './json.js';
import { post } from './request.js';

export const ident = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export const qualified = ({ schema, name }: QualifiedName): string => `${ident(schema)}.${ident(name)}`;

/** Reads the same whatever `standard_conforming_strings` is. */
export function literal(text: string | null): string {
  if (text === null) return 'NULL';
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

export interface SqlReply {
  /** The columns' names, then the rows. */
  readonly result: readonly (readonly string[])[] | null;
}

/** For SQL that leaves the schema alone. Anything else goes through `changeSchema`. */
export const runSql = (source: string, sql: string, options: { read_only?: boolean } = {}): Promise<SqlReply> =>
  post('v2/query', { type: 'run_sql', args: { source, sql, check_metadata_consistency: false, ...options } });

/** A query's rows as objects. They travel as JSON, because `run_sql` writes null and the text NULL alike. */
export async function selectRows<Row>(source: string, query: string): Promise<Row[]> {
  const sql = `SELECT coalesce(json_agg(found.*), '[]') FROM (${query}) found`;
  const { result } = await runSql(source, sql, { read_only: true });
  return parseJson(result?.[1]?.[0] ?? '[]') as Row[];
}
