import { ADMIN_ROLE } from '../../auth/identity.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import { without } from '../../metadata/edit.js';
import { inconsistency, type Inconsistency } from '../inconsistency.js';
import type { InheritedRoles } from '../model.js';
import type { Resolved } from './context.js';
import { Memo } from './memo.js';

type RoleEntry = MetadataDocument['inherited_roles'][number];

const broken = (entry: RoleEntry, reason: string): Inconsistency =>
  inconsistency(
    {
      type: 'inherited_role',
      name: `inherited_role ${entry.role_name}`,
      definition: entry,
      entry,
      drop: (document) => ({ ...document, inherited_roles: without(document.inherited_roles, entry) }),
    },
    reason,
  );

/** Parents before heirs. Roles on a cycle, or below one, never get their turn. */
function inOrder(entries: readonly RoleEntry[]): InheritedRoles {
  const heirs = new Map(entries.map(({ role_name }) => [role_name, [] as RoleEntry[]]));
  const waitingFor = new Map<RoleEntry, number>();
  for (const entry of entries) {
    const lists = [...new Set(entry.role_set)].flatMap((parent) => (heirs.has(parent) ? [heirs.get(parent)] : []));
    for (const list of lists) list?.push(entry);
    waitingFor.set(entry, lists.length);
  }
  const ready = entries.filter((entry) => waitingFor.get(entry) === 0);
  for (const { role_name } of ready) {
    for (const heir of heirs.get(role_name) ?? []) {
      const remaining = (waitingFor.get(heir) ?? 0) - 1;
      waitingFor.set(heir, remaining);
      if (remaining === 0) ready.push(heir);
    }
  }
  return new Map(ready.map(({ role_name, role_set }) => [role_name, [...new Set(role_set)]]));
}

const orders = new Memo<Resolved<InheritedRoles>>();

export function resolveInheritedRoles(entries: readonly RoleEntry[]): Resolved<InheritedRoles> {
  return orders.of(entries, [], () => {
    const roles = inOrder(entries.filter(({ role_name }) => role_name !== ADMIN_ROLE));
    const reasonFor = ({ role_name }: RoleEntry): string =>
      role_name === ADMIN_ROLE
        ? 'the admin role cannot be an inherited role'
        : `found cycle(s) in roles: "${role_name}" inherits from itself, or from a role that does`;
    const leftOut = entries.filter(({ role_name }) => !roles.has(role_name));
    return { value: roles, inconsistencies: leftOut.map((entry) => broken(entry, reasonFor(entry))) };
  });
}
