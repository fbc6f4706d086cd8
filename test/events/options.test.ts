import { randomBytes } from 'node:crypto';
import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { startRowcast, startWebhook, waitFor } from '../support/index.js';
import {
  attempts,
  countEvents,
  createTrigger,
  gate,
  insertOrders,
  PENDING,
  rowOf,
  settled,
  startWithTrigger,
} from './support.js';

const pause = (app, parts = {}) => app.metadata('pg_pause_event_trigger', { name: 'orders', ...parts });
const resume = (app) => app.metadata('pg_resume_event_trigger', { name: 'orders' });
const totalsOf = (requests, id) =>
  requests
    .map(rowOf)
    .filter((row) => row.id === id)
    .map(({ total }) => total);
const countUp = (id, to) =>
  Array.from({ length: to }, (_, index) => `UPDATE orders SET total = ${index + 1} WHERE id = ${id}`).join(';');

describe('order', () => {
  test('later changes of a row wait for a failed one, while other rows keep moving', async () => {
    let isBroken = true;
    const { app, hook } = await startWithTrigger({
      trigger: { insert: null, order_per: 'primary_key', retry_conf: { num_retries: 1000, interval_sec: 0.1 } },
      respond: (request) => ({ status: isBroken && rowOf(request).id === 1 ? 500 : 200 }),
    });
    await insertOrders(app, 2);
    await app.sql(`${countUp(1, 5)}; ${countUp(2, 5)}`);
    await waitFor(() => totalsOf(hook.requests, 2).length === 5 && totalsOf(hook.requests, 1).length > 1);
    expect(new Set(totalsOf(hook.requests, 1))).toEqual(new Set([1]));
    isBroken = false;
    await settled(app);
    expect(totalsOf(hook.requests, 1).slice(-5)).toEqual([1, 2, 3, 4, 5]);
    expect(totalsOf(hook.requests, 2)).toEqual([1, 2, 3, 4, 5]);
  });

  test('an event that runs out of retries lets the next one go', async () => {
    const { app, hook } = await startWithTrigger({
      trigger: { order_per: ['status'], retry_conf: { num_retries: 1, interval_sec: 0 } },
      respond: (request) => ({ status: rowOf(request).id === 1 ? 500 : 200 }),
    });
    await insertOrders(app, 3);
    await settled(app);
    expect(hook.requests.map((request) => rowOf(request).id)).toEqual([1, 1, 2, 3]);
  });

  test('holds across instances and concurrent writers, with never two requests for one row', async () => {
    const open = new Set();
    let overlaps = 0;
    const { app, hook } = await startWithTrigger({
      trigger: { insert: null, order_per: 'primary_key', retry_conf: { num_retries: 5, interval_sec: 0 } },
      async respond(request) {
        const { id, total } = rowOf(request);
        if (open.size === open.add(id).size) overlaps++;
        await new Promise((resolve) => setTimeout(resolve, (id * total) % 7));
        open.delete(id);
        return { status: (id + total) % 5 === 0 && request.json.delivery_info.current_retry === 0 ? 500 : 200 };
      },
    });
    await startRowcast({ database: app.database });
    await insertOrders(app, 20);
    await Promise.all(
      Array.from({ length: 240 }, (_, index) =>
        app.sql('UPDATE orders SET total = total + 1 WHERE id = $1', [1 + (index % 20)]),
      ),
    );
    await settled(app);
    expect(overlaps).toBe(0);
    for (let id = 1; id <= 20; id++) {
      const totals = totalsOf(hook.requests, id);
      expect(totals).toEqual(totals.toSorted((a, b) => a - b));
      expect(new Set(totals).size).toBe(12);
    }
  });

  test('a long line for one row does not hide the rows behind it', async () => {
    const stuck = gate();
    const { app, hook } = await startWithTrigger({
      trigger: { insert: null, order_per: 'primary_key', paused: { delivery: true } },
      respond: (request) => (rowOf(request).id === 1 ? stuck.opened : undefined),
    });
    await insertOrders(app, 2);
    await app.sql(countUp(1, 1000));
    await app.sql(countUp(2, 1));
    await resume(app);
    expect((await hook.received(2)).map(rowOf)).toEqual(
      expect.arrayContaining([1, 2].map((id) => ({ id, status: 'new', total: 1 }))),
    );
    await pause(app);
    stuck.open();
  });
});

