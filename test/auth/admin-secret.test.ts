import { expect, test } from 'vitest';
import { ADMIN_SECRET } from '../support/index.js';
import { authenticatorFor, hmacEnv } from './support/authenticator.js';
import { bearer, NAMESPACE, signToken, userClaims } from './support/tokens.js';

const asAdmin = { 'x-hasura-admin-secret': ADMIN_SECRET };
const backendOnly = { 'x-hasura-use-backend-only-permissions': 'true' };

test('without an admin secret everyone is whoever they say', async () => {
  const { authenticate, isOpen } = await authenticatorFor({ HASURA_GRAPHQL_ADMIN_SECRET: undefined });
  expect(isOpen).toBe(true);
  expect((await authenticate({ 'x-hasura-admin-secret': 'any' })).session).toEqual({ 'x-hasura-role': 'admin' });
  expect((await authenticate({ 'x-hasura-role': 'user' })).role).toBe('user');
});

test('the secret is never a session variable, under either of its names', async () => {
  const { authenticate } = await authenticatorFor(hmacEnv());
  const secrets = { ...asAdmin, 'x-hasura-access-key': ADMIN_SECRET };
  const session = { 'x-hasura-role': 'user', 'x-hasura-user-id': '1' };
  expect((await authenticate({ ...secrets, ...session, cookie: 'a=b' })).session).toEqual(session);
  const token = await signToken({ [NAMESPACE]: { ...userClaims, ...secrets } });
  expect((await authenticate(bearer(token))).session).toEqual(session);
});

test('a session variable is the same text whether it came as UTF-8 bytes or as text', async () => {
  const { authenticate } = await authenticatorFor();
  for (const text of ['Zoë', '東京']) {
    for (const sent of [text, Buffer.from(text).toString('latin1')]) {
      const { session } = await authenticate({ ...asAdmin, 'x-hasura-role': sent, 'x-hasura-name': sent });
      expect(session).toEqual({ 'x-hasura-role': text, 'x-hasura-name': text });
    }
  }
});

test('the former name of the secret protects the server too', async () => {
  const env = { HASURA_GRAPHQL_ADMIN_SECRET: undefined, HASURA_GRAPHQL_ACCESS_KEY: ADMIN_SECRET };
  const { authenticate } = await authenticatorFor(env);
  expect((await authenticate({ 'x-hasura-access-key': ADMIN_SECRET })).role).toBe('admin');
  await expect(authenticate({})).rejects.toMatchObject({ code: 'access-denied', status: 401 });
});

test('a list of secrets takes the place of the single one, with a warning', async () => {
  const { authenticate, logs } = await authenticatorFor({ HASURA_GRAPHQL_ADMIN_SECRETS: '["first", "zwölf"]' });
  for (const secret of ['first', 'zwölf', Buffer.from('zwölf').toString('latin1')]) {
    expect((await authenticate({ 'x-hasura-admin-secret': secret })).role).toBe('admin');
  }
  await expect(authenticate(asAdmin)).rejects.toThrow('invalid x-hasura-admin-secret');
  expect(logs()).toMatch(/HASURA_GRAPHQL_ADMIN_SECRET is ignored.*is easy to guess/s);
});

test("an admin's empty role header is refused, not taken for the admin role", async () => {
  const { authenticate } = await authenticatorFor();
  await expect(authenticate({ ...asAdmin, 'x-hasura-role': '' })).rejects.toThrow('x-hasura-role must not be empty');
});

test('only the holder of the admin secret gets backend-only permissions', async () => {
  const { authenticate } = await authenticatorFor({ ...hmacEnv(), HASURA_GRAPHQL_UNAUTHORIZED_ROLE: 'anonymous' });
  const callers = [{ ...asAdmin, 'x-hasura-role': 'user' }, bearer(await signToken()), {}];
  const identities = await Promise.all(callers.map((headers) => authenticate({ ...headers, ...backendOnly })));
  expect(identities.map((identity) => identity.useBackendPermissions)).toEqual([true, false, false]);
});
