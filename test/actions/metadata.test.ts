import { beforeAll, beforeEach, expect, test } from 'vitest';
import { startRowcast, startWebhook, type TestRowcast } from '../support/index.js';
import { createAction, receipt, shop, typed } from './support.js';

let app: TestRowcast;
let HANDLER: string;

const refusal = (type: string, args: object) =>
  app.metadata(type, args).then(
    () => 'accepted',
    ({ code, error }) => `${code}: ${error}`,
  );

const definition = { handler: '{{HANDLER}}', output_type: 'Int' };

beforeAll(async () => {
  HANDLER = (await startWebhook(() => ({ body: { customer_id: 1, note: 'hello' } }))).url;
  const sql = `${shop}; CREATE TABLE color (name text PRIMARY KEY); INSERT INTO color VALUES ('red'), ('blue');
    CREATE TYPE mood AS ENUM ('good'); CREATE TABLE car (color text REFERENCES color, mood mood)`;
  app = await startRowcast({ sql, env: { HANDLER } });
});

beforeEach(async () => {
  await app.metadata('clear_metadata');
  await app.track('customer', 'purchase');
});

test('actions and their types come back from an export as they went in', async () => {
  await app.metadata('set_custom_types', { objects: [receipt] });
  await createAction(app, 'pay', { output_type: 'Receipt', arguments: typed({ n: 'Int' }), timeout: 5 }, 'user');
  await app.metadata('update_action', { name: 'pay', comment: 'Pays', definition });
  const exported = await app.metadata('export_metadata');
  expect(exported.actions).toEqual([
    {
      name: 'pay',
      comment: 'Pays',
      definition: { ...definition, type: 'mutation', kind: 'synchronous' },
      permissions: [{ role: 'user' }],
    },
  ]);
  await app.metadata('clear_metadata');
  expect(await app.metadata('replace_metadata', exported)).toEqual({ message: 'success' });
  expect(await app.metadata('export_metadata')).toEqual(exported);
});

test.for([
  [{ output_type: 'Nope' }, 'the type: "Nope" is not defined in custom types'],
  [{ output_type: '[Int' }, '"[Int" is not a valid GraphQL type'],
  [{ arguments: typed({ r: 'Receipt' }) }, 'it is not a scalar/enum/input_object'],
  [{ handler: '{{UNSET}}/x' }, 'Value for environment variables not found: UNSET'],
  [{ handler: 'ftp://example.invalid' }, 'does not give a valid http or https URL'],
  [{ headers: [{ name: 'a', value_from_env: 'HASURA_GRAPHQL_ADMIN_SECRET' }] }, 'not allowed in value_from_env'],
  [{ request_transform: { body: '{{ if }}' } }, 'in action "bad"'],
] as const)('an action with %j is refused', async ([change, message]) => {
  await app.metadata('set_custom_types', { objects: [receipt] });
  expect(await refusal('create_action', { name: 'bad', definition: { ...definition, ...change } })).toContain(message);
  expect((await app.metadata('export_metadata')).actions).toBeUndefined();
});

test.for([
  [
    { objects: [{ name: 'A', fields: typed({ b: 'B' }) }] },
    'the type "B" of the field "b" in the object type "A" does not exist',
  ],
  [{ scalars: [{ name: 'A' }], enums: [{ name: 'A', values: [{ value: 'X' }] }] }, 'duplicate type names: "A"'],
  [{ objects: [receipt], input_objects: [{ name: 'In', fields: typed({ r: 'Receipt' }) }] }, 'is an object type'],
  [{ objects: [{ name: 'String', fields: typed({ a: 'Int' }) }] }, 'has the name of a scalar'],
  [
    { objects: [{ ...receipt, fields: typed({ note: 'String' }) }] },
    'the field "customer_id" for relationship "customer"',
  ],
] as const)('the custom types %j are refused', async ([types, message]) => {
  expect(await refusal('set_custom_types', types)).toContain(message);
});

test('commands name what is missing or already there', async () => {
  await createAction(app, 'pay', definition, 'user');
  expect(await refusal('create_action', { name: 'pay', definition })).toMatch(/^already-exists/);
  expect(await refusal('create_action_permission', { action: 'pay', role: 'user' })).toMatch(/^already-exists/);
  expect(await refusal('drop_action_permission', { action: 'pay', role: 'guest' })).toMatch(/^not-exists/);
  expect(await refusal('update_action', { name: 'other', definition })).toMatch(/^not-exists/);
  expect(await refusal('drop_action', { name: 'other' })).toMatch(/^not-exists/);
});

test('a type or table that an action needs cannot be taken away', async () => {
  await app.metadata('set_custom_types', { objects: [receipt] });
  await createAction(app, 'pay', { output_type: 'Receipt' });
  expect(await refusal('set_custom_types', {})).toContain('inconsistent metadata');
  expect(await refusal('pg_untrack_table', { table: 'purchase', cascade: true })).toContain('inconsistent metadata');
});

test("a type may have a table's name only while no action uses it", async () => {
  await app.metadata('set_custom_types', { objects: [{ name: 'customer', fields: typed({ id: 'Int' }) }] });
  const args = { name: 'pay', definition: { ...definition, output_type: 'customer' } };
  expect(await refusal('create_action', args)).toContain("conflicting definitions for GraphQL type 'customer'");
});

test("an action can use a column's type, and repeat the type of an enum table", async () => {
  await app.metadata('pg_track_table', { table: 'color', is_enum: true });
  await app.track('car');
  await app.metadata('set_custom_types', {
    enums: [{ name: 'color_enum', values: [{ value: 'red' }, { value: 'blue' }] }],
  });
  await createAction(app, 'paint', { output_type: 'json', arguments: typed({ color: 'color_enum', mood: 'mood' }) });
  expect((await app.graphql('mutation { paint(color: red, mood: "good") }')).data.paint.note).toBe('hello');
  const { data } = await app.graphql('{ __type(name: "color_enum") { enumValues { name } } }');
  expect(data.__type.enumValues).toEqual([{ name: 'blue' }, { name: 'red' }]);
});

test('relationships follow a renamed table, column and source', async () => {
  const own = await startRowcast({ sql: shop, env: { HANDLER } });
  await own.track('customer', 'purchase');
  await own.metadata('set_custom_types', { objects: [receipt] });
  await createAction(own, 'pay', { output_type: 'Receipt' });
  await own.runSql('ALTER TABLE customer RENAME id TO number; ALTER TABLE customer RENAME TO client');
  await own.metadata('rename_source', { name: 'default', new_name: 'shop' });
  expect((await own.graphql('mutation { pay { customer { number } } }')).data).toEqual({
    pay: { customer: { number: 1 } },
  });
});

test('a lost table takes away one relationship, and the action goes on working', async () => {
  const own = await startRowcast({ sql: shop, env: { HANDLER } });
  await own.track('customer', 'purchase');
  await own.metadata('set_custom_types', { objects: [receipt] });
  await createAction(own, 'pay', { output_type: 'Receipt' });
  await own.sql('DROP TABLE purchase');
  const { inconsistent_objects } = await own.metadata('reload_metadata');
  expect(inconsistent_objects.map(({ type }) => type).sort()).toEqual(['custom_types', 'table']);
  expect((await own.graphql('mutation { pay { customer { name } } }')).data.pay.customer.name).toBe('Ada');

  await own.metadata('drop_inconsistent_metadata');
  const { custom_types, actions } = await own.metadata('export_metadata');
  expect(custom_types.objects[0].relationships.map(({ name }) => name)).toEqual(['customer']);
  expect(actions).toHaveLength(1);
});
