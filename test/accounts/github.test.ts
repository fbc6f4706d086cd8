import { afterEach, describe, expect, test } from 'vitest';
import { everythingStored, freshAddress, startAccounts } from './support/accounts.js';
import { CALLBACK, CLIENT, startGithub, type Person } from './support/github.js';
import { startSmtp } from './support/smtp.js';

const [github, smtp] = [await startGithub(), await startSmtp()];
const env = { ...github.env, ...smtp.env, ROWCAST_ACCOUNTS_PROVIDERS: 'email,github' };
const app = await startAccounts({ env });
afterEach(() => github.overrides.clear());

let lastId = 1000;
const personWith = (email = freshAddress(), ...others: Person['emails']): Person => ({
  id: ++lastId,
  emails: [...others, { email, verified: true, primary: true }],
});

const begin = async (body: object = { redirect_uri: CALLBACK }, server = app) =>
  (await server.request('/v1/providers/github/authorize', { body })).json;
const send = (data: object, server = app) => server.request('/v1/login', { body: { provider: 'github', data } });

async function logIn(person: Person, server = app) {
  const { url, state } = await begin(undefined, server);
  return send({ code: github.agree(url, person), state, redirect_uri: CALLBACK }, server);
}

async function verifiedAccount() {
  const address = freshAddress();
  const { hasura_id: id } = (await app.signUp(address)).json;
  await app.verify((await smtp.mailTo(address)).token);
  return { address, id };
}

test('the first login makes an account, and later ones find it by its GitHub id', async () => {
  const person = personWith('Octo@Shop.test', { email: freshAddress(), verified: true, primary: false });
  const { json } = await logIn(person);
  const user = { hasura_id: expect.any(Number), hasura_roles: ['user'], email: 'octo@shop.test' };
  expect(json).toEqual({ ...user, auth_token: expect.any(String), new_user: true });
  expect((await app.info(json.auth_token)).json).toMatchObject(user);
  expect((await logIn({ ...person, emails: [] })).json).toMatchObject({ hasura_id: json.hasura_id, new_user: false });
  expect((await everythingStored(app)) + app.logs()).not.toContain('gho_');
});

test('first logins at the same moment make one account', async () => {
  const person = { ...personWith(), emails: [] };
  const replies = (await Promise.all([1, 2, 3].map(() => logIn(person)))).map(({ json }) => json);
  expect(new Set(replies.map((reply) => reply.hasura_id)).size).toBe(1);
  expect(replies.map((reply) => reply.new_user).sort()).toEqual([false, false, true]);
});

test('a disabled account cannot log in', async () => {
  const person = personWith();
  await app.metadata('set_user_disabled', { hasura_id: (await logIn(person)).json.hasura_id, disabled: true });
  expect((await logIn(person)).json.code).toBe('account-disabled');
});

describe('linking', () => {
  test('happens on an address that both sides have verified', async () => {
    const { address, id } = await verifiedAccount();
    const person = personWith(undefined, { email: address.toUpperCase(), verified: true, primary: false });
    expect((await logIn(person)).json).toMatchObject({ hasura_id: id, new_user: false });
  });

  test('does not happen on one that GitHub has not', async () => {
    const { address, id } = await verifiedAccount();
    const { json } = await logIn(personWith(undefined, { email: address, verified: false, primary: false }));
    expect(json.new_user).toBe(true);
    expect(json.hasura_id).not.toBe(id);
  });

  test('does not happen with an account that someone made beforehand, even once that is verified', async () => {
    const address = freshAddress();
    const { hasura_id: squatter } = (await app.signUp(address)).json;
    const person = personWith(address);
    const { json } = await logIn(person);
    expect(json.new_user).toBe(true);
    expect(json.hasura_id).not.toBe(squatter);
    await app.verify((await smtp.mailTo(address)).token);
    expect((await logIn(person)).json.hasura_id).toBe(json.hasura_id);
  });

  test("a later sign-up cannot put a password on a GitHub user's account", async () => {
    const address = freshAddress();
    await logIn(personWith(address));
    expect([(await app.signUp(address)).status, (await app.logIn(address)).status]).toEqual([409, 401]);
  });
});

