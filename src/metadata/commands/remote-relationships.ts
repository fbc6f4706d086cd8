import { z } from 'zod';
import { RowcastError } from '../../errors/rowcast-error.js';
import { isJsonObject } from '../../json/value.js';
import { documentCommand, type DocumentCommand } from '../command.js';
import { graphqlName, nonEmptyText, quoted } from '../document/common.js';
import type { MetadataDocument } from '../document/document.js';
import { legacyDefinition, remoteRelationshipSchema } from '../document/remote-relationship.js';
import type { RemoteRelationshipDefinition, RemoteRelationshipEntry } from '../document/remote-relationship.js';
import type { RemoteSchemaEntry } from '../document/remote-schemas.js';
import { replaced, updateTable, without } from '../edit.js';
import { shareUnchanged } from '../share.js';
import { updateRemoteSchema } from './remote-schemas.js';
import { tableAddress } from './tables.js';

type Relationships = readonly RemoteRelationshipEntry[];

/** Changes the relationships of one table or type. `owner` names that, for errors. */
type Edit = (relationships: Relationships, owner: string) => Relationships;

function find(relationships: Relationships, name: string, owner: string): RemoteRelationshipEntry {
  const found = relationships.find((relationship) => relationship.name === name);
  if (!found) throw new RowcastError('not-exists', `remote relationship "${name}" does not exist in ${owner}`);
  return found;
}

const create =
  ({ definition, name }: RemoteRelationshipEntry): Edit =>
  (relationships, owner) => {
    if (relationships.some((taken) => taken.name === name)) {
      throw new RowcastError('already-exists', `field with name "${name}" already exists in ${owner}`);
    }
    return [...relationships, { definition, name }];
  };

const update =
  ({ definition, name }: RemoteRelationshipEntry): Edit =>
  (relationships, owner) =>
    replaced(relationships, find(relationships, name, owner), { definition, name });

const remove =
  ({ name }: { name: string }): Edit =>
  (relationships, owner) =>
    without(relationships, find(relationships, name, owner));

/** An entry with the relationships of one type changed. A type that has none is not listed. */
export function withTypeRelationships(
  entry: RemoteSchemaEntry,
  type_name: string,
  edit: (relationships: Relationships) => Relationships,
): RemoteSchemaEntry {
  const listed = entry.remote_relationships.find((type) => type.type_name === type_name);
  const relationships = edit(listed?.relationships ?? []);
  const others = entry.remote_relationships.filter((type) => type !== listed);
  return {
    ...entry,
    remote_relationships: relationships.length > 0 ? [...others, { relationships, type_name }] : others,
  };
}

const typeAddress = z.object({ remote_schema: nonEmptyText, type: graphqlName });

const onTable = <Args extends z.output<typeof tableAddress>>(schema: z.ZodType<Args>, edit: (args: Args) => Edit) =>
  documentCommand(schema, (document, args) =>
    updateTable(document, args, (entry) => ({
      ...entry,
      remote_relationships: edit(args)(entry.remote_relationships, `table ${quoted(entry.table)}`),
    })),
  );

const onType = <Args extends z.output<typeof typeAddress>>(schema: z.ZodType<Args>, edit: (args: Args) => Edit) =>
  documentCommand(schema, (document, args) =>
    updateRemoteSchema(document, args.remote_schema, (entry) =>
      withTypeRelationships(entry, args.type, (relationships) =>
        edit(args)(relationships, `type "${args.type}" of remote schema "${entry.name}"`),
      ),
    ),
  );

/** The oldest form has the keys of the definition beside the name. */
function withDefinition(args: unknown): unknown {
  if (!isJsonObject(args) || 'definition' in args || !('remote_field' in args)) return args;
  const isOfDefinition = ([key]: [string, unknown]): boolean => Object.hasOwn(legacyDefinition.shape, key);
  const members = Object.entries(args);
  return {
    ...Object.fromEntries(members.filter((member) => !isOfDefinition(member))),
    definition: Object.fromEntries(members.filter(isOfDefinition)),
  };
}

const tableArgs = z.preprocess(withDefinition, tableAddress.extend(remoteRelationshipSchema.shape));
const typeArgs = typeAddress.extend(remoteRelationshipSchema.shape);

export const remoteRelationshipCommands = {
  create_remote_relationship: onTable(tableArgs, create),
  update_remote_relationship: onTable(tableArgs, update),
  delete_remote_relationship: onTable(tableAddress.extend({ name: nonEmptyText }), remove),
  create_remote_schema_remote_relationship: onType(typeArgs, create),
  update_remote_schema_remote_relationship: onType(typeArgs, update),
  delete_remote_schema_remote_relationship: onType(typeAddress.extend({ name: nonEmptyText }), remove),
} satisfies Record<string, DocumentCommand>;

/** Rewrites the definition of every remote relationship. `from` is absent for one that starts in a remote schema. */
export function mapRemoteRelationships(
  document: MetadataDocument,
  map: (definition: RemoteRelationshipDefinition, from?: z.output<typeof tableAddress>) => RemoteRelationshipDefinition,
): MetadataDocument {
  const mapAll = (relationships: Relationships, from?: z.output<typeof tableAddress>): Relationships =>
    relationships.map(({ definition, name }) => ({ definition: map(definition, from), name }));
  return shareUnchanged(document, {
    ...document,
    sources: document.sources.map((source) => ({
      ...source,
      tables: source.tables.map((entry) => ({
        ...entry,
        remote_relationships: mapAll(entry.remote_relationships, { source: source.name, table: entry.table }),
      })),
    })),
    remote_schemas: document.remote_schemas.map((entry) => ({
      ...entry,
      remote_relationships: entry.remote_relationships.map((type) => ({
        ...type,
        relationships: mapAll(type.relationships),
      })),
    })),
  });
}

export const renameSourceInRemoteRelationships = (document: MetadataDocument, from: string, to: string) =>
  mapRemoteRelationships(document, (definition) =>
    'to_source' in definition && definition.to_source.source === from
      ? { to_source: { ...definition.to_source, source: to } }
      : definition,
  );
