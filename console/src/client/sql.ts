import { parseJson } from './json.js';
import { post } from './request.js';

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
