import { getNamedType, getNullableType, isListType, type GraphQLInputType } from 'graphql';
import { at } from '../../errors/rowcast-error.js';
import { isJsonArray, isJsonNumber, ownValue, type JsonValue } from '../../json/value.js';
import { invalid } from './document.js';
import { checkLeaf, type Input } from './input.js';
import { describeJson, mismatch } from './mismatch.js';

export const isInt = (json: JsonValue): json is number => typeof json === 'number' && json === (json | 0);

export const wrongScalar = (expected: string, typeName: string, json: JsonValue): Error =>
  invalid(`expected ${expected} for type '${typeName}', but found ${describeJson(json)}`);

const builtIns: Readonly<Record<string, readonly [expected: string, accepts: (json: JsonValue) => boolean]>> = {
  Int: ['a 32-bit integer', isInt],
  Float: ['a float', isJsonNumber],
  String: ['a string', (json) => typeof json === 'string'],
  Boolean: ['a boolean', (json) => typeof json === 'boolean'],
  ID: ['a string or a 32-bit integer', (json) => typeof json === 'string' || isInt(json)],
};

function checkJson(json: JsonValue, type: GraphQLInputType): void {
  const nullable = getNullableType(type);
  if (isListType(nullable) && isJsonArray(json)) {
    json.forEach((item, index) => {
      at([index], () => {
        checkJson(item, nullable.ofType);
      });
    });
    return;
  }
  const { name } = getNamedType(type);
  const builtIn = ownValue(builtIns, name);
  if (json !== null && builtIn && !builtIn[1](json)) throw wrongScalar(builtIn[0], name, json);
}

/** Holds GraphQL's own scalars to their types. Columns do not use this: Postgres also reads "1" as a number. */
export function checkScalars(input: Input): void {
  if (input.kind === 'scalar') {
    checkLeaf(input, (json) => {
      checkJson(json, input.type);
    });
  } else if (input.kind === 'list') input.items.forEach(checkScalars);
  else if (input.kind === 'object') for (const field of input.fields) checkScalars(field.input);
}

/** The value of a scalar that decides what the plan looks like. */
export function pinned(input: Input): JsonValue {
  if (input.kind !== 'scalar') throw mismatch(input.type, 'null', input.path);
  checkScalars(input);
  return input.leaf.pin();
}

export const isTrue = (input: Input | undefined): boolean => input !== undefined && pinned(input) === true;

export function pinnedText(input: Input): string {
  const json = pinned(input);
  return typeof json === 'string' ? json : JSON.stringify(json);
}
