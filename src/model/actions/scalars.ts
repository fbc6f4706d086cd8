import type { PgType } from '../../catalog/pg-type.js';
import { Names, scalarName } from '../naming.js';
import { Memo } from '../resolve/memo.js';
import type { Source } from '../source.js';
import type { Table } from '../table.js';
import type { EnumValue } from './action.js';

export const graphqlScalars: ReadonlySet<string> = new Set(['Boolean', 'Float', 'ID', 'Int', 'String']);

// Listed rather than read from a catalog, so that actions keep working while a database is away.
const postgresScalars: ReadonlySet<string> = new Set(
  `bigint bit bool boolean box box2d box3d bpchar bytea char cidr circle citext cube date daterange float4 float8
  geography geometry hstore inet int2 int4 int4range int8 int8range integer interval json jsonb jsonpath line lquery
  lseg ltree ltxtquery macaddr macaddr8 money name numeric numrange oid path point polygon raster real smallint text
  time timestamp timestamptz timetz tsquery tsrange tstzrange tsvector uuid varbit varchar vector xml`.split(/\s+/),
);

const innermost = (type: PgType): string => (type.element ? innermost(type.element) : scalarName(type));

const columnTypes = new Memo<ReadonlySet<string>>();

const columnTypesOf = (source: Source): ReadonlySet<string> =>
  columnTypes.of(source.tables, [], () => {
    const names = new Set<string>();
    for (const table of source.tables.values()) {
      for (const { type } of table.columns.values()) names.add(innermost(type));
    }
    return names;
  });

export const isColumnType = (name: string, sources: readonly Source[]): boolean =>
  sources.some((source) => columnTypesOf(source).has(name));

/** Whether a type may be used without being defined. Postgres names an array after its element, behind `_`. */
export function isKnownScalar(name: string, sources: readonly Source[]): boolean {
  const element = name.replace(/^_/, '');
  return graphqlScalars.has(name) || postgresScalars.has(element) || isColumnType(element, sources);
}

/** The enum table that gives this very type. Repeating such a type is the only way to use it in an action. */
export function enumTableLike(
  { name, values }: { readonly name: string; readonly values: readonly EnumValue[] },
  sources: Iterable<Source>,
): { source: Source; table: Table } | undefined {
  const spelled = (names: readonly string[]): string => names.toSorted().join();
  for (const source of sources) {
    const names = new Names(source.customization);
    for (const table of source.tables.values()) {
      if (!table.enumValues || names.tableType(table, 'enum') !== name) continue;
      const stored = table.enumValues.map(({ value }) => names.enumValue(value));
      if (spelled(stored) === spelled(values.map(({ value }) => value))) return { source, table };
    }
  }
  return undefined;
}
