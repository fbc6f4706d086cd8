import type { Connection } from '../../src/postgres/connection.js';
import { Database, type ConnectionOptions } from '../../src/postgres/database.js';
import { nothing, sql, type Sql } from '../../src/postgres/sql.js';
import { indexPlansOnly } from '../../triggers/claims/due-events.js';

type Work<Result> = (connection: Connection) => Promise<Result>;

// A process that freezes while it holds a stream's lock must not stop the others.
const common = sql`${indexPlansOnly} SET LOCAL idle_in_transaction_session_timeout = '10s';`;

export const durably = <Result>(database: Database, work: Work<Result>): Promise<Result> =>
  database.transaction(work, { setup: common });

/** Does not wait for the disk. For claims: one that a crash takes back only frees its events. */
export const lightly = <Result>(database: Database, work: Work<Result>, first: Sql = nothing): Promise<Result> =>
  database.transaction(work, { setup: sql`${common} SET LOCAL synchronous_commit = off; ${first}` });

const MAX_CONNECTIONS = 4;

/**
 * A small pool, so that no backlog takes connections from requests. After a failover a connection can go silent for
 * hours without closing, so work that passes the deadline loses its connection, and idle ones do not outlive it.
 */
export class DeliveryDatabase extends Database {
  constructor(
    options: ConnectionOptions,
    readonly deadlineSeconds: number,
  ) {
    const maxConnections = Math.min(options.maxConnections, MAX_CONNECTIONS);
    super({
      ...options,
      maxConnections,
      poolTimeoutSeconds: deadlineSeconds,
      idleTimeoutSeconds: deadlineSeconds * 0.75,
    });
  }

  override withConnection<Result>(work: Work<Result>): Promise<Result> {
    return super.withConnection(
      (connection) =>
        new Promise<Result>((resolve, reject) => {
          const timer = setTimeout(() => {
            connection.discard();
            reject(new Error(`the database did not answer within ${this.deadlineSeconds} seconds`));
          }, this.deadlineSeconds * 1000);
          void work(connection)
            .then(resolve, reject)
            .finally(() => clearTimeout(timer));
        }),
    );
  }
}
