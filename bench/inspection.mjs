// How long the console's calls take at scale. Usage: node bench/inspection.mjs [events] [subscriptions]
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { benchmark, median, printTable, startPostgres, startServer, stopLater } from './support/index.mjs';

const [events = 1_000_000, subscriptions = 100_000] = process.argv.slice(2).map(Number);
const PER_SOCKET = 1000;
const RUNS = 5;

async function timeCalls(server, calls) {
  const rows = [];
  for (const [label, [type, args]] of Object.entries({
    'A call that reads nothing': ['get_cron_triggers'],
    ...calls,
  })) {
    const times = [];
    let reply;
    for (let run = 0; run < RUNS; run++) {
      const start = performance.now();
      reply = await server.metadata(type, args);
      times.push(performance.now() - start);
    }
    rows.push({ Call: label, 'Median ms': median(times), Bytes: JSON.stringify(reply).length });
  }
  return rows;
}

async function measureEvents(database, server) {
  const trigger = { name: 'orders', table: 'orders', insert: { columns: '*' }, paused: { delivery: true } };
  await server.metadata('pg_create_event_trigger', { ...trigger, webhook: 'http://127.0.0.1:1' });
  await database.sql(`
    INSERT INTO hdb_catalog.event_log (id, schema_name, table_name, trigger_name, payload, delivered, created_at)
    SELECT lpad(n::text, 36, '0'), 'public', 'orders', 'orders', '{"op": "INSERT", "data": {"new": {"id": 1}}}', n % 2 = 0,
      now() AT TIME ZONE 'UTC' - (${events} - n) * interval '1 ms'
    FROM generate_series(1, ${events}) n;
    INSERT INTO hdb_catalog.rowcast_event_statistics (minute, trigger_name, delivered)
    SELECT date_trunc('minute', now() AT TIME ZONE 'UTC') - n * interval '1 minute', 'orders', 100
    FROM generate_series(5, 10080) n`);
  await database.sql('VACUUM ANALYZE');
  const list = (status) => ['pg_get_event_logs', { name: 'orders', status, limit: 26 }];
  const rows = await timeCalls(server, {
    'Statistics of an hour': ['pg_get_event_statistics'],
    'Statistics of a week': ['pg_get_event_statistics', { step_minutes: 180, steps: 56 }],
    'Status of the triggers': ['pg_get_event_trigger_status'],
    'A page of all events': list(undefined),
    'A page of delivered ones': list('delivered'),
    'A page of failed ones, of which there are none': list('failed'),
  });
  printTable(`${events} events, half delivered and half pending, and a week of statistics.`, rows);
}

async function subscribeMany(server, firstId, count) {
  const socket = new WebSocket(server.wsUrl, 'graphql-ws');
  stopLater(() => socket.terminate());
  await once(socket, 'open');
  socket.send(JSON.stringify({ type: 'connection_init', payload: { headers: server.headersFor() } }));
  const query = 'subscription ($id: Int!) { orders_by_pk(id: $id) { id } }';
  for (let id = firstId; id < firstId + count; id++) {
    socket.send(JSON.stringify({ type: 'start', id: String(id), payload: { query, variables: { id } } }));
  }
  let results = 0;
  await new Promise((resolve) =>
    socket.on('message', (data) => data.includes('"data"') && ++results === count && resolve()),
  );
}

async function measureLive(server) {
  const starts = Array.from({ length: Math.ceil(subscriptions / PER_SOCKET) }, (_, index) => index * PER_SOCKET);
  await Promise.all(starts.map((start) => subscribeMany(server, start, Math.min(PER_SOCKET, subscriptions - start))));
  const [{ id, cohorts }] = (await server.metadata('get_live_queries')).queries;
  const rows = await timeCalls(server, {
    Status: ['get_live_status'],
    Queries: ['get_live_queries'],
    'The last page of cohorts': ['get_live_query', { id, limit: 25, offset: Math.max(0, cohorts - 25) }],
    'A page of connections': ['get_live_connections', { limit: 25 }],
  });
  printTable(`${subscriptions} subscriptions in ${cohorts} cohorts, on ${starts.length} sockets.`, rows);
}

await benchmark(async () => {
  const database = await (await startPostgres()).createDatabase('CREATE TABLE orders (id integer PRIMARY KEY)');
  const server = await startServer(database, { ROWCAST_LIVE_MODE: 'triggers' });
  await server.track('orders');
  await measureEvents(database, server);
  await measureLive(server);
});
