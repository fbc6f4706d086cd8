import { RowcastError } from '../errors/rowcast-error.js';
import type { JsonObject } from '../json/value.js';
import { join, param, sql, type Sql } from '../postgres/sql.js';
import { describeUser } from './payloads.js';
import type { AccountServices } from './services.js';
import { revokeAccess } from './sessions.js';
import { managing } from './store.js';
import { named, updateUser, USER_COLUMNS, type User } from './users.js';

export interface UserSearch {
  readonly after: number;
  readonly limit: number;
  readonly email?: string;
  readonly username?: string;
}

const describeInFull = (user: User): JsonObject => ({
  ...describeUser(user),
  email_verified: user.email_verified,
  disabled: user.disabled,
  created_at: user.created_at.toISOString(),
});

export async function listUsers({ database }: AccountServices, search: UserSearch): Promise<JsonObject> {
  const filters = (['email', 'username'] as const).flatMap((provider) => {
    const name = search[provider];
    return name === undefined ? [] : [named({ provider, name })];
  });
  const users = await database.query<User>(sql`
    SELECT ${USER_COLUMNS} FROM accounts.users WHERE ${join([sql`id > ${param(search.after)}`, ...filters], sql` AND `)}
    ORDER BY id LIMIT ${param(search.limit)}`);
  return { users: users.map(describeInFull) };
}

async function changeUser({ database, sessions }: AccountServices, id: number, change: Sql): Promise<JsonObject> {
  const user = await managing(database, async (connection) => {
    const changed = await updateUser(connection, id, change);
    if (!changed) throw new RowcastError('not-exists', `there is no user ${id}`, { path: ['hasura_id'] });
    if (changed.disabled) await revokeAccess(connection, id);
    return changed;
  });
  await sessions.announce(id);
  return describeInFull(user);
}

export const setRoles = (services: AccountServices, id: number, roles: readonly string[]): Promise<JsonObject> =>
  changeUser(services, id, sql`roles = ${param([...new Set(roles)])}`);

export const setDisabled = (services: AccountServices, id: number, isDisabled: boolean): Promise<JsonObject> =>
  changeUser(services, id, sql`disabled = ${param(isDisabled)}`);
