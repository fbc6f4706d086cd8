import { beforeAll, beforeEach, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

let app: TestRowcast;

async function dataOf(query, options?) {
  const { data, errors } = await app.graphql(query, options);
  expect(errors).toBeUndefined();
  return data;
}

const errorOf = async (query, options?) => (await app.graphql(query, options)).errors[0];

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE author (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name varchar(8) UNIQUE DEFAULT 'nobody',
        shout text GENERATED ALWAYS AS (upper(name)) STORED, tags text[], doc jsonb, written_by text);
      CREATE TABLE profile (author_id int PRIMARY KEY REFERENCES author, bio text);
      CREATE TABLE book (id serial PRIMARY KEY, author_id int REFERENCES author DEFERRABLE INITIALLY DEFERRED,
        title text DEFAULT 'untitled', pages int CHECK (pages > 0));
      CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF NEW.name = 'secret' THEN RAISE 'the password is swordfish'; END IF;
        IF NEW.name = 'refused' THEN RAISE 'no such name' USING ERRCODE = '22000'; END IF;
        NEW.written_by := nullif(current_setting('hasura.user', true), '')::json ->> 'x-hasura-user-id';
        RETURN NEW;
      END $$;
      CREATE TRIGGER stamp BEFORE INSERT ON author FOR EACH ROW EXECUTE FUNCTION stamp()`,
  });
  await app.track('author', 'profile', 'book');
  const relate = (kind, table, name, on) =>
    app.metadata(`pg_create_${kind}_relationship`, { table, name, using: { foreign_key_constraint_on: on } });
  await relate('array', 'author', 'books', { table: 'book', column: 'author_id' });
  await relate('object', 'author', 'profile', { table: 'profile', column: 'author_id' });
  await relate('object', 'book', 'author', 'author_id');
  await app.metadata('pg_create_insert_permission', {
    table: 'author',
    role: 'user',
    permission: { columns: '*', check: {} },
  });
});

beforeEach(() => app.sql('TRUNCATE author, profile, book RESTART IDENTITY'));

test('a nested insert writes parents first and children after, and its answer sees them all', async () => {
  const query = `mutation { insert_book(objects: { title: "first", author: { data: {
    name: "ann", profile: { data: { bio: "hi" } }, books: { data: [{ title: "second" }, {}] } } } }) {
    affected_rows returning { author { id shout profile { bio } books(order_by: { id: asc }) { title } } } } }`;
  expect((await dataOf(query)).insert_book).toEqual({
    affected_rows: 5,
    returning: [
      {
        author: {
          id: 1,
          shout: 'ANN',
          profile: { bio: 'hi' },
          books: [{ title: 'second' }, { title: 'untitled' }, { title: 'first' }],
        },
      },
    ],
  });
});

test('identity and generated columns cannot be written', async () => {
  for (const column of ['id: 1', 'shout: "x"']) {
    expect((await errorOf(`mutation { insert_author_one(object: { ${column} }) { id } }`)).extensions.code).toBe(
      'validation-failed',
    );
  }
});

test('rows keep their order, their defaults and every character', async () => {
  const text = 'a"\\,{}\'\n😀 NULL';
  const query =
    'mutation ($rows: [author_insert_input!]!) { insert_author(objects: $rows) { returning { name tags doc books { id } } } }';
  const insert = async (rows) => (await dataOf(query, { variables: { rows } })).insert_author.returning;
  const alike = [
    { name: 'NULL', tags: [text, ''], doc: { [text]: text } },
    { name: null, tags: null, doc: text },
  ];
  expect(await insert(alike)).toEqual(alike.map((row) => ({ ...row, books: [] })));
  expect((await insert([{ tags: [] }, { name: 'z' }])).map(({ name }) => name)).toEqual(['nobody', 'z']);
  expect(await insert([])).toEqual([]);
});

test('an insert may hold more values than a statement has parameters', async () => {
  const query = 'mutation ($rows: [book_insert_input!]!) { insert_book(objects: $rows) { affected_rows } }';
  const rows = Array.from({ length: 34_000 }, (_, index) => ({
    pages: index + 1,
    title: 't',
    ...(index === 0 && { id: -1 }),
  }));
  expect((await dataOf(query, { variables: { rows } })).insert_book.affected_rows).toBe(34_000);
  expect(await app.sql('SELECT count(DISTINCT pages)::int FROM book')).toEqual([{ count: 34_000 }]);
});

test('the fields of a mutation run in order, in one transaction', async () => {
  const query = (name) => `mutation {
    a: insert_author_one(object: { name: "ann" }) { id }
    __typename
    b: update_author(where: { name: { _eq: "ann" } }, _set: { name: "${name}" }) { affected_rows }
  }`;
  expect((await errorOf(query('much too long'))).extensions.code).toBe('data-exception');
  expect(await app.sql('SELECT name FROM author')).toEqual([]);
  expect(await dataOf(query('bo'))).toEqual({ a: { id: 2 }, __typename: 'mutation_root', b: { affected_rows: 1 } });
});

test('an update that sets nothing changes nothing', async () => {
  await app.sql('INSERT INTO book DEFAULT VALUES');
  const query =
    'mutation { update_book(where: {}, _set: {}) { affected_rows returning { id } } update_book_many(updates: []) { affected_rows } }';
  expect(await dataOf(query)).toEqual({ update_book: { affected_rows: 0, returning: [] }, update_book_many: [] });
});

test.for([
  ['a check constraint', 'insert_book_one(object: { pages: 0 })', 'permission-error'],
  ['a constraint that is deferred to the commit', 'insert_book_one(object: { author_id: 7 })', 'constraint-violation'],
  ["a trigger's data exception", 'insert_author_one(object: { name: "refused" })', 'data-exception'],
  ['a NUL character', 'insert_book_one(object: { title: "\\u0000" })', 'data-exception'],
])("%s comes back with Hasura's code", async ([, field, code]) => {
  expect((await errorOf(`mutation { ${field} { id } }`)).extensions.code).toBe(code);
});

test('any other exception is shown to admins only', async () => {
  const query = 'mutation { insert_author(objects: { name: "secret" }) { affected_rows } }';
  expect((await errorOf(query)).extensions.internal.error.message).toBe('the password is swordfish');
  expect(await errorOf(query, { role: 'user' })).toEqual({
    message: 'database query error',
    extensions: { code: 'unexpected', path: '$.selectionSet.insert_author.args.objects' },
  });
});

test("users' triggers read the session of their own request and of no other", async () => {
  const id = `o'brien\\`;
  await dataOf('mutation { insert_author(objects: { name: "a" }) { affected_rows } }', {
    role: 'user',
    session: { 'user-id': id },
  });
  await app.runSql(`INSERT INTO author (name) VALUES ('b')`);
  expect(await app.sql('SELECT written_by FROM author ORDER BY name')).toEqual([
    { written_by: id },
    { written_by: null },
  ]);
});

test('the JSON query API deletes, resets to defaults and rolls a bulk back', async () => {
  await app.sql(`INSERT INTO book (title, pages) VALUES ('a', 1), ('b', 2)`);
  const update = {
    type: 'update',
    args: { table: 'book', where: { id: 1 }, $inc: { pages: 2 }, $default: ['title'], returning: ['title', 'pages'] },
  };
  const remove = { type: 'delete', args: { table: 'book', where: { pages: { $lt: 3 } } } };
  const broken = { type: 'insert', args: { table: 'book', objects: [{ pages: 0 }] } };
  expect((await app.post('/v2/query', { type: 'bulk', args: [update, remove, broken] })).json.path).toBe(
    '$.args[2].args',
  );
  expect((await app.post('/v2/query', { type: 'bulk', args: [update, remove] })).json).toEqual([
    { affected_rows: 1, returning: [{ title: 'untitled', pages: 3 }] },
    { affected_rows: 1 },
  ]);
});
