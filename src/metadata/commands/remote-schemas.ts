import { z } from 'zod';
import { RowcastError } from '../../errors/rowcast-error.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { flag, nonEmptyText } from '../document/common.js';
import type { MetadataDocument } from '../document/document.js';
import { remotePermissionSchema, remoteSchemaSchema, type RemoteSchemaEntry } from '../document/remote-schemas.js';
import { replaced, without } from '../edit.js';

export function findRemoteSchema(document: MetadataDocument, name: string): RemoteSchemaEntry {
  const entry = document.remote_schemas.find((candidate) => candidate.name === name);
  if (!entry) throw new RowcastError('not-exists', `remote schema with name "${name}" does not exist`);
  return entry;
}

export function updateRemoteSchema(
  document: MetadataDocument,
  name: string,
  update: (entry: RemoteSchemaEntry) => RemoteSchemaEntry,
): MetadataDocument {
  const entry = findRemoteSchema(document, name);
  return { ...document, remote_schemas: replaced(document.remote_schemas, entry, update(entry)) };
}

const definitionArgs = remoteSchemaSchema.pick({ name: true, definition: true, comment: true });

export const remoteSchemaCommands = {
  add_remote_schema: documentCommand(definitionArgs, (document, args) => {
    if (document.remote_schemas.some(({ name }) => name === args.name)) {
      throw new RowcastError('already-exists', `remote schema with name "${args.name}" already exists`);
    }
    const entry = { ...args, permissions: [], remote_relationships: [] };
    return { ...document, remote_schemas: [...document.remote_schemas, entry] };
  }),

  update_remote_schema: documentCommand(definitionArgs, (document, { name, definition, comment }) =>
    updateRemoteSchema(document, name, (entry) => ({ ...entry, definition, comment })),
  ),

  remove_remote_schema: documentCommand(z.object({ name: nonEmptyText, cascade: flag }), (document, { name }) => ({
    ...document,
    remote_schemas: without(document.remote_schemas, findRemoteSchema(document, name)),
  })),

  add_remote_schema_permissions: documentCommand(
    remotePermissionSchema.extend({ remote_schema: nonEmptyText }),
    (document, { remote_schema, ...added }) =>
      updateRemoteSchema(document, remote_schema, (entry) => {
        if (entry.permissions.some(({ role }) => role === added.role)) {
          const owner = `role: "${added.role}" for remote schema: "${remote_schema}"`;
          throw new RowcastError('already-exists', `permissions for ${owner} already exists`);
        }
        return { ...entry, permissions: [...entry.permissions, added] };
      }),
  ),

  drop_remote_schema_permissions: documentCommand(
    z.object({ remote_schema: nonEmptyText, role: nonEmptyText }),
    (document, { remote_schema, role }) =>
      updateRemoteSchema(document, remote_schema, (entry) => {
        const found = entry.permissions.find((permission) => permission.role === role);
        if (found) return { ...entry, permissions: without(entry.permissions, found) };
        const owner = `role: "${role}" for remote schema: "${remote_schema}"`;
        throw new RowcastError('not-exists', `permissions for ${owner} does not exist`);
      }),
  ),
} satisfies Record<string, DocumentCommand>;
