import { createHash } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { startRowcast } from '../support/index.js';
import { startNotes, user, type Notes } from './support.js';

let app: Notes;

const naming = (query: string) => ({
  persistedQuery: { version: 1, sha256Hash: createHash('sha256').update(query).digest('hex') },
});

const post = async (body: object, caller: object = user, server = app) =>
  (await server.post('/v1/graphql', body, caller)).json;

async function get(query: string, variables = {}, caller: object = user) {
  const parameters = new URLSearchParams({
    extensions: JSON.stringify(naming(query)),
    variables: JSON.stringify(variables),
  });
  return (await app.request(`/v1/graphql?${parameters}`, { headers: app.headersFor(caller) })).json;
}

beforeAll(async () => {
  app = await startNotes({ HASURA_GRAPHQL_ENABLE_PERSISTED_QUERIES: 'true' });
});

test('a hash is unknown until its query has been sent, and then serves by POST, by GET and in a batch', async () => {
  const query = 'query ($id: bigint!) { note_by_pk(id: $id) { id } }';
  const request = { extensions: naming(query), variables: { id: 1 } };
  const found = { data: { note_by_pk: { id: 1 } } };
  const missed = { errors: [{ message: 'PersistedQueryNotFound', extensions: { code: 'PERSISTED_QUERY_NOT_FOUND' } }] };
  expect(await post(request)).toMatchObject(missed);
  expect(await post({ ...request, query })).toEqual(found);
  expect(await post(request)).toEqual(found);
  expect(await get(query, { id: 1 })).toEqual(found);
  expect(await get(query, { id: 2 })).toEqual({ data: { note_by_pk: null } });
  expect(await post([{ extensions: naming('{ other }') }, request])).toMatchObject([missed, found]);
});

test('a query cannot be stored under the hash of another', async () => {
  const extensions = naming('{ note { id } }');
  expect((await post({ query: '{ note { text } }', extensions })).errors[0].message).toContain('not that of the query');
  expect((await post({ extensions })).errors[0].message).toBe('PersistedQueryNotFound');
});

test('a GET cannot run a mutation', async () => {
  const query = 'mutation ($id: bigint!) { delete_note_by_pk(id: $id) { id } }';
  await post({ query, extensions: naming(query), variables: { id: 0 } }, {});
  expect((await get(query, { id: 1 }, {})).errors[0].extensions.code).toBe('method-not-allowed');
  expect(await app.sql('SELECT FROM note')).toHaveLength(3);
});

test("a hash that an admin stored does not get round a role's allow list", async () => {
  const env = { HASURA_GRAPHQL_ENABLE_PERSISTED_QUERIES: 'true', HASURA_GRAPHQL_ENABLE_ALLOWLIST: 'true' };
  const strict = await startRowcast({ database: app.database, env });
  const query = '{ note { owner } }';
  expect((await post({ query, extensions: naming(query) }, {}, strict)).data.note).toHaveLength(3);
  expect((await post({ extensions: naming(query) }, user, strict)).errors[0].message).toBe('query is not allowed');
});

test('without the setting, clients are told to send the text', async () => {
  const plain = await startRowcast({ database: app.database });
  const query = '{ __typename }';
  for (const body of [{ extensions: naming(query) }, { query, extensions: naming(query) }]) {
    expect((await post(body, user, plain)).errors[0].message).toBe('PersistedQueryNotSupported');
  }
  expect((await post({ query, extensions: {} }, user, plain)).data).toEqual({ __typename: 'query_root' });
});
