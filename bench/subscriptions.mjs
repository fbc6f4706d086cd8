// Live queries in each mode. `node bench/subscriptions.mjs [modes] [scale] [fan-out] [writes] [--sockets N] [--seconds N]`
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { liveSettings } from '../dist/src/config/settings/live.js';
import { cpuMsOf, now, postgresClock, startProcess } from './subscriptions/processes.mjs';
import {
  change,
  connectWriters,
  findableHint,
  leastHint,
  nextVersion,
  writeFlatOut,
  writeSteadily,
} from './subscriptions/writes.mjs';
import { benchmark, median, percent, percentile, printTable, startPostgres, startServer } from './support/index.mjs';

const { values: flags, positionals: parts } = parseArgs({
  allowPositionals: true,
  options: { sockets: { type: 'string', default: '10000' }, seconds: { type: 'string', default: '10' } },
});
const [sockets, seconds] = [Number(flags.sockets), Number(flags.seconds)];
const runs = (part) => parts.length === 0 || parts.includes(part);
const WRITES_PER_SECOND = 100;
const WRITE_ROUNDS = 31;

const table = (name, rooms) => `
  CREATE TABLE ${name} AS SELECT n AS id, n / 10 AS room, 'Item ' || n % 10 || ' of a list of ten' AS title, 0 AS version
  FROM generate_series(0, ${10 * rooms - 1}) AS n;
  ALTER TABLE ${name} ADD PRIMARY KEY (id);
  CREATE INDEX ON ${name} (room)`;

async function createRooms(postgres, rooms, tables = ['item']) {
  const database = await postgres.createDatabase(tables.map((name) => table(name, rooms)).join(';'));
  await database.sql('VACUUM ANALYZE');
  await database.sql('CHECKPOINT');
  return database;
}

async function memoryOf(server) {
  const reports = () => [...server.logs().matchAll(/^memory (.*)\n/gm)];
  const before = reports().length;
  server.child.kill('SIGUSR2');
  while (reports().length === before) await sleep(20);
  return JSON.parse(reports().at(-1)[1]);
}

/** Runs `measure` against a server in the given mode, with subscribers in another process. */
async function withSubscribers(database, mode, load, measure) {
  const nodeArgs = ['--expose-gc', '--import', new URL('subscriptions/memory-probe.mjs', import.meta.url).href];
  const server = await startServer(database, { ROWCAST_LIVE_MODE: mode, ROWCAST_WORKERS: 'false' }, { nodeArgs });
  await server.track('item');
  const hinted = `SELECT FROM pg_trigger WHERE tgname LIKE 'rowcast_hint%'`;
  while (mode === 'triggers' && (await database.sql(hinted)).length === 0) await sleep(20);
  const subscribers = startProcess('subscribers.mjs');
  const emptyMemory = await memoryOf(server);
  await subscribers.call('connect', { url: server.wsUrl, headers: server.headersFor(), ...load });
  const result = await measure({ server, subscribers, emptyMemory });
  await subscribers.stop();
  await server.stop();
  return result;
}

/** Milliseconds from each commit to the first result that shows it. Fails if one never arrives. */
async function latenciesOf(commits, subscribers) {
  const arrivals = await subscribers.call('collect', { count: commits.length });
  return commits.map(({ room, version, at }) => {
    const arrival = arrivals.find((each) => each.room === room && each.version >= version);
    if (!arrival) throw new Error(`version ${version} of room ${room} was never pushed`);
    return Math.max(0, arrival.at - at);
  });
}

/** On a Postgres of its own, so that no mode is charged for the upkeep of another's database. */
async function measureMode(mode, perSocket) {
  const rooms = sockets * perSocket;
  const database = await createRooms(await startPostgres(), rooms);
  const [writers, cpuMs] = [await connectWriters(database, 4), await postgresClock(database)];
  const cpuDuring = async (work) => {
    const [allBefore, writersBefore, start] = [cpuMs(), cpuMsOf(writers.backends), now()];
    const result = await work();
    const perSecond = (ms) => (1000 * ms) / (now() - start);
    return {
      result,
      cpu: perSecond(cpuMs() - allBefore),
      writes: perSecond(cpuMsOf(writers.backends) - writersBefore),
    };
  };
  const write = (duration) => writeSteadily(writers, { rooms, rate: WRITES_PER_SECOND, seconds: duration });
  const figures = await withSubscribers(
    database,
    mode,
    { sockets, perSocket },
    async ({ server, subscribers, emptyMemory }) => {
      // Otherwise autovacuum meets the new catalog rows during the measurement.
      await database.sql('VACUUM ANALYZE');
      await sleep(3000);
      const idle = await cpuDuring(() => sleep(1000 * seconds));
      await latenciesOf(await write(2), subscribers);
      const loaded = await cpuDuring(() => write(seconds));
      const latencies = await latenciesOf(loaded.result, subscribers);
      const memory = await memoryOf(server);
      const kilobytesOf = (kind) => (memory[kind] - emptyMemory[kind]) / sockets / 1024;
      const cpu = { loaded: loaded.cpu, writes: loaded.writes, idle: idle.cpu };
      return {
        median: median(latencies),
        p99: percentile(latencies, 99),
        ...cpu,
        rss: kilobytesOf('rss'),
        heap: kilobytesOf('heapUsed'),
      };
    },
  );
  await writers.end();
  return figures;
}

