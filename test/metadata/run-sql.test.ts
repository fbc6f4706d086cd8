import { describe, expect, test } from 'vitest';
import { asUser, startBlog, step } from './blog.js';

const failure = (promise) =>
  promise.then(
    () => 'no error',
    ({ code, error }) => `${code}: ${error}`,
  );

describe('a rename', () => {
  test('of columns is followed through rules, presets, relationships, names and triggers', async () => {
    const app = await startBlog();
    const filter = (id, authorId, title) => ({
      _or: [
        { [authorId]: { _ceq: 'editor_id' } },
        { _not: { author: { name: { _cneq: ['$', title] }, [id]: { $gt: 0 } } } },
        { _exists: { _table: 'author', _where: { [id]: { _eq: 'X-Hasura-User-Id' } } } },
      ],
    });
    const using = { manual_configuration: { remote_table: 'author', column_mapping: { author_id: 'id' } } };
    const permission = { columns: ['title'], filter: filter('id', 'author_id', 'title'), set: { author_id: 1 } };
    await app.metadata('bulk', [
      step('pg_create_object_relationship', { table: 'article', name: 'manual', using }),
      step('pg_create_update_permission', { table: 'article', role: 'user', permission }),
      step('pg_set_table_customization', {
        table: 'article',
        configuration: { column_config: { title: { custom_name: 'heading' } } },
      }),
      step('pg_create_event_trigger', {
        table: 'article',
        name: 'edited',
        webhook: 'http://127.0.0.1:1',
        update: { columns: ['title'], payload: ['id', 'title'], condition: { new: { title: { _neq: '' } } } },
        order_per: ['author_id'],
      }),
    ]);
    await app.runSql(`ALTER TABLE author RENAME id TO key;
      ALTER TABLE article RENAME author_id TO writer_id; ALTER TABLE article RENAME title TO name`);

    expect(await app.tableEntry('article')).toMatchObject({
      configuration: { column_config: { name: { custom_name: 'heading' } }, custom_column_names: { name: 'heading' } },
      object_relationships: [
        { using: { foreign_key_constraint_on: 'writer_id' } },
        { using: { manual_configuration: { column_mapping: { writer_id: 'key' } } } },
      ],
      update_permissions: [
        { permission: { columns: ['name'], filter: filter('key', 'writer_id', 'name'), set: { writer_id: 1 } } },
      ],
      event_triggers: [
        {
          definition: {
            update: { columns: ['name'], payload: ['id', 'name'], condition: { new: { name: { _neq: '' } } } },
          },
          order_per: ['writer_id'],
        },
      ],
    });
    expect(await app.inconsistent()).toEqual([]);
    expect((await app.graphql('{ article { id heading } }', asUser(1))).data).toEqual({
      article: [{ id: 1, heading: 'One' }],
    });
  });

  test('that swaps two columns keeps each permission on its data', async () => {
    const app = await startBlog();
    await app.runSql(`ALTER TABLE author RENAME name TO spare;
      ALTER TABLE author RENAME salary TO name; ALTER TABLE author RENAME spare TO salary`);
    expect((await app.tableEntry('author')).select_permissions[0].permission.columns).toEqual(['id', 'salary']);
  });

  test('of a table, a function or their schema is followed', async () => {
    const app = await startBlog();
    await app.runSql(`CREATE SCHEMA blog; ALTER TABLE author SET SCHEMA blog; ALTER TABLE blog.author RENAME TO person;
      ALTER FUNCTION shout RENAME TO loud; ALTER FUNCTION search RENAME TO find`);
    const query =
      '{ blog_person_by_pk(id: 1) { shout articles { title } } find(args: { term: "Two" }) { author { name } } }';
    expect((await app.graphql(query)).data).toEqual({
      blog_person_by_pk: { shout: 'ANN', articles: [{ title: 'One' }] },
      find: [{ author: { name: 'Bob' } }],
    });
  });
});

describe('a drop', () => {
  test.for([
    ['ALTER TABLE author DROP active', 'permission author.user.select in source "default"'],
    ['ALTER TABLE article DROP CONSTRAINT article_author_id_fkey', 'relationship article.author in source "default"'],
    ['DROP FUNCTION shout', 'computed field author.shout in source "default"'],
    ['DROP TABLE article CASCADE', 'relationship author.articles in source "default"'],
  ])('is refused while metadata depends on it, and cascades on request: %s', async ([statement, dependent]) => {
    const app = await startBlog();
    const before = await app.exported();
    const refusal = await failure(app.runSql(statement));
    expect(refusal).toMatch(/^dependency-error: cannot drop due to the following dependent objects/);
    expect(refusal).toContain(dependent);
    expect(await app.metadata('reload_metadata')).toEqual({ message: 'success', is_consistent: true });
    expect(await app.exported()).toEqual(before);

    await app.runSql(statement, { cascade: true });
    expect(await app.exported()).not.toEqual(before);
    expect(await app.metadata('reload_metadata')).toEqual({ message: 'success', is_consistent: true });
  });

  test('untracks what nothing depends on, but not a view that is made again', async () => {
    const app = await startBlog({ sql: 'CREATE VIEW names AS SELECT name FROM author' });
    await app.track('tag', 'names');
    await app.runSql(
      'DROP TABLE tag; DROP FUNCTION search; DROP VIEW names; CREATE VIEW names AS SELECT id, name FROM author',
    );
    expect(await app.trackedTables()).toEqual(['article', 'author', 'names']);
    expect((await app.exported()).sources[0].functions).toBeUndefined();
    expect((await app.graphql('{ names(limit: 1) { id } }')).data).toEqual({ names: [{ id: 1 }] });
  });

  test('goes unchecked on request, until the next reload', async () => {
    const app = await startBlog();
    await app.runSql('ALTER TABLE author DROP active', { check_metadata_consistency: false });
    expect(await app.inconsistent()).toEqual([]);
    expect(await app.metadata('reload_metadata')).toMatchObject({
      inconsistent_objects: [{ type: 'select_permission' }],
    });
  });
});

