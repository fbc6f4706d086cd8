import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { json as readJson } from 'node:stream/consumers';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { spawnRowcast } from '../support/index.js';

const MEGABYTE = 2 ** 20;
let app: Awaited<ReturnType<typeof spawnRowcast>>;

beforeAll(async () => {
  app = await spawnRowcast({ nodeArgs: ['--max-old-space-size=256'] });
});

afterEach(async () => {
  expect(await app.graphql('{ __typename }')).toEqual({ data: { __typename: 'query_root' } });
});

const upload = (headers = {}) =>
  httpRequest(`${app.url}/v1/graphql`, { method: 'POST', headers }).on('error', () => undefined);
const withVariable = (value: string) => `{"query":"{ __typename }","variables":{"x":${value}}}`;

test('a body that is announced as too large is refused before it is sent', async () => {
  const request = upload({ 'content-length': 1000 * MEGABYTE });
  request.flushHeaders();
  const [response] = await once(request, 'response');
  expect(response.statusCode).toBe(413);
  expect(await readJson(response)).toMatchObject({
    errors: [{ message: expect.stringContaining('ROWCAST_MAX_BODY_BYTES') }],
  });
  request.destroy();
});

test('a body without a length is refused once it passes the limit', async () => {
  const request = upload();
  request.write(Buffer.alloc(17 * MEGABYTE, ' '));
  const [response] = await once(request, 'response');
  expect(response.statusCode).toBe(413);
  request.destroy();
});

test('only an admin may send more to the metadata API', async () => {
  const body = '{"type":"export_metadata","args":{}}'.padEnd(17 * MEGABYTE);
  expect((await app.post('/v1/metadata', body)).status).toBe(200);
  expect(await app.post('/v1/metadata', body, { role: 'user' })).toMatchObject({
    status: 413,
    json: { code: 'body-limit-exceeded' },
  });
});

test.for([
  ['ROWCAST_MAX_JSON_DEPTH', '['.repeat(MEGABYTE) + ']'.repeat(MEGABYTE)],
  ['ROWCAST_MAX_JSON_VALUES', `[${'{},'.repeat(5 * MEGABYTE)}{}]`],
  ['ROWCAST_MAX_JSON_VALUES', `[${'1,'.repeat(7 * MEGABYTE)}1]`],
])('JSON past %s is refused by name', async ([setting, value]) => {
  expect((await app.post('/v1/graphql', withVariable(value))).json.errors[0].message).toContain(setting);
  expect((await app.post('/v1/metadata', withVariable(value))).json.error).toContain(setting);
});

test.for([
  ['objects', `[${'{"a":1.5},'.repeat(499_000)}{}]`],
  ['numbers', `[${'1,'.repeat(999_000)}12345678901234567890]`],
  ['brackets in a string', JSON.stringify('['.repeat(15 * MEGABYTE))],
])('a body full of %s, just within the limits, fits in a small heap', async ([, value]) => {
  const { json } = await app.request('/v1/graphql', { body: withVariable(value) });
  expect(json.errors[0].extensions.code).toBe('access-denied');
});

test('a client that leaves in the middle of its body does no harm', async () => {
  const request = upload({ 'content-length': 100 });
  await new Promise((resolve) => request.write('{"query":', resolve));
  request.destroy();
  await app.graphql('{ __typename }');
  // A refusal is an error of http-log. Any other is a fault of the server.
  expect(app.logs()).not.toMatch(/"level":"error"(?!.*"type":"http-log")/);
});
