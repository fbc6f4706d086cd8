import { buildSchema, introspectionFromSchema } from 'graphql';
import { beforeAll, describe, expect, test } from 'vitest';
import { startRowcast, startWebhook, type TestRowcast } from '../support/index.js';
import { addRemote, forum, messageOf, startRemote, type TestRemote } from './support/remote.js';

const SECRET = 'hunter2-secret';

let app: TestRowcast;
let remote: TestRemote;

beforeAll(async () => {
  app = await startRowcast({ env: { REMOTE_KEY: SECRET, ROWCAST_REMOTE_SCHEMA_MAX_RESPONSE_BYTES: '200000' } });
  remote = await startRemote(forum);
});

/** A server that introspects properly, and answers everything else as `respond` says. */
function startScripted(respond, sdl = 'scalar Big type Query { value(given: Big): Big }') {
  const body = { data: introspectionFromSchema(buildSchema(sdl)) };
  return startWebhook((request) => (request.json.operationName === 'IntrospectionQuery' ? { body } : respond(request)));
}

describe('headers', () => {
  const caller = {
    role: 'user',
    session: { 'user-id': 7 },
    headers: { authorization: 'Bearer t', 'x-key': 'mine', 'x-trace': '1' },
  };
  const headers = [{ name: 'X-Key', value_from_env: 'REMOTE_KEY' }];
  const sent = async () => (await app.graphql('{ echo }', caller), remote.calls.at(-1).headers);

  test("are the configured ones and the session, but none of the client's", async () => {
    await addRemote(app, 'forum', remote, { headers });
    const received = await sent();
    expect(received).toMatchObject({ 'x-key': SECRET, 'x-hasura-role': 'user', 'x-hasura-user-id': '7' });
    for (const name of ['authorization', 'x-trace', 'x-hasura-admin-secret']) expect(received).not.toHaveProperty(name);
  });

  test("include the client's when asked, which cannot replace a configured one", async () => {
    await addRemote(app, 'forum', remote, { headers, forward_client_headers: true });
    const received = await sent();
    expect(received).toMatchObject({ 'x-key': SECRET, authorization: 'Bearer t', 'x-trace': '1' });
    expect(received).not.toHaveProperty('x-hasura-admin-secret');
  });

  test('can be forwarded by name', async () => {
    await addRemote(app, 'forum', remote, { forward_request_headers: ['Authorization'] });
    const received = await sent();
    expect(received.authorization).toBe('Bearer t');
    expect(received).not.toHaveProperty('x-trace');
  });

  test('come back when they are cookies or are listed', async () => {
    await addRemote(app, 'forum', remote, { forward_response_headers: ['X-Quota'] });
    const response = await app.post('/v1/graphql', { query: 'mutation { logIn }' });
    expect(response.headers.getSetCookie()).toEqual(['a=1; HttpOnly', 'b=2']);
    expect([response.headers.get('x-quota'), response.headers.get('x-node')]).toEqual(['9', null]);
  });

  test('that frame a message cannot be listed', async () => {
    await expect(
      addRemote(app, 'forum', remote, { forward_response_headers: ['Content-Length'] }),
    ).rejects.toMatchObject({
      code: 'parse-failed',
      path: '$.args.definition.forward_response_headers[0]',
    });
  });

  test('and the URL can differ for introspection', async () => {
    const served = await startWebhook(() => ({ body: { data: { echo: 'served' } } }));
    await addRemote(app, 'forum', served, { introspection_url: remote.url, introspection_headers: headers });
    expect(remote.introspections.at(-1).headers['x-key']).toBe(SECRET);
    expect(await app.graphql('{ echo }')).toEqual({ data: { echo: 'served' } });
    expect(served.requests.map((request) => request.headers['x-key'])).toEqual([undefined]);
  });
});

