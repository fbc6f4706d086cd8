import { z } from 'zod';
import { comment, graphqlName, identifier, nonEmptyText, optional, uniqueListOf, withDefault } from './common.js';
import { permissionList, permissionSchemas } from './permission.js';
import { manualConfiguration } from './relationship.js';

const nullable = optional(z.boolean());

export type FieldType = Readonly<{ array?: FieldType; logical_model?: string; nullable?: boolean; scalar?: string }>;

const fieldType: z.ZodType<FieldType> = z
  .object({
    array: optional(z.lazy(() => fieldType)),
    logical_model: optional(nonEmptyText),
    nullable,
    scalar: optional(identifier),
  })
  .refine(
    ({ array, logical_model, scalar }) => [array, logical_model, scalar].filter(Boolean).length === 1,
    'expected exactly one of "scalar", "logical_model" and "array"',
  );

// The older form has the scalar's name as `type`, with `nullable` beside it.
const field = z
  .object({ description: comment, name: identifier, type: z.union([identifier, fieldType]), nullable })
  .transform(({ description, name, type, nullable }) => ({
    description,
    name,
    type: typeof type === 'string' ? { nullable: nullable ?? false, scalar: type } : type,
  }));

const modelKeys = {
  fields: uniqueListOf<{ description?: string; name: string; type: FieldType }>(field, 'fields', ({ name }) => name),
  select_permissions: permissionList(permissionSchemas.select, 'select'),
};

export const logicalModelSchema = z.object({ name: graphqlName, description: comment, ...modelKeys });

const relationships = (what: string) =>
  uniqueListOf(z.object({ name: nonEmptyText, using: manualConfiguration, comment }), what, ({ name }) => name);

export const nativeQuerySchema = z.object({
  root_field_name: graphqlName,
  description: comment,
  arguments: withDefault(z.record(graphqlName, z.object({ description: comment, nullable, type: identifier })), {}),
  code: nonEmptyText,
  returns: z.union([nonEmptyText, z.object(modelKeys)]),
  object_relationships: relationships('object relationships'),
  array_relationships: relationships('array relationships'),
});

export type LogicalModelEntry = Readonly<z.output<typeof logicalModelSchema>>;
export type NativeQueryEntry = Readonly<z.output<typeof nativeQuerySchema>>;
