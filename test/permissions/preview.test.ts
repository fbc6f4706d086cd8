import { expect, test } from 'vitest';
import { startRowcast } from '../support/index.js';

const rowcast = await startRowcast({
  sql: `CREATE TABLE notes (id int PRIMARY KEY, owner int, amount numeric, floor numeric);
    INSERT INTO notes VALUES (3, 1, 5, 9), (1, 1, 12345678901234567890.10, 0), (2, 2, 7, 0)`,
});
await rowcast.track('notes');
await rowcast.metadata('pg_create_select_permission', {
  table: 'notes',
  role: 'user',
  permission: { columns: ['id'], filter: { id: 2 } },
});

const own = { owner: { _eq: 'X-Hasura-User-Id' } };
const defaults = { table: 'notes', role: 'user', session_variables: { 'X-Hasura-User-Id': '1' } };
const preview = (args: object, caller?: object) =>
  rowcast.post('/v1/metadata', { type: 'pg_preview_permission', args: { ...defaults, ...args } }, caller);
const idsOf = async (args: object) => (await preview(args)).json.rows.map(({ id }) => id);

test('shows the rows and columns of an unsaved permission, with every digit', async () => {
  const { json, text } = await preview({ permission: { columns: ['amount', 'id'], filter: own } });
  expect(json).toMatchObject({ columns: ['id', 'amount'], rows: [{ id: 1 }, { id: 3, amount: 5 }] });
  expect(json.rows[0]).not.toHaveProperty('owner');
  expect(text).toContain('12345678901234567890.10');
});

test('changes neither the metadata nor what the role sees', async () => {
  const stored = async () => (await rowcast.post('/v1/metadata', { type: 'export_metadata', version: 2 })).json;
  const before = await stored();
  expect(await idsOf({ permission: { columns: '*', filter: {} } })).toEqual([1, 2, 3]);
  expect(await stored()).toEqual(before);
  expect(await rowcast.graphql('{ notes { id } }', { role: 'user' })).toEqual({ data: { notes: [{ id: 2 }] } });
});

test("keeps to the lower of the permission's limit and the call's", async () => {
  expect(await idsOf({ permission: { columns: '*', filter: {}, limit: 2 } })).toEqual([1, 2]);
  expect(await idsOf({ permission: { columns: '*', filter: {}, limit: 2 }, limit: 1 })).toEqual([1]);
});

test('works for a table that the role reaches only through relationships', async () => {
  expect(await idsOf({ permission: { columns: '*', filter: own, query_root_fields: [] } })).toEqual([1, 3]);
});

test.for([
  ['insert', { check: own }, [1, 3]],
  ['update', { columns: ['amount'], filter: { amount: { _cgt: 'floor' } }, check: own }, [1, 2]],
  ['delete', { filter: { _not: own } }, [2]],
] as const)('shows the rows that the rule of %s matches', async ([type, permission, ids]) => {
  expect(await idsOf({ type, permission })).toEqual(ids);
});

test.for([
  ['an unknown column', { permission: { columns: '*', filter: { nope: 1 } } }, /nope/],
  ['an unknown preset', { type: 'insert', permission: { check: {}, set: { nope: 1 } } }, /nope/],
  ['a missing variable', { permission: { columns: '*', filter: own }, session_variables: {} }, /x-hasura-user-id/],
  ['an untracked table', { table: 'other', permission: { columns: '*', filter: {} } }, /other/],
  ['too many rows', { permission: { columns: '*', filter: {} }, limit: 1001 }, /1000/],
] as const)('refuses %s', async ([, args, message]) => {
  const { status, json } = await preview(args);
  expect([status, json.error]).toEqual([400, expect.stringMatching(message)]);
});

test('is for admins only', async () => {
  const { json } = await preview({ permission: { columns: '*', filter: {} } }, { role: 'user' });
  expect(json.code).toBe('access-denied');
});
