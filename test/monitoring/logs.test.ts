import { describe, expect, test } from 'vitest';
import { connect, openSocket } from '../live/support.js';
import { ADMIN_SECRET, spawnRowcast, startRowcast, startWebhook, waitFor } from '../support/index.js';
import { linesOf, NOTES } from './support.js';

const app = await startRowcast({ sql: NOTES });
await app.track('note');
const startAnother = (env) => startRowcast({ database: app.database, env: { ROWCAST_WORKERS: 'false', ...env } });
const lineOf = (server, id: string, type = 'http-log') =>
  linesOf(server, type).find(({ detail }) => detail.request_id === id);
const as = (id: string) => ({ headers: { 'x-request-id': id } });

describe('http-log', () => {
  test("has Hasura's layout, and the id that the response has", async () => {
    const body = { query: 'query Notes { note { id } }' };
    const { headers, text } = await app.post('/v1/graphql', body, { session: { 'user-id': 7 } });
    const id = headers.get('x-request-id');
    expect(lineOf(app, id)).toEqual({
      type: 'http-log',
      level: 'info',
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
      detail: {
        request_id: id,
        http_info: { status: 200, http_version: 'HTTP/1.1', url: '/v1/graphql', ip: '127.0.0.1', method: 'POST' },
        operation: {
          request_id: id,
          query_execution_time: expect.any(Number),
          user_vars: { 'x-hasura-role': 'admin', 'x-hasura-user-id': '7' },
          parameterized_query_hash: expect.stringMatching(/^\w{40}$/),
          response_size: text.length,
          query: { operationName: 'Notes' },
        },
      },
    });
  });

  test('a failure is an error, though its status is 200', async () => {
    await app.graphql('{ missing }', as('failing'));
    expect(lineOf(app, 'failing')).toMatchObject({
      level: 'error',
      detail: { http_info: { status: 200 }, operation: { error: { code: 'validation-failed' } } },
    });
  });

  test('the hash ignores values, layout and name, and nothing else', async () => {
    const hashOf = async (query: string, variables?: object) => {
      await app.graphql(query, { ...as(query), variables });
      return lineOf(app, query).detail.operation.parameterized_query_hash;
    };
    const hash = await hashOf('{ note(where: { id: { _in: [1] } }) { id } }');
    expect(await hashOf('query Named{note(where:{id:{_in:[2,3]}}){id}}')).toBe(hash);
    expect(await hashOf('query ($ids: [Int!]) { note(where: { id: { _in: $ids } }) { id } }', { ids: [4] })).toBe(hash);
    expect(await hashOf('{ note(where: { id: { _nin: [1] } }) { id } }')).not.toBe(hash);
    expect(await hashOf('{ note(where: { id: { _in: [1] } }) { text } }')).not.toBe(hash);
  });

  test('holds no secret, query string, variable or literal', async () => {
    const HIDDEN = 'hunter2';
    await app.request(`/nowhere?token=${HIDDEN}`, as('query string'));
    await app.request('/v1/graphql', { body: {}, headers: { 'x-hasura-admin-secret': HIDDEN, cookie: HIDDEN } });
    await app.post('/v1/graphql', `{"password": ${HIDDEN}}`);
    await app.graphql(`{ note(where: { text: { _eq: "${HIDDEN}" } }) { missing } }`);
    await app.graphql('query ($id: Int!) { note_by_pk(id: $id) { id } }', { variables: { id: HIDDEN } });
    await app.graphql('{ note { id } }', { session: { 'api-key': HIDDEN, 'access-token': HIDDEN } });
    await app.post('/v2/query', { type: 'run_sql', args: { sql: `SELECT '${HIDDEN}'::int` } });
    expect(lineOf(app, 'query string').detail.http_info).toMatchObject({ url: '/nowhere', status: 404 });
    expect(app.logs()).not.toContain(HIDDEN);
    expect(app.logs()).not.toContain(ADMIN_SECRET);
    expect(app.logs()).not.toContain(app.database.url);
  });

  test('holds no URL that the metadata has got wrong, whether it is refused or left out', async () => {
    const remote = { name: 'typo', definition: { url: 'htps://shop/graphql?key=hunter3&tag="new"' } };
    expect((await app.post('/v1/metadata', { type: 'add_remote_schema', args: remote })).text).toContain('hunter3');
    const metadata = { ...(await app.metadata('export_metadata')), remote_schemas: [remote] };
    await app.metadata('replace_metadata', { metadata, allow_inconsistent_metadata: true });
    await app.metadata('drop_inconsistent_metadata');
    expect(app.logs().match(/its URL does not give/g)).toHaveLength(2);
    expect(app.logs()).not.toContain('hunter3');
  });

  test('a client cannot make a line long, and a healthy probe makes none', async () => {
    const long = 'x'.repeat(4000);
    await app.graphql(`{ ${long} }`, { ...as(long), session: { name: long } });
    expect(JSON.stringify(linesOf(app).at(-1)).length).toBeLessThan(4000);
    await app.request('/healthz', as('probe'));
    expect(lineOf(app, 'probe')).toBeUndefined();
  });
});

