// The processes under soak: a private Postgres and Redis, two servers and two workers.
import { on } from 'node:events';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import pg from 'pg';
import { freePort, startEmbeddedPostgres } from '../../dist/src/postgres/embedded.js';
import { ADMIN_SECRET } from '../../test/support/client.mjs';
import { startRedisServer, startRowcastProcess } from '../../test/support/daemons.mjs';

const ROOT = join(import.meta.dirname, '../..');
const LEASE_SECONDS = 3;

/** A restart would hide a leak, so the first of each pair is never stopped, and is the one that is measured. */
export const SERVERS = ['server 1', 'server 2'];
const WORKERS = ['worker 1', 'worker 2'];

// Connections break all the time, and the statement that was using one reports it.
const ignore = () => undefined;

export class Cluster {
  #folder = mkdtempSync(join(tmpdir(), 'rowcast-soak-'));
  #processes = new Map();
  #postgres;
  #redis;
  #redisPort;
  #isClosed = false;
  pool;

  /** `onCrash` hears of a process that ends without being told to. */
  constructor({ backend, liveMode, preload = [] }, onCrash) {
    Object.assign(this, { backend, liveMode, preload, onCrash });
  }

  sql = async (text, values) => [await this.pool.query(text, values)].flat().at(-1).rows;

  urlOf = (name) => this.#processes.get(name).url;

  get databaseUrl() {
    return this.#postgres.url;
  }

  async start(schema) {
    // Processes restart throughout the run, and must not pick up a build that is made meanwhile.
    for (const name of ['dist', 'package.json'])
      cpSync(join(ROOT, name), join(this.#folder, name), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(this.#folder, 'node_modules'));
    await this.#startPostgres();
    this.pool = new pg.Pool({ connectionString: this.databaseUrl, application_name: 'soak', max: 20 });
    this.pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
    await this.sql(schema);
    if (this.backend === 'redis') this.#redis = await startRedisServer((this.#redisPort = await freePort()));
    await Promise.all([...SERVERS, ...WORKERS].map((name) => this.#launch(name)));
  }

  async #startPostgres() {
    // Postgres crashes here but the machine does not, so what it has written is safe without fsync.
    this.#postgres = await startEmbeddedPostgres(join(this.#folder, 'data'), { max_connections: 200, fsync: 'off' });
  }

  async #launch(name) {
    const env = {
      HASURA_GRAPHQL_DATABASE_URL: this.databaseUrl,
      HASURA_GRAPHQL_ADMIN_SECRET: ADMIN_SECRET,
      HASURA_GRAPHQL_PG_TIMEOUT: '1',
      HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '5',
      ROWCAST_EVENTS_LEASE_SECONDS: String(LEASE_SECONDS),
      ROWCAST_LIVE_MODE: this.liveMode,
      ROWCAST_REDIS_URL: this.#redis && `redis://127.0.0.1:${this.#redisPort}`,
    };
    const running = await startRowcastProcess(env, {
      main: join(this.#folder, 'dist/cli/main.js'),
      args: SERVERS.includes(name) ? ['serve', '--workers=false'] : ['worker'],
      nodeArgs: [
        '--expose-gc',
        ...['./probe.mjs', ...this.preload].map((file) => `--import=${import.meta.resolve(file)}`),
      ],
    });
    this.#processes.set(name, running);
    running.child.once('close', () => {
      if (!running.child.isDoomed) this.onCrash(new Error(`${name} crashed:\n${running.output().slice(-3000)}`));
    });
  }

  #end(running, signal) {
    running.child.isDoomed = true;
    return running.stop(signal);
  }

  async restart(name, signal) {
    await this.#end(this.#processes.get(name), signal);
    if (!this.#isClosed) await this.#launch(name);
  }

  /** SIGINT is Postgres's fast shutdown. After SIGQUIT it recovers as from a crash, and empties unlogged tables. */
  async restartPostgres(signal, downMs) {
    const port = Number(new URL(this.databaseUrl).port);
    process.kill(Number.parseInt(readFileSync(join(this.#folder, 'data/postgres/postmaster.pid'), 'utf8')), signal);
    await this.#postgres.ended;
    await sleep(downMs);
    await untilFree(port);
    if (!this.#isClosed) await this.#startPostgres();
  }

  async restartRedis(downMs) {
    await this.#redis.stop('SIGKILL');
    await sleep(downMs);
    await untilFree(this.#redisPort);
    if (!this.#isClosed) this.#redis = await startRedisServer(this.#redisPort);
  }

  async redis(...command) {
    const client = new Redis(this.#redisPort, '127.0.0.1');
    return client.call(...command).finally(() => client.disconnect());
  }

  async usage() {
    const [server, worker] = await Promise.all([SERVERS[0], WORKERS[0]].map((name) => this.#probe(name)));
    const [{ count }] = await this.sql(
      `SELECT count(*)::integer FROM pg_stat_activity WHERE backend_type = 'client backend' AND application_name <> 'soak'`,
    );
    const redis = this.#redis && { Redis: Number(/connected_clients:(\d+)/.exec(await this.redis('INFO'))[1]) };
    return {
      memory: { [SERVERS[0]]: server.bytes, [WORKERS[0]]: worker.bytes },
      connections: { [SERVERS[0]]: server.sockets, [WORKERS[0]]: worker.sockets, Postgres: count, ...redis },
    };
  }

  async #probe(name) {
    const { child } = this.#processes.get(name);
    const chunks = on(child.stderr, 'data');
    child.kill('SIGUSR2');
    for await (const [chunk] of chunks) {
      const [, usage] = /^usage (.*)$/m.exec(chunk) ?? [];
      if (usage) return JSON.parse(usage);
    }
  }

  /** The end of each process's log. */
  logs() {
    return [...this.#processes].map(([name, { output }]) => `--- ${name}\n${output().slice(-1500)}`).join('\n');
  }

  async close() {
    this.#isClosed = true;
    await Promise.all([...this.#processes.values()].map((running) => this.#end(running, 'SIGKILL')));
    await Promise.all([this.#redis?.stop('SIGKILL'), this.#postgres?.stop()]);
    rmSync(this.#folder, { recursive: true, force: true });
  }
}

/** The system may lend a port to an outgoing connection while its server is down. */
async function untilFree(port) {
  while ((await freePort(port)) !== port) await sleep(100);
}
