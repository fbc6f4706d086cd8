import { getNamedType, getNullableType, isEnumType, isInputObjectType, isListType } from 'graphql';
import type { GraphQLInputType } from 'graphql';
import type { PathSegment, RowcastError } from '../../errors/rowcast-error.js';
import { isJsonArray, isJsonNumber, type JsonValue } from '../../json/value.js';
import { invalid } from './document.js';

export function describeJson(json: JsonValue): string {
  if (json === null) return 'null';
  if (isJsonNumber(json)) return /^-?\d+$/.test(json.toString()) ? 'an integer' : 'a float';
  if (typeof json === 'object') return isJsonArray(json) ? 'a list' : 'an object';
  return `a ${typeof json}`;
}

/** The error for a value of the wrong kind; `found` is a phrase such as "a string". */
export function mismatch(type: GraphQLInputType, found: string, path: readonly PathSegment[]): RowcastError {
  const nullable = getNullableType(type);
  const { name } = getNamedType(type);
  if (isListType(nullable)) return invalid(`expected a list, but found ${found}`, path);
  if (isInputObjectType(nullable)) return invalid(`expected an object for type '${name}', but found ${found}`, path);
  if (isEnumType(nullable)) return invalid(`expected an enum value for type '${name}', but found ${found}`, path);
  return invalid(`unexpected ${found} value for type '${name}'`, path);
}
