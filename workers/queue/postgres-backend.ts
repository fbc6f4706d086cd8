import { setTimeout as sleep } from 'node:timers/promises';
import {
  assertSchemaCompatibility,
  createPostgresBackend,
  DEFAULT_SCHEMA,
  LATEST_SCHEMA_VERSION,
  PostgresConnection,
  PostgresQueueBackend,
  Queue,
  runMigrations,
  SchemaMigrationRequiredError,
  Worker,
} from 'bullmq';
import type { PgPool, PgQueryResult } from 'bullmq';
import pg from 'pg';
import { clientConfig } from '../../src/postgres/client-config.js';
import { CONNECT_TIMEOUT_MS, shortHistory, SILENCE_TIMEOUT_MS, type Backend } from './backend.js';

// Two for statements, and one for each worker to listen on.
const MAX_CONNECTIONS = 5;
const POLL_MS = 250;

// BullMQ names its tables without a schema. Jobs need not outlive a crash, since the logs have all their events.
const configure = (perTransaction: boolean): string => `SELECT
  set_config('search_path', '${DEFAULT_SCHEMA}', ${perTransaction}),
  set_config('synchronous_commit', 'off', ${perTransaction}),
  set_config('jit', 'off', ${perTransaction})`;

// A lost connection also fails the query that is using it, which is where it gets handled.
const ignore = (): void => undefined;

/** Behind a pooler a setting lasts for one transaction, so each statement gets its own. */
function perTransaction(pool: pg.Pool): PgPool {
  return {
    connect: () => pool.connect(),
    end: () => pool.end(),
    on: () => pool,
    removeAllListeners: () => pool,
    async query<Row>(text: string, values: readonly unknown[] = []): Promise<PgQueryResult<Row>> {
      const client = await pool.connect();
      let failed = true;
      try {
        await client.query(`BEGIN; ${configure(true)}`);
        const { rows, rowCount } = await client.query(text, [...values]);
        await client.query('COMMIT');
        failed = false;
        return { rows: rows as Row[], rowCount };
      } finally {
        client.release(failed);
      }
    },
  };
}

/** A pooler drops LISTEN. */
class PollingBackend extends PostgresQueueBackend {
  override waitForJob(timeoutSeconds: number): Promise<null> {
    return sleep(Math.min(timeoutSeconds * 1000, POLL_MS), null);
  }
}

const createPollingBackend: typeof createPostgresBackend = (name, options) =>
  new PollingBackend(new PostgresConnection(options.connection), name, options, true);

/** Migrating takes the right to create a schema, so it is done only when there is something to do. */
async function migrateQueues(pool: pg.Pool): Promise<void> {
  const client = await pool.connect();
  try {
    const version = await assertSchemaCompatibility(client).catch((error: unknown) => {
      if (error instanceof SchemaMigrationRequiredError) return 0;
      throw error;
    });
    if (version < LATEST_SCHEMA_VERSION) await runMigrations(client);
  } finally {
    client.release();
  }
}

export async function openPostgresBackend(url: string, behindPooler: boolean): Promise<Backend> {
  const pool = new pg.Pool({
    ...clientConfig({ url }),
    max: MAX_CONNECTIONS,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    fallback_application_name: 'rowcast-queue',
    keepAlive: true,
    keepAliveInitialDelayMillis: SILENCE_TIMEOUT_MS,
    query_timeout: SILENCE_TIMEOUT_MS,
    idleTimeoutMillis: SILENCE_TIMEOUT_MS,
    // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool awaits it, whatever its types say
    onConnect: behindPooler ? undefined : (client) => client.query(configure(false)),
  });
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  try {
    await migrateQueues(pool);
  } catch (error) {
    await pool.end();
    throw error;
  }
  const connection = behindPooler ? perTransaction(pool) : pool;
  const factory = behindPooler ? createPollingBackend : createPostgresBackend;
  return {
    queue: (name) => new Queue(name, { ...shortHistory, connection }, factory),
    worker: (name, processor, settings) => new Worker(name, processor, { ...settings, connection }, factory),
    close: () => pool.end(),
  };
}
