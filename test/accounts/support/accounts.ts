import { expect } from 'vitest';
import { startRowcast, type TestRowcast } from '../../support/index.js';
import type { RowcastOptions } from '../../support/rowcast.js';

export const PASSWORD = 'correct horse';
export const OWN_ROW = 'subscription { accounts_users { id } }';

export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

let count = 0;
export const freshName = () => `user${++count}`;
export const freshAddress = () => `${freshName()}@shop.test`;

/** A server with accounts, and short ways to call it. Every test comes from one IP address, so that limit is high. */
export async function startAccounts({ env, ...options }: RowcastOptions = {}) {
  const defaults = { ROWCAST_ACCOUNTS_PROVIDERS: 'email,username', ROWCAST_ACCOUNTS_IP_LIMIT: '100000' };
  const app = await startRowcast({ ...options, env: { ...defaults, ...env } });
  const enter =
    (path: string) =>
    (name: string, password = PASSWORD) => {
      const provider = name.includes('@') ? 'email' : 'username';
      return app.request(path, { body: { provider, data: { [provider]: name, password } } });
    };
  const signUp = enter('/v1/signup');
  return {
    ...app,
    signUp,
    logIn: enter('/v1/login'),
    info: (token: string) => app.request('/v1/user/info', { headers: bearer(token) }),
    logOut: (token: string) => app.request('/v1/user/logout', { method: 'POST', headers: bearer(token) }),
    changePassword: (token: string, old_password: string, new_password: string) =>
      app.request('/v1/user/change-password', { body: { old_password, new_password }, headers: bearer(token) }),
    verify: (token: string) => app.request(`/v1/providers/email/verify-email?token=${token}`),
    forgot: (email: string) => app.request('/v1/providers/email/forgot-password', { body: { email } }),
    reset: (token: string, password: string) =>
      app.request('/v1/providers/email/reset-password', { body: { token, password } }),
    queryAs: async (token: string, query = '{ accounts_users { id } }', headers = {}) =>
      (await app.request('/v1/graphql', { body: { query }, headers: { ...bearer(token), ...headers } })).json,
    /** Signs up with a username. */
    async newUser() {
      const name = freshName();
      const { status, json } = await signUp(name);
      expect(status).toBe(200);
      return { name, id: json.hasura_id, token: json.auth_token };
    },
  };
}

/** Lets the role `user` read its own row. */
export async function trackUsers(app: TestRowcast) {
  const table = { schema: 'accounts', name: 'users' };
  const filter = { id: { _eq: 'X-Hasura-User-Id' } };
  await app.track(table);
  await app.metadata('pg_create_select_permission', { table, role: 'user', permission: { columns: '*', filter } });
  return { table, filter };
}

export const denied = { errors: [{ extensions: { code: 'access-denied' } }] };

/** Every row of every table, queues included, as text. */
export async function everythingStored({ sql }: Pick<TestRowcast, 'sql'>): Promise<string> {
  const [{ text }] = await sql(`
    SELECT string_agg(query_to_xml(format('TABLE %I.%I', schemaname, tablename), true, false, '')::text, '') AS text
    FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')`);
  return text;
}
