import { getNamedType, isInputObjectType, isInterfaceType, isObjectType, isUnionType } from 'graphql';
import { isSpecifiedScalarType, type GraphQLNamedType, type GraphQLObjectType, type GraphQLSchema } from 'graphql';
import { ownValue } from '../../json/value.js';
import type { RemoteCustomization, Renaming } from '../../metadata/document/remote-schemas.js';
import { because, invalid } from '../inconsistency.js';

function rename(name: string, { prefix = '', suffix = '', mapping = {} }: Renaming = {}): string {
  return ownValue(mapping, name) ?? prefix + name + suffix;
}

/** Spells a remote's names as our clients see them. */
export class RemoteNames {
  readonly namespace: string | undefined;
  readonly #types: Renaming | undefined;
  readonly #fields: ReadonlyMap<string, Renaming>;

  constructor({ root_fields_namespace, type_names, field_names = [] }: RemoteCustomization = {}) {
    this.namespace = root_fields_namespace;
    this.#types = type_names;
    this.#fields = new Map(field_names.map((renaming) => [renaming.parent_type, renaming]));
  }

  type(type: GraphQLNamedType): string {
    return isSpecifiedScalarType(type) ? type.name : rename(type.name, this.#types);
  }

  field(parent: GraphQLNamedType, name: string): string {
    return rename(name, this.#fields.get(parent.name));
  }

  /** The type of the namespace's field for one of the remote's roots. */
  namespaceType(root: GraphQLObjectType): string {
    return (this.namespace ?? '') + this.type(root);
  }
}

export const hasFields = (type: unknown) => isObjectType(type) || isInterfaceType(type);

export const rootsOf = (schema: GraphQLSchema): GraphQLObjectType[] =>
  [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].flatMap((root) => root ?? []);

/** The types that a type's definition names. */
export function typesNamedBy(type: GraphQLNamedType): readonly GraphQLNamedType[] {
  if (isUnionType(type)) return type.getTypes();
  if (isInputObjectType(type)) return Object.values(type.getFields()).map((field) => getNamedType(field.type));
  if (!hasFields(type)) return [];
  const members = Object.values(type.getFields()).flatMap((field) => [field, ...field.args]);
  return [...members.map((member) => getNamedType(member.type)), ...type.getInterfaces()];
}

/** The types that root fields lead to. A root type is among them only if some field returns it. */
export function reachableTypes(schema: GraphQLSchema): Set<GraphQLNamedType> {
  const types = new Set(rootsOf(schema).flatMap(typesNamedBy));
  for (const type of types) {
    const implementing = isInterfaceType(type) ? schema.getPossibleTypes(type) : [];
    for (const next of [...typesNamedBy(type), ...implementing]) types.add(next);
  }
  return types;
}

function clashesAmong(what: string, names: readonly string[]): string[] {
  const seen = new Set<string>();
  return names.flatMap((name) => {
    if (name.startsWith('__')) return [`"${name}" is reserved, and cannot be among the ${what}`];
    return seen.size === seen.add(name).size ? [`two ${what} are named "${name}"`] : [];
  });
}

function fieldFaults(type: GraphQLNamedType, names: RemoteNames): string[] {
  if (!hasFields(type)) return [];
  const renamed = Object.keys(type.getFields()).map((name) => names.field(type, name));
  const unlike = type.getInterfaces().flatMap((implemented) =>
    Object.keys(implemented.getFields())
      .filter((name) => names.field(implemented, name) !== names.field(type, name))
      .map(
        (name) => `the field "${name}" is named differently in "${type.name}" and its interface "${implemented.name}"`,
      ),
  );
  return [...clashesAmong(`fields of "${type.name}"`, renamed), ...unlike];
}

/** Throws unless the renamed schema is still a valid one. */
export function checkNames(schema: GraphQLSchema, types: ReadonlySet<GraphQLNamedType>, names: RemoteNames): void {
  const typeNames = [...types].map((type) => names.type(type));
  if (names.namespace !== undefined) typeNames.push(...rootsOf(schema).map((root) => names.namespaceType(root)));
  const faults = [
    ...clashesAmong('types', typeNames),
    ...[...new Set([...rootsOf(schema), ...types])].flatMap((type) => fieldFaults(type, names)),
  ];
  if (faults.length > 0) throw invalid(`the customization cannot be applied ${because(faults)}`);
}
