import { getNamedType, getNullableType, isLeafType, isObjectType, isRequiredArgument } from 'graphql';
import type { GraphQLInputType, GraphQLObjectType } from 'graphql';
import { isNumeric, typeLabel, type PgType } from '../../catalog/pg-type.js';
import { ownValue } from '../../json/value.js';
import { quoted } from '../../metadata/document/common.js';
import type { RemoteFieldEntry, RemoteRelationshipEntry } from '../../metadata/document/remote-relationship.js';
import type { ToRemoteSchemaEntry, ToSourceEntry } from '../../metadata/document/remote-relationship.js';
import { invalid } from '../inconsistency.js';
import { isGraphqlName } from '../naming.js';
import type { Source } from '../source.js';
import { tableKey, type Table } from '../table.js';
import type { FieldCall, RemoteRelationship, RemoteSchema, SchemaTarget, SourceTarget } from './remote.js';
import { keyNamedBy, memberOf, readValue, type HoleReader } from './value.js';

/** What relationships may lead to. */
export interface Targets {
  readonly sources: ReadonlyMap<string, Source>;
  readonly schemas: ReadonlyMap<string, RemoteSchema>;
}

/** Throws unless a relationship can join on the field of this name. Gives its type, if that is one of Postgres. */
export type KeyCheck = (name: string) => PgType | undefined;

export const keysOfTable =
  (table: Table): KeyCheck =>
  (name) => {
    const computed = table.computedFields.get(name);
    const needsArguments = computed?.function.parameters.some((it) => it.filledWith === 'argument' && !it.hasDefault);
    if (computed?.returns.kind === 'scalar' && !needsArguments) return computed.returns.type;
    if (computed) throw invalid(`the computed field "${name}" must give a scalar, and need no arguments`);
    const column = table.columns.get(name);
    if (!column) throw invalid(`field "${name}" does not exist in table ${quoted(table.name)}`);
    return column.type;
  };

export const keysOfType =
  (type: GraphQLObjectType): KeyCheck =>
  (name) => {
    const field = ownValue(type.getFields(), name);
    if (!field) throw invalid(`field "${name}" does not exist in type "${type.name}"`);
    if (!isLeafType(getNamedType(field.type)) || field.args.some(isRequiredArgument)) {
      throw invalid(`the field "${name}" must give a scalar or enum, and need no arguments`);
    }
    return undefined;
  };

function sourceTarget(entry: ToSourceEntry, { sources }: Targets): SourceTarget {
  const source = sources.get(entry.source);
  if (!source) throw invalid(`source "${entry.source}" does not exist, or is inconsistent`);
  const table = source.tables.get(tableKey(entry.table));
  if (!table) throw invalid(`table ${quoted(entry.table)} is not tracked in source "${source.name}"`);
  const columns = Object.values(entry.field_mapping);
  const missing = columns.find((name) => !table.columns.has(name));
  if (missing !== undefined) throw invalid(`column "${missing}" does not exist in table ${quoted(table.name)}`);
  return { kind: 'source', source, table, cardinality: entry.relationship_type, columns };
}

/** Other scalars take any column: as text if they are `String` or `ID`, and otherwise as the remote sees fit. */
const takesColumn: Readonly<Record<string, (type: PgType) => boolean>> = {
  Int: isNumeric,
  Float: isNumeric,
  Boolean: ({ name }) => name === 'bool',
};

function checkKeyType(name: string, given: PgType, wanted: GraphQLInputType): void {
  if (ownValue(takesColumn, getNamedType(wanted).name)?.(given.element ?? given) !== false) return;
  throw invalid(`"${name}" is of type ${typeLabel(given)}, and cannot be passed as ${wanted.toString()}`);
}

function callsFrom(parent: GraphQLObjectType, entry: RemoteFieldEntry, readKey: HoleReader): FieldCall[] {
  return Object.entries(entry).flatMap(([name, { arguments: given, field: next }]) => {
    const field = ownValue(parent.getFields(), name);
    if (!field) throw invalid(`remote field "${name}" does not exist in type "${parent.name}"`);
    const members = Object.entries(given).map(([key, json = null]) => {
      const argument = field.args.find((candidate) => candidate.name === key);
      if (!argument) throw invalid(`remote field "${name}" has no argument "${key}"`);
      return [key, readValue(json, argument.type, readKey)] as const;
    });
    const call: FieldCall = { parent, field, fixed: { kind: 'object', members } };
    if (!next) return [call];

    const type = getNullableType(field.type);
    if (!isObjectType(type)) throw invalid(`remote field "${name}" must give one object, since a field follows it`);
    const missing = field.args.find((argument) => isRequiredArgument(argument) && !memberOf(call.fixed, argument.name));
    if (missing) throw invalid(`the required argument "${missing.name}" of remote field "${name}" is not given`);
    return [call, ...callsFrom(type, next, readKey)];
  });
}

function schemaTarget(entry: ToRemoteSchemaEntry, checkKey: KeyCheck, { schemas }: Targets): SchemaTarget {
  const remote = schemas.get(entry.remote_schema);
  if (!remote) throw invalid(`remote schema "${entry.remote_schema}" does not exist, or is inconsistent`);
  const readKey: HoleReader = (text, wanted) => {
    const name = keyNamedBy(text);
    if (name === undefined) return undefined;
    if (!entry.lhs_fields.includes(name)) throw invalid(`"${text}" is not among the fields that it joins on`);
    const given = checkKey(name);
    if (given && wanted) checkKeyType(name, given, wanted);
    return { kind: 'key', name };
  };
  const root = remote.upstream.getQueryType();
  const through = root ? callsFrom(root, entry.remote_field, readKey) : [];
  const call = through.pop();
  if (!call) throw invalid(`remote schema "${remote.name}" has no queries`);
  return { kind: 'schema', remote, through, call };
}

export function resolveRemoteRelationship(
  { name, definition }: RemoteRelationshipEntry,
  checkKey: KeyCheck,
  targets: Targets,
): RemoteRelationship {
  if (!isGraphqlName(name) || name.startsWith('__')) throw invalid(`"${name}" is not a valid GraphQL name`);
  if ('to_source' in definition) {
    const keys = Object.keys(definition.to_source.field_mapping);
    keys.forEach(checkKey);
    return { name, keys, target: sourceTarget(definition.to_source, targets) };
  }
  const entry =
    'to_remote_schema' in definition
      ? definition.to_remote_schema
      : { ...definition, lhs_fields: definition.hasura_fields };
  const keys = [...new Set(entry.lhs_fields)];
  keys.forEach(checkKey);
  return { name, keys, target: schemaTarget(entry, checkKey, targets) };
}
