import type { Operation, Permission, PermissionEntry, TableEntry } from '../client/document.js';
import type { Inconsistency } from '../client/inconsistencies.js';
import { isJsonObject } from '../client/json.js';
import type { Command } from '../client/metadata.js';

/** One cell of the matrix. */
export interface Grant {
  readonly source: string;
  readonly entry: TableEntry;
  readonly role: string;
  readonly operation: Operation;
}

export const storedPermission = ({ entry, role, operation }: Omit<Grant, 'source'>): PermissionEntry | undefined =>
  entry[`${operation}_permissions`]?.find((permission) => permission.role === role);

export const isAbout = (
  { source, entry, role, operation }: Grant,
  { type, name, definition }: Inconsistency,
): boolean =>
  type === `${operation}_permission` &&
  name.endsWith(` in source ${source}`) &&
  isJsonObject(definition) &&
  definition.role === role &&
  isJsonObject(definition.table) &&
  definition.table.schema === entry.table.schema &&
  definition.table.name === entry.table.name;

export const dropCommand = ({ source, entry, role, operation }: Grant): Command => ({
  type: `pg_drop_${operation}_permission`,
  args: { source, table: entry.table, role },
});

/** Atomic, so that what depends on the permission is checked only once it is back. */
export function saveCommand(grant: Grant, permission: Permission, comment: string): Command {
  const { source, entry, role, operation } = grant;
  const args = { source, table: entry.table, role, permission, comment: comment || undefined };
  const create = { type: `pg_create_${operation}_permission`, args };
  return storedPermission(grant) ? { type: 'bulk_atomic', args: [dropCommand(grant), create] } : create;
}
