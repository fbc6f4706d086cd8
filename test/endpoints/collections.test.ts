import { beforeAll, expect, test } from 'vitest';
import { startNotes, type Notes } from './support.js';

let app: Notes;

beforeAll(async () => {
  app = await startNotes();
});

test.for([
  ['{ note { id ', 'not a valid graphql query'],
  ['type A { a: Int }', 'only operations and fragments'],
  ['{ note { ...F } } fragment F on note { nope ...F }', "$.note.nope: field 'nope' not found in object 'note'"],
  ['mutation { nope }', "field 'nope' not found in object 'mutation_root'"],
])('the query %s cannot be saved', async ([query, message]) => {
  await expect(app.collect('bad', { query })).rejects.toMatchObject({ error: expect.stringContaining(message) });
});

test('introspection, Relay queries and queries with variables can be saved', async () => {
  const queries = {
    introspection: '{ __typename __schema { types { ...T } } } fragment T on __Type { name }',
    relay: 'query ($id: ID!) { node(id: $id) { ... on note { text } } }',
    filtered: 'query ($where: note_bool_exp!) { note(where: $where) { id } }',
  };
  expect(await app.collect('good', queries)).toEqual({ message: 'success' });
});

test('a query that an endpoint uses goes only with cascade', async () => {
  await app.collect('used', { ids: '{ note { id } }' });
  await app.publish('ids', ['GET'], 'used', 'ids');
  await app.metadata('rename_query_collection', { name: 'used', new_name: 'renamed' });
  const status = async () => (await app.request('/api/rest/ids', { headers: app.headersFor() })).status;
  const address = { collection_name: 'renamed', query_name: 'ids' };
  await expect(app.metadata('drop_query_from_collection', address)).rejects.toMatchObject({ code: 'dependency-error' });
  expect(await status()).toBe(200);
  await app.metadata('drop_query_from_collection', { ...address, cascade: true });
  expect(await status()).toBe(404);
});

test('a query that loses its column is reported, and dropping it leaves the metadata consistent', async () => {
  await app.collect('mixed', { tags: '{ note { tags } }', texts: '{ note { text } }' });
  await app.publish('tags', ['GET'], 'mixed', 'tags');
  await expect(app.runSql('ALTER TABLE note DROP tags')).rejects.toThrow('inconsistent metadata');
  await app.sql('ALTER TABLE note DROP tags');
  const { inconsistent_objects } = await app.metadata('reload_metadata');
  expect(inconsistent_objects).toMatchObject([{ name: 'query_collections tags in mixed' }]);

  await app.metadata('drop_inconsistent_metadata');
  expect((await app.metadata('get_inconsistent_metadata')).is_consistent).toBe(true);
  const { query_collections } = await app.metadata('export_metadata');
  expect(query_collections.at(-1).definition.queries).toEqual([{ name: 'texts', query: '{ note { text } }' }]);
});
