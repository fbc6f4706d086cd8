import type { ForeignKey } from '../../catalog/catalog.js';
import { quoted, sameName } from '../../metadata/document/common.js';
import type { Cardinality, ManualConfiguration, RelationshipEntry } from '../../metadata/document/relationship.js';
import type { QualifiedName } from '../../postgres/sql.js';
import { invalid } from '../inconsistency.js';
import type { ColumnPair, TableKey } from '../predicate.js';
import { nativeQueryKey, tableKey, type Relationship, type Table } from '../table.js';
import type { BareTable } from './columns.js';

/** The tables and native queries of one source. */
export interface Neighbours {
  readonly source: string;
  readonly tables: ReadonlyMap<TableKey, BareTable>;
}

type Link = Pick<Relationship, 'target' | 'join' | 'nullable' | 'insertOrder'>;

export function trackedTable(name: QualifiedName, { source, tables }: Neighbours): BareTable {
  const found = tables.get(tableKey(name));
  if (!found) throw invalid(`table ${quoted(name)} does not exist in source: ${source}`);
  return found;
}

export const pairsOf = (from: readonly string[], to: readonly string[]): ColumnPair[] =>
  from.map((column, index) => ({ from: column, to: to[index] ?? column }));

const meaningOf = ({ target, columns, targetColumns }: ForeignKey): string =>
  JSON.stringify([
    target,
    pairsOf(columns, targetColumns).sort((first, second) => first.from.localeCompare(second.from)),
  ]);

function foreignKeyOn(columns: readonly string[], candidates: readonly ForeignKey[]): ForeignKey {
  const matching = candidates.filter(
    (key) => key.columns.length === columns.length && key.columns.every((column) => columns.includes(column)),
  );
  const [first] = matching;
  if (!first) throw invalid('no foreign constraint exists on the given column(s)');
  if (matching.some((key) => meaningOf(key) !== meaningOf(first))) {
    throw invalid('more than one foreign key constraint exists on the given column(s)');
  }
  return first;
}

function throughOwnKey(columns: readonly string[], { table, foreignKeys }: BareTable, neighbours: Neighbours): Link {
  const onTracked = foreignKeys.filter(({ target }) => neighbours.tables.get(tableKey(target)));
  const isOnColumns = (key: ForeignKey): boolean => columns.every((column) => key.columns.includes(column));
  const key = foreignKeyOn(columns, onTracked.some(isOnColumns) ? onTracked : foreignKeys);
  return {
    target: trackedTable(key.target, neighbours).table.key,
    join: pairsOf(key.columns, key.targetColumns),
    nullable: key.columns.some((column) => table.columns.get(column)?.nullable),
    insertOrder: 'before',
  };
}

function throughRemoteKey(columns: readonly string[], remote: BareTable, table: Table): Link {
  const key = foreignKeyOn(
    columns,
    remote.foreignKeys.filter(({ target }) => sameName(target, table.name)),
  );
  return {
    target: remote.table.key,
    join: pairsOf(key.targetColumns, key.columns),
    nullable: true,
    insertOrder: 'after',
  };
}

function manualTarget(
  { remote_table, remote_native_query: query = '' }: ManualConfiguration,
  neighbours: Neighbours,
): Table {
  if (remote_table) return trackedTable(remote_table, neighbours).table;
  const found = neighbours.tables.get(nativeQueryKey(query));
  if (!found) throw invalid(`native query "${query}" does not exist in source: ${neighbours.source}`);
  return found.table;
}

function throughMapping(manual: ManualConfiguration, table: Table, neighbours: Neighbours): Link {
  const target = manualTarget(manual, neighbours);
  const existing = (owner: Table, column: string): string => {
    if (!owner.columns.has(column)) throw invalid(`column "${column}" does not exist in table ${quoted(owner.name)}`);
    return column;
  };
  const pairs = Object.entries(manual.column_mapping);
  return {
    target: target.key,
    join: pairs.map(([from, to]) => ({ from: existing(table, from), to: existing(target, to) })),
    nullable: true,
    insertOrder: manual.insertion_order === 'after_parent' ? 'after' : 'before',
  };
}

function linkOf(using: RelationshipEntry['using'], own: BareTable, neighbours: Neighbours): Link {
  const { manual_configuration: manual, foreign_key_constraint_on: key = [] } = using;
  if (manual) return throughMapping(manual, own.table, neighbours);
  if (typeof key === 'string' || Array.isArray(key)) return throughOwnKey([key].flat(), own, neighbours);
  return throughRemoteKey(key.columns ?? [key.column], trackedTable(key.table, neighbours), own.table);
}

export function resolveRelationship(
  { name, using, comment }: RelationshipEntry,
  cardinality: Cardinality,
  own: BareTable,
  neighbours: Neighbours,
): Relationship {
  const link = linkOf(using, own, neighbours);
  const insertOrder = cardinality === 'array' ? 'after' : link.insertOrder;
  return { name, description: comment, cardinality, ...link, insertOrder };
}
