import { buildClientSchema, getIntrospectionQuery, validateSchema } from 'graphql';
import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

let app: TestRowcast;

beforeAll(async () => {
  app = await startRowcast({
    env: { HASURA_GRAPHQL_STRINGIFY_NUMERIC_TYPES: 'true' },
    sql: `
      CREATE DOMAIN email AS text;
      CREATE TYPE mood AS ENUM ('sad', 'glad');
      CREATE DOMAIN feeling AS mood;
      CREATE TABLE bare (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
      CREATE TABLE odd (id int PRIMARY KEY, "null" int, whole bare, emails email[], feeling feeling, bigs bigint[], doc jsonb);
      CREATE FUNCTION find(wanted int, "my arg" int DEFAULT 0) RETURNS odd STABLE LANGUAGE sql
        AS 'SELECT * FROM odd WHERE id = wanted';
      INSERT INTO odd VALUES (1, 1, '(2)', '{a}', 'sad', '{9007199254740993}', 'null'), (2, 2, '(1)', '{b}', 'glad', '{}', NULL),
        (3, 3, NULL, NULL, NULL, NULL, '1'), (4, 4, NULL, NULL, NULL, NULL, 'null')`,
  });
  await app.track('bare', 'odd');
  await app.metadata('pg_track_function', { function: 'find' });
});

test('names that GraphQL reserves or cannot spell leave the schema valid', async () => {
  expect(validateSchema(buildClientSchema((await app.graphql(getIntrospectionQuery())).data))).toEqual([]);
  expect(await app.graphql('mutation { insert_bare_one(object: {}) { id } }')).toEqual({
    data: { insert_bare_one: { id: 1 } },
  });
});

test('domains inside arrays and over enums can be compared, and big numbers in arrays are quoted', async () => {
  const query = `{ odd(where: { emails: { _contains: ["a"] }, feeling: { _eq: sad } }) { null bigs }
    odd_aggregate { aggregate { max { feeling bigs } } } }`;
  expect(await app.graphql(query)).toEqual({
    data: {
      odd: [{ null: 1, bigs: ['9007199254740993'] }],
      odd_aggregate: { aggregate: { max: { feeling: 'glad', bigs: ['9007199254740993'] } } },
    },
  });
});

test('a list gives each row as it comes alone, also under aliases that are names in our SQL', async () => {
  const fields = '{ _record: id _r1: doc __typename whole emails feeling bigs }';
  const alone = [4, 3, 2, 1].map((id) => `row${id}: odd_by_pk(id: ${id}) ${fields}`);
  const { data } = await app.graphql(`{ list: odd(order_by: { id: desc }) ${fields} ${alone.join(' ')} }`);
  expect(data.list).toEqual([data.row4, data.row3, data.row2, data.row1]);
  expect(data.row1).toMatchObject({ _record: 1, _r1: null, __typename: 'odd', bigs: ['9007199254740993'] });
});

test('a function that returns no row gives null', async () => {
  const query = '{ hit: find(args: { wanted: 1 }) { id } miss: find(args: { wanted: 9 }) { id } }';
  expect(await app.graphql(query)).toEqual({ data: { hit: { id: 1 }, miss: null } });
});

test.for([
  ['doc', [1, 4, 3, 2]],
  ['whole', [2, 1, 3, 4]],
])('Relay pages through an order on %s', async ([column, expected]) => {
  const query = `query ($cursor: String) { odd_connection(first: 1, after: $cursor, order_by: { ${column}: asc }) { edges { cursor node { null } } } }`;
  const seen = [];
  for (let cursor = null; seen.length < 4;) {
    const [edge] = (await app.post('/v1beta1/relay', { query, variables: { cursor } })).json.data.odd_connection.edges;
    seen.push(edge.node.null);
    cursor = edge.cursor;
  }
  expect(seen).toEqual(expected);
});

test('a large variable cannot be multiplied by using it often, even through a cached plan', async () => {
  const query = `query ($text: String!) { odd(where: { emails: { _contains: [${'$text '.repeat(1000)}] } }) { id } }`;
  expect(await app.graphql(query, { variables: { text: 'a' } })).toEqual({ data: { odd: [{ id: 1 }] } });
  const { errors } = await app.graphql(query, { variables: { text: 'a'.repeat(100_000) } });
  expect(errors[0].message).toContain('used more than once');
});
