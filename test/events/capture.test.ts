import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { cleanUp, createDatabase, needs, startRowcast, waitFor } from '../support/index.js';
import { countEvents, createTrigger, everyWrite, insertOrders, ORDERS, PENDING } from './support.js';

const NOWHERE = 'http://127.0.0.1/never-called';

/** Without workers, so that the log shows what capture alone did. */
async function startCapturing(sql: string, trigger = {}, env = {}) {
  const app = await startRowcast({ sql, env: { ROWCAST_WORKERS: 'false', ...env } });
  await app.track('orders');
  await createTrigger(app, NOWHERE, trigger);
  /** The events of a write, as JSON text. */
  const textsOf = async (write: string) => {
    await app.sql('DELETE FROM hdb_catalog.event_log');
    await app.sql(write);
    return (await app.sql('SELECT payload::text FROM hdb_catalog.event_log')).map(({ payload }) => payload);
  };
  const dataOf = async (write: string) => (await textsOf(write)).map((text) => JSON.parse(text).data);
  return { app, textsOf, dataOf };
}

/** Call it before the database that uses the role is made, so that it is dropped after. */
async function createRole() {
  const role = `writer_${randomBytes(6).toString('hex')}`;
  const owner = await createDatabase(`CREATE ROLE ${role}`);
  cleanUp(() => owner.sql(`DROP ROLE ${role}`));
  return role;
}

const objects = (app) =>
  app.sql(`SELECT proname, p.xmin::text AS function_version, t.xmin::text AS trigger_version
    FROM pg_proc p LEFT JOIN pg_trigger t ON t.tgfoid = p.oid WHERE proname LIKE 'notify_hasura%' ORDER BY 1`);

test('logs only listened columns that really change, and only payload columns', async () => {
  const { dataOf } = await startCapturing(ORDERS, {
    insert: { columns: '*', payload: ['id'] },
    update: { columns: ['status'], payload: ['id', 'total'] },
    delete: null,
  });
  expect(await dataOf('INSERT INTO orders VALUES (1)')).toEqual([{ old: null, new: { id: 1 } }]);
  expect(await dataOf('UPDATE orders SET total = 5, status = status')).toEqual([]);
  expect(await dataOf('UPDATE orders SET total = 6, status = NULL')).toEqual([
    { old: { id: 1, total: 5 }, new: { id: 1, total: 6 } },
  ]);
  expect(await dataOf('UPDATE orders SET status = NULL')).toEqual([]);
  expect(await dataOf('DELETE FROM orders')).toEqual([]);
});

test('applying the same metadata, or a new URL and retry setting, runs no DDL and keeps pending events', async () => {
  const { app } = await startCapturing(ORDERS);
  await insertOrders(app, 3);
  const before = await objects(app);
  expect(before.map(({ proname }) => proname)).toEqual(
    ['DELETE', 'INSERT', 'UPDATE'].map((op) => `notify_hasura_orders_${op}`),
  );
  const writer = await app.database.connect();
  await writer.query('BEGIN; INSERT INTO orders VALUES (4)');

  await app.metadata('replace_metadata', await app.metadata('export_metadata', {}));
  await app.metadata('reload_metadata', { recreate_event_triggers: true });
  await createTrigger(app, `${NOWHERE}/new`, { replace: true, retry_conf: { num_retries: 9, interval_sec: 1 } });
  await startRowcast({ database: app.database, env: { ROWCAST_WORKERS: 'false' } });
  await writer.query('COMMIT');
  expect(await objects(app)).toEqual(before);
  expect(await countEvents(app, PENDING)).toBe(4);
});