describe('responses', () => {
  test('keep every digit, in both directions', async () => {
    const number = '12345678901234567890.12345678901234567890';
    const server = await startScripted(() => ({ body: `{"data":{"a":${number},"b":{"deep":[${number}]}}}` }));
    await addRemote(app, 'big', server);
    const body = `{"query":"query ($n: Big) { a: value(given: $n) b: value(given: ${number}) }","variables":{"n":${number}}}`;
    expect((await app.post('/v1/graphql', body)).text).toBe(`{"data":{"a":${number},"b":{"deep":[${number}]}}}`);
    for (const request of server.requests.slice(1)) expect(request.text).toContain(`"variables":{"v0":${number}}`);
  });

  test('hold only what was asked for', async () => {
    await addRemote(app, 'big', await startScripted(() => ({ body: { data: { value: 1, more: 2 } } })));
    expect(await app.graphql('{ value }')).toEqual({ data: { value: 1 } });
  });

  test('count under any status if they are GraphQL', async () => {
    await addRemote(app, 'big', await startScripted(() => ({ status: 401, body: { errors: [{ message: 'who?' }] } })));
    expect(await app.graphql('{ value }')).toEqual({ data: { value: null }, errors: [{ message: 'who?' }] });
  });

  test.for([
    ['a page', { status: 502, body: `<p>${SECRET}</p>` }, 'answered with status 502, but not with a GraphQL response'],
    ['an empty object', { body: {} }, 'answered with status 200, but not with a GraphQL response'],
    ['too much', { body: { data: { value: 'x'.repeat(200_000) } } }, 'sent more than 200000 bytes'],
    ['nothing in time', new Promise(() => {}), 'did not answer within 0.2 s'],
  ])('that are %s give a clear error without secrets', async ([, reply, message]) => {
    const server = await startScripted(() => reply);
    const target = { url: `${server.url}/?key={{REMOTE_KEY}}` };
    await addRemote(app, 'big', target);
    if (reply instanceof Promise) {
      await app.metadata('update_remote_schema', { name: 'big', definition: { ...target, timeout_seconds: 0.2 } });
    }
    const { json, text } = await app.post('/v1/graphql', { query: '{ value }' }, { role: 'user' });
    expect(json.errors).toEqual([
      {
        message: expect.stringContaining(`remote schema "big" ${message}`),
        extensions: { path: '$', code: 'remote-schema-error' },
      },
    ]);
    expect(text + app.logs()).not.toContain(SECRET);
  });

  test('that never come name the host only to an admin', async () => {
    const server = await startScripted(() => ({}));
    await addRemote(app, 'big', server);
    server.close();
    const asUser = await app.graphql('{ value }', { role: 'user' });
    expect(messageOf(asUser)).toBe('remote schema "big" could not be reached');
    expect(JSON.stringify(asUser)).not.toContain('127.0.0.1');
    expect((await app.graphql('{ value }')).errors[0].extensions.internal).toContain('127.0.0.1');
  });

  test('to introspection are asked for again in the older way, if a server refuses the newer', async () => {
    const data = introspectionFromSchema(buildSchema('scalar J type Query { value(given: J): Int }'));
    data.__schema.types.find(({ name }) => name === 'Query').fields[0].args[0].defaultValue = '{a: 1}';
    const server = await startWebhook(({ json }) =>
      json.query.includes('args(includeDeprecated')
        ? { status: 400, body: { errors: [{ message: 'no' }] } }
        : { body: { data } },
    );
    await addRemote(app, 'old', server);
    const body = await app.graphql('{ __type(name: "query_root") { fields { args { name defaultValue } } } }');
    expect(body.data.__type.fields).toEqual([{ args: [{ name: 'given', defaultValue: null }] }]);
  });
});

test("Hasura's switches drop null arguments, and errors that come with data", async () => {
  const env = { HASURA_GRAPHQL_REMOTE_SCHEMA_SKIP_NULLS: 'true', HASURA_GRAPHQL_REMOTE_SCHEMA_PRIORITIZE_DATA: 'true' };
  const lenient = await startRowcast({ env });
  await addRemote(lenient, 'forum', remote);
  expect(
    await lenient.graphql('{ echo(text: null, draft: { title: "t", tags: null }) user(id: 2) { broken } }'),
  ).toEqual({
    data: { echo: '{"draft":{"title":"t"}}', user: { broken: null } },
  });
});
