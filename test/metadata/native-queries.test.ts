import { expect, test } from 'vitest';
import { asUser, startBlog, step } from './blog.js';

const scalar = (name, type) => ({ name, type: { scalar: type, nullable: false } });
const query = (root_field_name, code, more = {}) =>
  step('pg_track_native_query', { root_field_name, code, returns: 'pay', ...more });
const ALL = 'SELECT id, salary AS amount FROM author';

async function startWithModel() {
  const app = await startBlog();
  const fields = [scalar('id', 'INT'), { name: 'amount', type: 'numeric(10, 2)', nullable: true }];
  await app.metadata('pg_track_logical_model', { name: 'pay', fields });
  return app;
}

test("a native query takes arguments, and has its logical model's permissions", async () => {
  const app = await startWithModel();
  const permission = { columns: ['amount'], filter: { id: { _eq: 'X-Hasura-User-Id' } } };
  await app.metadata('bulk_atomic', [
    query('pay_above', `${ALL} WHERE salary > {{least}};`, { arguments: { least: { type: 'integer' } } }),
    query('all_pay', ALL),
    step('pg_create_logical_model_select_permission', { name: 'pay', role: 'user', permission }),
    step('add_inherited_role', { role_name: 'heir', role_set: ['user'] }),
  ]);
  expect((await app.graphql('{ pay_above(args: { least: 15 }) { id } }')).data).toEqual({ pay_above: [{ id: 2 }] });
  expect((await app.graphql('{ all_pay { amount } }', { ...asUser(1), role: 'heir' })).data).toEqual({
    all_pay: [{ amount: 10 }],
  });
  expect(await app.graphql('{ all_pay { id } }', asUser(1))).toHaveProperty('errors');

  const refusal = await app.send('pg_untrack_logical_model', { name: 'pay' });
  expect(refusal).toMatchObject({ code: 'dependency-error', error: expect.stringContaining('native query all_pay') });
});

test('relationships lead to and from native queries', async () => {
  const app = await startWithModel();
  const toPay = { column_mapping: { id: 'id' }, remote_native_query: 'all_pay' };
  const fields = [scalar('id', 'int4'), { name: 'pays', type: { array: { logical_model: 'pay' } } }];
  await app.metadata('bulk', [
    query('all_pay', ALL),
    query('first', 'SELECT 1 AS id', {
      returns: { fields, select_permissions: [{ role: 'user', permission: { columns: ['id', 'pays'], filter: {} } }] },
      array_relationships: [{ name: 'pays', using: toPay }],
      object_relationships: [{ name: 'author', using: { column_mapping: { id: 'id' }, remote_table: 'author' } }],
    }),
    step('pg_create_object_relationship', { table: 'author', name: 'pay', using: { manual_configuration: toPay } }),
  ]);
  expect((await app.graphql('{ first { pays { amount } author { name pay { amount } } } }')).data).toEqual({
    first: [{ pays: [{ amount: 10 }], author: { name: 'Ann', pay: { amount: 10 } } }],
  });
  expect((await app.graphql('{ first { id } }', asUser(1))).data).toEqual({ first: [{ id: 1 }] });
  expect(await app.graphql('{ first { pays { amount } } }', asUser(1))).toHaveProperty('errors');
});

test('a native query that cannot work is refused', async () => {
  const app = await startWithModel();
  for (const [{ type, args }, words] of [
    [query('q', ALL, { returns: 'absent' }), '"absent"'],
    [query('q', `${ALL} WHERE id = {{id}}`), 'Undeclared arguments: "id"'],
    [query('q', ALL, { arguments: { id: { type: 'no such type' } } }), '"no such type"'],
    [
      query('q', ALL, { returns: { fields: [{ name: 'pay', type: { logical_model: 'pay' } }] } }),
      'needs a relationship',
    ],
    [query('author', ALL), "'author' defined in"],
    [query('q', 'SELECT id FROM author'), 'amount'],
    [query('q', 'SELEC 1'), 'syntax error'],
    [
      query('q', 'SELECT 1 AS id, 1 AS amount) q; DELETE FROM article; SELECT FROM (SELECT'),
      'Failed to validate query',
    ],
  ]) {
    expect((await app.send(type, args)).error).toContain(words);
  }
  expect((await app.exported()).sources[0].native_queries).toBeUndefined();
  expect(await app.sql('SELECT FROM article')).toHaveLength(2);
});
