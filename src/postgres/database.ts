import pg from 'pg';
import { parseJson } from '../json/parse.js';
import { Connection, type Prepared, type Queryable, type ScriptResult } from './connection.js';
import { connectionFailure, isStalePlan } from './errors.js';
import { nothing, sql, type Sql } from './sql.js';
import { withLibpqSsl } from './url.js';

const isolationLevels = {
  'read-committed': sql`READ COMMITTED`,
  'repeatable-read': sql`REPEATABLE READ`,
  serializable: sql`SERIALIZABLE`,
};

export type IsolationLevel = keyof typeof isolationLevels;

/** Plain data: equal options share one pool. */
export interface ConnectionOptions {
  readonly url: string;
  readonly maxConnections: number;
  readonly idleTimeoutSeconds: number;
  /** 0 keeps a connection for as long as it is used. */
  readonly lifetimeSeconds: number;
  /** How long to wait for a connection. 0 waits without end. */
  readonly poolTimeoutSeconds: number;
  /** False behind a pooler in transaction mode, where nothing may outlive a transaction. */
  readonly usePreparedStatements: boolean;
  /** For users' mutations. Our own transactions are read committed unless they ask. */
  readonly isolationLevel: IsolationLevel;
}

export interface TransactionOptions {
  readonly isolationLevel?: IsolationLevel;
  readonly readOnly?: boolean;
  /** Statements without parameters that travel with BEGIN, to save a round trip. */
  readonly setup?: Sql;
}

const types = new pg.TypeOverrides();
types.setTypeParser(pg.types.builtins.JSON, parseJson);
types.setTypeParser(pg.types.builtins.JSONB, parseJson);

// A lost connection also fails the query that is using it, which is where it gets handled.
const ignore = (): void => undefined;

/** A pool of connections to one database. */
export class Database implements Queryable {
  readonly #pool: pg.Pool;
  readonly #connections = new WeakMap<pg.PoolClient, Connection>();

  constructor(readonly options: ConnectionOptions) {
    this.#pool = new pg.Pool({
      connectionString: withLibpqSsl(options.url),
      max: options.maxConnections,
      idleTimeoutMillis: options.idleTimeoutSeconds * 1000,
      maxLifetimeSeconds: options.lifetimeSeconds,
      connectionTimeoutMillis: options.poolTimeoutSeconds * 1000,
      fallback_application_name: 'rowcast',
      keepAlive: true,
      types,
    });
    this.#pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  }

  async #acquire(): Promise<Connection> {
    const client = await this.#pool.connect().catch((error: unknown) => {
      throw connectionFailure(error);
    });
    return this.#connections.get(client) ?? this.#adopt(client);
  }

  async #adopt(client: pg.PoolClient): Promise<Connection> {
    const connection = new Connection(client, this.options.usePreparedStatements);
    try {
      // Compiling one of our statements takes far longer than running it.
      if (this.options.usePreparedStatements) await connection.script(sql`SET jit = off`);
    } catch (error) {
      client.release(true);
      throw connectionFailure(error);
    }
    this.#connections.set(client, connection);
    return connection;
  }

  async withConnection<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const connection = await this.#acquire();
    try {
      return await work(connection);
    } catch (error) {
      if (isStalePlan(error) || (error instanceof pg.DatabaseError && error.severity === 'FATAL')) connection.discard();
      throw error;
    } finally {
      connection.release();
    }
  }

  transaction<Result>(
    work: (connection: Connection) => Promise<Result>,
    { isolationLevel = 'read-committed', readOnly, setup = nothing }: TransactionOptions = {},
  ): Promise<Result> {
    const access = readOnly ? sql` READ ONLY` : nothing;
    const noJit = this.options.usePreparedStatements ? nothing : sql`SET LOCAL jit = off;`;
    return this.withConnection(async (connection) => {
      try {
        await connection.script(
          sql`BEGIN ISOLATION LEVEL ${isolationLevels[isolationLevel]}${access};${noJit}${setup}`,
        );
        const result = await work(connection);
        await connection.script(sql`COMMIT`);
        return result;
      } catch (error) {
        await connection.script(sql`ROLLBACK`).catch(() => {
          connection.discard();
        });
        throw error;
      }
    });
  }

  query<Row = unknown>(statement: Sql): Promise<Row[]> {
    return this.withConnection((connection) => connection.query<Row>(statement));
  }

  async run<Row = unknown>(statement: Prepared, values: readonly unknown[]): Promise<Row[]> {
    // Each failure retires one stale connection, so this ends on a fresh one at the latest.
    for (let retries = this.options.maxConnections; ; retries--) {
      try {
        return await this.withConnection((connection) => connection.run<Row>(statement, values));
      } catch (error) {
        if (retries === 0 || !isStalePlan(error)) throw error;
      }
    }
  }

  script(statements: Sql): Promise<ScriptResult[]> {
    return this.withConnection((connection) => connection.script(statements));
  }

  /** Waits for running work to end. */
  async close(): Promise<void> {
    // pg never answers those who are still queued for a connection when the pool ends.
    while (this.#pool.waitingCount > 0) await new Promise((resolve) => setTimeout(resolve, 10));
    if (!this.#pool.ending) await this.#pool.end();
  }
}
