import { describe, expect, test } from 'vitest';
import { eventually, queueBackends, startRowcast, startWebhook, waitFor } from '../support/index.js';
import {
  attempts,
  countEvents,
  createTrigger,
  gate,
  insertOrders,
  rowOf,
  settled,
  startWithTrigger,
} from './support.js';

describe.for(queueBackends)('on $name', (backend) => {
  test("sends Hasura's payload for a mutation and for plain SQL, and nothing for a rollback", async (context) => {
    const { app, hook } = await startWithTrigger({
      env: { ...backend.env(context), TOKEN: 'from-the-environment' },
      trigger: {
        headers: [
          { name: 'X-Plain', value: 'plain' },
          { name: 'X-Env', value_from_env: 'TOKEN' },
        ],
      },
    });
    await app.sql('BEGIN; INSERT INTO orders (id) VALUES (9); ROLLBACK');
    await app.graphql('mutation { insert_orders_one(object: { id: 1 }) { id } }', { session: { 'user-id': 7 } });
    const [inserted] = await hook.received(1);
    expect(inserted.method).toBe('POST');
    expect(inserted.headers).toMatchObject({
      'content-type': 'application/json',
      'x-plain': 'plain',
      'x-env': 'from-the-environment',
    });
    expect(inserted.json).toEqual({
      id: expect.stringMatching(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/),
      created_at: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/),
      delivery_info: { current_retry: 0, max_retries: 0 },
      table: { schema: 'public', name: 'orders' },
      trigger: { name: 'orders' },
      event: {
        op: 'INSERT',
        data: { old: null, new: { id: 1, status: 'new', total: 0 } },
        session_variables: { 'x-hasura-role': 'admin', 'x-hasura-user-id': '7' },
        trace_context: expect.objectContaining({ trace_id: expect.any(String), span_id: expect.any(String) }),
      },
    });

    await app.sql(`UPDATE orders SET status = 'paid'`);
    await hook.received(2);
    await app.sql('DELETE FROM orders');
    await settled(app);
    const paid = { id: 1, status: 'paid', total: 0 };
    expect(hook.requests.slice(1).map(({ json }) => json.event)).toMatchObject([
      { op: 'UPDATE', data: { old: { status: 'new' }, new: paid }, session_variables: null },
      { op: 'DELETE', data: { old: paid, new: null } },
    ]);
  });

  test('retries a failed call with the same id, and logs each attempt', async (context) => {
    const { app, hook } = await startWithTrigger({
      env: backend.env(context),
      trigger: { retry_conf: { num_retries: 2, interval_sec: 0.2 } },
      respond: (_request, index) => (index === 0 ? { status: 500, body: 'broken' } : { body: { ok: true } }),
    });
    await insertOrders(app, 1);
    await settled(app);
    const [first, second] = hook.requests;
    expect(second.json).toEqual({ ...first.json, delivery_info: { current_retry: 1, max_retries: 2 } });
    expect(second.at - first.at).toBeGreaterThanOrEqual(200);
    expect(await countEvents(app, 'delivered AND NOT error AND tries = 2')).toBe(1);
    expect(await attempts(app)).toMatchObject([
      { trigger_name: 'orders', event_id: first.json.id, status: 500, request: { payload: first.json, version: '2' } },
      { status: 200, response: { type: 'webhook_response', data: { status: 200, body: '{"ok":true}' } } },
    ]);
  });

  test('sends each event once when three instances share the work and one restarts', async (context) => {
    const env = { ...backend.env(context), HASURA_GRAPHQL_EVENTS_FETCH_BATCH_SIZE: '20' };
    const { app, hook } = await startWithTrigger({ env });
    const start = () => startRowcast({ database: app.database, env });
    const [second] = await Promise.all([start(), start()]);
    await insertOrders(app, 2000);
    await hook.received(200);
    await second.stop();
    await start();
    await settled(app);
    expect(hook.requests.length).toBe(2000);
    expect(new Set(hook.requests.map((request) => rowOf(request).id)).size).toBe(2000);
    await eventually(async () => expect(await app.sql('SELECT FROM hdb_catalog.rowcast_claims')).toEqual([]));
  });

  test('a blocked trigger keeps its own requests parallel and holds up no other trigger', async (context) => {
    const blocked = gate();
    const { app, hook } = await startWithTrigger({ env: backend.env(context), respond: () => blocked.opened });
    const quiet = await startWebhook();
    await createTrigger(app, quiet.url, { name: 'quiet', insert: null, update: null });
    await insertOrders(app, 10_000);
    await hook.received(100);
    await app.sql('DELETE FROM orders WHERE id = 1');
    await quiet.received(1);
    expect(hook.requests.length).toBe(100);
    await app.metadata('pg_delete_event_trigger', { name: 'orders' });
    blocked.open();
  });
});

test('a slow event delays neither the others of its job nor their retries', async () => {
  const slow = gate();
  const { app } = await startWithTrigger({
    trigger: { retry_conf: { num_retries: 1, interval_sec: 0 } },
    respond: (request) =>
      rowOf(request).id === 1 ? slow.opened : { status: request.json.delivery_info.current_retry ? 200 : 503 },
  });
  await insertOrders(app, 10);
  await waitFor(async () => (await countEvents(app, 'delivered AND tries = 2')) === 9);
  slow.open();
  await settled(app);
});

