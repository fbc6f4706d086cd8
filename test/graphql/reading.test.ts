import { beforeAll, expect, test } from 'vitest';
import { createDatabase, startRowcast, type TestRowcast } from '../support/index.js';

const wideColumns = Array.from({ length: 300 }, (_, index) => `c${index}`);
let app: TestRowcast;

async function dataOf(query, options?) {
  const { data, errors } = await app.graphql(query, options);
  expect(errors).toBeUndefined();
  return data;
}

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TYPE mood AS ENUM ('sad', 'glad');
      CREATE DOMAIN positive AS int CHECK (VALUE > 0);
      CREATE TABLE thing (id positive PRIMARY KEY, mood mood, moods mood[], tags text[], grid int[], doc jsonb,
        uid uuid, score float8, done boolean, "odd ""name" text);
      INSERT INTO thing VALUES
        (1, 'sad', '{sad}', '{a,"b,c"}', '{{1,2},{3,4}}', '{"a": {"b c": [1, 2]}}', '00000000-0000-0000-0000-00000000000b', 1.5, true),
        (2, 'glad', '{sad,glad}', '{}', NULL, '{"a": 5}', '00000000-0000-0000-0000-00000000000a', 2.5, false);
      CREATE TABLE wide (${wideColumns.map((name, index) => `${name} int DEFAULT ${index}`)});
      INSERT INTO wide DEFAULT VALUES;
      CREATE MATERIALIZED VIEW frozen AS SELECT id FROM thing;
      CREATE TABLE part (id int, thing_id int REFERENCES thing, weight float8, ok boolean) PARTITION BY RANGE (id);
      CREATE TABLE part_low PARTITION OF part FOR VALUES FROM (0) TO (10);
      INSERT INTO part VALUES (1, 1, 1, true), (2, 1, 3, false), (3, 2, 9, true);
      CREATE EXTENSION file_fdw;
      CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
      CREATE FOREIGN TABLE outside (id int) SERVER files OPTIONS (program 'echo 7');
      CREATE FUNCTION my_things(session json, at_least int DEFAULT 1, among int[] DEFAULT '{1,2}') RETURNS SETOF thing
        STABLE LANGUAGE sql AS $$
          SELECT * FROM thing WHERE id >= at_least AND id = ANY (among) AND id <> (session ->> 'x-hasura-not')::int $$;
      CREATE FUNCTION scaled(t thing, factor int) RETURNS float8 STABLE LANGUAGE sql AS 'SELECT t.score * factor'`,
  });
  await app.track('thing', 'wide', 'frozen', 'part', 'outside');
  const using = { foreign_key_constraint_on: { table: 'part', column: 'thing_id' } };
  await app.metadata('pg_create_array_relationship', { table: 'thing', name: 'parts', using });
  await app.metadata('pg_track_function', { function: 'my_things', configuration: { session_argument: 'session' } });
  await app.metadata('pg_add_computed_field', { table: 'thing', name: 'scaled', definition: { function: 'scaled' } });
});

test.for([
  ['{ id: { _gt: -5 } }', [1, 2]],
  ['{ mood: { _gt: sad } }', [2]],
  ['{ mood: { _in: ["sad"] } }', [1]],
  ['{ moods: { _contains: [glad] } }', [2]],
  ['{ tags: { _contains: ["b,c"] } }', [1]],
  ['{ tags: { _contained_in: [] } }', [2]],
  ['{ tags: { _eq: "{}" } }', [2]],
  ['{ tags: { _in: [["a", "b,c"], ["x"]] } }', [1]],
  ['{ tags: { _nin: [["a", "b,c"]] } }', [2]],
  ['{ doc: { _cast: { String: { _like: "%b c%" } } } }', [1]],
  ['{ doc: { _in: [{ a: 5 }] } }', [2]],
  ['{ doc: { _jsonb_path_match: "$.a == 5" } }', [2]],
  ['{ parts_aggregate: { count: { predicate: { _eq: 1 }, filter: { ok: { _eq: false } } } } }', [1]],
  ['{ parts_aggregate: { bool_and: { arguments: ok, predicate: { _eq: true } } } }', [2]],
  ['{ parts_aggregate: { avg: { arguments: weight, predicate: { _lt: 3 } } } }', [1]],
  ['{ parts_aggregate: { corr: { arguments: { X: weight, Y: weight }, predicate: { _is_null: false } } } }', [1]],
])('the filter %s', async ([where, ids]) => {
  expect((await dataOf(`{ thing(where: ${where}, order_by: { id: asc }) { id } }`)).thing.map(({ id }) => id)).toEqual(
    ids,
  );
});

test('enums, arrays and JSON paths are read as JSON', async () => {
  const query = `{ thing_by_pk(id: 1) { mood moods tags grid doc(path: "$.a['b c'][1]") none: doc(path: "x") } }`;
  expect((await dataOf(query)).thing_by_pk).toEqual({
    mood: 'sad',
    moods: ['sad'],
    tags: ['a', 'b,c'],
    grid: [
      [1, 2],
      [3, 4],
    ],
    doc: 2,
    none: null,
  });
});

test('materialized views, partitioned and foreign tables are read in one request', async () => {
  expect(
    await dataOf(
      '{ frozen(limit: 1, order_by: { id: desc }) { id } part_aggregate { aggregate { count } } outside { id } }',
    ),
  ).toEqual({
    frozen: [{ id: 2 }],
    part_aggregate: { aggregate: { count: 3 } },
    outside: [{ id: 7 }],
  });
});

test('a selection may be wider, and an alias longer, than Postgres allows its own', async () => {
  const [first, second] = ['a'.repeat(100) + 1, 'a'.repeat(100) + 2];
  const { wide } = await dataOf(`{ wide { ${wideColumns.join(' ')} ${first}: c1 ${second}: c2 } }`);
  expect(Object.entries(wide[0])).toEqual([
    ...wideColumns.map((name, index) => [name, index]),
    [first, 1],
    [second, 2],
  ]);
});

test('aggregates cover computed fields and UUIDs, and an empty group', async () => {
  const query = `{
    thing_aggregate { aggregate { sum { scaled(args: { factor: 2 }) } max { uid } count(columns: [mood, done], distinct: true) } }
    none: thing_aggregate(limit: 0) { __typename aggregate { count avg { score } } nodes { id } }
    bare: thing_aggregate { __typename }
  }`;
  expect(await dataOf(query)).toEqual({
    thing_aggregate: {
      aggregate: { sum: { scaled: 8 }, max: { uid: '00000000-0000-0000-0000-00000000000b' }, count: 2 },
    },
    none: { __typename: 'thing_aggregate', aggregate: { count: 0, avg: { score: null } }, nodes: [] },
    bare: { __typename: 'thing_aggregate' },
  });
});

test('a function gets the session, and defaults for the arguments left out', async () => {
  const query = '{ all: my_things(args: {}) { id } some: my_things(args: { among: "{1}" }) { id } }';
  expect(await dataOf(query, { session: { not: 1 } })).toEqual({ all: [{ id: 2 }], some: [] });
});

test('text stays text wherever it is given', async () => {
  const hostile = `'); DROP TABLE thing; -- \\ " $1`;
  const query =
    'query ($text: String!) { thing(where: { tags: { _contains: [$text] } }) { doc(path: "[\\"\');--\\"]") } }';
  expect(await dataOf(query, { variables: { text: hostile } })).toEqual({ thing: [] });
  const columns = ['odd "name', { name: 'parts', alias: hostile, columns: ['id'], limit: 0 }];
  const { json } = await app.post('/v2/query', { type: 'select', args: { table: 'thing', columns, limit: 1 } });
  expect(json).toEqual([{ 'odd "name': null, [hostile]: [] }]);
});

