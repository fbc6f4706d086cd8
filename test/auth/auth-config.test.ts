import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { StartupError } from '../../src/errors/startup-error.js';
import { ADMIN_SECRET, createFolder, startWebhook } from '../support/index.js';
import { authenticatorFor } from './support/authenticator.js';
import {
  bearer,
  jwkOf,
  NAMESPACE,
  rsaPair,
  SHARED_KEY,
  signToken,
  startProvider,
  userClaims,
} from './support/tokens.js';

const jwt = {
  audience: null,
  claimsConfig: { namespace: { claimsFormat: 'Json', location: '/https:~1~1hasura.io~1jwt~1claims' } },
  tokenLocation: { type: 'BearerAuthorization' },
  key: { fixed: { algorithm: 'HS256', key: { valueFromEnv: 'JWT_KEY' } } },
};
const user = { 'x-hasura-role': 'user', 'x-hasura-user-id': '1' };

const yamlOf = (mode: object, rest = {}) =>
  stringify({ kind: 'AuthConfig', version: 'v1', definition: { mode, ...rest } });

function start(file: string | Uint8Array, env = {}) {
  const ROWCAST_AUTH_CONFIG = join(createFolder({ 'auth.hml': file }), 'auth.hml');
  return authenticatorFor({ HASURA_GRAPHQL_ADMIN_SECRET: undefined, JWT_KEY: SHARED_KEY, ROWCAST_AUTH_CONFIG, ...env });
}

