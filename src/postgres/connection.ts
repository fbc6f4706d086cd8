import { createHash } from 'node:crypto';
import pg from 'pg';
import { render, type Sql } from './sql.js';

/** A statement that is rendered once and run often. Its name always stands for the same text. */
export interface Prepared {
  readonly name: string;
  readonly text: string;
}

/** Takes SQL whose values are `placeholder`s. */
export function prepare(statement: Sql): Prepared {
  const { text } = render(statement);
  return { name: `rowcast_${createHash('sha1').update(text).digest('base64url')}`, text };
}

/** The result of one statement of a script, with every value as Postgres printed it. */
export interface ScriptResult {
  readonly command: string;
  readonly columns: readonly string[];
  readonly rows: readonly (readonly (string | null)[])[];
}

export interface Queryable {
  /** Runs one statement. JSON columns are parsed without losing digits; bigint and numeric come as text. */
  query<Row = unknown>(statement: Sql): Promise<Row[]>;
  /** Runs a hot statement, by name where the connection allows it. */
  run<Row = unknown>(statement: Prepared, values: readonly unknown[]): Promise<Row[]>;
  /** Runs any number of statements without parameters. */
  script(statements: Sql): Promise<ScriptResult[]>;
}

// Postgres keeps every named statement's plan until the session ends.
const MAX_PREPARED_PER_CONNECTION = 256;
const AS_TEXT = { getTypeParser: () => (text: string) => text };

export class Connection implements Queryable {
  readonly #client: pg.PoolClient;
  readonly #preparedNames: Set<string> | undefined;
  #spent = false;

  constructor(client: pg.PoolClient, usePreparedStatements: boolean) {
    this.#client = client;
    this.#preparedNames = usePreparedStatements ? new Set() : undefined;
  }

  async query<Row = unknown>(statement: Sql): Promise<Row[]> {
    return (await this.#client.query(render(statement))).rows as Row[];
  }

  async run<Row = unknown>({ name, text }: Prepared, values: readonly unknown[]): Promise<Row[]> {
    const names = this.#preparedNames;
    if (names && names.add(name).size >= MAX_PREPARED_PER_CONNECTION) this.discard();
    return (await this.#client.query({ name: names && name, text, values: values as unknown[] })).rows as Row[];
  }

  async script(statements: Sql): Promise<ScriptResult[]> {
    type Result = pg.QueryArrayResult<(string | null)[]>;
    const query = { text: render(statements).text, rowMode: 'array' as const, types: AS_TEXT };
    const results: Result | Result[] = await this.#client.query(query);
    return [results].flat().map(({ command, fields, rows }) => ({
      command,
      columns: fields.map((field) => field.name),
      rows,
    }));
  }

  /** Closes this connection when its work ends, so that nothing set on it reaches the next user. */
  discard(): void {
    this.#spent = true;
  }

  release(): void {
    this.#client.release(this.#spent);
  }
}
