import { beforeAll, expect, test } from 'vitest';
import { subscribe } from '../actions/support.js';
import { eventually, startRowcast } from '../support/index.js';
import { startNotes, user, type Notes } from './support.js';

let app: Notes;

const listed = `query Notes($n: Int) { note(limit: $n, where: {id: {_gt: 0}, done: {_eq: true}}) { ...Parts } }
  fragment Parts on note { id text }`;

const verdict = async (query: string, caller: object = user) =>
  (await app.graphql(query, caller)).errors?.[0].message ?? 'ok';

beforeAll(async () => {
  app = await startNotes({ HASURA_GRAPHQL_ENABLE_ALLOWLIST: 'true' });
  await app.collect('everyone', {
    listed,
    short: '{ note { id } }',
    live: 'subscription { note_by_pk(id: 1) { id } }',
  });
  await app.metadata('add_collection_to_allowlist', { collection: 'everyone' });
});

test.for([
  ['as it is', listed],
  ['with the word query spelled out', 'query { note { id } }'],
  ['laid out otherwise', `# comment\n${listed.replaceAll(' ', '\n').replace('id\n', 'id,')}`],
  ['with __typename', listed.replace('id text', 'id __typename text')],
  ['with its fragment first', listed.split('\n').reverse().join('\n')],
  ['with its arguments in another order', listed.replace('limit: $n, ', '').replace('}})', '}}, limit: $n)')],
])('a listed query passes %s', async ([, query]) => {
  expect(await verdict(query)).toBe('ok');
});

test.for([
  ['another field', listed.replace('id text', 'id text owner')],
  ['fewer fields', listed.replace('id text', 'id')],
  ['another value', listed.replace('true', 'false')],
  ['an alias', listed.replace('id text', 'id text: owner')],
  ['a field under the alias __typename', listed.replace('id text', 'id text __typename: owner')],
  ['introspection', '{ __schema { types { name } } }'],
])('a query with %s is refused, except to an admin', async ([, query]) => {
  expect(await verdict(query)).toBe('query is not allowed');
  expect(await verdict(query, {})).toBe('ok');
});

test('an operation cannot ride along in a listed document', async () => {
  const query = `${listed} query Other { note { owner } }`;
  expect(await verdict(query, { ...user, operationName: 'Other' })).toBe('query is not allowed');
});

test('a scope names the roles, and a change of it holds at once', async () => {
  const query = '{ note { owner } }';
  const editor = { ...user, role: 'editor' };
  const verdicts = () => Promise.all([verdict(query), verdict(query, editor)]);
  await app.collect('some', { query });
  await app.metadata('add_collection_to_allowlist', {
    collection: 'some',
    scope: { global: false, roles: ['editor'] },
  });
  expect(await verdicts()).toEqual(['query is not allowed', 'ok']);

  await app.metadata('rename_query_collection', { name: 'some', new_name: 'few' });
  const scope = { global: false, roles: ['user'] };
  await app.metadata('update_scope_of_collection_in_allowlist', { collection: 'few', scope });
  expect(await verdicts()).toEqual(['ok', 'query is not allowed']);

  await expect(app.metadata('drop_query_collection', { collection: 'few' })).rejects.toMatchObject({
    code: 'dependency-error',
  });
  await app.metadata('drop_query_collection', { collection: 'few', cascade: true });
  expect(await verdicts()).toEqual(['query is not allowed', 'query is not allowed']);
});

test('REST endpoints, Relay and sockets are held to the list too', async () => {
  await app.collect('unlisted', { all: '{ note { done } }' });
  await app.publish('all', ['GET'], 'unlisted', 'all');
  const rest = await app.request('/api/rest/all', { headers: app.headersFor(user) });
  expect(rest.json.error).toBe('query is not allowed');
  const relay = await app.post('/v1beta1/relay', { query: '{ note_connection { edges { cursor } } }' }, user);
  expect(relay.json.errors[0].message).toBe('query is not allowed');

  const allowed = subscribe(app, 'subscription { note_by_pk(id: 1) { id } }', user);
  const refused = subscribe(app, 'subscription { note { id } }', user);
  await eventually(() => expect(allowed.results).toEqual([{ data: { note_by_pk: { id: 1 } } }]));
  await eventually(() => expect(refused.results).toMatchObject([[{ message: 'query is not allowed' }]]));
});

test('without the setting the list restricts nothing', async () => {
  const open = await startRowcast({ database: app.database });
  expect((await open.graphql('{ note { tags } }', user)).data.note).toHaveLength(2);
});
