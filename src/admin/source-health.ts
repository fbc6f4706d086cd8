import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { logOf } from '../config/log.js';
import { messageOf, RowcastError } from '../errors/rowcast-error.js';
import type { HealthCheckEntry } from '../metadata/document/monitoring.js';
import type { Model } from '../model/model.js';
import type { Connection } from '../postgres/connection.js';
import { Database, type ConnectionOptions } from '../postgres/database.js';
import { sqlStateOf } from '../postgres/errors.js';
import { adminSql, literal, sql } from '../postgres/sql.js';

/** In the order of their numbers in `hasura_source_health`. */
export const healthStatuses = ['OK', 'TIMEOUT', 'FAILED', 'ERROR'] as const;

type Verdict = Readonly<{
  status: (typeof healthStatuses)[number];
  error: null | string | Readonly<{ message: string; extra: string }>;
}>;

export type HealthReport = Verdict & Readonly<{ timestamp: string }>;

interface Check {
  readonly entry: HealthCheckEntry;
  /** Absent while the source is inconsistent. */
  readonly connection: ConnectionOptions | undefined;
}

interface Watch {
  readonly check: Check;
  readonly stop: AbortController;
  report?: HealthReport;
}

const QUERY_CANCELED = '57014';
const TIMED_OUT: Verdict = { status: 'TIMEOUT', error: null };
const INCONSISTENT: Verdict = { status: 'FAILED', error: 'the source is inconsistent; see get_inconsistent_metadata' };

function verdictOn(error: unknown): Verdict {
  if (sqlStateOf(error) === QUERY_CANCELED) return TIMED_OUT;
  const isOurs = error instanceof RowcastError;
  const message = isOurs ? error.message : 'query error';
  return { status: 'ERROR', error: { message, extra: messageOf(isOurs ? (error.cause ?? error) : error) } };
}

/** On a connection of its own, so that a busy pool is not taken for a sick database. */
async function probe(options: ConnectionOptions, test: string, seconds: number): Promise<Verdict> {
  const database = new Database({ ...options, maxConnections: 1, poolTimeoutSeconds: seconds });
  const milliseconds = Math.ceil(seconds * 1000);
  // Postgres ends a slow statement. This ends the wait for a server that says nothing at all.
  const deadline = sleep(milliseconds, TIMED_OUT, { ref: false });
  async function run(connection: Connection): Promise<Verdict> {
    connection.discard();
    const script = sql`SET LOCAL statement_timeout = ${literal(milliseconds)}; ${adminSql(test)}`;
    return Promise.race([connection.script(script).then(() => ({ status: 'OK', error: null }) as const), deadline]);
  }
  const outcome = database.withConnection(run).catch(verdictOn);
  void outcome.then(() => database.close()).catch(() => undefined);
  return Promise.race([outcome, deadline]);
}

/** Runs the `health_check` of each source that has one. */
export class SourceHealth {
  readonly #watches = new Map<string, Watch>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = logOf(log, 'health-check-log');
  }

  /** By source. One whose first check is still running is left out. */
  get reports(): [string, HealthReport][] {
    return [...this.#watches].flatMap(([name, { report }]) => (report ? [[name, report]] : []));
  }

  follow({ document, sources }: Model): void {
    const checks = new Map<string, Check>();
    for (const { name, health_check: entry } of document.sources) {
      if (entry) checks.set(name, { entry, connection: sources.get(name)?.connection });
    }
    for (const [name, { check, stop }] of this.#watches) {
      if (isDeepStrictEqual(check, checks.get(name))) continue;
      stop.abort();
      this.#watches.delete(name);
    }
    for (const [name, check] of checks) {
      if (this.#watches.has(name)) continue;
      const watch = { check, stop: new AbortController() };
      this.#watches.set(name, watch);
      // It ends only by being aborted.
      this.#keepChecking(name, watch).catch(() => undefined);
    }
  }

  async #keepChecking(source: string, watch: Watch): Promise<never> {
    const { entry, connection } = watch.check;
    const { interval, retries = 3, retry_interval = 10, timeout = 10, test } = entry;
    const { signal } = watch.stop;
    const rest = (seconds: number): Promise<void> => sleep(seconds * 1000, undefined, { signal, ref: false });
    for (let retry = 0; ;) {
      const verdict = connection ? await probe(connection, test?.sql ?? 'SELECT 1', timeout) : INCONSISTENT;
      signal.throwIfAborted();
      if (connection && verdict.status !== 'OK' && retry < retries) {
        retry++;
        await rest(retry_interval);
        continue;
      }
      const wasWell = (watch.report?.status ?? 'OK') === 'OK';
      watch.report = { ...verdict, timestamp: new Date().toISOString() };
      const internal = { interval, max_retries: retries, retry_iteration: retry, retry_interval, timeout };
      const line = { source_name: source, ...watch.report, internal };
      if (verdict.status !== 'OK') this.#log.warn(line);
      else if (!wasWell) this.#log.info(line);
      retry = 0;
      await rest(interval);
    }
  }

  close(): void {
    for (const { stop } of this.#watches.values()) stop.abort();
  }
}
