import type { LogicalModelEntry, NativeQueryEntry } from '../../metadata/document/native-query.js';
import type { PermissionEntry } from '../../metadata/document/permission.js';
import { attempt, invalid, type Inconsistency } from '../inconsistency.js';
import type { TableKey } from '../predicate.js';
import type { Tables } from '../reach.js';
import type { Table } from '../table.js';
import { resolveAccess, type Access } from './access.js';
import type { BareTable } from './columns.js';
import type { Resolved, SourceContext } from './context.js';
import { resolveLogicalModel, resolveNativeQuery, withRelationships } from './native-queries.js';
import { logicalModelObject, modelPermissionObject, nativeQueryObject } from './objects.js';

interface LogicalModel {
  readonly entry: LogicalModelEntry;
  readonly table: Table;
}

export interface NativeQueries {
  readonly queries: readonly { readonly table: Table }[];
  /** For the stage of permissions. A query has those of its logical model. */
  resolveAccess(tables: Tables): [TableKey, Access][];
}

/** A permission's `columns` may list fields that relationships fill. Those follow the permissions of their targets. */
function accessTo({ entry, table }: LogicalModel, tables: Tables, context: SourceContext): Resolved<Access> {
  const isColumn = (name: string): boolean =>
    table.columns.has(name) || entry.fields.every((field) => field.name !== name);
  const originals = new Map<PermissionEntry, PermissionEntry>();
  const select_permissions = entry.select_permissions.map((original) => {
    const { columns } = original.permission;
    const trimmed = {
      ...original,
      permission: { ...original.permission, columns: columns === '*' ? columns : columns.filter(isColumn) },
    };
    originals.set(trimmed, original);
    return trimmed;
  });
  return resolveAccess({ select_permissions }, table, tables, context, (_, trimmed) =>
    modelPermissionObject(context.source, entry.name, originals.get(trimmed) ?? trimmed),
  );
}

/** Resolves a source's logical models and native queries, and adds the queries to `bare` for relationships to reach. */
export function resolveNativeQueries(
  modelEntries: readonly LogicalModelEntry[],
  queryEntries: readonly NativeQueryEntry[],
  bare: Map<TableKey, BareTable>,
  context: SourceContext,
  found: Inconsistency[],
): NativeQueries {
  const { source } = context;
  const models = modelEntries.flatMap((entry): LogicalModel[] => {
    const resolve = () => ({ entry, table: resolveLogicalModel(entry, context) });
    return [attempt(found, () => logicalModelObject(source, entry), resolve) ?? []].flat();
  });

  const modelOf = ({ returns, root_field_name: name }: NativeQueryEntry): LogicalModel => {
    if (typeof returns !== 'string') {
      const entry = { name, ...returns };
      return { entry, table: resolveLogicalModel(entry, context) };
    }
    const model = models.find(({ entry }) => entry.name === returns);
    if (!model) throw invalid(`The logical model "${returns}" could not be found`);
    return model;
  };

  let pending = queryEntries.flatMap((entry) => {
    const resolve = () => {
      const model = modelOf(entry);
      const query = resolveNativeQuery(entry, model.table, context.catalog);
      bare.set(query.table.key, query);
      return { entry, model, query, table: query.table };
    };
    return attempt(found, () => nativeQueryObject(source, entry), resolve) ?? [];
  });

  // A query whose relationship fails is left out, which can break the relationships of others in turn.
  for (let before = -1; pending.length !== before;) {
    before = pending.length;
    pending = pending.flatMap((item) => {
      const resolve = () =>
        withRelationships(item.entry, item.model.entry, item.query, { source, tables: bare }, context);
      const table = attempt(found, () => nativeQueryObject(source, item.entry), resolve);
      if (!table) bare.delete(item.table.key);
      return table ? [{ ...item, table }] : [];
    });
  }

  return {
    queries: pending,
    resolveAccess: (tables) =>
      [...new Set([...models, ...pending.map(({ model }) => model)])].flatMap((model) => {
        const { value, inconsistencies } = accessTo(model, tables, context);
        found.push(...inconsistencies);
        return pending
          .filter((item) => item.model === model)
          .map(({ table }): [TableKey, Access] => [table.key, value]);
      }),
  };
}
