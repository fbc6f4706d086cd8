// From a commit in plain SQL, which nothing announces, to the webhook.
import { setTimeout as sleep } from 'node:timers/promises';
import { insertOrders, ORDERS, startReceiver, startWithTrigger } from './events/support.mjs';
import { benchmark, median, percentile, printTable, startPostgres, startRedis } from './support/index.mjs';

const SAMPLES = 40;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** The pauses spread evenly over `periodMs`, so that the writes do not fall into step with the polling. */
async function latencies(write, receiver, periodMs) {
  const samples = [];
  for (let index = -5; index < SAMPLES; index++) {
    await sleep(60 + (Math.abs(index * GOLDEN_RATIO) % 1) * periodMs);
    await write();
    const committedAt = process.hrtime.bigint();
    const { at } = await receiver.next();
    if (index >= 0) samples.push(Number(BigInt(at) - committedAt) / 1e6);
  }
  return samples;
}

async function lateness(app, receiver) {
  const samples = [];
  for (let index = 0; index < SAMPLES / 2; index++) {
    const dueAt = Date.now() + 300;
    await app.metadata('create_scheduled_event', { webhook: `${receiver.url}/timed`, schedule_at: new Date(dueAt) });
    await receiver.next();
    samples.push(Date.now() - dueAt);
  }
  return samples;
}

await benchmark(async () => {
  const [postgres, redis, receiver] = await Promise.all([startPostgres(), startRedis(), startReceiver()]);
  const rows = [];
  const report = (name, samples) =>
    rows.push({ Case: name, 'Median ms': median(samples), 'p95 ms': percentile(samples, 95) });
  async function start(env) {
    const database = await postgres.createDatabase(`${ORDERS}; CREATE TABLE jobs (id integer)`);
    const app = await startWithTrigger(database, `${receiver.url}/timed`, { env });
    return { database, app, insert: () => insertOrders(database, 1) };
  }

  const slow = await start({ HASURA_GRAPHQL_EVENTS_FETCH_INTERVAL: '1000' });
  report('Fetching once a second', await latencies(slow.insert, receiver, 1000));
  await slow.app.stop();

  for (const [backend, env] of Object.entries({
    Postgres: {},
    ...(redis && { Redis: { ROWCAST_REDIS_URL: redis.url } }),
  })) {
    const { database, app, insert } = await start(env);
    report(`Quiet, on ${backend}`, await latencies(insert, receiver, 200));
    const mutate = () => app.graphql('mutation { insert_orders_one(object: { customer_id: 1 }) { id } }');
    report(`The same after a mutation's answer`, await latencies(mutate, receiver, 0));
    report('A one-off event, from its time', await lateness(app, receiver));

    await app.track('jobs');
    const blocked = { name: 'blocked', table: 'jobs', webhook: `${receiver.url}/blocked`, insert: { columns: '*' } };
    await app.metadata('pg_create_event_trigger', blocked);
    await database.sql('INSERT INTO jobs SELECT generate_series(1, 10000)');
    report('Beside a blocked trigger with 10,000 events', await latencies(insert, receiver, 200));
    await app.stop('SIGKILL');
  }
  receiver.stop();

  const [baseline] = rows;
  printTable(
    `Commit to webhook, ${SAMPLES} writes (targets: quiet at most 0.1 of the first row, blocked at most twice quiet)`,
    rows.map((row) => ({ ...row, 'Of the first': row['Median ms'] / baseline['Median ms'] })),
  );
});
