import { beforeAll, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';

let app: TestRowcast;
beforeAll(async () => {
  app = await startRowcast({ env: { REAL_HOOK: 'http://127.0.0.1/real-secret' } });
});

const type = 'test_webhook_transform';
const sample = { webhook_url: 'http://127.0.0.1:1', body: { name: 'Zoë' }, request_transform: {} };
const preview = (args: object, caller = {}) => app.post('/v1/metadata', { type, args: { ...sample, ...args } }, caller);

test('shows the request that a transform makes of a sample', async () => {
  const { json } = await preview({
    webhook_url: '{{HOOK}}/users',
    env: { HOOK: 'http://127.0.0.1:1' },
    session_variables: { 'x-hasura-user-id': '7' },
    request_headers: [['X-Kept', '1']],
    request_transform: {
      version: 2,
      method: 'PUT',
      url: "{{$base_url}}/{{$session_variables['x-hasura-user-id']}}",
      request_headers: { add_headers: { name: '{{$body.name}}' } },
      body: { action: 'x_www_form_urlencoded', form_template: { name: '{{$body.name}}' } },
    },
  });
  expect(json).toEqual({
    webhook_url: 'http://127.0.0.1:1/users/7',
    method: 'PUT',
    headers: [
      ['name', 'Zoë'],
      ['x-kept', '1'],
    ],
    body: 'name=Zo%C3%AB',
  });
});

test('keeps big numbers exact', async () => {
  const args = `{"webhook_url": "http://127.0.0.1:1", "body": 9007199254740993, "request_transform": {"body": "[{{$body}}]"}}`;
  const { text } = await app.post('/v1/metadata', `{"type": "${type}", "args": ${args}}`);
  expect(text).toContain('"body":[9007199254740993]');
});

test('gives the position of a fault', async () => {
  const { status, json } = await preview({ request_transform: { body: '{{ $body.age }}' } });
  const source_position = { start_line: 0, start_column: 4, end_line: 0, end_column: 13 };
  expect(status).toBe(400);
  expect(json).toMatchObject({
    code: 'validation-failed',
    internal: [{ error_code: 'Attribute Error', source_position }],
  });
});

test("never reads the server's own environment", async () => {
  const { status, text } = await preview({ webhook_url: { from_env: 'REAL_HOOK' } });
  expect(status).toBe(400);
  expect(text).not.toContain('real-secret');
});

test('is for admins only', async () => {
  expect((await preview({}, { role: 'user' })).json.code).toBe('access-denied');
});
