import { z } from 'zod';
import { RowcastError } from '../../errors/rowcast-error.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { comment, flag, nonEmptyText, optional, sourceName } from '../document/common.js';
import type { MetadataDocument } from '../document/document.js';
import { logicalModelSchema, nativeQuerySchema, type LogicalModelEntry } from '../document/native-query.js';
import { permissionSchemas } from '../document/permission.js';
import type { SourceEntry } from '../document/source.js';
import { replaced, updateSource, without } from '../edit.js';

const modelAddress = z.object({ source: sourceName, name: nonEmptyText });
const roleAddress = modelAddress.extend({ role: nonEmptyText });

function findModel(source: SourceEntry, name: string): LogicalModelEntry {
  const model = source.logical_models.find((candidate) => candidate.name === name);
  if (!model) throw new RowcastError('not-found', `Logical model "${name}" not found in source "${source.name}".`);
  return model;
}

function updatePermissions(
  document: MetadataDocument,
  address: z.output<typeof modelAddress>,
  update: (permissions: LogicalModelEntry['select_permissions']) => LogicalModelEntry['select_permissions'],
): MetadataDocument {
  return updateSource(document, address.source, (source) => {
    const model = findModel(source, address.name);
    const updated = { ...model, select_permissions: update(model.select_permissions) };
    return { ...source, logical_models: replaced(source.logical_models, model, updated) };
  });
}

export const nativeQueryCommands = {
  track_logical_model: documentCommand(logicalModelSchema.extend({ source: sourceName }), (document, args) =>
    updateSource(document, args.source, (source) => {
      const { source: _, ...model } = args;
      if (source.logical_models.some(({ name }) => name === model.name)) {
        throw new RowcastError('already-tracked', `Logical model '${model.name}' is already tracked.`);
      }
      return { ...source, logical_models: [...source.logical_models, model] };
    }),
  ),

  untrack_logical_model: documentCommand(modelAddress.extend({ cascade: flag }), (document, args) =>
    updateSource(document, args.source, (source) => ({
      ...source,
      logical_models: without(source.logical_models, findModel(source, args.name)),
    })),
  ),

  create_logical_model_select_permission: documentCommand(
    roleAddress.extend({ permission: permissionSchemas.select, comment }),
    (document, { source, name, ...added }) =>
      updatePermissions(document, { source, name }, (permissions) => {
        if (permissions.every(({ role }) => role !== added.role)) return [...permissions, added];
        const message = `select permission already defined on logical model "${name}" with role "${added.role}"`;
        throw new RowcastError('already-exists', message);
      }),
  ),

  drop_logical_model_select_permission: documentCommand(roleAddress, (document, args) =>
    updatePermissions(document, args, (permissions) => {
      const found = permissions.find(({ role }) => role === args.role);
      if (found) return without(permissions, found);
      const message = `select permission on logical model "${args.name}" for role "${args.role}" does not exist`;
      throw new RowcastError('permission-denied', message);
    }),
  ),

  track_native_query: documentCommand(
    nativeQuerySchema.extend({ source: sourceName, type: optional(z.literal('query')) }),
    (document, { source: name, type, ...query }) =>
      updateSource(document, name, (source) => {
        if (source.native_queries.some((tracked) => tracked.root_field_name === query.root_field_name)) {
          throw new RowcastError('already-tracked', `Native query '${query.root_field_name}' is already tracked.`);
        }
        return { ...source, native_queries: [...source.native_queries, query] };
      }),
  ),

  untrack_native_query: documentCommand(
    z.object({ source: sourceName, root_field_name: nonEmptyText, cascade: flag }),
    (document, { source: name, root_field_name: field }) =>
      updateSource(document, name, (source) => {
        const query = source.native_queries.find((tracked) => tracked.root_field_name === field);
        if (!query) throw new RowcastError('not-found', `Native query "${field}" not found in source "${name}".`);
        return { ...source, native_queries: without(source.native_queries, query) };
      }),
  ),
} satisfies Record<string, DocumentCommand>;
