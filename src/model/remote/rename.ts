import { isJsonArray, isJsonObject, type JsonObject, type JsonValue } from '../../json/value.js';
import { mapRemoteRelationships } from '../../metadata/commands/remote-relationships.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import type { RemoteFieldEntry, ToSourceEntry } from '../../metadata/document/remote-relationship.js';
import type { Renames } from '../rename.js';
import { keyNamedBy } from './value.js';

type Rename = (name: string) => string;

function renameInValue(value: JsonValue, rename: Rename): JsonValue {
  if (isJsonArray(value)) return value.map((item) => renameInValue(item, rename));
  if (isJsonObject(value)) return renameInObject(value, rename);
  const key = keyNamedBy(value);
  return key === undefined ? value : `$${rename(key)}`;
}

const renameInObject = (object: JsonObject, rename: Rename): JsonObject =>
  Object.fromEntries(Object.entries(object).map(([name, value = null]) => [name, renameInValue(value, rename)]));

const renameInField = (fields: RemoteFieldEntry, rename: Rename): RemoteFieldEntry =>
  Object.fromEntries(
    Object.entries(fields).map(([name, { arguments: given, field }]) => [
      name,
      { arguments: renameInObject(given, rename), field: field && renameInField(field, rename) },
    ]),
  );

function renameToSource(target: ToSourceEntry, own: Rename, renames: Renames): ToSourceEntry {
  const isRenamed = target.source === renames.source;
  const pairs = Object.entries(target.field_mapping).map(
    ([from, to]) => [own(from), isRenamed ? renames.field(target.table, to) : to] as const,
  );
  const table = isRenamed ? renames.table(target.table) : target.table;
  return { ...target, field_mapping: Object.fromEntries(pairs), table };
}

/** Follows renames at both ends of each remote relationship. The document must still have the tables' old names. */
export function followRenamesInRemoteRelationships(document: MetadataDocument, renames: Renames): MetadataDocument {
  return mapRemoteRelationships(document, (definition, from) => {
    const own: Rename = (name) => (from?.source === renames.source ? renames.field(from.table, name) : name);
    if ('to_source' in definition) return { to_source: renameToSource(definition.to_source, own, renames) };
    if ('hasura_fields' in definition) {
      const { hasura_fields, remote_field } = definition;
      return { ...definition, hasura_fields: hasura_fields.map(own), remote_field: renameInField(remote_field, own) };
    }
    const { lhs_fields, remote_field, remote_schema } = definition.to_remote_schema;
    const renamed = { lhs_fields: lhs_fields.map(own), remote_field: renameInField(remote_field, own) };
    return { to_remote_schema: { ...renamed, remote_schema } };
  });
}
