import type { GraphQLEnumType, GraphQLList, GraphQLNonNull, GraphQLScalarType } from 'graphql';
import type { PgType } from '../catalog/pg-type.js';
import { scalarName } from '../model/naming.js';
import { required } from '../model/reach.js';
import type { Column, Table } from '../model/table.js';
import type { TableScope } from './table-scope.js';
import { listOf } from './type-registry.js';

/** The type of a column or argument. It serves for input and output alike. */
export type ValueType = GraphQLScalarType | GraphQLEnumType | GraphQLList<GraphQLNonNull<ValueType>>;

export function valueType(scope: TableScope, type: PgType): ValueType {
  const { schema } = scope;
  if (type.element && !schema.hasFeature('disable_postgres_arrays')) return listOf(valueType(scope, type.element));
  return schema.types.scalar(scalarName(type));
}

function enumType({ names, schema }: TableScope, table: Table): GraphQLEnumType {
  return schema.types.enum(names.tableType(table, 'enum'), undefined, () =>
    (table.enumValues ?? []).map(({ value, comment }) => [names.enumValue(value), { value, description: comment }]),
  );
}

export function columnType(scope: TableScope, { type, enumTable }: Column): ValueType {
  return enumTable === undefined ? valueType(scope, type) : enumType(scope, required(scope.source.tables, enumTable));
}