/** The median time from a change until the last socket has it. */
async function timeFanOut(subscribers, makeChange) {
  const times = [];
  for (let round = 0; round < 15; round++) {
    await sleep(300);
    const version = nextVersion();
    const [arrivals, start] = await Promise.all([subscribers.call('collect', { count: sockets }), makeChange(version)]);
    if (arrivals.filter((each) => each.version === version).length !== sockets)
      throw new Error('a socket missed a change');
    times.push(arrivals.at(-1).at - start);
  }
  return median(times);
}

async function measureFanOut(postgres) {
  const database = await createRooms(postgres, 1);
  const rowcast = await withSubscribers(database, 'triggers', { sockets, oneRoom: true }, ({ subscribers }) =>
    timeFanOut(subscribers, (version) => database.sql(change('item', 0, version)).then(now)),
  );
  const [server, subscribers] = [startProcess('bare-ws.mjs'), startProcess('subscribers.mjs')];
  await subscribers.call('connect', { url: await server.call('address'), sockets, oneRoom: true });
  const bare = await timeFanOut(subscribers, (version) => server.call('broadcast', { version }));
  await subscribers.stop();
  await server.stop();
  return { rowcast, bare };
}

/** Equal tables take short turns. `item` has hints on: a hundred of its rooms are subscribed to, and are pushed. */
async function measureWrites(postgres) {
  const rooms = 10_000;
  const rates = { plain: [], least: [], findable: [], item: [] };
  const database = await createRooms(postgres, rooms, Object.keys(rates));
  await database.sql(`${leastHint('least')}; ${findableHint('findable')}`);
  const writers = await connectWriters(database, 32);
  await withSubscribers(database, 'triggers', { sockets: 100 }, async ({ subscribers }) => {
    for (let round = 0; round < WRITE_ROUNDS; round++) {
      for (const name of Object.keys(rates))
        rates[name].push(await writeFlatOut(writers, name, { rooms, seconds: 0.5 }));
    }
    if ((await subscribers.call('collect', { count: 1 })).length === 0) throw new Error('nothing was pushed');
  });
  await writers.end();
  return (name) => {
    const share = median(rates[name].map((rate, round) => rate / rates.plain[round]));
    return `${median(rates[name]).toFixed(0)}/s: ${percent(share, 1)}`;
  };
}

const fraction = (part, whole) => `1/${(whole / part).toPrecision(3)}`;
const times = (part, whole) => `${(part / whole).toFixed(2)} times`;

await benchmark(async () => {
  const postgres = await startPostgres();
  const [figures, targets] = [{}, []];
  const report = (Measure, Result, Target) => targets.push({ Measure, Result, Target });
  const count = (number) => number.toLocaleString('en-US');

  if (runs('modes')) for (const mode of ['poll', 'commits']) figures[mode] = await measureMode(mode, 1);
  if (runs('modes') || runs('scale')) figures.triggers = await measureMode('triggers', 1);
  const { poll, commits, triggers } = figures;
  if (poll) {
    // The idle window is shorter than the time between sweeps, each of which costs what a second of polling does.
    for (const mode of [commits, triggers]) mode.idle += poll.idle / Number(liveSettings.liveSweepSeconds.fallback);
    report('Commit to push, median, of `poll`', fraction(triggers.median, poll.median), '1/20');
    report('Commit to push, p99, of `poll`', fraction(triggers.p99, poll.p99), '1/8');
    report('Postgres CPU, loaded, of `poll`', fraction(triggers.loaded, poll.loaded), '1/3');
    report('Postgres CPU, idle, of `poll`', fraction(triggers.idle, poll.idle), '1/20');
  }
  if (triggers) report('Server memory per socket, resident', `${triggers.rss.toFixed(1)} KB`, '30 KB');
  if (runs('scale')) {
    const large = (figures['triggers, 10 a socket'] = await measureMode('triggers', 10));
    report(`Median at ${count(10 * sockets)} subscriptions`, times(large.median, triggers.median), '2 times');
  }
  if (runs('fan-out')) {
    const { rowcast, bare } = await measureFanOut(postgres);
    const result = `${rowcast.toFixed(0)} ms and ${bare.toFixed(0)} ms: ${times(rowcast, bare)}`;
    report(`One change to ${count(sockets)} sockets, and bare \`ws\``, result, '1.5 times');
  }
  if (runs('writes')) {
    const resultOf = await measureWrites(postgres);
    report('32 writers with hints, of no trigger', resultOf('item'), '70%');
    report('The same with the least trigger that records a key', resultOf('least'));
    report('That trigger, with the index that readers need', resultOf('findable'));
  }

  const rows = Object.entries(figures).map(([Mode, { median, p99, loaded, writes, idle, rss, heap }]) => ({
    Mode,
    'Median, ms': median,
    'p99, ms': p99,
    'Postgres loaded, ms/s': loaded,
    'Of that, the writers': writes,
    'Postgres idle, ms/s': idle,
    'Resident KB a socket': rss,
    'Heap KB a socket': heap,
  }));
  const title = `${count(sockets)} sockets, each subscription on ten rows of its own, ${WRITES_PER_SECOND} writes a second`;
  if (rows.length > 0) printTable(title, rows);
  printTable('`triggers` mode against its targets', targets);
});