test('a real change lets queries through while it waits for a long transaction, and then succeeds', async () => {
  const { app } = await startCapturing(ORDERS);
  const writer = await app.database.connect();
  await writer.query('BEGIN; INSERT INTO orders VALUES (1)');
  const deleting = app.metadata('pg_delete_event_trigger', { name: 'orders' });
  await waitFor(
    async () => (await app.sql(`SELECT FROM pg_locks WHERE NOT granted AND relation = 'orders'::regclass`)).length,
  );
  expect(await app.sql('SELECT FROM orders')).toEqual([]);
  await writer.query('COMMIT');
  await deleting;
  expect(await objects(app)).toEqual([]);
  expect(await countEvents(app, 'archived')).toBe(1);
});

test('session variables last one transaction, and a bad setting never fails a write', async () => {
  const { app, textsOf } = await startCapturing(ORDERS);
  const connection = await app.database.connect();
  await connection.query(`BEGIN; SET LOCAL "hasura.user" = '{"x-hasura-role": "a"}';
    SET LOCAL hasura.tracecontext = '{"trace_id": 18446744073709551615}'; INSERT INTO orders VALUES (1); COMMIT`);
  await connection.query(`UPDATE orders SET total = 1`);
  expect(await app.sql('SELECT payload FROM hdb_catalog.event_log ORDER BY created_at')).toMatchObject([
    { payload: { session_variables: { 'x-hasura-role': 'a' }, trace_context: { trace_id: '18446744073709551615' } } },
    { payload: { session_variables: null, trace_context: null } },
  ]);
  const [text] = await textsOf(
    `SET LOCAL "hasura.user" = 'not json'; SET LOCAL hasura.tracecontext = '{'; UPDATE orders SET total = 2`,
  );
  expect(JSON.parse(text)).toMatchObject({ data: { new: { total: 2 } }, session_variables: null, trace_context: null });
});

test('a condition on the old and the new row keeps other writes out of the log', async () => {
  const sql = `CREATE EXTENSION citext; CREATE TABLE orders (id integer PRIMARY KEY, status citext, total integer)`;
  const { app, dataOf } = await startCapturing(sql, {
    insert: {
      columns: '*',
      condition: { new: { _or: [{ total: { _gt: 100 } }, { status: { _in: ["it's \\ $$"] } }] } },
    },
    update: { columns: '*', condition: { old: { status: { _neq: 'paid' } }, new: { status: { _eq: 'paid' } } } },
  });
  expect(
    await dataOf(`INSERT INTO orders VALUES (1, 'new', 5), (2, 'new', NULL), (3, 'it''s \\ $$', 0)`),
  ).toMatchObject([{ new: { id: 3 } }]);
  expect(await dataOf(`UPDATE orders SET status = 'PAID' WHERE id = 1`)).toHaveLength(1);
  expect(await dataOf(`UPDATE orders SET total = 7`)).toEqual([]);
  await app.runSql('ALTER TABLE orders RENAME status TO state');
  expect(await dataOf(`UPDATE orders SET total = 8`)).toEqual([]);
  expect(await dataOf(`UPDATE orders SET state = 'paid' WHERE id < 3`)).toMatchObject([{ new: { id: 2 } }]);

  const withCondition = (condition) =>
    createTrigger(app, NOWHERE, { name: 'bad', insert: { columns: '*', condition } });
  await expect(withCondition({ new: { total: { _eq: 'many' } } })).rejects.toThrow(
    /invalid input syntax for type integer/,
  );
  await expect(withCondition({ new: { colour: { _eq: 'red' } } })).rejects.toThrow(/colour/);
  await expect(withCondition({ old: { total: { _eq: 1 } } })).rejects.toThrow(/old/);
});

test('a role with no rights on the log has its writes captured, and still cannot reach the log', async () => {
  const role = await createRole();
  const { app, dataOf } = await startCapturing(`${ORDERS}; GRANT ALL ON orders TO ${role}`, {
    order_per: 'primary_key',
  });
  const asRole = (statement) => `SET LOCAL ROLE ${role}; ${statement}`;
  expect(await dataOf(asRole('INSERT INTO orders VALUES (1)'))).toMatchObject([{ new: { id: 1 } }]);
  for (const statement of ['SELECT FROM hdb_catalog.event_log', 'INSERT INTO hdb_catalog.event_log DEFAULT VALUES']) {
    await expect(app.sql(asRole(statement))).rejects.toThrow(/permission denied/);
  }
});

