import { expect, test } from 'vitest';
import { createDatabase, startRowcast } from '../support/index.js';

const PATH = '/v1alpha1/config';
const KEY = 'a-signing-key-of-more-than-32-characters';
const database = await createDatabase();

const start = (env = {}) => startRowcast({ database, env: { ROWCAST_WORKERS: 'false', ...env } });
const configOf = async (app) => (await app.request(PATH, { headers: app.headersFor() })).json;

test('the config API tells an admin the defaults, and nobody else', async () => {
  const app = await start();
  expect(await configOf(app)).toEqual({
    version: (await app.request('/v1/version')).json.version,
    is_function_permissions_inferred: true,
    is_remote_schema_permissions_enabled: false,
    is_admin_secret_set: true,
    is_auth_hook_set: false,
    is_jwt_set: false,
    jwt: null,
    is_allow_list_enabled: false,
    live_queries: { batch_size: 100, refetch_delay: 1 },
  });
  for (const headers of [{}, app.headersFor({ role: 'user' })]) {
    expect((await app.request(PATH, { headers })).json.code).toBe('access-denied');
  }
});

test('it follows the settings', async () => {
  const app = await start({
    HASURA_GRAPHQL_AUTH_HOOK: 'http://127.0.0.1/never-called',
    HASURA_GRAPHQL_ENABLE_ALLOWLIST: 'true',
    HASURA_GRAPHQL_LIVE_QUERIES_MULTIPLEXED_REFETCH_INTERVAL: '250',
  });
  expect(await configOf(app)).toMatchObject({
    is_auth_hook_set: true,
    is_allow_list_enabled: true,
    live_queries: { refetch_delay: 0.25 },
  });
});

test.for([
  [{}, { claims_namespace: 'https://hasura.io/jwt/claims', claims_format: 'json' }],
  [
    { claims_namespace_path: '$.app.claims', claims_format: 'stringified_json' },
    { claims_namespace_path: '$.app.claims', claims_format: 'stringified_json' },
  ],
  [{ claims_map: { 'x-hasura-allowed-roles': ['user'], 'x-hasura-default-role': 'user' } }, { claims_format: 'json' }],
])('of a JWT secret with %j it tells only where the claims are', async ([layout, told]) => {
  const app = await start({ HASURA_GRAPHQL_JWT_SECRET: JSON.stringify({ type: 'HS256', key: KEY, ...layout }) });
  const { is_jwt_set, jwt } = await configOf(app);
  expect([is_jwt_set, jwt]).toEqual([true, told]);
});

test('it does not exist unless it is enabled', async () => {
  const app = await start({ HASURA_GRAPHQL_ENABLED_APIS: 'graphql,metadata' });
  expect((await app.request(PATH, { headers: app.headersFor() })).status).toBe(404);
});