describe('retries', () => {
  test('Retry-After earns an attempt after its delay, even with no retry left', async () => {
    const { app, hook } = await startWithTrigger({
      respond: (_request, index) => ({ status: index === 0 ? 429 : 200, headers: { 'retry-after': '1' } }),
    });
    await insertOrders(app, 1);
    await settled(app);
    expect(hook.requests).toHaveLength(2);
    expect(hook.requests[1].at - hook.requests[0].at).toBeGreaterThanOrEqual(1000);
  });

  test('backoff lengthens the waits, and a listed status ends the attempts', async () => {
    const retry = {
      num_retries: 9,
      interval_sec: 0.1,
      backoff: { factor: 3, jitter: false },
      never_retry_statuses: [410],
    };
    const { app, hook } = await startWithTrigger({
      trigger: { retry_conf: retry },
      respond: (_request, index) => ({ status: index < 2 ? 500 : 410 }),
    });
    await insertOrders(app, 1);
    await settled(app);
    expect(hook.requests[2].at - hook.requests[1].at).toBeGreaterThanOrEqual(300);
    expect(await countEvents(app, 'error AND tries = 3')).toBe(1);
  });
});

describe('limits', () => {
  test('concurrency is counted across instances, and waiting uses no retry', async () => {
    const first = gate();
    let [open, most] = [0, 0];
    const { app, hook } = await startWithTrigger({
      trigger: { max_concurrency: 7 },
      async respond() {
        most = Math.max(most, ++open);
        await first.opened;
        await new Promise((resolve) => setTimeout(resolve, 10));
        open--;
      },
    });
    await Promise.all([startRowcast({ database: app.database }), startRowcast({ database: app.database })]);
    await insertOrders(app, 100);
    await hook.received(7);
    first.open();
    await settled(app);
    expect(most).toBe(7);
    expect(await countEvents(app, 'delivered AND tries = 1')).toBe(100);
  });

  test('the rate is counted across instances', async () => {
    const { app, hook } = await startWithTrigger({ trigger: { rate_limit: { requests: 20 } } });
    await startRowcast({ database: app.database });
    const startedAt = Date.now();
    await insertOrders(app, 30);
    await settled(app);
    hook.requests.forEach(({ at }, index) => expect(at - startedAt).toBeGreaterThanOrEqual(index * 50 - 5));
    expect(await countEvents(app, 'delivered AND tries = 1')).toBe(30);
  });

  test('paced events do not gather in an instance that has no request free, to go out all at once', async () => {
    const slow = gate();
    const { app, hook } = await startWithTrigger({
      env: { HASURA_GRAPHQL_EVENTS_HTTP_POOL_SIZE: '1' },
      trigger: { rate_limit: { requests: 1000 } },
      respond: (_request, index) => (index === 0 ? slow.opened : undefined),
    });
    await insertOrders(app, 1);
    await hook.received(1);
    await startRowcast({ database: app.database });
    for (let id = 2; id <= 7; id++) {
      await insertOrders(app, 1, id);
      await hook.received(id);
    }
    slow.open();
    await settled(app);
    expect(await countEvents(app, 'delivered AND tries = 1')).toBe(7);
  });
});