test('handles types without equality, odd names and values that have no JSON form', async () => {
  const { dataOf } = await startCapturing(
    `CREATE TABLE orders (id integer, doc json, spot point, page xml, "createdAt" date, "a""b'c\\" text, "new" text, event text, row_key text)`,
    { update: { columns: ['doc', 'spot', 'page', 'createdAt', 'a"b\'c\\', 'new'] }, order_per: ['id', 'row_key'] },
  );
  expect(
    await dataOf(`INSERT INTO orders VALUES (1, '{"a": 1}', '(1,2)', '<a/>', '2030-01-02', 'x', 'y', 'z')`),
  ).toEqual([
    {
      old: null,
      new: {
        id: 1,
        doc: { a: 1 },
        spot: '(1,2)',
        page: '<a/>',
        createdAt: '2030-01-02',
        'a"b\'c\\': 'x',
        new: 'y',
        event: 'z',
        row_key: null,
      },
    },
  ]);
  expect(await dataOf(`UPDATE orders SET doc = '{"a": 1}', event = 'other'`)).toEqual([]);
  expect(await dataOf(`UPDATE orders SET spot = '(1,3)'`)).toHaveLength(1);
  for (const doc of ['{"nul": "\\u0000"}', '"\\ud800"', '1e1000000']) {
    expect(await dataOf(`UPDATE orders SET doc = '${doc}'`)).toMatchObject([
      { new: { id: 1, doc, createdAt: '2030-01-02' } },
    ]);
  }
});

test('writes shapes as GeoJSON, and those that GeoJSON lacks as text', async (context) => {
  needs(context, 'PostGIS');
  const { dataOf } = await startCapturing(
    'CREATE EXTENSION postgis; CREATE TABLE orders (shape geometry, place geography)',
  );
  const point = { type: 'Point', coordinates: [1, 2] };
  expect(await dataOf(`INSERT INTO orders VALUES ('SRID=4326;POINT(1 2)', 'POINT(1 2)')`)).toMatchObject([
    { new: { shape: point, place: point } },
  ]);
  expect(await dataOf(`UPDATE orders SET shape = shape`)).toEqual([]);
  expect(await dataOf(`UPDATE orders SET shape = 'CIRCULARSTRING(0 0, 1 1, 2 0)'`)).toMatchObject([
    { old: { shape: point }, new: { shape: expect.stringMatching(/^0108/), place: point } },
  ]);
});

test('handles a wide partitioned table, and names it rather than its partition', async () => {
  const columns = Array.from({ length: 300 }, (_, index) => `c${index}`);
  const { app, dataOf } = await startCapturing(
    `CREATE TABLE orders (id integer, ${columns.map((name) => `${name} integer DEFAULT 1`)}) PARTITION BY RANGE (id);
     CREATE TABLE orders_low PARTITION OF orders FOR VALUES FROM (0) TO (10)`,
    { update: { columns, payload: columns } },
  );
  await app.sql('CREATE TABLE orders_high PARTITION OF orders FOR VALUES FROM (10) TO (20)');
  expect(await dataOf('INSERT INTO orders (id) VALUES (1), (11)')).toHaveLength(2);
  const [{ new: row }] = await dataOf('UPDATE orders SET c299 = 2 WHERE id = 11');
  expect([Object.keys(row).length, row.c299]).toEqual([300, 2]);
  expect(await countEvents(app, `table_name = 'orders'`)).toBe(1);
});