test('changes that cascading cannot mend are refused', async () => {
  const app = await startBlog();
  const overload = `CREATE FUNCTION search(n int) RETURNS SETOF article LANGUAGE sql STABLE AS 'TABLE article'`;
  expect(await failure(app.runSql(overload, { cascade: true }))).toMatch(/^not-supported: .*overloaded: "search"/);
  const retype = 'ALTER TABLE author ALTER active DROP DEFAULT, ALTER active TYPE text';
  expect(await failure(app.runSql(retype, { cascade: true }))).toMatch(
    /^dependency-error: cannot change type of column "active"/,
  );
});

test('the result is that of the last statement, as text', async () => {
  const app = await startBlog();
  expect(
    await app.runSql(`SELECT 1; SELECT 9007199254740993 AS big, NULL AS nothing, '{"a": 1.0}'::json AS json`),
  ).toEqual({
    result_type: 'TuplesOk',
    result: [
      ['big', 'nothing', 'json'],
      ['9007199254740993', 'NULL', '{"a": 1.0}'],
    ],
  });
  expect(await app.runSql('')).toEqual({ result_type: 'CommandOk', result: null });
});

test('read_only refuses writes, even after a COMMIT, and ends with its step', async () => {
  const app = await startBlog();
  for (const sql of ['DELETE FROM article', 'COMMIT; DELETE FROM article']) {
    expect(await failure(app.runSql(sql, { read_only: true }))).toBe('postgres-error: query execution failed');
  }
  const steps = [
    step('run_sql', { sql: 'SELECT 1', read_only: true }),
    step('run_sql', { sql: 'BEGIN; SELECT 1; COMMIT', read_only: true }),
    step('run_sql', { sql: 'DELETE FROM article WHERE id = 1' }),
  ];
  expect(await app.send('bulk', steps, '/v2/query')).toHaveLength(3);
  expect(await app.sql('SELECT id FROM article')).toEqual([{ id: 2 }]);
});

test('no_transaction runs statements that a transaction cannot hold', async () => {
  const app = await startBlog();
  const sql = 'CREATE INDEX CONCURRENTLY by_title ON article (title); ALTER TABLE article RENAME title TO heading';
  expect(await failure(app.runSql(sql))).toBe('postgres-error: query execution failed');
  await app.runSql(sql, { no_transaction: true });
  expect((await app.graphql('{ article { heading } }', asUser(1))).data).toEqual({ article: [{ heading: 'One' }] });

  const { warnings } = await app.runSql('ALTER TABLE author DROP active', { no_transaction: true });
  expect(warnings).toMatchObject([{ code: 'inconsistent-metadata' }]);
  expect(await app.inconsistent()).toHaveLength(1);
});

test('a migration with its own BEGIN and COMMIT is followed', async () => {
  const app = await startBlog();
  await app.runSql('BEGIN; ALTER TABLE article RENAME title TO heading; COMMIT;');
  const { warnings } = await app.runSql('BEGIN; ALTER TABLE author RENAME id TO key; DROP FUNCTION shout; COMMIT');
  expect(warnings).toMatchObject([{ code: 'inconsistent-metadata' }]);
  expect(await app.inconsistent()).toMatchObject([{ type: 'computed_field' }]);
  expect((await app.graphql('{ article { heading } }', asUser(1))).data).toEqual({ article: [{ heading: 'One' }] });
});

test('nothing that a script sets outlives its request', async () => {
  const app = await startBlog({ env: { HASURA_GRAPHQL_PG_CONNECTIONS: '1' } });
  const dirty = `SET search_path = ''; SET application_name = 'dirty'; CREATE TEMP TABLE left_over ();
    SELECT pg_advisory_lock(1); DEALLOCATE ALL; SET ROLE pg_monitor`;
  const read = async () => (await app.graphql('{ search(args: { term: "One" }) { id } }')).data;
  expect(await read()).toEqual({ search: [{ id: 1 }] });
  await app.runSql(dirty);
  await app.runSql(`ALTER TABLE author ADD born date; ${dirty.replace('(1)', '(2)')}`);
  expect(await read()).toEqual({ search: [{ id: 1 }] });
  const { result } = await app.runSql(
    `SELECT current_setting('application_name'), current_user = session_user, to_regclass('left_over')`,
  );
  expect(result[1]).toEqual(['rowcast', 't', 'NULL']);
  expect((await app.graphql('{ author(limit: 1) { born } }')).data).toEqual({ author: [{ born: null }] });
});
