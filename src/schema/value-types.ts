import type { GraphQLEnumType, GraphQLList, GraphQLNonNull, GraphQLScalarType } from 'graphql';
import type { PgType } from '../catalog/pg-type.js';
import { required } from '../model/reach.js';
import type { Column, Table } from '../model/table.js';
import type { TableScope } from './table-scope.js';
import { listOf } from './type-registry.js';

/** The type of a column or argument. It serves for input and output alike. */
export type ValueType = GraphQLScalarType | GraphQLEnumType | GraphQLList<GraphQLNonNull<ValueType>>;

const scalarNames = new Map([
  ['bool', 'Boolean'],
  ['int2', 'smallint'],
  ['int4', 'Int'],
  ['int8', 'bigint'],
  ['float4', 'Float'],
  ['text', 'String'],
  ['varchar', 'String'],
]);

export function valueType(scope: TableScope, type: PgType): ValueType {
  const { schema } = scope;
  if (type.element && !schema.hasFeature('disable_postgres_arrays')) return listOf(valueType(scope, type.element));
  // A table's row type would otherwise take the name of that table's own GraphQL type.
  const name = type.isComposite ? `${type.name}_scalar` : type.name;
  return schema.types.scalar(scalarNames.get(name) ?? name.replace(/\W|^(?=\d)/g, '_'));
}

function enumType({ names, schema }: TableScope, table: Table): GraphQLEnumType {
  return schema.types.enum(names.tableType(table, 'enum'), undefined, () =>
    (table.enumValues ?? []).map(({ value, comment }) => [names.enumValue(value), { value, description: comment }]),
  );
}

export function columnType(scope: TableScope, { type, enumTable }: Column): ValueType {
  return enumTable === undefined ? valueType(scope, type) : enumType(scope, required(scope.source.tables, enumTable));
}
