import { isDeepStrictEqual } from 'node:util';
import type { GraphQLSchema } from 'graphql';
import { ADMIN_ROLE } from '../../auth/identity.js';
import type { RemotePermissionEntry, RemoteSchemaEntry } from '../../metadata/document/remote-schemas.js';
import { attempt, invalid, type Inconsistency } from '../inconsistency.js';
import type { InheritedRoles } from '../model.js';
import type { Resolved } from '../resolve/context.js';
import { Memo } from '../resolve/memo.js';
import type { Grant } from './grant.js';
import { checkNames, reachableTypes, RemoteNames } from './names.js';
import { remotePermissionObject } from './objects.js';
import { readGrant } from './read-grant.js';
import type { RemoteReading, RemoteSchema } from './remote.js';

const ownGrants = new Memo<Grant>();
const remoteSchemas = new Memo<Resolved<RemoteSchema>>();

function grantOf(permission: RemotePermissionEntry, upstream: GraphQLSchema): Grant {
  if (permission.role === ADMIN_ROLE) throw invalid('cannot define permission for admin role');
  return ownGrants.of(permission, [upstream], () => readGrant(permission.definition.schema, upstream));
}

const inheritanceConflict = (role: string, entry: RemoteSchemaEntry): Inconsistency => ({
  type: 'inherited role permission inconsistency',
  name: role,
  entry,
  reason: `Could not inherit permission for the role '${role}' for the entity: 'remote schema: ${entry.name}'`,
  details: { entity: { remote_schema: entry.name } },
  refusal: 'never',
});

function resolveGrants(
  entry: RemoteSchemaEntry,
  upstream: GraphQLSchema,
  inheritedRoles: InheritedRoles,
  found: Inconsistency[],
): Map<string, Grant> {
  const grants = new Map<string, Grant>();
  for (const permission of entry.permissions) {
    const describe = () => remotePermissionObject(entry.name, permission);
    const grant = attempt(found, describe, () => grantOf(permission, upstream));
    if (grant) grants.set(permission.role, grant);
  }
  for (const [role, parents] of inheritedRoles) {
    // A role's own permission overrides its parents', even while it is inconsistent and so grants nothing.
    if (entry.permissions.some((permission) => permission.role === role)) continue;
    const [first, ...others] = parents.flatMap((parent) => grants.get(parent) ?? []);
    if (others.some((other) => !isDeepStrictEqual(other, first))) found.push(inheritanceConflict(role, entry));
    else if (first) grants.set(role, first);
  }
  return grants;
}

/** Throws if the schema itself cannot be served. A permission that cannot be is among the inconsistencies. */
export function resolveRemoteSchema(
  entry: RemoteSchemaEntry,
  reading: RemoteReading | undefined,
  inheritedRoles: InheritedRoles,
): Resolved<RemoteSchema> {
  if (!reading?.introspection) throw invalid(reading?.failure ?? 'the remote schema was not read');
  const { endpoint, introspection } = reading;
  return remoteSchemas.of(entry, [reading, inheritedRoles], () => {
    const { upstream } = introspection;
    const names = new RemoteNames(entry.definition.customization);
    const types = reachableTypes(upstream);
    checkNames(upstream, types, names);
    const inconsistencies: Inconsistency[] = [];
    const grants = resolveGrants(entry, upstream, inheritedRoles, inconsistencies);
    return { value: { ...introspection, name: entry.name, endpoint, names, types, grants }, inconsistencies };
  });
}
