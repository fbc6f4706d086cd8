import { withTypeRelationships } from '../../metadata/commands/remote-relationships.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import type { RemoteRelationshipEntry } from '../../metadata/document/remote-relationship.js';
import type { RemotePermissionEntry, RemoteSchemaEntry } from '../../metadata/document/remote-schemas.js';
import { without } from '../../metadata/edit.js';

const inRemoteSchema =
  (name: string, update: (entry: RemoteSchemaEntry) => RemoteSchemaEntry) =>
  (document: MetadataDocument): MetadataDocument => ({
    ...document,
    remote_schemas: document.remote_schemas.map((entry) => (entry.name === name ? update(entry) : entry)),
  });

export const remoteSchemaObject = (entry: RemoteSchemaEntry) => ({
  type: 'remote_schema',
  name: `remote_schema ${entry.name}`,
  definition: entry,
  entry,
  drop: (document: MetadataDocument) => ({
    ...document,
    remote_schemas: document.remote_schemas.filter(({ name }) => name !== entry.name),
  }),
  context: `in remote schema "${entry.name}": `,
});

export const remotePermissionObject = (remote_schema: string, entry: RemotePermissionEntry) => ({
  type: 'remote_schema_permission',
  name: `remote_schema_permission ${entry.role} in remote schema ${remote_schema}`,
  definition: { ...entry, remote_schema },
  entry,
  drop: inRemoteSchema(remote_schema, (found) => ({ ...found, permissions: without(found.permissions, entry) })),
  context: `in remote schema "${remote_schema}": in permission for role "${entry.role}": `,
});

export const typeRelationshipObject = (remote_schema: string, type: string, entry: RemoteRelationshipEntry) => ({
  type: 'remote_schema_remote_relationship',
  name: `remote_schema_remote_relationship ${entry.name} on type ${type} in remote schema ${remote_schema}`,
  definition: { ...entry, remote_schema, type },
  entry,
  drop: inRemoteSchema(remote_schema, (found) => withTypeRelationships(found, type, (all) => without(all, entry))),
  dependent: `remote relationship ${type}.${entry.name} in remote schema "${remote_schema}"`,
  context: `in remote schema "${remote_schema}": in remote relationship "${entry.name}" on type "${type}": `,
});
