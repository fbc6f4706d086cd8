import { beforeAll, expect, test } from 'vitest';
import { startRowcast, waitFor } from '../support/index.js';
import { createTrigger, insertOrders, rowOf, settled, startWithTrigger } from './support.js';

let app;
beforeAll(async () => {
  const trigger = { retry_conf: { num_retries: 1, interval_sec: 0 } };
  let hook;
  ({ app, hook } = await startWithTrigger({
    trigger,
    respond: (request) => ({ status: rowOf(request).id > 7 ? 500 : 200 }),
  }));
  await createTrigger(app, hook.url, { name: 'held', paused: { delivery: true } });
  await insertOrders(app, 10);
  await waitFor(async () => (await statistics({ name: 'orders' })).at(-1).backlog === 0);
});

const statistics = (args = {}) => app.metadata('pg_get_event_statistics', args);
const sumOf = (steps, key: string) => steps.reduce((sum, step) => sum + step[key], 0);
const totalsOf = (steps) => ['delivered', 'retried', 'failed'].map((key) => sumOf(steps, key));

test('deliveries, retries and failures are counted as they happen', async () => {
  const steps = await statistics({ name: 'orders' });
  expect(steps).toHaveLength(60);
  expect(Date.parse(steps[59].at) - Date.parse(steps[58].at)).toBe(60_000);
  expect(totalsOf(steps)).toEqual([7, 3, 3]);
  const busy = steps.find(({ delivered }) => delivered > 0);
  expect(busy.mean_latency_seconds).toBeGreaterThan(0);
  expect(busy.max_latency_seconds).toBeGreaterThanOrEqual(busy.mean_latency_seconds);
  expect(steps[0]).toMatchObject({ delivered: 0, backlog: 0, mean_latency_seconds: null });
});

test('without a name, all triggers of the source are counted together', async () => {
  const steps = await statistics({ step_minutes: 60, steps: 2 });
  expect(totalsOf(steps)).toEqual([7, 3, 3]);
  expect(steps[1].backlog).toBe(10);
});

test('an instance without workers samples the backlog, adds up the tallies and forgets old minutes', async () => {
  await app.sql(`
    CREATE PUBLICATION everything FOR ALL TABLES;
    TRUNCATE hdb_catalog.rowcast_event_statistics;
    INSERT INTO hdb_catalog.rowcast_event_tallies (minute, trigger_name, delivered, latency_sum, latency_max)
    SELECT date_trunc('minute', now() AT TIME ZONE 'UTC') - age::interval, 'held', 2, latency, latency
    FROM (VALUES ('10 minutes', 1), ('10 minutes', 5), ('8 days', 1)) AS old (age, latency)`);
  await startRowcast({ database: app.database, env: { ROWCAST_WORKERS: 'false' } });
  const kept = `SELECT delivered::int, backlog::int FROM hdb_catalog.rowcast_event_statistics WHERE trigger_name = 'held' ORDER BY minute`;
  await waitFor(async () => (await app.sql(kept)).length > 0);
  expect((await app.sql(kept)).slice(0, 2)).toEqual([
    { delivered: 4, backlog: null },
    { delivered: 0, backlog: 10 },
  ]);
  expect((await statistics({ name: 'held' })).filter(({ delivered }) => delivered > 0)).toMatchObject([
    { delivered: 4, mean_latency_seconds: 1.5, max_latency_seconds: 5 },
  ]);
});

test('the counts outlive the events', async () => {
  await app.metadata('pg_resume_event_trigger', { name: 'held' });
  await settled(app);
  await app.sql('TRUNCATE hdb_catalog.event_log, hdb_catalog.event_invocation_logs');
  expect(totalsOf(await statistics({ name: 'held' }))).toEqual([11, 0, 3]);
});

test.each([
  [{ name: 'unknown' }, /does not exist/],
  [{ steps: 1441 }, /1440/],
  [{ steps: 200, step_minutes: 60 }, /only the last 10080 minutes/],
])('%j is refused', async (args, message) => {
  await expect(statistics(args)).rejects.toThrow(message);
});
