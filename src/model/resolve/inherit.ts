import { isDeepStrictEqual } from 'node:util';
import type { PermissionKind } from '../../metadata/document/permission.js';
import type { SelectPermission, TablePermissions } from '../permissions.js';
import { always, anyOf, isAlways, type Predicate } from '../predicate.js';
import type { RootFieldKind } from '../table.js';

type Fields = 'columns' | 'computedFields';

/** A field shows on the rows on which some parent shows it. */
function unitedFields(parents: readonly SelectPermission[], fields: Fields): ReadonlyMap<string, Predicate> {
  const united = new Map<string, Predicate>();
  const made: { readonly conditions: readonly Predicate[]; readonly predicate: Predicate }[] = [];

  // Most fields show under the same few conditions, and then share one predicate.
  const eitherOf = (conditions: readonly Predicate[]): Predicate => {
    const same = made.find(
      (other) =>
        other.conditions.length === conditions.length &&
        other.conditions.every((condition, index) => condition === conditions[index]),
    );
    if (same) return same.predicate;
    const predicate = anyOf(conditions);
    made.push({ conditions, predicate });
    return predicate;
  };

  for (const name of new Set(parents.flatMap((parent) => [...parent[fields].keys()]))) {
    // A parent's own condition on a field already implies its filter.
    const conditions = parents.flatMap((parent) => {
      const condition = parent[fields].get(name);
      return condition ? [isAlways(condition) ? parent.filter : condition] : [];
    });
    const onEveryRow = parents.every((parent) => conditions.includes(parent.filter));
    united.set(name, onEveryRow ? always : eitherOf([...new Set(conditions)]));
  }
  return united;
}

const alternativesOf = (filter: Predicate): readonly Predicate[] => (filter.kind === 'or' ? filter.operands : [filter]);

function unitedRootFields(lists: readonly (ReadonlySet<RootFieldKind> | undefined)[]) {
  return lists.includes(undefined) ? undefined : new Set(lists.flatMap((list) => [...(list ?? [])]));
}

function unitedSelect(parents: readonly SelectPermission[]): SelectPermission {
  const limit = Math.max(...parents.map((parent) => parent.limit ?? Infinity));
  return {
    columns: unitedFields(parents, 'columns'),
    computedFields: unitedFields(parents, 'computedFields'),
    filter: anyOf([...new Set(parents.flatMap(({ filter }) => alternativesOf(filter)))]),
    limit: limit === Infinity ? undefined : limit,
    allowAggregations: parents.some((parent) => parent.allowAggregations),
    queryRootFields: unitedRootFields(parents.map((parent) => parent.queryRootFields)),
    subscriptionRootFields: unitedRootFields(parents.map((parent) => parent.subscriptionRootFields)),
  };
}

/** Select permissions unite. The others are inherited only when every parent that has one has the same. */
export function inherit(
  kind: PermissionKind,
  parents: readonly TablePermissions[],
): TablePermissions[PermissionKind] | 'conflict' {
  if (kind === 'select') {
    const given = [...new Set(parents.flatMap(({ select }) => select ?? []))];
    return given.length > 1 ? unitedSelect(given) : given[0];
  }
  const [first, ...others] = parents.flatMap((parent) => parent[kind] ?? []);
  return others.every((other) => isDeepStrictEqual(other, first)) ? first : 'conflict';
}