describe('the state', () => {
  test('comes with the URL to send the user to', async () => {
    const { url, state } = await begin();
    const { origin, pathname, searchParams } = new URL(url);
    expect(origin + pathname).toBe(`${github.url}/login/oauth/authorize`);
    expect(Object.fromEntries(searchParams)).toEqual({
      client_id: CLIENT.id,
      scope: 'user:email',
      redirect_uri: CALLBACK,
      state,
      code_challenge: expect.stringMatching(/^[\w-]{43}$/),
      code_challenge_method: 'S256',
    });
  });

  test('must be ours, unused, current and for the same redirect_uri, or GitHub is not even asked', async () => {
    const expired = await begin();
    await app.sql('UPDATE hdb_catalog.rowcast_account_states SET expires_at = now()');
    const [used, diverted] = [await begin({}), await begin()];
    expect((await send({ code: github.agree(used.url, personWith()), state: used.state })).status).toBe(200);

    const asked = github.requests.length;
    for (const { url, state } of [{ ...used, state: 'made up' }, used, expired, diverted]) {
      const { json } = await send({ code: github.agree(url, personWith()), state, redirect_uri: `${CALLBACK}/other` });
      expect(json.code).toBe('invalid-state');
    }
    expect((await send({ code: 'any' })).json.error).toBe('key "state" not found');
    expect(github.requests).toHaveLength(asked);
  });

  test("does not go with the code of someone else's login", async () => {
    const [mine, theirs] = [await begin(), await begin()];
    const { status, json } = await send({ code: github.agree(theirs.url, personWith()), state: mine.state });
    expect([status, json.code]).toEqual([401, 'bad-verification-code']);
  });

  test('can be left to the client', async () => {
    const lenient = await startAccounts({ database: app.database, env: { ...env, ROWCAST_GITHUB_STATE: 'client' } });
    const code = github.agree(`${github.url}/login/oauth/authorize?scope=user:email&state=own`, personWith());
    expect((await send({ code, state: 'own' }, lenient)).json.new_user).toBe(true);
  });
});

describe("GitHub's errors", () => {
  test('reach the caller when the caller can fix them', async () => {
    const { url, state } = await begin({ redirect_uri: 'http://127.0.0.1/elsewhere' });
    const mismatch = await send({ code: github.agree(url, personWith()), state });
    expect([mismatch.status, mismatch.json.code]).toEqual([400, 'redirect-uri-mismatch']);
    const unverified = await logIn({ id: 1, emails: [{ email: freshAddress(), verified: false, primary: true }] });
    expect([unverified.status, unverified.json.code]).toEqual([403, 'unverified-user-email']);
  });

  test.for([
    ['/login/oauth/access_token', { body: { error: 'incorrect_client_credentials' } }, 'incorrect_client_credentials'],
    ['/login/oauth/access_token', { status: 503, body: '<html>' }, 'status 503'],
    ['/login/oauth/access_token', { body: 'access_token=gho_secret' }, 'not of the documented form'],
    ['/api/user', { status: 401, body: { message: 'Bad credentials' } }, 'status 401'],
    ['/api/user', { body: {} }, 'not of the documented form'],
    ['/api/user/emails', { status: 403, body: { message: 'API rate limit exceeded' } }, 'status 403'],
  ] as const)('are otherwise logged, and make no account: %s %j', async ([path, reply, reason]) => {
    const [users, logged] = [await app.sql('TABLE accounts.users'), app.logs().length];
    github.overrides.set(path, reply);
    const { status, json } = await logIn(personWith());
    expect([status, json.error]).toEqual([502, 'the login with GitHub failed']);
    expect(app.logs().slice(logged)).toContain(reason);
    expect(app.logs()).not.toMatch(new RegExp(`gho_|${CLIENT.secret}`));
    expect(await app.sql('TABLE accounts.users')).toEqual(users);
  });

  test('a token that may not list addresses gives an account without one', async () => {
    github.overrides.set('/api/user/emails', { status: 404, body: { message: 'Not Found' } });
    const { json } = await logIn(personWith());
    expect([json.new_user, json.email]).toEqual([true, undefined]);
  });
});
