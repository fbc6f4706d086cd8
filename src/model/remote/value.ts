import { getNamedType, getNullableType, isEnumType, isInputObjectType, isListType } from 'graphql';
import { isNonNullType, isScalarType, isSpecifiedScalarType, type GraphQLInputType } from 'graphql';
import type { PathSegment } from '../../errors/rowcast-error.js';
import { stringifyJson } from '../../json/stringify.js';
import { ExactNumber, isJsonArray, isJsonObject, ownValue, type JsonValue } from '../../json/value.js';
import { invalid } from '../inconsistency.js';

/** An argument for a remote field, with holes that each request fills. */
export type RemoteValue =
  | { readonly kind: 'json'; readonly json: JsonValue }
  | { readonly kind: 'variable'; readonly path: readonly PathSegment[] }
  /** A variable that the client declared, but gave no value. */
  | { readonly kind: 'unset' }
  | { readonly kind: 'session'; readonly name: string }
  /** One of the fields that a relationship joins on. */
  | { readonly kind: 'key'; readonly name: string }
  | { readonly kind: 'list'; readonly items: readonly RemoteValue[] }
  | ObjectValue;

export interface ObjectValue {
  readonly kind: 'object';
  readonly members: readonly (readonly [string, RemoteValue])[];
}

export const emptyObject: ObjectValue = { kind: 'object', members: [] };

export const memberOf = (value: RemoteValue | undefined, name: string): RemoteValue | undefined =>
  value?.kind === 'object' ? value.members.find(([key]) => key === name)?.[1] : undefined;

/** Whether an argument or input field must be given. */
export const isRequired = ({ type, defaultValue }: { type: GraphQLInputType; defaultValue?: unknown }): boolean =>
  isNonNullType(type) && defaultValue === undefined;

/** The value and everything inside it. */
export function partsOf(value: RemoteValue): RemoteValue[] {
  if (value.kind === 'list') return [value, ...value.items.flatMap(partsOf)];
  return value.kind === 'object' ? [value, ...value.members.flatMap(([, member]) => partsOf(member))] : [value];
}

/** In a relationship's arguments, `"$id"` stands for the key `id`. */
export const keyNamedBy = (json: JsonValue): string | undefined =>
  typeof json === 'string' && /^\$./.test(json) ? json.slice(1) : undefined;

/** Whether JSON other than null is a value of a scalar or enum. Only the remote can judge its own scalars. */
export function isLeafOf(json: JsonValue, type: GraphQLInputType): boolean {
  const named = getNamedType(type);
  if (isEnumType(named)) return typeof json === 'string' && Boolean(named.getValue(json));
  if (!isScalarType(named)) return false;
  if (!isSpecifiedScalarType(named)) return true;
  try {
    named.parseValue(json instanceof ExactNumber ? Number(json.text) : json);
    return true;
  } catch {
    return false;
  }
}

/** Gives the hole that a string stands for, if any. `type` is absent inside the value of a custom scalar. */
export type HoleReader = (text: string, type: GraphQLInputType | undefined) => RemoteValue | undefined;

function readUntyped(json: JsonValue, readHole: HoleReader): RemoteValue {
  if (isJsonArray(json)) return { kind: 'list', items: json.map((item) => readUntyped(item, readHole)) };
  if (!isJsonObject(json)) return (typeof json === 'string' && readHole(json, undefined)) || { kind: 'json', json };
  const members = Object.entries(json).map(([key, member = null]) => [key, readUntyped(member, readHole)] as const);
  return { kind: 'object', members };
}

/** Checks a value from the metadata against the remote's type for it. An input object may be incomplete. */
export function readValue(json: JsonValue, type: GraphQLInputType, readHole: HoleReader): RemoteValue {
  const mismatch = (): Error => invalid(`${stringifyJson(json)} is not a value of the type ${type.toString()}`);
  if (json === null) {
    if (isNonNullType(type)) throw mismatch();
    return { kind: 'json', json };
  }
  const hole = typeof json === 'string' && !isInputObjectType(getNamedType(type)) && readHole(json, type);
  if (hole) return hole;
  const nullable = getNullableType(type);
  if (isListType(nullable)) {
    const items = isJsonArray(json) ? json : [json];
    return { kind: 'list', items: items.map((item) => readValue(item, nullable.ofType, readHole)) };
  }
  if (!isInputObjectType(nullable)) {
    if (!isLeafOf(json, nullable)) throw mismatch();
    return readUntyped(json, readHole);
  }
  if (!isJsonObject(json)) throw mismatch();
  const members = Object.entries(json).map(([key, member = null]) => {
    const field = ownValue(nullable.getFields(), key);
    if (!field) throw invalid(`the input type "${nullable.name}" has no field "${key}"`);
    return [key, readValue(member, field.type, readHole)] as const;
  });
  return { kind: 'object', members };
}
