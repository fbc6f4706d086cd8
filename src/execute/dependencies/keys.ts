import type { PgType } from '../../catalog/pg-type.js';

/** Longer values are left out of hints. The margin allows for databases in other encodings. */
export const MAX_HINTED_BYTES = 256;
const MAX_KEY_BYTES = MAX_HINTED_BYTES / 2;

/** Types whose values are equal exactly when Postgres prints them alike. */
export interface KeyKind {
  /** Columns of one family print equal values alike. */
  readonly family: string;
  /** How Postgres prints the value that it reads from `text`, or undefined if we are not sure. */
  readonly print: (text: string) => string | undefined;
}

const asGiven = (text: string): string | undefined =>
  Buffer.byteLength(text) <= MAX_KEY_BYTES && !/\p{Surrogate}/u.test(text) ? text : undefined;

const textual: KeyKind = { family: 'text', print: asGiven };
const integer: KeyKind = {
  family: 'integer',
  print: (text) => (/^[+-]?\d{1,30}$/.test(text) ? BigInt(text).toString() : undefined),
};
const uuid: KeyKind = {
  family: 'uuid',
  print: (text) => (/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text) ? text.toLowerCase() : undefined),
};
const boolean: KeyKind = { family: 'boolean', print: (text) => /^(t(?=(rue)?$)|f(?=(alse)?$))/.exec(text)?.[0] };

const builtInKinds = new Map(
  Object.entries({ int2: integer, int4: integer, int8: integer, text: textual, varchar: textual, uuid, bool: boolean }),
);

/** Hints carry the columns of these types, and those of enums. */
export const keyTypeNames = [...builtInKinds.keys()];

const EXTENSION_TYPES = new Set(['citext', 'geography', 'geometry', 'hstore', 'ltree', 'raster']);

export function keyKindOf({ schema, name, element }: PgType): KeyKind | undefined {
  if (schema === 'pg_catalog') return builtInKinds.get(name);
  // Any other type is taken for an enum. If it is none, hints lack the column and so wake every cohort.
  return element || EXTENSION_TYPES.has(name) ? undefined : { family: `${schema}.${name}`, print: asGiven };
}

const LIST_ITEM = /\s*(?:"((?:[^"\\]|\\.)*)"|([^\s"\\{},]+))\s*(?:,|\}$)/sy;

/** The items of a plain array literal, or undefined for anything else. NULL reads as a word, which does no harm. */
export function listItems(literal: string): string[] | undefined {
  if (literal === '{}') return [];
  if (!literal.startsWith('{')) return undefined;
  const items: string[] = [];
  for (LIST_ITEM.lastIndex = 1; LIST_ITEM.lastIndex < literal.length;) {
    const match = LIST_ITEM.exec(literal);
    if (!match) return undefined;
    items.push(match[2] ?? match[1]?.replace(/\\(.)/gs, '$1') ?? '');
  }
  return items;
}
