import { buildClientSchema, getIntrospectionQuery, printType, validateSchema } from 'graphql';
import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

let app: TestRowcast;

const schemaOf = async (role?, server = app) =>
  buildClientSchema((await server.graphql(getIntrospectionQuery({ descriptions: false }), { role })).data);
const printed = (schema, name) => printType(schema.getType(name)).replace(/\s+/g, ' ');

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE blog_author (id serial PRIMARY KEY, full_name text NOT NULL, tags text[], seen_at timestamptz, doc jsonb);
      CREATE TABLE post (id bigint PRIMARY KEY, author_id int NOT NULL REFERENCES blog_author, is_public boolean)`,
  });
  await app.track('blog_author', 'post');
  await app.metadata('pg_create_object_relationship', {
    table: 'post',
    name: 'author',
    using: { foreign_key_constraint_on: 'author_id' },
  });
  const using = { foreign_key_constraint_on: { table: 'post', column: 'author_id' } };
  await app.metadata('pg_create_array_relationship', { table: 'blog_author', name: 'posts', using });
});

test("a table has Hasura's types", async () => {
  const schema = await schemaOf();
  const select =
    '(distinct_on: [post_select_column!], limit: Int, offset: Int, order_by: [post_order_by!], where: post_bool_exp)';
  expect(validateSchema(schema)).toEqual([]);
  expect(
    ['blog_author', 'post', 'post_on_conflict', 'post_updates', 'post_aggregate_bool_exp_count'].map((name) =>
      printed(schema, name),
    ),
  ).toEqual([
    `type blog_author { doc(path: String): jsonb full_name: String! id: Int! posts${select}: [post!]! posts_aggregate${select}: post_aggregate! seen_at: timestamptz tags: [String!] }`,
    'type post { author: blog_author! author_id: Int! id: bigint! is_public: Boolean }',
    'input post_on_conflict { constraint: post_constraint! update_columns: [post_update_column!]! = [] where: post_bool_exp }',
    'input post_updates { _inc: post_inc_input _set: post_set_input where: post_bool_exp! }',
    'input post_aggregate_bool_exp_count { arguments: [post_select_column!] distinct: Boolean filter: post_bool_exp predicate: Int_comparison_exp! }',
  ]);
});

test('graphql-default respells types, fields, arguments and operators', async () => {
  const env = {
    HASURA_GRAPHQL_EXPERIMENTAL_FEATURES: 'naming_convention',
    HASURA_GRAPHQL_DEFAULT_NAMING_CONVENTION: 'graphql-default',
  };
  const camel = await startRowcast({ database: app.database, env });
  expect(validateSchema(await schemaOf(undefined, camel))).toEqual([]);
  const query = `query ($where: BlogAuthorBoolExp = { seenAt: { _isNull: true }, doc: { _hasKey: "a" } }) {
    blogAuthorAggregate(where: $where, orderBy: { postsAggregate: { varPop: { authorId: DESC_NULLS_LAST } } }) {
      __typename nodes { fullName postsAggregate { aggregate { stddevPop { id } } } } } }`;
  expect(await camel.graphql(query)).toEqual({
    data: { blogAuthorAggregate: { __typename: 'BlogAuthorAggregate', nodes: [] } },
  });
});

test.for([
  ['nothing', []],
  ['counting', [['select', 'post', { columns: [], filter: {}, allow_aggregations: true }]]],
  [
    'writing',
    [
      ['insert', 'post', { columns: ['id'], check: {} }],
      ['delete', 'post', { filter: {} }],
    ],
  ],
  [
    'linking',
    [
      ['select', 'post', { columns: [], filter: {} }],
      ['select', 'blog_author', { columns: ['full_name'], filter: {} }],
    ],
  ],
  ['stamping', [['update', 'post', { columns: [], filter: {}, set: { is_public: true } }]]],
])('a role that may do little more than %s still has a valid schema', async ([role, permissions]) => {
  for (const [action, table, permission] of permissions)
    await app.metadata(`pg_create_${action}_permission`, { table, role, permission });
  const schema = await schemaOf(role);
  expect(validateSchema(schema)).toEqual([]);
  expect(JSON.stringify(Object.values(schema.getTypeMap()).map(printType))).not.toContain('seen_at');
});

test.for([
  ['{ post }', "missing selection set for 'post'"],
  ['{ post { id { a } } }', 'unexpected subselection set'],
  ['{ post_by_pk { id } }', "missing required field 'id'"],
  ['{ post(limit: $n) { id } }', 'unbound variable "n"'],
  ['query ($n: Int!) { post(limit: $n) { id } }', 'expecting a value for non-nullable variable: "n"'],
  ['{ post { a: id a: author_id } }', "specify the same response name, 'a'"],
  ['{ post(limit: 1) { id } post(limit: 2) { id } }', 'inconsistent arguments'],
  ['{ post { ...missing } }', 'undefined fragment "missing"'],
  ['{ post @nope { id } }', "directive 'nope' is not defined"],
  ['{ post(distinct_on: id, order_by: { author_id: asc }) { id } }', '"distinct_on" columns must match'],
  ['query a { post { id } } query b { post { id } }', 'exactly one operation'],
  ['{ post(where: { constructor: {} }) { id } }', "field 'constructor' not found in type: 'post_bool_exp'"],
  ['type post { id: Int }', 'not a valid graphql query'],
])('%s is refused', async ([query, message]) => {
  expect((await app.graphql(query)).errors).toMatchObject([
    { message: expect.stringContaining(message), extensions: { code: 'validation-failed' } },
  ]);
});
