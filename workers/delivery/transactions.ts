import type { Connection } from '../../src/postgres/connection.js';
import type { Database } from '../../src/postgres/database.js';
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
