import { numberFromText } from '../json/parse.js';
import { isJsonNumber, type JsonValue } from '../json/value.js';

interface Leaf {
  readonly accepts: (value: JsonValue) => boolean;
  /** The same value in this type, for one of another kind that GraphQL lets a server convert. */
  readonly convert?: (value: JsonValue) => JsonValue | undefined;
}

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

// Int is not held to 32 bits: handlers written for Hasura use it for timestamps and bigint keys.
const isWhole = (value: JsonValue): boolean =>
  typeof value === 'number' ? Number.isInteger(value) : isJsonNumber(value) && /^-?\d+(\.0+)?$/.test(value.toString());

const numberInText = (value: JsonValue): JsonValue | undefined =>
  typeof value === 'string' && NUMBER.test(value) ? numberFromText(value) : undefined;

/** GraphQL's own scalars. Any other scalar takes any JSON. */
export const leaves: Readonly<Record<string, Leaf>> = {
  Boolean: { accepts: (value) => typeof value === 'boolean' },
  Float: { accepts: isJsonNumber, convert: numberInText },
  ID: { accepts: (value) => typeof value === 'string' || isWhole(value) },
  Int: { accepts: isWhole, convert: numberInText },
  String: {
    accepts: (value) => typeof value === 'string',
    convert: (value) => (isJsonNumber(value) || typeof value === 'boolean' ? value.toString() : undefined),
  },
};
