import { isObjectType, type GraphQLObjectType } from 'graphql';
import type { MetadataDocument } from '../../metadata/document/document.js';
import type { RemoteSchemaEntry } from '../../metadata/document/remote-schemas.js';
import type { TableEntry } from '../../metadata/document/table.js';
import { sortedBy } from '../../metadata/export.js';
import { attempt, invalid, type Inconsistency } from '../inconsistency.js';
import type { InheritedRoles } from '../model.js';
import { Names } from '../naming.js';
import type { Claimant } from '../resolve/claims.js';
import { tablePartObject } from '../resolve/objects.js';
import type { Source } from '../source.js';
import { tableKey, type Table } from '../table.js';
import { TakenNames } from './conflicts.js';
import { remoteSchemaObject, typeRelationshipObject } from './objects.js';
import { keysOfTable, keysOfType, resolveRemoteRelationship, type Targets } from './relationships.js';
import type { RemoteReading, RemoteRelationship, Remotes, RemoteSchema } from './remote.js';
import { resolveRemoteSchema } from './schemas.js';

export interface RemoteInputs {
  readonly readings: ReadonlyMap<string, RemoteReading>;
  readonly sources: ReadonlyMap<string, Source>;
  readonly inheritedRoles: InheritedRoles;
  /** Everything else that has root fields or types. */
  readonly claimants: readonly Claimant[];
}

function resolveSchemas(document: MetadataDocument, inputs: RemoteInputs, found: Inconsistency[]) {
  const schemas = new Map<string, RemoteSchema>();
  if (document.remote_schemas.length === 0) return schemas;
  const taken = new TakenNames(inputs.claimants);
  // Sorted, so that every instance settles a conflict between two remotes in the same way.
  for (const entry of sortedBy(document.remote_schemas, ({ name }) => name)) {
    const resolve = (): void => {
      const resolved = resolveRemoteSchema(entry, inputs.readings.get(entry.name), inputs.inheritedRoles);
      taken.claim(resolved.value);
      schemas.set(entry.name, resolved.value);
      found.push(...resolved.inconsistencies);
    };
    attempt(found, () => remoteSchemaObject(entry), resolve);
  }
  return schemas;
}

/** Adds a relationship's fields to those that its table or type has, unless one of them is there already. */
function claimFields(fields: Set<string>, relationship: RemoteRelationship): RemoteRelationship {
  const { name, target } = relationship;
  const wanted = [name];
  if (target.kind === 'source' && target.cardinality === 'array') {
    wanted.push(new Names(target.source.customization).field({ verbatim: name }, 'aggregate'));
  }
  const clash = wanted.find((field) => fields.has(field));
  if (clash !== undefined) throw invalid(`field definition conflicts with the field "${clash}"`);
  for (const field of wanted) fields.add(field);
  return relationship;
}

function fieldsOfTable({ columns, relationships, computedFields }: Table, source: Source): Set<string> {
  const names = new Names(source.customization);
  const arrays = [...relationships.values()].filter(({ cardinality }) => cardinality === 'array');
  return new Set([
    ...[...columns.values()].map(({ fieldName }) => fieldName),
    ...relationships.keys(),
    ...arrays.map(({ name }) => names.field({ verbatim: name }, 'aggregate')),
    ...computedFields.keys(),
  ]);
}

class RelationshipResolver {
  readonly relationships = new Map<Table | GraphQLObjectType, RemoteRelationship[]>();

  constructor(
    private readonly targets: Targets,
    private readonly found: Inconsistency[],
  ) {}

  fromTable(source: Source, entry: TableEntry): void {
    const table = entry.remote_relationships.length > 0 && source.tables.get(tableKey(entry.table));
    if (!table) return;
    const fields = fieldsOfTable(table, source);
    const resolved = entry.remote_relationships.flatMap((item) => {
      const describe = () => tablePartObject(source.name, table.name, 'remote_relationships', item);
      const resolve = () => claimFields(fields, resolveRemoteRelationship(item, keysOfTable(table), this.targets));
      return attempt(this.found, describe, resolve) ?? [];
    });
    this.relationships.set(table, resolved);
  }

  fromType(
    remote: RemoteSchema,
    { type_name, relationships }: RemoteSchemaEntry['remote_relationships'][number],
  ): void {
    const named = remote.upstream.getType(type_name);
    const type = isObjectType(named) && remote.types.has(named) ? named : undefined;
    const fields = new Set(type && Object.keys(type.getFields()).map((name) => remote.names.field(type, name)));
    const resolved = relationships.flatMap((item) => {
      const resolve = (): RemoteRelationship => {
        if (!type) throw invalid(`"${type_name}" is not an object type that some field of the remote schema gives`);
        return claimFields(fields, resolveRemoteRelationship(item, keysOfType(type), this.targets));
      };
      return attempt(this.found, () => typeRelationshipObject(remote.name, type_name, item), resolve) ?? [];
    });
    if (type) this.relationships.set(type, resolved);
  }
}

/** Resolves remote schemas, then the relationships between them and the sources. */
export function resolveRemotes(document: MetadataDocument, inputs: RemoteInputs, found: Inconsistency[]): Remotes {
  const { sources } = inputs;
  const schemas = resolveSchemas(document, inputs, found);
  const resolver = new RelationshipResolver({ sources, schemas }, found);
  for (const { name, tables } of document.sources) {
    const source = sources.get(name);
    if (source) for (const entry of tables) resolver.fromTable(source, entry);
  }
  for (const { name, remote_relationships } of document.remote_schemas) {
    const remote = schemas.get(name);
    if (remote) for (const entry of remote_relationships) resolver.fromType(remote, entry);
  }
  return { schemas, relationships: resolver.relationships };
}
