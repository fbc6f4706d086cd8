import { z } from 'zod';
import { jsonObject, listOf, nonEmptyText } from './common.js';

/** An item of a table's `remote_relationships`. */
export const remoteRelationshipSchema = z.object({ definition: jsonObject, name: nonEmptyText });

/** The document's keys for remote schemas. */
export const remoteSchemaKeys = {
  remote_schemas: listOf(jsonObject),
};
