import { z } from 'zod';
import { comment, identifier, nonEmptyText, optional, qualifiedName } from './common.js';

const columnList = z.array(identifier).min(1);

const remoteForeignKey = z
  .object(
    {
      column: optional(identifier),
      columns: optional(z.union([identifier.transform((column) => [column]), columnList])),
      table: qualifiedName,
    },
    'Expecting object { table, columns }.',
  )
  .refine(({ column, columns }) => !column !== !columns, 'expected exactly one of "column" and "columns"')
  .transform(({ column, columns = [], table }) => {
    const [only, ...more] = column === undefined ? columns : [column];
    return only !== undefined && more.length === 0 ? { column: only, table } : { columns, table };
  });

export const manualConfiguration = z
  .object({
    column_mapping: z.record(identifier, identifier),
    insertion_order: z.enum(['before_parent', 'after_parent']).nullable().default(null),
    remote_table: optional(qualifiedName),
    remote_native_query: optional(nonEmptyText),
  })
  .refine(
    ({ remote_table, remote_native_query }) => !remote_table !== !remote_native_query,
    'expected exactly one of "remote_table" and "remote_native_query"',
  );

const using = <ForeignKey>(foreignKey: z.ZodType<ForeignKey>) =>
  z
    .object({ foreign_key_constraint_on: optional(foreignKey), manual_configuration: optional(manualConfiguration) })
    .refine(
      ({ foreign_key_constraint_on, manual_configuration }) => !foreign_key_constraint_on !== !manual_configuration,
      'expected exactly one of "foreign_key_constraint_on" and "manual_configuration"',
    );

export const relationshipSchemas = {
  object: z.object({ name: nonEmptyText, using: using(z.union([identifier, columnList, remoteForeignKey])), comment }),
  array: z.object({ name: nonEmptyText, using: using(remoteForeignKey), comment }),
};

export type Cardinality = keyof typeof relationshipSchemas;

export const cardinalities = ['object', 'array'] as const satisfies Cardinality[];

/** An array relationship has the same form, but its foreign key is always on the other table. */
export type RelationshipEntry = z.output<typeof relationshipSchemas.object>;

export type ManualConfiguration = z.output<typeof manualConfiguration>;
