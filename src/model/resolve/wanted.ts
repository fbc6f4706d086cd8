import { keyOf } from '../../catalog/catalog.js';
import type { Wanted } from '../../catalog/read.js';
import type { FieldType } from '../../metadata/document/native-query.js';
import type { SourceEntry } from '../../metadata/document/source.js';
import type { QualifiedName } from '../../postgres/sql.js';

const byKey = (names: readonly QualifiedName[]) => new Map(names.map((name) => [keyOf(name), name]));

const scalarsIn = (type: FieldType): string[] =>
  type.array ? scalarsIn(type.array) : type.scalar ? [type.scalar] : [];

/** Everything that resolving a source will look for in its catalog. */
export function wantedBy({ tables, functions, native_queries: queries, logical_models }: SourceEntry): Wanted {
  const models = [...logical_models, ...queries.flatMap(({ returns }) => (typeof returns === 'string' ? [] : returns))];
  return {
    tables: byKey(tables.map(({ table }) => table)),
    functions: byKey([
      ...functions.map((entry) => entry.function),
      ...tables.flatMap((entry) => entry.computed_fields.map(({ definition }) => definition.function)),
    ]),
    enumRows: new Set(tables.filter((entry) => entry.is_enum).map(({ table }) => keyOf(table))),
    types: new Set([
      ...models.flatMap(({ fields }) => fields.flatMap(({ type }) => scalarsIn(type))),
      ...queries.flatMap((query) => Object.values(query.arguments).map(({ type }) => type)),
    ]),
  };
}