test('keeps the lease of a request that outlasts it', async () => {
  const slow = gate();
  const { app, hook } = await startWithTrigger({
    env: { ROWCAST_EVENTS_LEASE_SECONDS: '2' },
    respond: () => slow.opened,
  });
  await insertOrders(app, 1);
  await hook.received(1);
  const [{ expires_at: first }] = await app.sql('SELECT expires_at FROM hdb_catalog.rowcast_claims');
  await waitFor(
    async () =>
      (await app.sql(`SELECT FROM hdb_catalog.rowcast_claims WHERE now() > $1::timestamptz + '0.6 s'`, [first])).length,
  );
  slow.open();
  await settled(app);
  expect(hook.requests.length).toBe(1);
});

test('a large statement is drained over few connections while queries are answered', async () => {
  const { app, hook } = await startWithTrigger({ env: { HASURA_GRAPHQL_PG_CONNECTIONS: '50' } });
  await insertOrders(app, 10_000);
  let most = { connections: 0, claimed: 0 };
  await waitFor(async () => {
    expect(await app.graphql('{ orders_by_pk(id: 1) { id } }')).toEqual({ data: { orders_by_pk: { id: 1 } } });
    const [now] = await app.sql(`SELECT
      (SELECT count(*)::integer FROM pg_stat_activity WHERE datname = current_database()) AS connections,
      (SELECT coalesce(sum(cardinality(event_ids)), 0)::integer FROM hdb_catalog.rowcast_claims) AS claimed`);
    most = { connections: Math.max(most.connections, now.connections), claimed: Math.max(most.claimed, now.claimed) };
    return hook.requests.length >= 10_000;
  }, 55_000);
  await settled(app);
  expect(hook.requests.length).toBe(10_000);
  expect(most.connections).toBeLessThan(22);
  expect(most.claimed).toBeLessThan(7000);
});

test('the number of connections does not grow with 200 triggers', async () => {
  const { app, hook } = await startWithTrigger({ env: { HASURA_GRAPHQL_PG_CONNECTIONS: '50' } });
  const create = (index) => ({
    type: 'pg_create_event_trigger',
    args: { name: `t${index}`, table: 'orders', webhook: hook.url, insert: { columns: '*' } },
  });
  await app.metadata(
    'bulk',
    Array.from({ length: 199 }, (_, index) => create(index)),
  );
  await insertOrders(app, 1);
  await settled(app);
  expect(new Set(hook.requests.map(({ json }) => json.trigger.name)).size).toBe(200);
  expect((await app.sql('SELECT FROM pg_stat_activity WHERE datname = current_database()')).length).toBeLessThan(22);
});

test('a server without workers captures, and a second process delivers', async () => {
  const { app, hook } = await startWithTrigger({ env: { ROWCAST_WORKERS: 'false' } });
  await insertOrders(app, 1);
  expect(await app.sql(`SELECT FROM pg_namespace WHERE nspname = 'bullmq'`)).toEqual([]);
  // With polling out of the picture, only the server's announcement can bring the second event out in time.
  await startRowcast({
    database: app.database,
    env: { HASURA_GRAPHQL_EVENTS_FETCH_INTERVAL: '3600000', ROWCAST_EVENTS_LEASE_SECONDS: '3600' },
  });
  await settled(app);
  await app.graphql('mutation { insert_orders_one(object: { id: 2 }) { id } }');
  expect((await hook.received(2)).map((request) => rowOf(request).id)).toEqual([1, 2]);
});

test('shutdown gives back what it could not finish, without using up a retry', async () => {
  const hang = gate();
  let isHanging = true;
  const env = { HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '0', ROWCAST_EVENTS_LEASE_SECONDS: '3600' };
  const { app, hook } = await startWithTrigger({ env, respond: () => (isHanging ? hang.opened : undefined) });
  await insertOrders(app, 300);
  await hook.received(100);
  await app.stop();
  expect(await app.sql('SELECT FROM hdb_catalog.rowcast_claims WHERE started')).toEqual([]);
  isHanging = false;
  await startRowcast({ database: app.database, env });
  await settled(app);
  expect(await countEvents(app, 'delivered AND tries = 1')).toBe(300);
});

test('shutdown gives back a job that was being fetched at that moment', async () => {
  const env = { HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '0', ROWCAST_EVENTS_LEASE_SECONDS: '3600' };
  const { app, hook } = await startWithTrigger({ env, respond: () => gate().opened });
  await insertOrders(app, 1);
  await hook.received(1);
  await app.sql(`
    CREATE TABLE barrier AS SELECT true AS is_closed;
    CREATE FUNCTION wait_at_barrier() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN WHILE (SELECT is_closed FROM public.barrier) LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN NEW; END $$;
    CREATE TRIGGER fetching BEFORE UPDATE ON bullmq.job FOR EACH ROW
      WHEN (OLD.state = 'waiting' AND NEW.state = 'active') EXECUTE FUNCTION wait_at_barrier()`);
  await insertOrders(app, 1, 2);
  const atBarrier = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`;
  await waitFor(async () => (await app.sql(atBarrier)).length > 0);

  const stopped = app.stop();
  await waitFor(async () => (await app.sql('SELECT FROM hdb_catalog.rowcast_claims WHERE started')).length === 0);
  await app.sql('UPDATE barrier SET is_closed = false');
  await stopped;
  expect(await app.sql('SELECT id FROM hdb_catalog.rowcast_claims')).toEqual([]);
});
