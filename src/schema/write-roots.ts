import { GraphQLList } from 'graphql';
import { keyArguments } from './arguments.js';
import { filterType } from './filter-types.js';
import type { OutputEntry } from './meaning.js';
import { tableRoot } from './read-roots.js';
import { rowType } from './row-types.js';
import type { TableScope } from './table-scope.js';
import { listOf, nonNull } from './type-registry.js';
import { canInsert, insertType, onConflictArgument, responseType, updateArguments } from './write-types.js';

function insertRoots(scope: TableScope): OutputEntry[] {
  if (!canInsert(scope)) return [];
  const [row, onConflict, where] = [insertType(scope), onConflictArgument(scope), `into the table: ${scope.label}`];
  const objects = scope.keyword('objects', nonNull(listOf(row)), 'the rows to be inserted');
  const many = tableRoot(scope, 'insert', responseType(scope), `insert data ${where}`, [objects, ...onConflict]);
  if (!scope.hasRows) return [many];
  const object = scope.keyword('object', nonNull(row), 'the row to be inserted');
  return [
    many,
    tableRoot(scope, 'insert_one', rowType(scope), `insert a single row ${where}`, [object, ...onConflict]),
  ];
}

function updateRoots(scope: TableScope): OutputEntry[] {
  const { table, label, permissions, schema } = scope;
  if (!table.updatable || !permissions.update) return [];
  const operators = updateArguments(scope);
  if (operators.length === 0 && permissions.update.presets.size === 0) return [];
  const where = scope.keyword('where', nonNull(filterType(scope)), 'filter the rows which have to be updated');
  const entries = [
    tableRoot(scope, 'update', responseType(scope), `update data of the table: ${label}`, [...operators, where]),
  ];
  if (scope.keyColumns) {
    const about = `primary key columns input for table: ${label.slice(1, -1)}`;
    const key = scope.inputType('pk_columns_input', about, () => keyArguments(scope));
    const args = [...operators, scope.keyword('pk_columns', nonNull(key))];
    entries.push(tableRoot(scope, 'update_by_pk', rowType(scope), `update single row of the table: ${label}`, args));
  }
  if (!schema.hasFeature('hide_update_many_fields')) {
    const update = scope.inputType('updates', undefined, () => [...operators, where]);
    const args = [scope.keyword('updates', nonNull(listOf(update)), 'updates to execute, in order')];
    const type = new GraphQLList(responseType(scope));
    entries.push(tableRoot(scope, 'update_many', type, `update multiples rows of table: ${label}`, args));
  }
  return entries;
}

function deleteRoots(scope: TableScope): OutputEntry[] {
  if (!scope.table.deletable || !scope.permissions.delete) return [];
  const from = `from the table: ${scope.label}`;
  const where = scope.keyword('where', nonNull(filterType(scope)), 'filter the rows which have to be deleted');
  const many = tableRoot(scope, 'delete', responseType(scope), `delete data ${from}`, [where]);
  if (!scope.keyColumns) return [many];
  return [many, tableRoot(scope, 'delete_by_pk', rowType(scope), `delete single row ${from}`, keyArguments(scope))];
}

export const writeRoots = (scope: TableScope): OutputEntry[] => [
  ...insertRoots(scope),
  ...updateRoots(scope),
  ...deleteRoots(scope),
];