test('keeps working when columns change, through run_sql or behind its back', async () => {
  const { app, dataOf } = await startCapturing(ORDERS, { update: { columns: ['status'], payload: ['id', 'status'] } });
  await app.sql('ALTER TABLE orders ADD note text');
  expect(await dataOf(`INSERT INTO orders (id, note) VALUES (1, 'hello')`)).toMatchObject([{ new: { note: 'hello' } }]);
  expect((await app.graphql('mutation { insert_orders_one(object: { id: 2 }) { id } }')).errors).toBeUndefined();

  await app.runSql('ALTER TABLE orders RENAME status TO state');
  expect(await dataOf(`UPDATE orders SET total = 1`)).toEqual([]);
  expect(await dataOf(`UPDATE orders SET state = 'paid' WHERE id = 1`)).toMatchObject([
    { new: { id: 1, state: 'paid' } },
  ]);

  await app.sql('ALTER TABLE orders RENAME state TO phase');
  expect(await dataOf(`UPDATE orders SET phase = 'sent' WHERE id = 1`)).toEqual([{ old: { id: 1 }, new: { id: 1 } }]);
  expect(await dataOf(`UPDATE orders SET phase = phase`)).toEqual([]);
});

test.for([
  ['false', '9007199254740993', '1234567890123456789012345678901234567.890'],
  ['true', '"9007199254740993"', '"1234567890123456789012345678901234567.890"'],
])('keeps every digit, with numbers as strings set to %s', async ([stringify, id, total]) => {
  const { textsOf } = await startCapturing(
    'CREATE TABLE orders (id bigint, total numeric, doc json)',
    {},
    { HASURA_GRAPHQL_STRINGIFY_NUMERIC_TYPES: stringify },
  );
  for (const doc of ['1', '"\\u0000"']) {
    const [text] = await textsOf(
      `INSERT INTO orders VALUES (9007199254740993, 1234567890123456789012345678901234567.890, '${doc}')`,
    );
    expect(text).toContain(`"id": ${id},`);
    expect(text).toContain(`"total": ${total}`);
  }
});

test('fires during replication only when asked to', async () => {
  const { app, dataOf } = await startCapturing(ORDERS);
  const replicate = (id) => dataOf(`SET LOCAL session_replication_role = replica; INSERT INTO orders VALUES (${id})`);
  expect(await replicate(1)).toEqual([]);
  await createTrigger(app, NOWHERE, { replace: true, trigger_on_replication: true });
  expect(await replicate(2)).toHaveLength(1);
});

test('an inconsistent trigger goes on capturing, and untracking its table ends that', async () => {
  const { app } = await startCapturing(ORDERS, { webhook: null, webhook_from_env: 'HOOK' }, { HOOK: NOWHERE });
  const lacking = await startRowcast({ database: app.database });
  await lacking.metadata('reload_metadata', {});
  expect((await lacking.metadata('get_inconsistent_metadata', {})).is_consistent).toBe(false);
  await insertOrders(app, 1);
  expect(await countEvents(app, PENDING)).toBe(1);
  await app.metadata('pg_untrack_table', { table: 'orders', cascade: true });
  expect(await objects(app)).toEqual([]);
});

test('refuses a trigger that cannot work, and leaves nothing behind', async () => {
  const { app } = await startCapturing(
    `${ORDERS}; CREATE VIEW recent AS SELECT * FROM orders; CREATE TABLE loose (a integer)`,
  );
  await app.track('recent', 'loose');
  const before = await objects(app);
  const cases = [
    [{ name: 'orders' }, /already exists/],
    [{ name: 'a b' }, /only alphanumeric/],
    [{ name: 'a'.repeat(43) }, /at most 42/],
    [{ table: 'recent' }, /is a view/],
    [{ table: 'missing' }, /does not exist/],
    [{ name: 'orders', table: 'loose', replace: true }, /cannot replace table/],
    [{ webhook: 'ftp://example' }, /valid http or https URL/],
    [{ webhook: '{{UNSET}}/path' }, /UNSET/],
    [{ webhook_from_env: 'BOTH' }, /exactly one/],
    [{ headers: [{ name: 'a', value: 'b\r\nc: d' }] }, /control character/],
    [{ update: { columns: ['colour'] } }, /colour/],
    [{ table: 'loose', order_per: 'primary_key' }, /no primary key/],
    [{ order_per: ['status'], debounce_ms: 10 }, /must be unique/],
    [{ signing_secrets_from_env: ['HASURA_GRAPHQL_SERVER_PORT'] }, /whsec_/],
    [{ cleanup_config: { schedule: 'nightly', clear_older_than: 1 } }, /cron expression/],
    [{ request_transform: { version: 2, body: { action: 'transform', template: '{{' } } }, /./],
    [{ retry_conf: { num_retries: -1, interval_sec: 1 } }, /./],
  ];
  for (const [keys, message] of cases) {
    await expect(
      createTrigger(app, NOWHERE, { name: 'other', ...everyWrite, ...keys }),
      JSON.stringify(keys),
    ).rejects.toThrow(message);
  }
  expect(await objects(app)).toEqual(before);
});

