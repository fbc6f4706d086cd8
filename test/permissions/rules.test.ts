import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startRowcast, startWebhook, type TestRowcast } from '../support/index.js';

const me = 'X-Hasura-User-Id';
const asUser = { role: 'user', session: { 'user-id': 1 } };
let app: TestRowcast;

const permit = (action, table, role, permission) =>
  app.metadata(`pg_create_${action}_permission`, { table, role, permission });
const codeOf = (response) => response.errors?.[0].extensions.code;
const notes = () => app.sql('SELECT id, owner, body, editor FROM note ORDER BY id');

beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE person (id int PRIMARY KEY, name text NOT NULL, salary int NOT NULL);
      CREATE TABLE note (id int PRIMARY KEY, person_id int REFERENCES person, owner int, body text, editor int);
      CREATE FUNCTION notes_of(p person) RETURNS SETOF note STABLE LANGUAGE sql
        AS 'SELECT * FROM note WHERE person_id = p.id';
      CREATE TABLE slot (id int PRIMARY KEY, owner int) PARTITION BY HASH (id);
      CREATE TABLE slot_all PARTITION OF slot FOR VALUES WITH (MODULUS 1, REMAINDER 0);
      INSERT INTO person VALUES (1, 'one', 100), (2, 'two', 200)`,
  });
  await app.track('person', 'note', 'slot');
  await app.metadata('pg_add_computed_field', { table: 'person', name: 'memos', definition: { function: 'notes_of' } });
  const using = { foreign_key_constraint_on: { table: 'note', column: 'person_id' } };
  await app.metadata('pg_create_array_relationship', { table: 'person', name: 'notes', using });
  await app.metadata('pg_create_object_relationship', {
    table: 'note',
    name: 'person',
    using: { foreign_key_constraint_on: 'person_id' },
  });
  await permit('select', 'person', 'user', { columns: ['id', 'name'], filter: {} });
  await permit('insert', 'person', 'user', { columns: '*', check: {} });
  await permit('select', 'note', 'user', { columns: '*', filter: { owner: { _eq: me } }, allow_aggregations: true });
  await permit('insert', 'note', 'user', {
    columns: ['id', 'body'],
    set: { owner: me },
    check: { body: { _neq: 'no insert' } },
  });
  const check = { body: { _neq: 'no update' } };
  await permit('update', 'note', 'user', {
    columns: ['body'],
    set: { editor: me },
    filter: { owner: { _eq: me } },
    check,
  });
  await permit('delete', 'note', 'user', { filter: { owner: { _eq: me } } });
});

beforeEach(async () => {
  await app.sql(`TRUNCATE note; DELETE FROM person WHERE id > 2;
    INSERT INTO note VALUES (1, 2, 1, 'mine'), (2, 1, 2, 'hidden'), (3, 1, 2, 'hidden too'), (4, 2, 1, 'mine too')`);
});

describe('rows that a role cannot see', () => {
  test.for(['memos', 'notes'])('do not match a filter through %s', async (field) => {
    const query = `{ person(where: { ${field}: { body: { _eq: "hidden" } } }) { id } }`;
    expect(await app.graphql(query)).toEqual({ data: { person: [{ id: 1 }] } });
    expect(await app.graphql(query, asUser)).toEqual({ data: { person: [] } });
  });

  test.for(['memos', 'notes'])('do not count when ordering by %s', async (field) => {
    await app.sql(`INSERT INTO note VALUES (5, 1, 2, 'a third hidden one')`);
    const query = `{ person(order_by: { ${field}_aggregate: { count: desc } }, limit: 1) { id } }`;
    expect(await app.graphql(query)).toEqual({ data: { person: [{ id: 1 }] } });
    expect(await app.graphql(query, asUser)).toEqual({ data: { person: [{ id: 2 }] } });
  });

  test('are left out of selections, aggregates and aggregate filters', async () => {
    const query = `{
      person_by_pk(id: 1) { memos { id } notes_aggregate { aggregate { count max { body } } } }
      person(where: { notes_aggregate: { count: { predicate: { _gt: 0 } } } }) { id }
    }`;
    expect((await app.graphql(query, asUser)).data).toEqual({
      person_by_pk: { memos: [], notes_aggregate: { aggregate: { count: 0, max: { body: null } } } },
      person: [{ id: 2 }],
    });
  });

  test('are out of reach of the JSON query API too', async () => {
    const select = (args) =>
      app.post('/v2/query', { type: 'select', args: { table: 'person', columns: ['id'], ...args } }, asUser);
    expect((await select({ where: { $exists: { _table: 'note', _where: { body: 'hidden' } } } })).json).toEqual([]);
    expect((await select({ columns: ['*'], where: { id: 1 } })).json).toEqual([{ id: 1, name: 'one' }]);
    for (const args of [{ where: { salary: 100 } }, { where: { id: { $clt: 'salary' } } }, { order_by: '-salary' }]) {
      expect((await select(args)).json.code).toBe('permission-denied');
    }
  });
});

describe('update_many', () => {
  const updateMany = (...entries) => {
    const updates = entries.map(([id, body]) => ({ where: { id: { _eq: id } }, _set: { body } }));
    const query = 'mutation ($updates: [note_updates!]!) { update_note_many(updates: $updates) { affected_rows } }';
    return app.graphql(query, { variables: { updates }, ...asUser });
  };

  test('gives every entry the row filter and the presets', async () => {
    const { data } = await updateMany([1, 'a'], [2, 'b'], [4, 'c']);
    expect(data.update_note_many.map((entry) => entry.affected_rows)).toEqual([1, 0, 1]);
    expect((await notes()).map(({ body, editor }) => [body, editor])).toEqual([
      ['a', 1],
      ['hidden', null],
      ['hidden too', null],
      ['c', 1],
    ]);
  });

  test('undoes all entries when a later one fails the check', async () => {
    const before = await notes();
    expect(codeOf(await updateMany([1, 'a'], [4, 'no update']))).toBe('permission-error');
    expect(await notes()).toEqual(before);
  });
});

describe('an upsert', () => {
  const upsert = (id, body) =>
    app.graphql(
      `mutation { insert_note(objects: { id: ${id}, body: "${body}" }, on_conflict: { constraint: note_pkey, update_columns: body }) { affected_rows } }`,
      asUser,
    );

  test("leaves another user's row alone", async () => {
    expect((await upsert(2, 'taken')).data.insert_note.affected_rows).toBe(0);
    expect((await notes())[1]).toEqual({ id: 2, owner: 2, body: 'hidden', editor: null });
  });

  test('applies the update presets, and the check of whichever action it took', async () => {
    expect(codeOf(await upsert(1, 'no update'))).toBe('permission-error');
    expect(codeOf(await upsert(9, 'no insert'))).toBe('permission-error');
    expect(codeOf(await upsert(9, 'no update'))).toBeUndefined();
    expect(codeOf(await upsert(1, 'no insert'))).toBeUndefined();
    expect((await notes())[0]).toEqual({ id: 1, owner: 1, body: 'no insert', editor: 1 });
  });

  test('into a partitioned table is checked too', async () => {
    await permit('insert', 'slot', 'user', { columns: '*', check: {} });
    await permit('update', 'slot', 'user', { columns: '*', filter: {}, check: { owner: { _eq: me } } });
    const claim = (owner) =>
      app.graphql(
        `mutation { insert_slot(objects: { id: 1, owner: ${owner} }, on_conflict: { constraint: slot_pkey, update_columns: owner }) { affected_rows } }`,
        asUser,
      );
    expect((await claim(1)).data.insert_slot.affected_rows).toBe(1);
    expect(codeOf(await claim(2))).toBe('permission-error');
  });
});

test('a nested insert is checked at every level, and undone as a whole', async () => {
  const query = `mutation { insert_person_one(object: { id: 3, name: "three", salary: 0,
    notes: { data: [{ id: 8, body: "fine" }, { id: 9, body: "no insert" }] } }) { id } }`;
  const [error] = (await app.graphql(query, asUser)).errors;
  expect(error.extensions).toEqual({
    code: 'permission-error',
    path: '$.selectionSet.insert_person_one.args.object.notes.data',
  });
  expect(await app.sql('SELECT id FROM person WHERE id = 3')).toEqual([]);
});

test('an inherited role shows a column only on the rows where a parent does, at any depth', async () => {
  await permit('select', 'person', 'self', { columns: '*', filter: { id: { _eq: me } } });
  await permit('select', 'note', 'reader', { columns: ['id'], filter: {} });
  await app.metadata('add_inherited_role', { role_name: 'staff', role_set: ['user', 'self'] });
  await app.metadata('add_inherited_role', { role_name: 'senior', role_set: ['staff', 'reader'] });
  const query = `{
    person(order_by: { id: asc }) { salary }
    rich: person(where: { salary: { _gt: 150 } }) { id }
    note(where: { id: { _in: [1, 2] } }, order_by: { id: asc }) { person { salary } }
  }`;
  expect((await app.graphql(query, { ...asUser, role: 'senior' })).data).toEqual({
    person: [{ salary: 100 }, { salary: null }],
    rich: [],
    note: [{ person: { salary: null } }, { person: { salary: 100 } }],
  });
});

describe('a null in a filter', () => {
  test.for([
    ['a literal', 'mutation { delete_note(where: { id: { _eq: null } }) { affected_rows } }'],
    ['a missing variable', 'mutation ($id: Int) { delete_note(where: { id: { _eq: $id } }) { affected_rows } }'],
    ['a whole comparison', 'mutation { delete_note(where: { id: null }) { affected_rows } }'],
    ['a list of conditions', 'mutation { delete_note(where: { _and: null }) { affected_rows } }'],
  ])('is refused as %s, and deletes nothing', async ([, query]) => {
    expect(codeOf(await app.graphql(query))).toBe('validation-failed');
    expect(await notes()).toHaveLength(4);
  });

  test('is refused after the same document ran with a value', async () => {
    const query = 'mutation ($where: note_bool_exp!) { delete_note(where: $where) { affected_rows } }';
    const remove = (id) => app.graphql(query, { variables: { where: { id: { _eq: id } } } });
    expect((await remove(1)).data.delete_note.affected_rows).toBe(1);
    expect(codeOf(await remove(null))).toBe('validation-failed');
  });

  test('is true when the old behaviour is asked for', async () => {
    const old = await startRowcast({
      database: app.database,
      env: { HASURA_GRAPHQL_V1_BOOLEAN_NULL_COLLAPSE: 'true' },
    });
    expect((await old.graphql('{ note(where: { id: { _eq: null } }) { id } }', asUser)).data.note).toHaveLength(2);
  });

  test('differs from an empty filter, which matches every permitted row, and an empty _or, which matches none', async () => {
    const { data } = await app.graphql('{ all: note(where: {}) { id } none: note(where: { _or: [] }) { id } }', asUser);
    expect([data.all.length, data.none.length]).toEqual([2, 0]);
  });
});

test('root fields can be hidden while relationships still reach the table', async () => {
  await permit('select', 'person', 'narrow', { columns: ['id'], filter: {}, query_root_fields: ['select_by_pk'] });
  await permit('select', 'note', 'narrow', { columns: ['id'], filter: {}, query_root_fields: [] });
  const { data } = await app.graphql(
    '{ __type(name: "query_root") { fields { name } } person_by_pk(id: 2) { notes { id } } }',
    { role: 'narrow' },
  );
  expect(data).toEqual({
    __type: { fields: [{ name: 'person_by_pk' }] },
    person_by_pk: { notes: [{ id: 1 }, { id: 4 }] },
  });
});

test('a backend-only permission is closed to other callers on both APIs', async () => {
  await permit('delete', 'note', 'service', { filter: {}, backend_only: true });
  const query = 'mutation { delete_note(where: {}) { affected_rows } }';
  expect(codeOf(await app.graphql(query, { role: 'service' }))).toBe('validation-failed');
  const legacy = await app.post(
    '/v1/query',
    { type: 'delete', args: { table: 'note', where: {} } },
    { role: 'service' },
  );
  expect(legacy.json.code).toBe('permission-denied');
  const backend = { role: 'service', session: { 'use-backend-only-permissions': true } };
  expect((await app.graphql(query, backend)).data.delete_note.affected_rows).toBe(4);
});

test('validate_input sees each table of a nested insert, and its refusal stops the write', async () => {
  const webhook = await startWebhook((request) =>
    JSON.stringify(request.json).includes('rude') ? { status: 400, body: { message: 'be polite' } } : { status: 200 },
  );
  const validate_input = { type: 'http', definition: { url: webhook.url } };
  for (const table of ['person', 'note'])
    await permit('insert', table, 'writer', { columns: '*', check: {}, validate_input });
  const query = 'mutation ($row: person_insert_input!) { insert_person(objects: [$row]) { affected_rows } }';
  const row = (id, body) => ({ id, name: 'new', salary: 1, notes: { data: [{ id: id * 10, body }] } });
  const insert = (id, body) => app.graphql(query, { variables: { row: row(id, body) }, role: 'writer' });

  expect((await insert(3, 'kind')).data.insert_person.affected_rows).toBe(2);
  const common = { version: 1, role: 'writer', session_variables: { 'x-hasura-role': 'writer' } };
  expect(webhook.requests.map((request) => request.json)).toEqual([
    { ...common, data: { input: [row(3, 'kind')] } },
    { ...common, data: { input: [{ id: 30, body: 'kind' }] } },
  ]);
  expect((await insert(4, 'rude')).errors[0].message).toBe('be polite');
  const legacy = await app.post(
    '/v1/query',
    { type: 'insert', args: { table: 'note', objects: [{ id: 50 }] } },
    { role: 'writer' },
  );
  expect(legacy.json.code).toBe('not-supported');
  expect(await app.sql('SELECT id FROM note WHERE id > 4')).toEqual([{ id: 30 }]);
});