test("a native query binds its arguments and follows its logical model's permission", async () => {
  const fields = [
    { name: 'id', type: 'integer' },
    { name: 'label', type: 'text', nullable: true },
  ];
  await app.metadata('pg_track_logical_model', { source: 'default', name: 'labelled', fields });
  await app.metadata('pg_track_native_query', {
    source: 'default',
    root_field_name: 'label_things',
    arguments: { prefix: { type: 'text' } },
    code: 'SELECT id, {{prefix}} || id AS label FROM thing -- every one',
    returns: 'labelled',
  });
  const permission = { columns: ['label'], filter: { id: { _eq: 'x-hasura-user-id' } } };
  await app.metadata('pg_create_logical_model_select_permission', {
    source: 'default',
    name: 'labelled',
    role: 'user',
    permission,
  });
  const query = `{ label_things(args: { prefix: "it's " }, order_by: { label: desc }) { label } }`;
  expect((await dataOf(query)).label_things).toEqual([{ label: "it's 2" }, { label: "it's 1" }]);
  expect((await dataOf(query, { role: 'user', session: { 'user-id': 1 } })).label_things).toEqual([
    { label: "it's 1" },
  ]);
});

test('a second source is served under its namespace and prefixes, beside the first', async () => {
  const other = await createDatabase('CREATE TABLE thing (id int PRIMARY KEY)');
  await app.metadata('pg_add_source', {
    name: 'other',
    configuration: { connection_info: { database_url: other.url } },
    customization: { root_fields: { namespace: 'far', prefix: 'x_' }, type_names: { prefix: 'Far' } },
  });
  await app.metadata('pg_track_table', { source: 'other', table: 'thing' });
  expect(await dataOf('mutation { far { x_insert_thing_one(object: { id: 9 }) { id } } }')).toEqual({
    far: { x_insert_thing_one: { id: 9 } },
  });
  const data = await dataOf(
    '{ a: thing_by_pk(id: 1) { id } far { x_thing { __typename id } } __typename b: thing_by_pk(id: 9) { id } }',
  );
  expect(JSON.stringify(data)).toBe(
    '{"a":{"id":1},"far":{"x_thing":[{"__typename":"Farthing","id":9}]},"__typename":"query_root","b":null}',
  );
});
