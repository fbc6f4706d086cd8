// A synchronous action beside a direct call to its handler, and asynchronous ones on each backend.
// Usage: node bench/actions.mjs [rounds] [seconds] [asynchronous calls]
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { benchmark, httpLoad, median, percent, printTable } from './support/index.mjs';
import { startPostgres, startRedis, startServer } from './support/index.mjs';

const [rounds = 3, seconds = 1.5, backlog = 3000] = process.argv.slice(2).map(Number);
const caller = { role: 'user', session: { 'user-id': 1 } };

/** The least that a real handler does: it reads the call, and answers from it. */
async function startHandler() {
  const server = createServer((request, response) => {
    let text = '';
    request.on('data', (chunk) => (text += chunk));
    request.on('end', () => {
      const { id } = JSON.parse(text).input;
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ id, note: `order ${id}` }));
    });
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}

async function startShop(postgres, handler, env) {
  const database = await postgres.createDatabase(`
    CREATE TABLE orders (id int PRIMARY KEY, total int NOT NULL);
    INSERT INTO orders SELECT n, n FROM generate_series(1, 1000) n;
    ANALYZE orders`);
  const app = await startServer(database, env);
  await app.track('orders');
  const permission = { columns: '*', filter: {} };
  await app.metadata('pg_create_select_permission', { table: 'orders', role: 'user', permission });
  const id = { name: 'id', type: 'Int!' };
  const relationships = [{ name: 'order', type: 'object', remote_table: 'orders', field_mapping: { id: 'id' } }];
  const fields = [id, { name: 'note', type: 'String!' }];
  await app.metadata('set_custom_types', { objects: [{ name: 'Receipt', fields, relationships }] });
  for (const [name, kind] of Object.entries({ pay: 'synchronous', pay_later: 'asynchronous' })) {
    const definition = { kind, handler: handler.url, arguments: [id], output_type: 'Receipt!' };
    await app.metadata('create_action', { name, definition });
    await app.metadata('create_action_permission', { action: name, role: 'user' });
  }
  return { app, database };
}

async function measureSynchronous(postgres, handler) {
  const { app } = await startShop(postgres, handler);
  const through = (selection) => ({
    url: `${app.url}/v1/graphql`,
    headers: app.headersFor(caller),
    body: { query: `mutation ($id: Int!) { pay(id: $id) { ${selection} } }`, variables: { id: 7 } },
  });
  const call = {
    action: { name: 'pay' },
    input: { id: 7 },
    request_query: through('id note').body.query,
    session_variables: { 'x-hasura-role': 'user', 'x-hasura-user-id': '1' },
  };
  const ways = Object.entries({
    'The handler, called directly': { url: handler.url, body: call },
    'The action': through('id note'),
    'The action, with a related row': through('id note order { total }'),
  }).map(([name, load]) => ({ name, load, rates: [], latencies: [] }));

  for (const { load } of ways) await httpLoad({ ...load, seconds: 1, warmup: 0 });
  // The ways take turns, so that drift in the machine's speed falls on all alike.
  for (let round = 0; round < rounds; round++) {
    for (const { load, rates, latencies } of ways) {
      rates.push((await httpLoad({ ...load, seconds, warmup: 0.5 })).rate);
      latencies.push((await httpLoad({ ...load, connections: 1, seconds: seconds / 4, warmup: 0.3 })).p50);
    }
  }
  await app.stop();
  printTable(
    `Synchronous action, medians of ${rounds} rounds. Client, server and handler share the machine.`,
    ways.map(({ name, rates, latencies }) => ({
      Call: name,
      'Requests/s, 32 connections': median(rates),
      'Of the direct call': percent(median(rates.map((rate, round) => rate / ways[0].rates[round])), 1),
      'Median ms, 1 connection': median(latencies),
    })),
  );
}

async function measureAsynchronous(postgres, handler, name, env) {
  const { app, database } = await startShop(postgres, handler, env);
  const finished = async () => {
    const [{ pending }] = await database.sql(
      `SELECT EXISTS (SELECT FROM hdb_catalog.hdb_action_log WHERE status IN ('created', 'processing')) AS pending`,
    );
    return !pending;
  };
  for (let call = 0; call < 50; call++) {
    await app.graphql('mutation { pay_later(id: 7) }', caller);
    do await sleep(20);
    while (!(await finished()));
  }
  const [{ latency }] = await database.sql(`
    SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY extract(epoch FROM response_received_at - created_at) * 1000) AS latency
    FROM hdb_catalog.hdb_action_log`);

  await database.sql(`
    INSERT INTO hdb_catalog.hdb_action_log (action_name, input_payload, request_headers, session_variables, status)
    SELECT 'pay_later', jsonb_build_object('id', n), '{}', '{}', 'created' FROM generate_series(1, ${backlog}) n`);
  const start = performance.now();
  await app.graphql('mutation { pay_later(id: 7) }', caller);
  while (!(await finished())) await sleep(50);
  const rate = backlog / ((performance.now() - start) / 1000);
  const [failed] = await database.sql(`SELECT errors FROM hdb_catalog.hdb_action_log WHERE status <> 'completed'`);
  if (failed) throw new Error(`an action failed: ${JSON.stringify(failed.errors)}`);
  await app.stop();
  return { BullMQ: name, 'Median ms until stored, when idle': latency, 'Actions/s from a backlog': rate };
}

await benchmark(async () => {
  const [postgres, redis, handler] = [await startPostgres(), await startRedis(), await startHandler()];
  try {
    await measureSynchronous(postgres, handler);
    const rows = [await measureAsynchronous(postgres, handler, 'Postgres')];
    if (redis) rows.push(await measureAsynchronous(postgres, handler, 'Redis', { ROWCAST_REDIS_URL: redis.url }));
    printTable(`Asynchronous actions: 50 single calls, then a backlog of ${backlog}.`, rows);
  } finally {
    handler.close();
  }
});
