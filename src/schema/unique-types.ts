import { getNamedType, GraphQLDirective, GraphQLInputObjectType, GraphQLInterfaceType } from 'graphql';
import { GraphQLObjectType, GraphQLUnionType, isInputObjectType, isInterfaceType } from 'graphql';
import { astFromValue, isEnumType, isObjectType, isUnionType, valueFromAST } from 'graphql';
import type { GraphQLFieldConfigMap, GraphQLInputType, GraphQLNamedType, GraphQLSchemaConfig } from 'graphql';
import type { GraphQLType } from 'graphql';
import { typesNamedBy } from '../model/remote/names.js';
import { rewrap } from './rewrap.js';

const mapValues = <Item>(items: Readonly<Record<string, Item>>, map: (item: Item) => Item): Record<string, Item> =>
  Object.fromEntries(Object.entries(items).map(([name, item]) => [name, map(item)]));

/** Copies types so that they refer to one type of each name. */
class Rewirer {
  readonly #copies = new Map<string, GraphQLNamedType>();

  constructor(private readonly chosen: ReadonlyMap<string, GraphQLNamedType>) {}

  type<Type extends GraphQLType>(type: Type): Type {
    return rewrap(type, (named) => {
      const copy = this.#copies.get(named.name) ?? this.#copy(this.chosen.get(named.name) ?? named);
      this.#copies.set(named.name, copy);
      return copy;
    });
  }

  inputs<Input extends { type: GraphQLInputType; defaultValue?: unknown }>(inputs: Readonly<Record<string, Input>>) {
    return mapValues(inputs, (input) => {
      const [type, named] = [this.type(input.type), getNamedType(input.type)];
      if (!isEnumType(named) || this.chosen.get(named.name) === named) return { ...input, type };
      // A default holds its own enum's internal values, which the other one need not know.
      return { ...input, type, defaultValue: valueFromAST(astFromValue(input.defaultValue, input.type), type) };
    });
  }

  #links(config: { fields: GraphQLFieldConfigMap<unknown, unknown>; interfaces: readonly GraphQLInterfaceType[] }) {
    return {
      interfaces: () => config.interfaces.map((implemented) => this.type(implemented)),
      fields: () =>
        mapValues(config.fields, (field) => ({
          ...field,
          type: this.type(field.type),
          args: this.inputs(field.args ?? {}),
        })),
    };
  }

  #copy(type: GraphQLNamedType): GraphQLNamedType {
    if (isObjectType(type)) return new GraphQLObjectType({ ...type.toConfig(), ...this.#links(type.toConfig()) });
    if (isInterfaceType(type)) return new GraphQLInterfaceType({ ...type.toConfig(), ...this.#links(type.toConfig()) });
    if (isUnionType(type)) {
      return new GraphQLUnionType({
        ...type.toConfig(),
        types: () => type.getTypes().map((member) => this.type(member)),
      });
    }
    if (!isInputObjectType(type)) return type;
    return new GraphQLInputObjectType({ ...type.toConfig(), fields: () => this.inputs(type.toConfig().fields) });
  }
}

/**
 * A remote schema may have types of the same names as ours, such as `uuid` or `order_by`. Requests are checked against
 * each side's own, but a schema can list only one: ours, or else the first whose `extensions.isForeign` is set.
 */
export function withUniqueNames(config: GraphQLSchemaConfig): GraphQLSchemaConfig {
  const { query, mutation, subscription } = config;
  const directives = [...new Map(config.directives?.map((directive) => [directive.name, directive])).values()];
  const inDirectives = directives.flatMap(({ args }) => args.map(({ type }) => getNamedType(type)));
  const roots = [query, mutation, subscription].flatMap((root) => root ?? []);
  const reached = new Set([...roots, ...(config.types ?? []), ...inDirectives]);
  const chosen = new Map<string, GraphQLNamedType>();
  for (const type of reached) {
    const rival = chosen.get(type.name);
    if (rival && !rival.extensions.isForeign && !type.extensions.isForeign) return config;
    if (!rival || !type.extensions.isForeign) chosen.set(type.name, type);
    for (const named of typesNamedBy(type)) reached.add(named);
  }
  if (chosen.size === reached.size) return { ...config, directives };

  const rewirer = new Rewirer(chosen);
  return {
    query: query && rewirer.type(query),
    mutation: mutation && rewirer.type(mutation),
    subscription: subscription && rewirer.type(subscription),
    types: config.types?.map((type) => rewirer.type(type)),
    directives: directives.map(
      (directive) => new GraphQLDirective({ ...directive.toConfig(), args: rewirer.inputs(directive.toConfig().args) }),
    ),
  };
}