test('websocket-log follows a socket from its start to its end', async () => {
  const socket = await connect(app);
  const { id } = socket.subscribe('subscription Watch { note { id } }');
  await socket.received('next', id);
  await socket.received('error', socket.subscribe('{ missing }').id);
  socket.socket.close();
  await waitFor(() => app.logs().includes('"type":"closed"'));
  const lines = linesOf(app, 'websocket-log');
  const steps = lines.map(
    ({ level, detail: { event } }) => `${level} ${event.detail?.operation_type?.type ?? event.type}`,
  );
  expect(steps).toEqual(['info accepted', 'info started', 'error query_err', 'info stopped', 'info closed']);
  expect(lines[1].detail.event.detail).toMatchObject({ operation_id: id, operation_name: 'Watch' });
  expect(new Set(lines.map(({ detail }) => detail.connection_info.websocket_id)).size).toBe(1);

  const stranger = await openSocket(app);
  stranger.send({ type: 'connection_init', payload: { headers: { 'x-hasura-admin-secret': 'a-wrong-guess' } } });
  await stranger.closed;
  expect(app.logs()).toContain('"type":"rejected"');
  expect(app.logs()).toContain('"type":"closed","detail":{"code":4403}');
  expect(app.logs()).not.toContain('a-wrong-guess');
});

test('query-log has the SQL, and values only once metrics_config asks for them', async () => {
  const server = await startAnother({ HASURA_GRAPHQL_ENABLED_LOG_TYPES: 'query-log, execution-log' });
  const query = 'query ($text: String) { note(where: { text: { _eq: $text } }) { id } }';
  const run = async (id: string) => {
    await server.graphql(query, { ...as(id), variables: { text: 'private' } });
    return lineOf(server, id, 'query-log').detail;
  };
  const generated_sql = { note: { query: expect.stringContaining('"public"."note"') } };
  expect(await run('plain')).toEqual({ kind: 'database', request_id: 'plain', query: { query }, generated_sql });

  await server.metadata('set_metrics_config', { analyze_query_variables: true, analyze_response_body: true });
  expect(await run('full')).toMatchObject({
    query: { variables: '{"text":"private"}' },
    generated_sql: { note: { prepared_arguments: ['private'] } },
    response: '{"note":[]}',
  });
  await server.metadata('remove_metrics_config');
  expect(JSON.stringify(await run('plain again'))).not.toContain('private');
  expect([...linesOf(server, 'http-log'), ...linesOf(server, 'startup'), ...linesOf(app, 'query-log')]).toEqual([]);
  expect(linesOf(app, 'startup')).toHaveLength(1);
  expect(server.logs()).toContain('have no lines: execution-log');
});

test('the auth webhook and the JWT key set have their own types, which name only the host', async () => {
  const service = await startWebhook(() => ({ body: { 'x-hasura-role': 'user', keys: [] } }));
  const [url, { host }] = [`${service.url}/private-path`, new URL(service.url)];
  const hooked = await startAnother({ HASURA_GRAPHQL_AUTH_HOOK: url });
  const keyed = await startAnother({ HASURA_GRAPHQL_JWT_SECRET: JSON.stringify({ jwk_url: url }) });
  const token = `${Buffer.from('{"alg":"RS256"}').toString('base64url')}.e30.c2lnbmVk`;
  for (const server of [hooked, keyed]) {
    await server.request('/v1/graphql', { body: {}, headers: { authorization: `Bearer ${token}` } });
    expect(server.logs()).not.toMatch(/private-path|c2lnbmVk/);
  }
  expect(linesOf(hooked, 'webhook-log')).toMatchObject([{ level: 'info', detail: { host, status_code: 200 } }]);
  expect(linesOf(keyed, 'jwk-refresh-log').at(-1)).toMatchObject({ level: 'info', detail: { host } });
});

test('as text, a request is one line, whatever it holds', async () => {
  const server = await startAnother({ ROWCAST_LOG_FORMAT: 'text', HASURA_GRAPHQL_LOG_LEVEL: 'warn' });
  await server.graphql('{ note { id } }');
  await server.graphql('query A { note { id } }', { ...as('odd'), operationName: 'two\nlines \x1b[2J \x9b' });
  expect(server.logs()).toMatch(/^[\d:]{8} ERROR POST \/v1\/graphql 200 [\d.]+ ms role="admin" code=[ -~]*"odd"\n$/);
});

test('a reader that stops reading stalls no request, and gets every line by the time the process has gone', async () => {
  const server = await spawnRowcast({ database: app.database, env: { ROWCAST_WORKERS: 'false' } });
  server.child.stdout.pause();
  // Together they are far more than a pipe holds.
  const path = `/${'x'.repeat(900)}`;
  for (let round = 0; round < 30; round++) await Promise.all(Array.from({ length: 20 }, () => server.request(path)));
  const stopped = server.stop();
  server.child.stdout.resume();
  expect(await stopped).toBe(0);
  expect(linesOf(server, 'http-log')).toHaveLength(600);
  expect(linesOf(server).at(-1).msg).toBe('shutting down');
});
