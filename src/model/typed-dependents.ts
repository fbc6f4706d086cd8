import { permissionKinds } from '../metadata/document/permission.js';
import type { SourceEntry } from '../metadata/document/source.js';
import type { QualifiedName } from '../postgres/sql.js';
import type { Predicate, TableKey, Value } from './predicate.js';
import { permissionObject } from './resolve/objects.js';
import type { Source } from './source.js';
import { tableKey } from './table.js';

const isFixed = (value: Value | undefined): boolean =>
  value?.kind === 'constant' || (value?.kind === 'list' && value.items.some(isFixed));

/** The permissions that hold a fixed value for a column, which could mean something else under another type. */
export function typedDependents(entry: SourceEntry, source: Source, table: QualifiedName, column: string): string[] {
  const target = tableKey(table);
  const comparesIt = (predicate: Predicate, row: TableKey): boolean => {
    switch (predicate.kind) {
      case 'and':
      case 'or':
        return predicate.operands.some((operand) => comparesIt(operand, row));
      case 'not':
        return comparesIt(predicate.operand, row);
      case 'rule':
        return comparesIt(predicate.holds, row);
      case 'exists':
        return comparesIt(predicate.where, predicate.rows.table);
      case 'compare': {
        const { left, operands } = predicate;
        return row === target && left.kind === 'column' && left.name === column && operands.some(isFixed);
      }
      default:
        return false;
    }
  };

  const dependents = entry.tables.flatMap((owner) => {
    const key = tableKey(owner.table);
    return permissionKinds.flatMap((kind) =>
      owner[`${kind}_permissions`].flatMap((item) => {
        const permission = source.permissions(key, item.role)[kind];
        if (!permission) return [];
        const depends =
          ('filter' in permission && comparesIt(permission.filter, key)) ||
          ('check' in permission &&
            (comparesIt(permission.check, key) || (key === target && isFixed(permission.presets.get(column)))));
        return depends ? (permissionObject(source.name, owner.table, kind, item).dependent ?? []) : [];
      }),
    );
  });
  return dependents.sort();
}