describe('batches and debounce', () => {
  test('a batch is one request that succeeds or fails as a whole', async () => {
    const { app, hook } = await startWithTrigger({
      trigger: { batch: { max_size: 100 } },
      respond: ({ json }) => ({ status: json.some(({ event }) => event.data.new.id === 1) ? 500 : 200 }),
    });
    await insertOrders(app, 250);
    await settled(app);
    expect(hook.requests.map(({ json }) => json.length).sort()).toEqual([100, 100, 50]);
    expect([await countEvents(app, 'error'), await countEvents(app, 'delivered')]).toEqual([100, 150]);
    expect(await attempts(app)).toHaveLength(250);
  });

  test('a full batch goes at once, and the rest waits for its time', async () => {
    const { app, hook } = await startWithTrigger({ trigger: { batch: { max_size: 3, max_wait_ms: 3_600_000 } } });
    for (const id of [1, 2, 3, 4]) await insertOrders(app, 1, id);
    await waitFor(async () => (await countEvents(app, 'delivered')) === 3);
    expect(hook.requests.map(({ json }) => json.length)).toEqual([3]);
    await createTrigger(app, hook.url, { replace: true, batch: { max_size: 3, max_wait_ms: 500 } });
    await settled(app);
    expect(hook.requests[1].json).toMatchObject([{ event: { data: { new: { id: 4 } } } }]);
  });

  test('debounce merges the updates of a row, from the first old row to the last new one', async () => {
    const { app, hook } = await startWithTrigger({ trigger: { debounce_ms: 400 } });
    await insertOrders(app, 2);
    await settled(app);
    const startedAt = Date.now();
    await app.sql(
      `${countUp(1, 50)}; ${countUp(2, 3)}; DELETE FROM orders WHERE id = 2; INSERT INTO orders VALUES (2); ${countUp(2, 2)}`,
    );
    await settled(app);
    const later = hook.requests.slice(2);
    const changesOf = (id) =>
      later
        .filter((request) => rowOf(request).id === id)
        .map(({ json: { event } }) => [event.op, event.data.old?.total, event.data.new?.total]);
    expect(changesOf(1)).toEqual([['UPDATE', 0, 50]]);
    expect(changesOf(2)).toEqual([
      ['UPDATE', 0, 3],
      ['DELETE', 3, undefined],
      ['INSERT', undefined, 0],
      ['UPDATE', 0, 2],
    ]);
    expect(later[0].at - startedAt).toBeGreaterThanOrEqual(400);
    expect(await countEvents(app, 'archived')).toBe(49 + 2 + 1);
  });

  test('debounce does not take rows whose key is null for one row', async () => {
    const { app, hook } = await startWithTrigger({
      sql: 'CREATE TABLE orders (id integer PRIMARY KEY, code text UNIQUE, total integer)',
      trigger: { insert: null, order_per: ['code'], debounce_ms: 100 },
    });
    await app.sql('INSERT INTO orders VALUES (1), (2); UPDATE orders SET total = 1');
    await settled(app);
    expect(hook.requests.map(({ json: { event } }) => [event.data.old.id, event.data.new.id]).sort()).toEqual([
      [1, 1],
      [2, 2],
    ]);
  });

  test('debounce merges neither replayed updates, nor those of two rows that have had one key', async () => {
    const { app, hook } = await startWithTrigger({ trigger: { insert: null, debounce_ms: 20 } });
    await insertOrders(app, 2);
    for (const total of [1, 2]) {
      await app.sql('UPDATE orders SET total = $1 WHERE id = 1', [total]);
      await settled(app);
    }
    await app.metadata('pg_replay_events', { name: 'orders', status: 'delivered' });
    await settled(app);
    const bodies = hook.requests.splice(0).map(({ text }) => text);
    expect(bodies.slice(2)).toEqual(bodies.slice(0, 2));

    await app.sql(`${countUp(1, 1)}; UPDATE orders SET id = 3 WHERE id = 1; UPDATE orders SET id = 1 WHERE id = 2`);
    await settled(app);
    const moves = hook.requests.map(({ json: { event } }) => `${event.data.old.id} to ${event.data.new.id}`);
    expect(moves.sort()).toEqual(['1 to 1', '1 to 3', '2 to 1']);
  });

  test('a row that never rests is still sent, with no change left out', async () => {
    const { app, hook } = await startWithTrigger({ trigger: { insert: null, debounce_ms: 300 } });
    await insertOrders(app, 1);
    await waitFor(async () => (await app.sql('UPDATE orders SET total = total + 1')) && hook.requests.length >= 3);
    await settled(app);
    const [{ total }] = await app.sql('SELECT total FROM orders');
    const data = hook.requests.map(({ json }) => json.event.data);
    expect([...data.map(({ old }) => old.total), total]).toEqual([0, ...data.map((each) => each.new.total)]);
  });
});

