import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import { Client } from 'undici';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { countEvents, createTrigger, ORDERS, rowOf, settled } from '../events/support.js';
import { hintedTables } from '../live/support.js';
import { cleanUp, createDatabase, eventually, needs, redisUrl, spawnRowcast } from '../support/index.js';
import { startWebhook, waitFor, type TestDatabase } from '../support/index.js';

type Process = Awaited<ReturnType<typeof spawnRowcast>>;

const env = {
  ROWCAST_REDIS_URL: redisUrl,
  ROWCAST_LIVE_MODE: 'triggers',
  HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '30',
};
let database: TestDatabase;
let [servers, workers]: Process[][] = [];

const startServer = () => spawnRowcast({ database, env, args: ['serve', '--workers=false'] });
const startWorker = () => spawnRowcast({ database, env, args: ['worker'] });
const complaintsOf = ({ logs }: Process) => logs().match(/^.*"level":"(warn|error)".*$/gm) ?? [];

beforeAll(async () => {
  database = await createDatabase(ORDERS);
  const all = await Promise.all([startServer(), startServer(), startWorker(), startWorker()]);
  [servers, workers] = [all.slice(0, 2), all.slice(2)];
});

beforeEach((context) => needs(context, 'Redis'));

test('two servers and two workers that first start at the same moment set the database up once', async () => {
  for (const process of [...servers, ...workers]) {
    expect((await process.request('/healthz?strict=true')).status).toBe(200);
    expect(complaintsOf(process)).toEqual([]);
  }
  const stored = 'SELECT resource_version FROM hdb_catalog.hdb_metadata, hdb_catalog.hdb_version';
  expect(await database.sql(stored)).toEqual([{ resource_version: 1 }]);
});

test('a change of metadata on either server reaches every process', async () => {
  const everyStatusIs = (status: number) =>
    eventually(async () => {
      const answers = await Promise.all([...servers, ...workers].map(({ request }) => request('/healthz?strict=true')));
      expect(answers.map((answer) => answer.status)).toEqual(Array(4).fill(status));
    });
  const metadata = await servers[0].metadata('export_metadata');
  metadata.sources[0].tables = ['orders', 'absent'].map((table) => ({ table }));
  await servers[0].metadata('replace_metadata', { metadata, allow_inconsistent_metadata: true });
  await everyStatusIs(500);
  await servers[1].metadata('drop_inconsistent_metadata');
  await everyStatusIs(200);
  for (const server of servers) expect(await server.graphql('{ orders { id } }')).toEqual({ data: { orders: [] } });
  await waitFor(async () => (await hintedTables(database)).length === 1);
});

/** Inserts orders over one kept-alive connection. As a load balancer does, it repeats only what was never sent. */
async function keepOrdering(first: number, nextId: () => number | undefined) {
  let target = first;
  let client = new Client(servers[target].url);
  for (let id = nextId(); id !== undefined;) {
    const query = `mutation { insert_orders_one(object: {id: ${id}}) { id } }`;
    const request = { path: '/v1/graphql', method: 'POST', headers: servers[0].headersFor() };
    try {
      const { body } = await client.request({ ...request, body: JSON.stringify({ query }) });
      expect(await body.json()).toEqual({ data: { insert_orders_one: { id } } });
      id = nextId();
      await sleep(10);
    } catch (error) {
      if (error.code !== 'ECONNREFUSED') throw error;
      await client.close();
      client = new Client(servers[(target = 1 - target)].url);
    }
  }
  await client.close();
}

/** The results of a subscription by a standard client, which moves to the other server when it is told to reconnect. */
function follow(first: number, query: string) {
  let attempts = first;
  const client = createClient({
    url: () => servers[attempts++ % 2].wsUrl,
    webSocketImpl: WebSocket,
    connectionParams: { headers: servers[0].headersFor() },
    retryWait: () => sleep(20),
  });
  // Servers that started later are killed first, so it may be in the middle of a reconnection that is refused.
  cleanUp(() => Promise.allSettled([client.dispose()]));
  const results = [];
  const keep = (result: unknown) => void results.push(result);
  client.subscribe({ query }, { next: keep, error: keep, complete: () => undefined });
  return results;
}

test('a rolling restart under load fails no request, and loses no event and no final push', async () => {
  const hook = await startWebhook(() => sleep(100));
  await createTrigger(servers[0], hook.url);
  const counts = [0, 1].map((first) => follow(first, 'subscription { orders_aggregate { aggregate { count } } }'));
  const stream = follow(0, 'subscription { orders_stream(batch_size: 500, cursor: {initial_value: {id: 0}}) { id } }');
  let [total, isRolling] = [0, true];
  const load = [0, 0, 0, 1, 1, 1].map((first) => keepOrdering(first, () => (isRolling ? ++total : undefined)));

  const earlier = new Set([...servers, ...workers].flatMap(complaintsOf));
  async function roll(group: Process[], start: () => Promise<Process>) {
    for (const [index, old] of group.entries()) {
      await hook.received(hook.requests.length + 20);
      expect(await old.stop()).toBe(0);
      expect(complaintsOf(old).filter((line) => !earlier.has(line))).toEqual([]);
      group[index] = await start();
    }
  }
  const rolling = Promise.all([roll(servers, startServer), roll(workers, startWorker)]);
  await Promise.all([rolling.finally(() => (isRolling = false)), ...load]);

  await settled(database);
  const ids = Array.from({ length: total }, (_, index) => index + 1);
  expect(hook.requests.map((request) => rowOf(request).id).sort((first, second) => first - second)).toEqual(ids);
  expect(await countEvents(database, 'delivered AND tries = 1')).toBe(total);
  await eventually(() => {
    for (const results of counts)
      expect(results.at(-1)).toEqual({ data: { orders_aggregate: { aggregate: { count: total } } } });
    expect(new Set(stream.flatMap(({ data }) => data.orders_stream.map(({ id }) => id))).size).toBe(total);
  });
});
