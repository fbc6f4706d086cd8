import type { CustomTypesEntry, ObjectTypeEntry, TypeRelationshipEntry } from '../../metadata/document/actions.js';
import { quoted } from '../../metadata/document/common.js';
import type { MetadataDocument } from '../../metadata/document/document.js';
import { because, inconsistency, type Inconsistency, type MetadataObject } from '../inconsistency.js';
import type { Source } from '../source.js';
import { tableKey } from '../table.js';
import { parseTypeReference, typedName, type CustomType, type CustomTypes, type TypeRelationship } from './action.js';
import { graphqlScalars, isColumnType, isKnownScalar } from './scalars.js';

type Sources = ReadonlyMap<string, Source>;

const RESERVED = /^(__.*|cursor_ordering|order_by|(query|mutation|subscription)_root)$/;

const repeated = (names: readonly string[]): string[] => {
  const seen = new Set<string>();
  return [...new Set(names.filter((name) => seen.size === seen.add(name).size))];
};

const listed = (names: readonly string[]): string => names.map((name) => `"${name}"`).join(', ');

export const customTypesObject = (entry: CustomTypesEntry): MetadataObject => ({
  type: 'custom_types',
  name: 'custom_types custom_types',
  definition: entry,
  entry,
});

/** Gives the relationship, or what is wrong with it. */
function relate(object: ObjectTypeEntry, entry: TypeRelationshipEntry, sources: Sources): TypeRelationship | string {
  const { name, type: cardinality, remote_table: remote, field_mapping: mapping } = entry;
  const place = `for relationship "${name}" in object type "${object.name}"`;
  const source = sources.get(entry.source);
  const table = source?.tables.get(tableKey(remote));
  if (!source || !table) return `the remote table ${quoted(remote)} ${place} does not exist`;
  const [fields, columns] = [Object.keys(mapping), Object.values(mapping)];
  if (fields.length === 0) return `the field mapping ${place} is empty`;
  for (const fieldName of fields) {
    const field = object.fields.find((candidate) => candidate.name === fieldName);
    if (!field) return `the field "${fieldName}" ${place} does not exist`;
    if (parseTypeReference(field.type).item) return `the type of the field "${fieldName}" ${place} is a list type`;
  }
  const missing = columns.find((column) => !table.columns.has(column));
  if (missing !== undefined) return `the column "${missing}" of remote table ${quoted(remote)} ${place} does not exist`;
  return { name, cardinality, source, table, fields, columns };
}

/** The types as they are written, right or wrong, without their relationships. */
export function declaredTypes({ scalars = [], enums = [], input_objects = [], objects = [] }: CustomTypesEntry) {
  return [
    ...scalars.map((type): CustomType => ({ ...type, kind: 'scalar' })),
    ...enums.map((type): CustomType => ({ ...type, kind: 'enum' })),
    ...input_objects.map((type): CustomType => ({ ...type, kind: 'input', fields: type.fields.map(typedName) })),
    ...objects.map((type): CustomType => ({
      ...type,
      kind: 'object',
      fields: type.fields.map(typedName),
      relationships: [],
    })),
  ];
}

function faultsOf(type: CustomType, all: CustomTypes, sources: readonly Source[]): string[] {
  const { name } = type;
  if (RESERVED.test(name)) return [`the name of the type "${name}" is reserved`];
  if (type.kind === 'scalar') return [];
  if (graphqlScalars.has(name) || isColumnType(name, sources)) return [`the type "${name}" has the name of a scalar`];
  if (type.kind === 'enum') {
    const values = repeated(type.values.map(({ value }) => value));
    return values.length > 0 ? [`the enum type "${name}" has duplicate values: ${listed(values)}`] : [];
  }
  const owner = `the ${type.kind === 'input' ? 'input object' : 'object type'} "${name}"`;
  const faults = type.fields.flatMap((field) => {
    const { kind } = all.get(field.type.name) ?? {};
    const subject = `the type "${field.type.name}" of the field "${field.name}" in ${owner}`;
    if (!kind) return isKnownScalar(field.type.name, sources) ? [] : `${subject} does not exist`;
    const isMisplaced = kind === (type.kind === 'input' ? 'object' : 'input');
    return isMisplaced ? `${subject} is ${kind === 'input' ? 'an input object' : 'an object type'}` : [];
  });
  const fields = repeated(type.fields.map((field) => field.name));
  return fields.length > 0 ? [`${owner} has duplicate fields: ${listed(fields)}`, ...faults] : faults;
}

/** `broken`, and every type that leads to one of them. */
function withUsers(broken: readonly string[], types: readonly CustomType[]): ReadonlySet<string> {
  const users = new Map(types.map(({ name }) => [name, [] as string[]]));
  for (const type of types) {
    for (const field of 'fields' in type ? type.fields : []) users.get(field.type.name)?.push(type.name);
  }
  const all = new Set(broken);
  for (const name of all) for (const user of users.get(name) ?? []) all.add(user);
  return all;
}

function mended(entry: CustomTypesEntry, broken: ReadonlySet<string | TypeRelationshipEntry>): CustomTypesEntry {
  const kept = <Item>(items: readonly Item[] | undefined, keyOf: (item: Item) => string | TypeRelationshipEntry) => {
    const rest = items?.filter((item) => !broken.has(keyOf(item)));
    return rest?.length ? rest : undefined;
  };
  const nameOf = ({ name }: { name: string }): string => name;
  return {
    input_objects: kept(entry.input_objects, nameOf),
    objects: kept(entry.objects, nameOf)?.map((object) => ({
      ...object,
      relationships: kept(object.relationships, (relationship) => relationship),
    })),
    scalars: kept(entry.scalars, nameOf),
    enums: kept(entry.enums, nameOf),
  };
}

/** Leaves out only what is wrong, so that one lost table does not take every action with it. */
export function resolveCustomTypes(entry: CustomTypesEntry, sources: Sources, found: Inconsistency[]): CustomTypes {
  const declared = declaredTypes(entry);
  const types = new Map(declared.map((type) => [type.name, type]));
  const faulty = repeated(declared.map(({ name }) => name));
  const faults = faulty.length > 0 ? [`duplicate type names: ${listed(faulty)}`] : [];
  const everySource = [...sources.values()];
  for (const type of declared) {
    const own = faultsOf(type, types, everySource);
    if (own.length > 0) faulty.push(type.name);
    faults.push(...own);
  }

  const broken = new Set<string | TypeRelationshipEntry>(withUsers(faulty, declared));
  for (const object of entry.objects ?? []) {
    const taken = new Set(object.fields.map(({ name }) => name));
    const relationships = (object.relationships ?? []).flatMap((item) => {
      const isRepeated = taken.size === taken.add(item.name).size;
      const result = isRepeated
        ? `the object type "${object.name}" has duplicate fields: "${item.name}"`
        : relate(object, item, sources);
      if (typeof result !== 'string') return [result];
      faults.push(result);
      broken.add(item);
      return [];
    });
    const type = types.get(object.name);
    if (type?.kind === 'object') types.set(type.name, { ...type, relationships });
  }
  if (faults.length === 0) return types;

  const drop = (document: MetadataDocument) => ({ ...document, custom_types: mended(entry, broken) });
  const reason = `validation for the given custom types failed ${because(faults)}`;
  found.push(inconsistency({ ...customTypesObject(entry), drop }, reason));
  return new Map([...types].filter(([name]) => !broken.has(name)));
}
