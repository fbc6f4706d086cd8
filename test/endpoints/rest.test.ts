import { beforeAll, expect, test } from 'vitest';
import { createAction } from '../actions/support.js';
import { startWebhook } from '../support/index.js';
import { startNotes, user, type Notes } from './support.js';

let app: Notes;

const call = (path: string, { caller = user as object, headers = {}, ...options } = {}) =>
  app.request(`/api/rest/${path}`, { ...options, headers: { ...app.headersFor(caller), ...headers } });

const ids = async (...args: Parameters<typeof call>) => (await call(...args)).json.note.map(({ id }) => id);

beforeAll(async () => {
  const handler = await startWebhook(() => ({
    status: 403,
    headers: { 'set-cookie': 'a=1' },
    body: { message: 'no' },
  }));
  app = await startNotes({ HANDLER: handler.url });
  await createAction(app, 'login', { output_type: 'String' }, 'user');
  await app.collect('api', {
    one: 'query ($id: bigint!) { note_by_pk(id: $id) { id } }',
    text: 'query ($text: String!) { note(where: {text: {_eq: $text}}) { id } }',
    done: 'query ($done: Boolean = false, $limit: Int) { note(where: {done: {_eq: $done}}, limit: $limit) { id } }',
    among: 'query ($ids: [bigint!]!) { note(where: {id: {_in: $ids}}, order_by: {id: asc}) { id } }',
    edit: `mutation ($id: bigint!, $set: note_set_input!) {
      saved: update_note_by_pk(pk_columns: {id: $id}, _set: $set) { ...Tags } } fragment Tags on note { tags }`,
    login: 'mutation { login }',
    live: 'subscription { note { id } }',
  });
  await app.publish('notes/:id', ['GET'], 'api', 'one');
  await app.publish('notes/:id', ['PUT', 'PATCH'], 'api', 'edit', { comment: 'Edits a note.' });
  await app.publish('by-text/:text', ['GET'], 'api', 'text');
  await app.publish('done', ['GET', 'POST'], 'api', 'done');
  await app.publish('among', ['GET'], 'api', 'among');
  await app.publish('login', ['POST'], 'api', 'login');
});

test("an endpoint answers with the data alone, exactly and under the caller's permissions", async () => {
  expect((await call('notes/9007199254740993')).text).toMatch(/^\{"note_by_pk": ?\{"id" ?: ?9007199254740993\}\}$/);
  expect((await call('notes/2')).json).toEqual({ note_by_pk: null });
  expect((await call('notes/1', { method: 'PUT', body: { set: {} } })).json.code).toBe('validation-failed');
  expect((await app.request('/api/rest/notes/1')).status).toBe(401);
});

test("text in a URL or form is read as the variable's type", async () => {
  const admin = { caller: {} };
  expect(await ids(`by-text/${encodeURIComponent('a/b ü')}`)).toEqual([1]);
  expect(await ids('by-text/42', admin)).toEqual([2]);
  expect(await ids('done?done', admin)).toEqual([1]);
  expect(await ids('done', admin)).toHaveLength(2);
  expect(await ids('done/?limit=1&done=false', admin)).toHaveLength(1);
  expect(await ids('among?ids=1&ids=2', admin)).toEqual([1, 2]);
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  expect(await ids('done', { body: 'done=true&limit=5', headers })).toEqual([1]);
  expect(await ids('done', { body: '{"done": true}', headers })).toEqual([1]);
});

test('a body cannot override the path', async () => {
  const body = { id: 2, set: { tags: ['x'] } };
  expect((await call('notes/1', { caller: {}, method: 'PATCH', body })).json).toEqual({ saved: { tags: ['x'] } });
  expect(await app.sql('SELECT id FROM note WHERE tags IS NOT NULL')).toEqual([{ id: '1' }]);
});

test.for([
  ['nothing', {}, 404, 'Endpoint not found'],
  ['notes/1/more', {}, 404, 'Endpoint not found'],
  ['notes/1', { method: 'DELETE' }, 405, 'Allowed methods: GET, PUT, PATCH'],
  ['done?limit=many', {}, 400, 'Expected a value of type Int for variable limit'],
  ['done?done=perhaps', {}, 400, 'Expected a value of type Boolean for variable done'],
  ['done?limit=1&limit=2', {}, 400, 'Variable limit is given more than once'],
  ['done?__proto__=1', {}, 400, 'Unexpected variable __proto__'],
  ['done', { body: { other: 1 } }, 400, 'Unexpected variable other'],
  ['done', { body: [] }, 400, 'expected the body to be an Object'],
  ['done', { body: '{' }, 400, 'not valid JSON'],
  ['among', {}, 400, 'expecting a value for non-nullable variable: "ids"'],
] as const)('%s with %j is refused', async ([path, options, status, message]) => {
  expect(await call(path, options)).toMatchObject({ status, json: { error: expect.stringContaining(message) } });
});

test("an action's refusal keeps its status and cookies", async () => {
  const { status, headers, json } = await call('login', { method: 'POST' });
  expect([status, json.error, headers.getSetCookie()]).toEqual([403, 'no', ['a=1']]);
});

test.for([
  ['notes/latest', 'done', 'Ambiguous URL paths: notes/:id, notes/latest'],
  ['a//b', 'done', 'Empty segments or unnamed variables are not allowed'],
  ['live', 'live', 'is a subscription'],
  ['lost', 'lost', 'query with name "lost" not found in collection "api"'],
])('the endpoint %s cannot be made', async ([url, query, message]) => {
  await expect(app.publish(url, ['GET'], 'api', query)).rejects.toMatchObject({
    error: expect.stringContaining(message),
  });
});

test('the OpenAPI document is for admins, has every method, and leaves no reference dangling', async () => {
  expect((await app.request('/api/swagger/json', { headers: app.headersFor(user) })).json.code).toBe('access-denied');
  const { json, text } = await app.request('/api/swagger/json', { headers: app.headersFor() });
  const operations = json.paths['/api/rest/notes/{id}'];
  expect(Object.keys(operations)).toEqual(['get', 'put', 'patch']);
  expect(operations.put).toMatchObject({
    description: expect.stringMatching(/^Edits a note\.\n/),
    parameters: [{ in: 'header' }, { name: 'id', in: 'path', required: true }],
    requestBody: { required: true },
  });
  const { saved } = operations.put.responses[200].content['application/json'].schema.properties;
  expect(saved).toMatchObject({ nullable: true, properties: { tags: { $ref: '#/components/schemas/jsonb' } } });
  const referenced = [...text.matchAll(/"#\/components\/schemas\/([^"]+)"/g)].map(([, name]) => name);
  expect(new Set(referenced)).toEqual(new Set(Object.keys(json.components.schemas)));
});
