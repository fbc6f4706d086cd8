import { Kind, parse, print, printSchema, visit, type ConstDirectiveNode, type GraphQLSchema } from 'graphql';
import type { Entity } from './entities.js';

/** What the protocol adds to a subgraph. A gateway brings its own. */
const PROTOCOL_TYPES = new Set(['_Any', '_Entity', '_Service']);
const PROTOCOL_FIELDS = new Set(['_entities', '_service']);

function keyDirective({ key }: Entity): ConstDirectiveNode {
  const value = { kind: Kind.STRING, value: key.map(({ fieldName }) => fieldName).join(' ') } as const;
  return {
    kind: Kind.DIRECTIVE,
    name: { kind: Kind.NAME, value: 'key' },
    arguments: [{ kind: Kind.ARGUMENT, name: { kind: Kind.NAME, value: 'fields' }, value }],
  };
}

/** The schema as version 1 of Apollo Federation wants it, which version 2 composes too. */
export function subgraphSdl(schema: GraphQLSchema, entities: readonly Entity[]): string {
  const keys = new Map(entities.map((entity) => [entity.type.name, keyDirective(entity)]));
  const { definitions } = visit(parse(printSchema(schema), { noLocation: true }), {
    ObjectTypeDefinition(node) {
      const key = keys.get(node.name.value);
      if (key) return { ...node, directives: [key] };
      if (node.name.value !== schema.getQueryType()?.name) return false;
      return { ...node, fields: node.fields?.filter(({ name }) => !PROTOCOL_FIELDS.has(name.value)) };
    },
  });
  const own = definitions.filter((node) => !('name' in node && PROTOCOL_TYPES.has(node.name?.value ?? '')));
  return print({ kind: Kind.DOCUMENT, definitions: own });
}
