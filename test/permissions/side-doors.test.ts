import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

const asUser = { role: 'user' };
let app: TestRowcast;

const select = (server, args, caller?) =>
  server.post('/v2/query', { type: 'select', args: { columns: ['id'], ...args } }, caller);

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE author (id int PRIMARY KEY, active boolean);
      CREATE TABLE article (id int PRIMARY KEY, author_id int REFERENCES author, title text, doc jsonb);
      CREATE FUNCTION as_number(a article) RETURNS int STABLE COST 1 LANGUAGE sql AS 'SELECT a.title::int';
      INSERT INTO author VALUES (1, true), (2, false);
      INSERT INTO article VALUES (1, 1, '7', '{}'), (2, 2, 'topsecret', '{}')`,
  });
  await app.track('author', 'article');
  await app.metadata('pg_create_object_relationship', {
    table: 'article',
    name: 'author',
    using: { foreign_key_constraint_on: 'author_id' },
  });
  await app.metadata('pg_add_computed_field', {
    table: 'article',
    name: 'number',
    definition: { function: 'as_number' },
  });
  const permit = (action, table, permission) =>
    app.metadata(`pg_create_${action}_permission`, { table, role: 'user', permission });
  const filter = { _or: [{ author: { active: true } }, { id: { _lt: 0 } }] };
  await permit('select', 'article', { columns: '*', computed_fields: ['number'], filter });
  await permit('delete', 'article', { filter });
  await permit('select', 'author', { columns: '*', filter: {}, query_root_fields: [] });
});

test('a computed field in a filter never runs on a hidden row', async () => {
  expect(await app.graphql('{ article(where: { number: { _eq: 7 } }) { id } }', asUser)).toEqual({
    data: { article: [{ id: 1 }] },
  });
  const removal = await app.graphql(
    'mutation { delete_article(where: { number: { _eq: 0 } }) { affected_rows } }',
    asUser,
  );
  expect(removal).toEqual({ data: { delete_article: { affected_rows: 0 } } });
});

test.for([
  '{ title: { _like: "GUESS%\\\\" } }',
  '{ title: { _like: "GUESS%", _regex: "(" } }',
  '{ title: { _like: "GUESS%" }, doc: { _jsonb_path_match: "$.a == $missing" } }',
])('whether %s fails does not depend on hidden rows', async (where) => {
  const guess = (start) => app.graphql(`{ article(where: ${where.replace('GUESS', start)}) { id } }`, asUser);
  expect(await guess('tops')).toEqual(await guess('topx'));
});

test('hidden root fields also close node and the JSON query API', async () => {
  const id = Buffer.from('[1,"public","author",2]').toString('base64');
  const node = await app.post(
    '/v1beta1/relay',
    { query: `{ node(id: "${id}") { ... on author { active } } }` },
    asUser,
  );
  expect(node.json.errors[0].extensions.code).toBe('permission-denied');
  for (const args of [
    { table: 'author' },
    { table: 'article', where: { $exists: { _table: 'author', _where: {} } } },
  ]) {
    expect((await select(app, args, asUser)).json.code).toBe('permission-denied');
  }
  expect((await select(app, { table: 'article', where: { author: { id: 1 } } }, asUser)).json).toEqual([{ id: 1 }]);
});

test('the JSON query API is no way around the allow list or api_limits', async () => {
  const listed = await startRowcast({ database: app.database, env: { HASURA_GRAPHQL_ENABLE_ALLOWLIST: 'true' } });
  expect((await select(listed, { table: 'article' }, asUser)).json.error).toContain('allow list');
  await app.metadata('set_api_limits', { depth_limit: { global: 1 } });
  expect((await select(app, { table: 'article' }, asUser)).json.error).toContain('api_limits');
  expect((await select(app, { table: 'article' })).json).toHaveLength(2);
});
