import { isDeepStrictEqual } from 'node:util';
import { getNamedType, isEnumType, isInputObjectType, isInterfaceType, isObjectType } from 'graphql';
import { isScalarType, isTypeDefinitionNode, isUnionType, Kind, OperationTypeNode } from 'graphql';
import { print, valueFromAST } from 'graphql';
import type { DefinitionNode, DirectiveDefinitionNode, DocumentNode, FieldDefinitionNode } from 'graphql';
import type { GraphQLArgument, GraphQLInterfaceType, GraphQLNamedType, GraphQLObjectType } from 'graphql';
import type { GraphQLSchema, InputValueDefinitionNode, NameNode, TypeDefinitionNode } from 'graphql';
import { RowcastError } from '../../errors/rowcast-error.js';
import { coordinates } from './grant.js';
import { hasFields } from './names.js';
import { readPreset } from './preset.js';
import { isRequired, type RemoteValue } from './value.js';

type Input = Pick<GraphQLArgument, 'name' | 'type' | 'defaultValue'>;

const kinds = {
  [Kind.SCALAR_TYPE_DEFINITION]: ['a scalar', isScalarType],
  [Kind.OBJECT_TYPE_DEFINITION]: ['an object type', isObjectType],
  [Kind.INTERFACE_TYPE_DEFINITION]: ['an interface', isInterfaceType],
  [Kind.UNION_TYPE_DEFINITION]: ['a union', isUnionType],
  [Kind.ENUM_TYPE_DEFINITION]: ['an enum', isEnumType],
  [Kind.INPUT_OBJECT_TYPE_DEFINITION]: ['an input type', isInputObjectType],
} as const;

/** Compares a role's schema with the remote's, and notes what it keeps. */
export class GrantReader {
  readonly shown = new Set<string>();
  readonly presets = new Map<string, RemoteValue>();
  readonly faults: string[] = [];
  /** The types that what is shown refers to. */
  readonly #needed = new Set<GraphQLNamedType>();

  constructor(private readonly upstream: GraphQLSchema) {}

  read({ definitions }: DocumentNode): void {
    for (const definition of definitions) {
      if (isTypeDefinitionNode(definition)) this.#type(definition);
      else if (definition.kind === Kind.DIRECTIVE_DEFINITION) this.#directive(definition);
      else if (definition.kind !== Kind.SCHEMA_DEFINITION) this.faults.push('it may hold only type definitions');
    }
    for (const operation of Object.values(OperationTypeNode)) this.#root(operation, definitions);
    for (const type of this.#needed) {
      if (isScalarType(type)) this.shown.add(type.name);
      else if (!this.shown.has(type.name)) this.faults.push(`the type "${type.name}" is used, but not defined`);
    }
    for (const type of Object.values(this.upstream.getTypeMap())) if (hasFields(type)) this.#inheritPresets(type);
  }

