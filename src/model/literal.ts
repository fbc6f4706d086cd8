import { Kind, type ValueNode, type VariableNode } from 'graphql';
import { numberFromText } from '../json/parse.js';
import type { JsonValue } from '../json/value.js';

/** A GraphQL literal as JSON, with every digit kept. A constant holds no variable, so it needs no `variableOf`. */
export function jsonOfLiteral(node: ValueNode, variableOf?: (variable: VariableNode) => JsonValue): JsonValue {
  switch (node.kind) {
    case Kind.NULL:
      return null;
    case Kind.INT:
    case Kind.FLOAT:
      return numberFromText(node.value);
    case Kind.LIST:
      return node.values.map((item) => jsonOfLiteral(item, variableOf));
    case Kind.OBJECT:
      return Object.fromEntries(node.fields.map(({ name, value }) => [name.value, jsonOfLiteral(value, variableOf)]));
    case Kind.VARIABLE:
      return variableOf?.(node) ?? null;
    default:
      return node.value;
  }
}
