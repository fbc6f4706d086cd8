import { expect, test } from 'vitest';
import { freePort } from '../../src/postgres/embedded.js';
import {
  createDatabase,
  eventually,
  runCli,
  spawnRowcast,
  startRowcast,
  startWebhook,
  waitFor,
} from '../support/index.js';

async function failureOf(args: string[], env = {}) {
  const { code, stderr } = await runCli(args, { env });
  expect(code).toBe(1);
  expect(stderr.trimEnd().split('\n')).toHaveLength(1);
  return stderr;
}

test.for([
  [['serve'], { HASURA_GRAPHQL_SERVER_PORT: 'http' }, 'HASURA_GRAPHQL_SERVER_PORT must be a whole number'],
  [['serve', '--cors-domain', 'example.com'], {}, '--cors-domain must list origins with their scheme'],
  [['serve'], { HASURA_GRAPHQL_DATABASE_URL: 'mysql://localhost/db' }, 'HASURA_GRAPHQL_DATABASE_URL must be a URL'],
  [['serve', '--enable-maintenance-mode'], {}, '--enable-maintenance-mode restricts access'],
  [['worker'], {}, 'HASURA_GRAPHQL_DATABASE_URL'],
] as const)('%j with %j ends in one clear line', async ([args, env, message]) => {
  expect(await failureOf([...args], env)).toContain(message);
});

test('an unreachable database is named, but not its password', async () => {
  const port = await freePort();
  const line = await failureOf(['--database-url', `postgres://me:hunter2@127.0.0.1:${port}/shop`, 'serve']);
  expect(line).toContain(`cannot reach the database 127.0.0.1:${port}/shop`);
  expect(line).not.toContain('hunter2');
});

test('a busy port is named', async () => {
  const [{ url }, { port }] = [await createDatabase(), new URL((await startWebhook()).url)];
  expect(await failureOf(['serve', '--database-url', url, '--server-port', port])).toContain(
    `127.0.0.1:${port}: the port is in use`,
  );
});

test('flags win over variables, and what has no effect is reported without its value', async () => {
  const app = await spawnRowcast({
    args: ['serve', '--admin-secret', 'from-the-flag', '--enable-console', '-s', '2'],
    env: { HASURA_GRAPHQL_ENABLE_TELEMETRY: 'false', HASURA_GRAPHQL_ADMIN_SECERT: 'misspelt-value' },
  });
  const typenameWith = (secret: string) =>
    app.graphql('{ __typename }', { headers: { 'x-hasura-admin-secret': secret } });
  expect(await typenameWith('from-the-flag')).toHaveProperty('data');
  expect(await app.graphql('{ __typename }')).toHaveProperty('errors');
  expect(app.logs()).toContain('have no effect: --stripes, HASURA_GRAPHQL_ADMIN_SECERT"');
  expect(app.logs()).not.toMatch(/misspelt-value|from-the-flag/);
});

async function startBlockedRequest(env = {}) {
  const app = await spawnRowcast({ sql: 'CREATE TABLE note (id int)', env });
  await app.track('note');
  const blocker = await app.database.connect();
  await blocker.query('BEGIN; LOCK note');
  const response = app.graphql('mutation { insert_note_one(object: { id: 1 }) { id } }');
  await waitFor(
    async () => (await app.sql(`SELECT FROM pg_locks WHERE relation = 'note'::regclass AND NOT granted`)).length,
  );
  return { app, blocker, response };
}

test('a running request is finished before the server exits', async () => {
  const { app, blocker, response } = await startBlockedRequest({ HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '60' });
  const exited = app.stop('SIGTERM');
  await eventually(() => expect(app.request('/healthz')).rejects.toThrow());
  await blocker.query('COMMIT');
  expect(await response).toEqual({ data: { insert_note_one: { id: 1 } } });
  expect(await exited).toBe(0);
});

test('a request that never ends does not keep the server alive', async () => {
  const { app, response } = await startBlockedRequest({ HASURA_GRAPHQL_GRACEFUL_SHUTDOWN_TIMEOUT: '0' });
  const [code] = await Promise.all([app.stop('SIGTERM'), expect(response).rejects.toThrow()]);
  expect(code).toBe(0);
});

test('a server without workers leaves delivery to a worker, which serves no API', async () => {
  const hook = await startWebhook();
  const server = await startRowcast({ sql: 'CREATE TABLE note (id int)', env: { ROWCAST_WORKERS: 'false' } });
  await server.track('note');
  await server.metadata('pg_create_event_trigger', {
    name: 'noted',
    table: 'note',
    webhook: hook.url,
    insert: { columns: '*' },
  });
  await server.sql('INSERT INTO note VALUES (1)');

  const worker = await spawnRowcast({
    database: server.database,
    args: ['worker'],
    env: { ROWCAST_LOG_FORMAT: 'text' },
  });
  expect((await hook.received())[0].json.event.data.new).toEqual({ id: 1 });
  expect((await worker.request('/healthz')).status).toBe(200);
  expect((await worker.post('/v1/graphql', { query: '{ __typename }' })).status).toBe(404);
  expect(await worker.stop()).toBe(0);

  await server.graphql('mutation { insert_note_one(object: { id: 2 }) { id } }');
  await server.stop();
  expect(hook.requests).toHaveLength(1);
});
