import type { Identity } from '../auth/identity.js';
import type { Predicate, Value } from './predicate.js';
import type { RootFieldKind } from './table.js';

export interface SelectPermission {
  /** Readable columns, each with the rows on which it shows. Only inherited roles have anything but `always`. */
  readonly columns: ReadonlyMap<string, Predicate>;
  /** Readable scalar computed fields, likewise. Those that return a table follow that table's permission. */
  readonly computedFields: ReadonlyMap<string, Predicate>;
  readonly filter: Predicate;
  readonly limit?: number;
  readonly allowAggregations: boolean;
  /** Absent when every root field is allowed. */
  readonly queryRootFields?: ReadonlySet<RootFieldKind>;
  readonly subscriptionRootFields?: ReadonlySet<RootFieldKind>;
}

/** A `validate_input` webhook, with its URL and headers already taken from the environment. */
export interface InputValidation {
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly forwardClientHeaders: boolean;
  readonly timeoutSeconds: number;
}

interface WritePermission {
  readonly backendOnly: boolean;
  readonly validateInput?: InputValidation;
}

export interface InsertPermission extends WritePermission {
  /** The columns that a caller may give: writable, and not preset. */
  readonly columns: ReadonlySet<string>;
  readonly presets: ReadonlyMap<string, Value>;
  readonly check: Predicate;
}

export interface UpdatePermission extends InsertPermission {
  readonly filter: Predicate;
}

export interface DeletePermission extends WritePermission {
  readonly filter: Predicate;
}

/** What one role may do with one table. What is absent is denied. */
export interface TablePermissions {
  readonly select?: SelectPermission;
  readonly insert?: InsertPermission;
  readonly update?: UpdatePermission;
  readonly delete?: DeletePermission;
}

/** What permissions depend on, apart from session variables. */
export type Grantee = Pick<Identity, 'role' | 'useBackendPermissions'>;

/** Leaves out what is kept for backends, unless the grantee is one. */
export function permissionsFor(permissions: TablePermissions, { useBackendPermissions }: Grantee): TablePermissions {
  if (useBackendPermissions) return permissions;
  const open = <Permission extends WritePermission>(permission?: Permission): Permission | undefined =>
    permission?.backendOnly ? undefined : permission;
  const { select, insert, update, delete: remove } = permissions;
  return { select, insert: open(insert), update: open(update), delete: open(remove) };
}
