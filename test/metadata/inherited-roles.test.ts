import { expect, test } from 'vitest';
import { startBlog, step } from './blog.js';

const me = { id: { _eq: 'X-Hasura-User-Id' } };
const grant = (kind, role, permission) => step(`pg_create_${kind}_permission`, { table: 'author', role, permission });
const inherit = (role_name, ...role_set) => step('add_inherited_role', { role_name, role_set });
const as = (role) => ({ role, session: { 'user-id': 1 } });

test('a column shows only on the rows on which some ancestor shows it, at any depth', async () => {
  const app = await startBlog();
  const chain = Array.from({ length: 200 }, (_, level) =>
    inherit(`level_${level + 1}`, `level_${level}`, 'user', 'self'),
  );
  await app.metadata('bulk', [
    grant('select', 'self', { columns: ['id', 'name', 'salary'], computed_fields: ['shout'], filter: me }),
    grant('select', 'ids', { columns: ['id'], filter: {} }),
    ...chain.reverse(),
    inherit('level_0', 'user', 'self'),
    inherit('top', 'level_200', 'ids'),
  ]);
  await app.sql(`INSERT INTO author (name, salary, active) VALUES ('Cy', 30, false)`);
  const read = async (role, more = '') =>
    (await app.graphql(`{ author(order_by: { id: asc } ${more}) { id name salary shout } }`, as(role))).data.author;
  const rows = [
    { id: 1, name: 'Ann', salary: 10, shout: 'ANN' },
    { id: 2, name: 'Bob', salary: null, shout: null },
  ];
  expect(await read('level_0')).toEqual(rows);
  expect(await read('level_200')).toEqual(rows);
  expect(await read('top')).toEqual([...rows, { id: 3, name: null, salary: null, shout: null }]);
  expect(await read('top', 'where: { salary: { _gt: 15 } }')).toEqual([]);
});

test('the most generous limit holds, and nothing is inherited from admin', async () => {
  const app = await startBlog();
  await app.metadata('bulk', [
    grant('select', 'none', { columns: ['id'], filter: {}, limit: 0 }),
    grant('select', 'one', { columns: ['id'], filter: {}, limit: 1 }),
    inherit('limited', 'none', 'one', 'admin'),
    inherit('unlimited', 'one', 'user'),
  ]);
  const count = async (role) => (await app.graphql('{ author { id } }', as(role))).data.author.length;
  expect([await count('limited'), await count('unlimited')]).toEqual([1, 2]);
  expect(await app.graphql('{ author { salary } }', as('limited'))).toHaveProperty('errors');
});

test('a write permission is inherited only if the parents agree, or the role has its own', async () => {
  const app = await startBlog();
  const update = (role, columns) => grant('update', role, { columns, filter: me });
  await app.metadata('bulk', [
    update('first', ['name', 'active']),
    update('second', ['active', 'name']),
    update('third', ['salary']),
    inherit('agreed', 'first', 'second', 'user'),
    inherit('torn', 'first', 'third'),
  ]);
  const rename = (role) =>
    app.graphql('mutation { update_author(where: {}, _set: { name: "Z" }) { affected_rows } }', as(role));
  expect((await rename('agreed')).data).toEqual({ update_author: { affected_rows: 1 } });
  expect(await rename('torn')).toHaveProperty('errors');
  expect(await app.inconsistent()).toMatchObject([
    { name: 'torn', entity: { permission_type: 'update', table: 'author' } },
  ]);

  await app.metadata('bulk', [update('torn', ['name'])]);
  expect((await rename('torn')).data).toEqual({ update_author: { affected_rows: 1 } });
  expect(await app.inconsistent()).toEqual([]);
});

test("a role whose own permission breaks does not fall back on its parents'", async () => {
  const app = await startBlog();
  await app.metadata('bulk', [
    inherit('heir', 'user'),
    grant('select', 'heir', { columns: ['id'], filter: { salary: 10 } }),
  ]);
  await app.sql('ALTER TABLE author DROP salary');
  await app.metadata('reload_metadata');
  expect(await app.graphql('{ author { id } }', as('heir'))).toHaveProperty('errors');
});

test('a cycle of roles is refused', async () => {
  const app = await startBlog();
  const reply = await app.send('bulk', [inherit('a', 'b'), inherit('b', 'c'), inherit('c', 'a')]);
  expect(reply).toMatchObject({ path: '$.args[2].args', error: expect.stringContaining('cycle') });
});

test('argument presets are inherited only if the parents agree, and turn inference off', async () => {
  const app = await startBlog();
  const allow = (role, term) => [
    step('pg_create_select_permission', { table: 'article', role, permission: { columns: ['id'], filter: {} } }),
    step('pg_create_function_permission', { function: 'search', role, argument_presets: { term } }),
  ];
  await app.metadata('bulk', [
    ...allow('one', 'One'),
    ...allow('two', 'Two'),
    inherit('heir', 'two', 'user'),
    inherit('torn', 'one', 'two'),
  ]);
  expect((await app.graphql('{ search { id } }', as('heir'))).data).toEqual({ search: [{ id: 2 }] });
  for (const role of ['heir', 'torn', 'user']) {
    expect(await app.graphql('{ search(args: { term: "%" }) { id } }', as(role))).toHaveProperty('errors');
  }
  expect(await app.graphql('{ search { id } }', as('torn'))).toHaveProperty('errors');
  const mistyped = { function: 'search', role: 'user', argument_presets: { trem: 'One' } };
  expect((await app.send('pg_create_function_permission', mistyped)).error).toContain('"trem"');
});

test('the right to call a function is inherited, and inferred only where that is on', async () => {
  const app = await startBlog();
  const search = async (role) => (await app.graphql('{ search(args: { term: "%" }) { id } }', as(role))).data;
  await app.metadata('bulk', [inherit('heir', 'middle'), inherit('middle', 'user')]);
  expect(await search('heir')).toEqual({ search: [{ id: 1 }] });
  await app.metadata('pg_set_function_customization', {
    function: 'search',
    configuration: { infer_permissions: false },
  });
  expect(await search('heir')).toBeUndefined();
  await app.metadata('pg_create_function_permission', { function: 'search', role: 'user' });
  expect(await search('heir')).toEqual({ search: [{ id: 1 }] });
});