  /** Without a schema definition, a role has each of the remote's roots whose type it defines. */
  #root(operation: OperationTypeNode, definitions: readonly DefinitionNode[]): void {
    const root = this.upstream.getRootType(operation);
    const schema = definitions.find((definition) => definition.kind === Kind.SCHEMA_DEFINITION);
    const named = schema?.operationTypes.find((type) => type.operation === operation)?.type.name.value;
    if (named !== undefined && named !== root?.name)
      this.faults.push(`"${named}" is not the remote's ${operation} root`);
    else if (!schema || named !== undefined) this.shown.add(coordinates.root(operation));
  }

  /** Pairs each node with the remote's part of the same name. */
  #match<Node extends { name: NameNode }, Part extends { name: string }>(
    nodes: readonly Node[] = [],
    parts: readonly Part[],
    coordinateOf: (part: { name: string }) => string,
  ): (readonly [Node, Part, coordinate: string])[] {
    const byName = new Map(parts.map((part) => [part.name, part]));
    return nodes.flatMap((node) => {
      const part = byName.get(node.name.value);
      const coordinate = coordinateOf({ name: node.name.value });
      if (!part) this.faults.push(`"${coordinate}" does not exist in the remote schema`);
      else if (this.shown.has(coordinate) || this.presets.has(coordinate))
        this.faults.push(`"${coordinate}" is defined twice`);
      else return [[node, part, coordinate] as const];
      return [];
    });
  }

  #type(node: TypeDefinitionNode): void {
    const name = node.name.value;
    const type = this.upstream.getType(name);
    const [words, isOfKind] = kinds[node.kind];
    if (!type || !isOfKind(type)) return void this.faults.push(`"${name}" is not ${words} of the remote schema`);
    if (this.shown.has(name)) return void this.faults.push(`the type "${name}" is defined twice`);
    this.shown.add(name);

    const member = (part: { name: string }): string => coordinates.member(type, part);
    if ('interfaces' in node && hasFields(type)) {
      this.#fields(node.fields, type);
      const implementation = (part: { name: string }): string => coordinates.implementation(type, part);
      for (const [, , coordinate] of this.#match(node.interfaces, type.getInterfaces(), implementation)) {
        this.shown.add(coordinate);
      }
    } else if (node.kind === Kind.INPUT_OBJECT_TYPE_DEFINITION && isInputObjectType(type)) {
      this.#inputs(node.fields, Object.values(type.getFields()), member);
    } else if (node.kind === Kind.ENUM_TYPE_DEFINITION && isEnumType(type)) {
      for (const [, , coordinate] of this.#match(node.values, type.getValues(), member)) this.shown.add(coordinate);
    } else if (node.kind === Kind.UNION_TYPE_DEFINITION && isUnionType(type)) {
      for (const [, part, coordinate] of this.#match(node.types, type.getTypes(), member)) this.#show(coordinate, part);
    }
    const members = 'fields' in node ? node.fields : 'values' in node ? node.values : 'types' in node && node.types;
    if (members && members.length === 0) this.faults.push(`the type "${name}" is empty`);
  }

  #show(coordinate: string, type: GraphQLNamedType): void {
    this.shown.add(coordinate);
    this.#needed.add(type);
  }

  #checkType(node: FieldDefinitionNode | InputValueDefinitionNode, expected: string, coordinate: string): void {
    const given = print(node.type);
    if (given !== expected) this.faults.push(`the type of "${coordinate}" is ${expected}, not ${given}`);
  }

  #fields(nodes: readonly FieldDefinitionNode[] | undefined, type: GraphQLObjectType | GraphQLInterfaceType): void {
    const matched = this.#match(nodes, Object.values(type.getFields()), (part) => coordinates.member(type, part));
    for (const [node, field, coordinate] of matched) {
      this.#checkType(node, field.type.toString(), coordinate);
      this.#show(coordinate, getNamedType(field.type));
      this.#inputs(node.arguments, field.args, (part) => coordinates.argument(coordinate, part));
    }
  }

  #inputs(
    nodes: readonly InputValueDefinitionNode[] | undefined,
    inputs: readonly Input[],
    coordinateOf: (part: { name: string }) => string,
  ): void {
    const matched = this.#match(nodes, inputs, coordinateOf);
    for (const [node, { type, defaultValue }, coordinate] of matched) {
      this.#checkType(node, type.toString(), coordinate);
      if (node.defaultValue && !isDeepStrictEqual(valueFromAST(node.defaultValue, type), defaultValue)) {
        this.faults.push(`the default value of "${coordinate}" is not the remote's`);
      }
      try {
        const preset = readPreset(node.directives, type);
        if (preset) this.presets.set(coordinate, preset);
        else this.#show(coordinate, getNamedType(type));
      } catch (error) {
        if (!(error instanceof RowcastError)) throw error;
        this.faults.push(`at "${coordinate}", ${error.message}`);
      }
    }
    const kept = new Set(matched.map(([, input]) => input));
    for (const input of inputs.filter((candidate) => !kept.has(candidate))) {
      if (isRequired(input)) this.faults.push(`"${coordinateOf(input)}" is required, but missing`);
    }
  }

  #directive(node: DirectiveDefinitionNode): void {
    if (node.name.value === 'preset') return;
    for (const [, { args }, coordinate] of this.#match([node], this.upstream.getDirectives(), coordinates.directive)) {
      this.shown.add(coordinate);
      this.#inputs(node.arguments, args, (part) => coordinates.argument(coordinate, part));
    }
  }

  /** A preset on an interface holds for the types that implement it, or a fragment would get around it. */
  #inheritPresets(type: GraphQLObjectType | GraphQLInterfaceType): void {
    for (const implemented of type.getInterfaces()) {
      for (const field of Object.values(implemented.getFields())) {
        for (const argument of field.args) {
          const preset = this.presets.get(coordinates.argument(coordinates.member(implemented, field), argument));
          const own = coordinates.argument(coordinates.member(type, field), argument);
          if (!preset || this.presets.has(own)) continue;
          this.presets.set(own, preset);
          this.shown.delete(own);
        }
      }
    }
  }
}