describe('the file', () => {
  const yaml = yamlOf({ jwt });
  test.for<[string, string | Uint8Array]>([
    ['YAML', yaml],
    ['JSON', JSON.stringify({ version: 'v2', definition: { mode: { jwt } } }, null, '\t')],
    ['one of several objects', `---\nkind: CompatibilityConfig\n---\n${yaml}---\n`],
    ['UTF-16 from Windows', Buffer.from(`\uFEFF${yaml.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ])('may be %s', async ([, file]) => {
    const { authenticate } = await start(file);
    expect((await authenticate(bearer(await signToken()))).session).toEqual(user);
  });

  test.for<[string, string, object, string]>([
    ['is missing', '', { ROWCAST_AUTH_CONFIG: 'missing.hml' }, 'cannot read missing.hml'],
    ['is empty', '', {}, 'must hold one AuthConfig, but holds 0'],
    ['is broken', `version: v1\nkey: "${SHARED_KEY}" x`, {}, 'line 2 is not valid YAML'],
    ['names two modes', yamlOf({ jwt, noAuth: { role: 'a' } }), {}, 'definition.mode: give exactly one of'],
    ['has an unknown key', yamlOf({ jwt: { ...jwt, audiences: ['a'] } }), {}, 'Unrecognized key: "audiences"'],
    ['names an unset variable', yaml, { JWT_KEY: undefined }, 'the environment variable JWT_KEY is not set'],
    ['has a short key', yaml, { JWT_KEY: 'token' }, 'the key is too short'],
    ['lets anyone emulate', yamlOf({ noAuth: { role: 'a' } }, { allowRoleEmulationBy: 'a' }), {}, 'with noAuth'],
    [
      'makes everyone an admin beside an admin secret',
      yamlOf({ noAuth: { role: 'admin' } }),
      { HASURA_GRAPHQL_ADMIN_SECRET: ADMIN_SECRET },
      'makes everyone an admin',
    ],
  ])('stops the server when it %s', async ([, file, env, cause]) => {
    const error = await start(file, env).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(StartupError);
    expect(error.message).toContain(cause);
    expect(error.message).not.toContain(SHARED_KEY);
  });
});

describe('modes', () => {
  test('without an admin secret the server is not open, and no secret is the right one', async () => {
    const { authenticate, isOpen } = await start(yamlOf({ jwt }));
    expect(isOpen).toBe(false);
    await expect(authenticate({})).rejects.toMatchObject({ code: 'invalid-headers' });
    await expect(authenticate({ 'x-hasura-admin-secret': '' })).rejects.toMatchObject({ code: 'access-denied' });
  });

  test('JWT with a key set, a cookie and claims at their own locations', async () => {
    const { publicKey, privateKey: key } = rsaPair();
    const provider = await startProvider([jwkOf(publicKey, 'k')]);
    const locations = {
      'x-hasura-allowed-roles': { literal: ['user'] },
      'x-hasura-default-role': { path: { path: '/role', default: 'user' } },
      'x-hasura-user-id': { path: { path: '/ids/0' } },
    };
    const tokenLocation = { type: 'Cookie', name: 'jwt' };
    const { authenticate } = await start(
      yamlOf({ jwt: { claimsConfig: { locations }, tokenLocation, key: { jwkFromUrl: provider.url } } }),
    );
    const token = await signToken({ ids: [1] }, { alg: 'RS256', key, kid: 'k' });
    expect((await authenticate({ cookie: `jwt=${token}` })).session).toEqual(user);
  });

  test('a webhook gets only headers, and may answer with any JSON values', async () => {
    const values = '"X-Hasura-Id": 9007199254740993, "x-hasura-teams": [1, "a\\"b"], "x-hasura-gone": null';
    const hook = await startWebhook(() => ({ body: `{"X-Hasura-Role": "user", ${values}}` }));
    const { authenticate } = await start(yamlOf({ webhook: { url: hook.url, method: 'Post' } }));
    expect((await authenticate({ a: 'b' }, { query: '{a}' })).session).toEqual({
      'x-hasura-role': 'user',
      'x-hasura-id': '9007199254740993',
      'x-hasura-teams': '{"1","a\\"b"}',
    });
    expect(hook.requests[0].json).toEqual({ headers: { a: 'b' } });
  });

  test('noAuth gives everyone one session, and counts as open when its role is admin', async () => {
    const asUser = await start(yamlOf({ noAuth: { role: 'user', sessionVariables: { 'X-Hasura-User-Id': 1 } } }));
    expect((await asUser.authenticate({ 'x-hasura-role': 'admin', 'x-hasura-user-id': '2' })).session).toEqual(user);
    expect(asUser.isOpen).toBe(false);
    expect((await start(yamlOf({ noAuth: { role: 'admin' } }))).isOpen).toBe(true);
  });
});

test('a long id in the file keeps its digits', async () => {
  const { authenticate } = await start(
    yamlOf({ noAuth: { role: 'a', sessionVariables: { 'x-hasura-id': 2n ** 53n + 1n } } }),
  );
  expect((await authenticate({})).session['x-hasura-id']).toBe('9007199254740993');
});

describe('role emulation', () => {
  const posing = { 'x-hasura-role': 'customer', 'x-hasura-user-id': '9' };
  const tokenOf = async (role: string) => {
    const roles = { 'x-hasura-default-role': role, 'x-hasura-allowed-roles': [role] };
    return bearer(await signToken({ [NAMESPACE]: { ...userClaims, ...roles } }));
  };

  test('is for the named role only, keeps the expiry, and never reaches admin', async () => {
    const { authenticate } = await start(yamlOf({ jwt }, { allowRoleEmulationBy: 'support' }));
    const support = await tokenOf('support');
    expect(await authenticate({ ...support, ...posing })).toMatchObject({
      session: posing,
      expiresAt: expect.any(Number),
    });
    await expect(authenticate({ ...(await tokenOf('user')), ...posing })).rejects.toThrow('not in allowed roles');
    await expect(authenticate({ ...support, 'x-hasura-role': 'admin' })).rejects.toThrow('not in allowed roles');
  });

  test('follows the role that a webhook gives', async () => {
    const hook = await startWebhook(({ headers }) => ({ body: { 'x-hasura-role': headers.authorization } }));
    const webhook = { url: hook.url, method: 'Get' };
    const { authenticate } = await start(yamlOf({ webhook }, { allowRoleEmulationBy: 'admin' }));
    expect((await authenticate({ authorization: 'admin', ...posing })).session).toEqual(posing);
    expect((await authenticate({ authorization: 'user', ...posing })).session).toEqual({ 'x-hasura-role': 'user' });
  });
});
