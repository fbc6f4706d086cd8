import { z } from 'zod';
import type { JsonObject } from '../../json/value.js';
import { graphqlName, identifier, jsonObject, nonEmptyText, optional, qualifiedName } from './common.js';
import { sourceName, withDefault } from './common.js';

/** One field of a remote schema by its name, with the arguments that are fixed and the field to go on to. */
export type RemoteFieldEntry = Readonly<Record<string, Readonly<{ arguments: JsonObject; field?: RemoteFieldEntry }>>>;

const remoteField: z.ZodType<RemoteFieldEntry> = z
  .record(graphqlName, z.object({ arguments: withDefault(jsonObject, {}), field: optional(z.lazy(() => remoteField)) }))
  .refine((fields) => Object.keys(fields).length === 1, 'expected exactly one field');

const toSource = z.object({
  field_mapping: z
    .record(identifier, identifier)
    .refine((mapping) => Object.keys(mapping).length > 0, 'expected at least one pair of fields'),
  relationship_type: z.enum(['object', 'array']),
  source: sourceName,
  table: qualifiedName,
});

const toRemoteSchema = z.object({
  lhs_fields: z.array(identifier),
  remote_field: remoteField,
  remote_schema: nonEmptyText,
});

/** The older form of `to_remote_schema`. It is exported as it was given. */
export const legacyDefinition = z.object({
  hasura_fields: z.array(identifier),
  remote_field: remoteField,
  remote_schema: nonEmptyText,
});

const definition = z.union([
  z.strictObject({ to_source: toSource }),
  z.strictObject({ to_remote_schema: toRemoteSchema }),
  legacyDefinition,
]);

/** A relationship from a table, or from a type of a remote schema, to something that another system holds. */
export const remoteRelationshipSchema = z.object({ definition, name: nonEmptyText });

export type RemoteRelationshipEntry = z.output<typeof remoteRelationshipSchema>;
export type RemoteRelationshipDefinition = RemoteRelationshipEntry['definition'];
export type ToSourceEntry = z.output<typeof toSource>;
export type ToRemoteSchemaEntry = z.output<typeof toRemoteSchema>;
