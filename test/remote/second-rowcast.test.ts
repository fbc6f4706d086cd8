import { buildClientSchema, getIntrospectionQuery, validateSchema } from 'graphql';
import { beforeAll, expect, test } from 'vitest';
import { connect } from '../live/support.js';
import { ADMIN_SECRET, startRowcast, type TestRowcast } from '../support/index.js';
import { addRemote, messageOf } from './support/remote.js';

const shopSql = `
  CREATE TABLE purchase (id bigint PRIMARY KEY, customer_id int, buyer text, price numeric, at timestamptz);
  INSERT INTO purchase SELECT n, n, 'someone', n FROM generate_series(1, 300) AS n;
  INSERT INTO purchase VALUES (9007199254740993, 1, 'Zoe', 0.1234567890123456789012)`;
const gatewaySql = `
  CREATE TABLE customer (id int PRIMARY KEY, name text, points bigint, since timestamptz);
  INSERT INTO customer SELECT n, 'c' || n FROM generate_series(1, 300) AS n`;

let shop: TestRowcast;
let gateway: TestRowcast;

beforeAll(async () => {
  [shop, gateway] = await Promise.all([startRowcast({ sql: shopSql }), startRowcast({ sql: gatewaySql })]);
  await Promise.all([shop.track('purchase'), gateway.track('customer')]);
  const permission = { columns: '*', filter: { buyer: { _eq: 'x-hasura-name' } } };
  await shop.metadata('pg_create_select_permission', { table: 'purchase', role: 'user', permission });
  const headers = [{ name: 'x-hasura-admin-secret', value: ADMIN_SECRET }];
  await addRemote(gateway, 'shop', { url: `${shop.url}/v1/graphql` }, { headers });
  await gateway.metadata('pg_create_remote_relationship', {
    table: 'customer',
    name: 'purchases',
    hasura_fields: ['id'],
    remote_schema: 'shop',
    remote_field: { purchase: { arguments: { where: { customer_id: { _eq: '$id' } } } } },
  });
});

test('the types that both servers have are listed once, and one variable serves both', async () => {
  const schema = buildClientSchema((await gateway.graphql(getIntrospectionQuery())).data);
  expect(validateSchema(schema)).toEqual([]);
  const { ordering } = schema.getType('purchase_stream_cursor_input').getFields();
  expect(ordering.type).toBe(schema.getType('customer_stream_cursor_input').getFields().ordering.type);

  const query = `query ($way: order_by, $ids: Int_comparison_exp) {
    customer(where: { id: $ids }, order_by: { id: $way }) { id }
    purchase(where: { customer_id: $ids }, order_by: { id: $way }) { id } }`;
  const rows = [{ id: 3 }, { id: 2 }];
  const variables = { way: 'desc', ids: { _in: [2, 3] } };
  expect(await gateway.graphql(query, { variables })).toEqual({ data: { customer: rows, purchase: rows } });
});

test("the session reaches the remote's own permissions, and numbers keep their digits", async () => {
  const caller = { role: 'user', session: { name: 'Zoe' } };
  const { text } = await gateway.post('/v1/graphql', { query: '{ purchase { id price } }' }, caller);
  expect(text).toBe('{"data":{"purchase":[{"id":9007199254740993,"price":0.1234567890123456789012}]}}');
});

test('a join over hundreds of rows gives each its own', async () => {
  const { data } = await gateway.graphql(
    '{ customer { id purchases(where: { price: { _gte: 1 } }) { customer_id } } }',
  );
  expect(data.customer).toHaveLength(300);
  for (const { id, purchases } of data.customer) expect(purchases).toEqual([{ customer_id: id }]);
});

test("a mutation's refusal passes through, and a missing variable does not drop a filter", async () => {
  const twice = await gateway.graphql('mutation { insert_purchase_one(object: { id: 1 }) { id } }');
  expect(twice.errors).toMatchObject([{ extensions: { code: 'constraint-violation' } }]);
  const careless = 'mutation ($id: bigint) { delete_purchase(where: { id: { _eq: $id } }) { affected_rows } }';
  expect(messageOf(await gateway.graphql(careless))).toContain('null');
  expect(await shop.sql('SELECT count(*)::int FROM purchase')).toEqual([{ count: 301 }]);
});

test('live queries and streams pass through, and a local live query is joined', async () => {
  const client = await connect(gateway);
  const live = client.subscribe('subscription { purchase_by_pk(id: 5) { buyer } }');
  const stream = client.subscribe(`subscription {
    purchase_stream(batch_size: 5, cursor: { initial_value: { customer_id: 300 } }) { customer_id } }`);
  const joined = client.subscribe('subscription { customer_by_pk(id: 5) { name purchases { buyer } } }');
  await live.until({ buyer: 'someone' });
  await joined.until({ name: 'c5', purchases: [{ buyer: 'someone' }] });

  await shop.sql(`UPDATE purchase SET buyer = 'Ada' WHERE id = 5; INSERT INTO purchase VALUES (301, 301)`);
  await live.until({ buyer: 'Ada' });
  await stream.until([{ customer_id: 301 }]);
  await gateway.sql(`UPDATE customer SET name = 'five' WHERE id = 5`);
  await joined.until({ name: 'five', purchases: [{ buyer: 'Ada' }] });
});