describe('what is sent and what is logged', () => {
  test('signs the transformed body with both secrets, under the same id on a retry', async () => {
    const secrets = {
      OLD: `whsec_${randomBytes(32).toString('base64')}`,
      NEW: `whsec_${randomBytes(24).toString('base64')}`,
    };
    const { app, hook } = await startWithTrigger({
      env: secrets,
      trigger: {
        signing_secrets_from_env: ['NEW', 'OLD'],
        retry_conf: { num_retries: 1, interval_sec: 1 },
        request_transform: {
          version: 2,
          body: { action: 'transform', template: '{"größe": {{$body.event.data.new.id}}}' },
        },
      },
      respond: (_request, index) => ({ status: index === 0 ? 500 : 200 }),
    });
    await insertOrders(app, 1);
    const [first, second] = await hook.received(2);
    for (const { text, headers } of [first, second]) {
      for (const secret of Object.values(secrets))
        expect(new Webhook(secret).verify(text, headers)).toEqual({ größe: 1 });
      expect(() => new Webhook(secrets.NEW).verify(`${text} `, headers)).toThrow();
    }
    const [{ id }] = await app.sql('SELECT id FROM hdb_catalog.event_log');
    expect([first.headers['webhook-id'], second.headers['webhook-id']]).toEqual([id, id]);
    expect(second.headers['webhook-timestamp']).not.toBe(first.headers['webhook-timestamp']);
  });

  test('transforms the request without losing digits, and the response for the log', async () => {
    const { app, hook } = await startWithTrigger({
      sql: 'CREATE TABLE orders (id bigint, doc jsonb)',
      trigger: {
        request_transform: {
          version: 2,
          method: 'PUT',
          url: '{{$base_url}}/orders/{{$body.event.data.new.id}}',
          query_params: { role: '{{$session_variables?["x-hasura-role"] ?? "none"}}' },
          body: { action: 'transform', template: '[{{$body.event.data.new.id}}, {{$body.event.data.new.doc.note}}]' },
        },
        response_transform: { version: 2, body: { action: 'transform', template: '{"kept": {{$body.a}}}' } },
      },
      respond: () => ({ body: { a: 1, b: 2 } }),
    });
    await app.graphql('mutation { insert_orders_one(object: { id: "9007199254740993", doc: { note: "hi" } }) { id } }');
    await settled(app);
    await app.sql(`INSERT INTO orders VALUES (2, '{}')`);
    await settled(app);
    expect(hook.requests).toMatchObject([
      { method: 'PUT', path: '/orders/9007199254740993?role=admin', text: '[9007199254740993,"hi"]' },
    ]);
    expect(await attempts(app)).toMatchObject([
      { status: 200, response: { data: { body: '{"kept":1}' } } },
      { status: null, response: { type: 'client_error', data: { message: expect.stringContaining('note') } } },
    ]);
  });

  test('stores no secret of the URL that the receiver repeats', async () => {
    const hook = await startWebhook(({ path, headers }) => ({
      status: 301,
      headers: { location: path },
      body: headers.authorization,
    }));
    const url = `${hook.url.replace('//', '//me:secret-password@')}/secret-path?token=secret-token`;
    const { app } = await startWithTrigger({
      env: { HOOK: url },
      trigger: { webhook: null, webhook_from_env: 'HOOK' },
    });
    await insertOrders(app, 1);
    await settled(app);
    const [{ response }] = await attempts(app);
    expect(response.data.body).toBe('Basic [redacted]');
    expect(response.data.headers).toContainEqual({ name: 'location', value: '[redacted]?token=[redacted]' });
  });

  test('an event that prints far larger than it is stored fails alone, and the others arrive', async () => {
    const { app, hook } = await startWithTrigger({
      sql: 'CREATE TABLE orders (id integer, doc jsonb)',
      env: { ROWCAST_EVENTS_MAX_PAYLOAD_BYTES: String(2 ** 21) },
      trigger: { batch: { max_size: 50 }, retry_conf: { num_retries: 5 } },
    });
    await app.sql(`INSERT INTO orders SELECT n, ('[0' || repeat(',1e131071', CASE n WHEN 3 THEN 20 ELSE 8 END) || ']')::jsonb
      FROM generate_series(1, 21) n`);
    await settled(app);
    const sizes = hook.requests.map(({ text }) => text.split('"delivery_info"').length - 1);
    expect(sizes.reduce((sum, size) => sum + size)).toBe(20);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(16);
    const [failed] = await app.metadata('pg_get_event_logs', { name: 'orders', status: 'failed' });
    expect(failed).toMatchObject({ tries: 1, payload: { op: 'INSERT', too_large: true } });
    const [{ response }] = await app.sql('SELECT response FROM hdb_catalog.event_invocation_logs WHERE event_id = $1', [
      failed.id,
    ]);
    expect(response.data.message).toContain('ROWCAST_EVENTS_MAX_PAYLOAD_BYTES');
  });

  test('stores no secret header, even one that the receiver sends back, and survives any answer', async () => {
    const { app } = await startWithTrigger({
      env: { TOKEN: 'secret-from-env' },
      trigger: {
        headers: [
          { name: 'X-One', value_from_env: 'TOKEN' },
          { name: 'X-Two', value: 'Bearer {{TOKEN}}' },
          { name: 'Authorization', value: 'Bearer secret-in-metadata' },
        ],
      },
      respond: ({ headers }) => ({
        status: 500,
        headers: { 'set-cookie': 'id=secret-cookie' },
        body: `\0\x1e😀 ${JSON.stringify(headers)}`,
      }),
    });
    await insertOrders(app, 1);
    await settled(app);
    const [attempt] = await attempts(app);
    expect(JSON.stringify(attempt) + app.logs()).not.toMatch(/secret-(from|in|cookie)/);
    expect(attempt.request.headers).toContainEqual({ name: 'X-One', value_from_env: 'TOKEN' });
    const [{ body }] = await app.sql(
      `SELECT response -> 'data' ->> 'body' AS body FROM hdb_catalog.event_invocation_logs`,
    );
    expect(body).toContain('\ufffd\x1e😀');
  });
});

test('pausing delivery holds events, and pausing capture skips them', async () => {
  const { app, hook } = await startWithTrigger();
  await createTrigger(app, `${hook.url}/witness`, { name: 'witness' });
  await pause(app);
  await insertOrders(app, 1, 1);
  await pause(app, { capture: true });
  await insertOrders(app, 1, 2);
  await createTrigger(app, `${hook.url}/repaired`, { replace: true });
  await waitFor(async () => (await countEvents(app, 'delivered')) === 2);
  expect(await countEvents(app, PENDING)).toBe(1);
  expect(await app.metadata('pg_get_event_trigger_status', {})).toMatchObject([
    {
      name: 'orders',
      pending: 1,
      paused: { capture: true, delivery: true },
      oldest_due_seconds: expect.toSatisfy((age) => age > 0),
    },
    { name: 'witness', pending: 0, oldest_due_seconds: 0 },
  ]);

  await resume(app);
  await insertOrders(app, 1, 3);
  await settled(app);
  expect(
    hook.requests
      .filter(({ path }) => path === '/repaired')
      .map((request) => rowOf(request).id)
      .sort(),
  ).toEqual([1, 3]);
});
