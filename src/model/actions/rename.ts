import type { CustomTypesEntry, TypeRelationshipEntry } from '../../metadata/document/actions.js';
import type { Renames } from '../rename.js';

function mapRelationships(
  types: CustomTypesEntry | undefined,
  source: string,
  map: (relationship: TypeRelationshipEntry) => TypeRelationshipEntry,
): CustomTypesEntry | undefined {
  const objects = types?.objects?.map((object) => ({
    ...object,
    relationships: object.relationships?.map((item) => (item.source === source ? map(item) : item)),
  }));
  return objects ? { ...types, objects } : types;
}

export const renameInCustomTypes = (types: CustomTypesEntry | undefined, renames: Renames) =>
  mapRelationships(types, renames.source, (relationship) => {
    const { remote_table: table, field_mapping: mapping } = relationship;
    const pairs = Object.entries(mapping).map(([field, column]) => [field, renames.field(table, column)] as const);
    return { ...relationship, remote_table: renames.table(table), field_mapping: Object.fromEntries(pairs) };
  });

export const renameSourceInCustomTypes = (types: CustomTypesEntry | undefined, from: string, to: string) =>
  mapRelationships(types, from, (relationship) => ({ ...relationship, source: to }));
