import { readFileSync } from 'node:fs';
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { buildClientSchema, getIntrospectionQuery, printSchema } from 'graphql';
import { beforeAll, expect, test } from 'vitest';
import { createFolder, startRowcast, type TestRowcast } from '../support/index.js';

let app: TestRowcast;

async function relay(query, variables?, caller?) {
  const { json } = await app.post('/v1beta1/relay', { query, variables }, caller);
  expect(json.errors).toBeUndefined();
  return json.data;
}

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE shelf (id int PRIMARY KEY, name text);
      CREATE TABLE book (id int PRIMARY KEY, n int, shelf_id int REFERENCES shelf, rank int);
      INSERT INTO shelf VALUES (1, 'top'), (2, NULL);
      INSERT INTO book SELECT n, n, nullif(n % 3, 0), nullif(n % 4, 0) FROM generate_series(1, 9) n`,
  });
  await app.track('shelf', 'book');
  await app.metadata('pg_create_object_relationship', {
    table: 'book',
    name: 'shelf',
    using: { foreign_key_constraint_on: 'shelf_id' },
  });
  const using = { foreign_key_constraint_on: { table: 'book', column: 'shelf_id' } };
  await app.metadata('pg_create_array_relationship', { table: 'shelf', name: 'books', using });
  await app.metadata('pg_create_select_permission', {
    table: 'book',
    role: 'user',
    permission: { columns: '*', filter: { n: { _gt: 4 } }, limit: 2 },
  });
});

async function walk(args, forward, caller?) {
  const paging = forward ? 'first: 3, after: $cursor' : 'last: 3, before: $cursor';
  const query = `query ($cursor: String) { book_connection(${args}, ${paging}) {
    edges { node { n } } pageInfo { startCursor endCursor hasNextPage hasPreviousPage } } }`;
  const pages = [];
  for (let cursor = null, more = true; more;) {
    const { edges, pageInfo } = (await relay(query, { cursor }, caller)).book_connection;
    expect(forward ? pageInfo.hasPreviousPage : pageInfo.hasNextPage).toBe(pages.length > 0);
    pages.push(edges.map(({ node }) => node.n));
    [cursor, more] = forward
      ? [pageInfo.endCursor, pageInfo.hasNextPage]
      : [pageInfo.startCursor, pageInfo.hasPreviousPage];
  }
  return (forward ? pages : pages.reverse()).flat();
}

test.for([
  'order_by: [{ rank: asc }, { id: asc }]',
  'order_by: [{ rank: desc }, { id: asc }]',
  'order_by: [{ rank: asc_nulls_first }, { id: desc }]',
  'order_by: [{ shelf: { name: desc_nulls_last } }, { rank: asc }, { id: asc }]',
  'order_by: [{ rank: asc }, { id: desc }], distinct_on: rank',
])('paging either way through %s gives every row once, through ties and nulls', async (args) => {
  const expected = (await app.graphql(`{ book(${args}) { n } }`)).data.book.map(({ n }) => n);
  expect(await walk(args, true)).toEqual(expected);
  expect(await walk(args, false)).toEqual(expected);
});

test("a role's rule and limit hold for pages and for node", async () => {
  expect(await walk('where: {}', true, { role: 'user' })).toEqual([5, 6, 7, 8, 9]);
  const { edges } = (await relay('{ book_connection { edges { node { id } } } }')).book_connection;
  const fetch = (index) =>
    relay('query ($id: ID!) { node(id: $id) { ... on book { n } } }', edges[index].node, { role: 'user' });
  expect([await fetch(0), await fetch(8)]).toEqual([{ node: null }, { node: { n: 9 } }]);
});

test('a cursor from another order is refused', async () => {
  const { pageInfo } = (await relay('{ book_connection(first: 1) { pageInfo { endCursor } } }')).book_connection;
  const query = `{ book_connection(order_by: { rank: asc }, after: "${pageInfo.endCursor}") { edges { cursor } } }`;
  expect((await app.post('/v1beta1/relay', { query })).json.errors[0].message).toContain('cursor is invalid');
});

test('the Relay compiler accepts the schema', async () => {
  const folder = await createFolder({
    'schema.graphql': printSchema(buildClientSchema(await relay(getIntrospectionQuery()))),
    'relay.config.json': JSON.stringify({ src: 'src', schema: 'schema.graphql', language: 'javascript' }),
    'src/Shelf.js': `graphql\`
      fragment Shelf_books on shelf @refetchable(queryName: "ShelfPageQuery")
      @argumentDefinitions(count: { type: "Int", defaultValue: 2 }, cursor: { type: "String" }) {
        books_connection(first: $count, after: $cursor) @connection(key: "Shelf_books_connection") { edges { node { rank } } }
      }\``,
  });
  const compiler = createRequire(import.meta.url)('relay-compiler');
  await promisify(execFile)(compiler, ['--noWatchman'], { cwd: folder });
  const artifact = readFileSync(join(folder, 'src/__generated__/ShelfPageQuery.graphql.js'), 'utf8');
  const query = JSON.parse(artifact.match(/"text": (".*")/)[1]);
  const { edges } = (await relay('{ shelf_connection(first: 1) { edges { node { id } } } }')).shelf_connection;
  const { books_connection: books } = (await relay(query, edges[0].node)).node;
  expect([books.edges.map(({ node }) => node.rank), books.pageInfo.hasNextPage]).toEqual([[1, null], true]);
});
