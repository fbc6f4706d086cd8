import { join } from 'node:path';
import { SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import { createDatabase, createFolder, eventually, startRowcast, startWebhook, writeFiles } from '../support/index.js';
import { denied, startAccounts, trackUsers } from './support/accounts.js';
import { startGithub } from './support/github.js';
import { startSmtp } from './support/smtp.js';

const [database, smtp, github] = [await createDatabase(), await startSmtp(), await startGithub()];
const folder = createFolder();
writeFiles(folder, { 'no-link.html': 'Hello', 'typo.html': '{{link}} {{name}}' });
const usernames = { ROWCAST_ACCOUNTS_PROVIDERS: 'username' };

test('without a provider there are no routes and no tables', async () => {
  const app = await startRowcast({ database });
  for (const path of ['/v1/signup', '/v1/login', '/v1/user/logout', '/v1/providers/email/forgot-password']) {
    expect((await app.request(path, { body: {} })).status).toBe(404);
  }
  for (const path of ['/v1/user/info', '/ui/verify-email']) expect((await app.request(path)).status).toBe(404);
  expect(await app.sql("SELECT to_regnamespace('accounts') AS schema")).toEqual([{ schema: null }]);
});

test.for([
  [{ HASURA_GRAPHQL_ADMIN_SECRET: undefined }, 'accounts need HASURA_GRAPHQL_ADMIN_SECRET'],
  [{ ROWCAST_ACCOUNTS_DEFAULT_ROLES: 'user, admin' }, 'cannot include admin'],
  [{ HASURA_GRAPHQL_UNAUTHORIZED_ROLE: 'user' }, 'cannot be one of ROWCAST_ACCOUNTS_DEFAULT_ROLES'],
  [{ ROWCAST_ACCOUNTS_PROVIDERS: 'google' }, 'must be one of email, username, github'],
  [{ ROWCAST_PUBLIC_URL: 'https://shop.test' }, 'needs ROWCAST_SMTP_URL'],
  [{ ...smtp.env, ROWCAST_MAIL_FROM: undefined }, 'needs ROWCAST_MAIL_FROM'],
  [{ ROWCAST_ACCOUNTS_RESET_SUBJECT: 'Hi\r\nBcc: b@shop.test' }, 'must be one line'],
  [{ ROWCAST_ACCOUNTS_VERIFY_TEMPLATE: join(folder, 'no-link.html') }, 'must hold {{link}} or {{token}}'],
  [{ ROWCAST_ACCOUNTS_VERIFY_TEMPLATE: join(folder, 'typo.html') }, '{{name}} is not one of'],
  [{ ROWCAST_ACCOUNTS_RESET_TEMPLATE: join(folder, 'absent.html') }, 'there is no such file'],
  [
    { ...github.env, ROWCAST_ACCOUNTS_PROVIDERS: 'github', ROWCAST_GITHUB_CLIENT_SECRET: undefined },
    'needs ROWCAST_GITHUB_CLIENT_SECRET',
  ],
] as const)('the server does not start: %$ $1', async ([env, cause]) => {
  await expect(startAccounts({ database, env })).rejects.toThrow(cause);
});

test('the tables are in the default source, and not with the metadata', async () => {
  const roles = { ROWCAST_ACCOUNTS_DEFAULT_ROLES: 'user,reader' };
  const metadata = await createDatabase();
  const env = { ...usernames, ...roles, HASURA_GRAPHQL_METADATA_DATABASE_URL: metadata.url };
  const app = await startAccounts({ env });
  const { id } = await app.newUser();
  expect(await app.sql('SELECT id, roles FROM accounts.users')).toEqual([{ id, roles: ['user', 'reader'] }]);
  expect((await app.forgot('a@shop.test')).status).toBe(404);

  await app.sql('UPDATE hdb_catalog.rowcast_account_sessions SET expires_at = now()');
  await startAccounts({ database: app.database, env });
  await eventually(async () => expect(await app.sql('TABLE hdb_catalog.rowcast_account_sessions')).toEqual([]));
});

describe('session tokens work beside', async () => {
  const own = await createDatabase();
  const first = await startAccounts({ database: own, env: usernames });
  await trackUsers(first);
  const [ann, bob] = [await first.newUser(), await first.newUser()];
  const rowOf = ({ id }: { id: number }) => ({ data: { accounts_users: [{ id }] } });

  test('JWTs', async () => {
    const key = 'a key of thirty-two bytes or more';
    const env = { ...usernames, HASURA_GRAPHQL_JWT_SECRET: JSON.stringify({ type: 'HS256', key }) };
    const app = await startAccounts({ database: own, env });
    const roles = { 'x-hasura-allowed-roles': ['user'], 'x-hasura-default-role': 'user' };
    const jwt = await new SignJWT({ 'https://hasura.io/jwt/claims': { ...roles, 'x-hasura-user-id': String(bob.id) } })
      .setProtectedHeader({ alg: 'HS256' })
      .sign(Buffer.from(key));
    expect([await app.queryAs(ann.token), await app.queryAs(jwt)]).toEqual([rowOf(ann), rowOf(bob)]);
  });

  test('an auth webhook, which is never shown one', async () => {
    const hook = await startWebhook(() => ({ body: { 'x-hasura-role': 'user', 'x-hasura-user-id': String(bob.id) } }));
    const app = await startAccounts({ database: own, env: { ...usernames, HASURA_GRAPHQL_AUTH_HOOK: hook.url } });
    expect([await app.queryAs(ann.token), await app.queryAs('opaque')]).toEqual([rowOf(ann), rowOf(bob)]);
    expect(await app.queryAs('rowcast_ended')).toMatchObject(denied);
    expect(hook.requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer opaque']);
  });
});