test("a condition runs none of the functions or operators in the table's schema", async () => {
  const { dataOf } = await startCapturing(
    `CREATE TYPE state AS ENUM ('new', 'paid'); CREATE TABLE orders (status state);
     CREATE FUNCTION to_jsonb(orders) RETURNS jsonb LANGUAGE sql AS $$ SELECT '"planted"'::jsonb $$;
     CREATE FUNCTION never(state, state) RETURNS boolean LANGUAGE sql AS $$ SELECT false $$;
     CREATE OPERATOR = (LEFTARG = state, RIGHTARG = state, FUNCTION = never)`,
    { insert: { columns: '*', condition: { new: { status: { _eq: 'paid' } } } } },
  );
  expect(await dataOf(`INSERT INTO orders VALUES ('new'), ('paid')`)).toEqual([{ old: null, new: { status: 'paid' } }]);
});

test('an open session keeps to columns, condition and order after a column changes its type', async () => {
  const { app } = await startCapturing(ORDERS, {
    update: { columns: ['total'], condition: { new: { total: { _gt: 10 } } } },
    order_per: 'primary_key',
  });
  const session = await app.database.connect();
  await session.query('INSERT INTO orders VALUES (1); UPDATE orders SET total = 11');
  await app.sql('ALTER TABLE orders ALTER id TYPE bigint, ALTER total TYPE bigint');
  await session.query(
    `UPDATE orders SET status = 'other'; UPDATE orders SET total = 5; UPDATE orders SET total = 12; DELETE FROM orders`,
  );
  expect(await app.sql('SELECT count(*)::integer FROM hdb_catalog.event_log GROUP BY order_key')).toEqual([
    { count: 4 },
  ]);
});

test("order follows the changes when the user's own trigger makes another, and leaves lastval alone", async () => {
  const { app } = await startCapturing(
    `CREATE TABLE orders (id serial PRIMARY KEY, total integer);
     CREATE FUNCTION add_up() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE orders SET total = 9; RETURN NULL; END $$;
     CREATE TRIGGER add_up AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION add_up()`,
  );
  await createTrigger(app, NOWHERE, { replace: true, order_per: 'primary_key' });
  expect(await app.sql('INSERT INTO orders DEFAULT VALUES; SELECT lastval()::integer')).toEqual([{ lastval: 1 }]);
  const events = await app.sql(`SELECT payload ->> 'op' AS op FROM hdb_catalog.event_log ORDER BY order_position`);
  expect(events).toEqual([{ op: 'INSERT' }, { op: 'UPDATE' }]);
});

test('the owner of a partitioned table can still add partitions', async () => {
  const role = await createRole();
  const { dataOf } = await startCapturing(
    `CREATE TABLE orders (id integer) PARTITION BY LIST (id); ALTER TABLE orders OWNER TO ${role}; GRANT ALL ON SCHEMA public TO ${role}`,
  );
  const write = `SET LOCAL ROLE ${role}; CREATE TABLE orders_1 PARTITION OF orders FOR VALUES IN (1); INSERT INTO orders VALUES (1)`;
  expect(await dataOf(write)).toHaveLength(1);
});
