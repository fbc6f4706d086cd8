import { z } from 'zod';
import { isJsonObject, type JsonObject, type JsonValue } from '../../json/value.js';
import type { QualifiedName } from '../../postgres/sql.js';

export const DEFAULT_SOURCE = 'default';

/** A key that may be left out. As in Hasura, null means the same. */
export const optional = <Schema extends z.ZodType>(schema: Schema) =>
  schema
    .nullable()
    .transform((value) => value ?? undefined)
    .optional();

/** A key that stands for `fallback` when it is left out or null. */
export const withDefault = <Output>(schema: z.ZodType<Output>, fallback: Output) =>
  schema.nullish().transform((value) => value ?? fallback);

const none: readonly never[] = Object.freeze([]);

/** A list that is empty when left out. */
export const listOf = <Item>(item: z.ZodType<Item>) => withDefault<readonly Item[]>(z.array(item), none);

/** A list in which no two items have the same name. `what` is their plural, for the error. */
export const uniqueListOf = <Item>(item: z.ZodType<Item>, what: string, nameOf: (item: Item) => string) =>
  listOf(item).superRefine((items, context) => {
    const seen = new Set<string>();
    const repeated = items.map(nameOf).filter((name) => seen.size === seen.add(name).size);
    if (repeated.length === 0) return;
    const message = `multiple declarations exist for the following ${what}: ${[...new Set(repeated)].join(', ')}`;
    context.addIssue({ code: 'custom', message, input: items });
  });

/** A switch that is off by default, and so is left out of the document when off. */
export const flag = z
  .boolean()
  .nullable()
  .transform((value) => (value ? true : undefined))
  .optional();

/** Any JSON, untouched. Unlike `z.json()` it lets exact numbers through. */
export const anyJson = z.custom<JsonValue>();

/** Any object, untouched. */
export const jsonObject = z.custom<JsonObject>().check(({ value, issues }) => {
  if (!isJsonObject(value)) issues.push({ code: 'invalid_type', expected: 'object', input: value });
});

export const nonEmptyText = z.string().min(1);

/** The name of something in Postgres, which cannot hold a NUL. */
export const identifier = nonEmptyText.regex(/^[^\0]*$/, 'a name cannot hold a NUL character');

export const graphqlName = z.string().regex(/^[_A-Za-z]\w*$/, {
  error: ({ input }) => `${String(input)} is not valid GraphQL name`,
});

export const comment = optional(z.string());

/** The `source` of a command. */
export const sourceName = withDefault(nonEmptyText, DEFAULT_SOURCE);

/** A table or function: `"name"` or `{ name, schema }`. */
export const qualifiedName: z.ZodType<{ name: string; schema: string }> = z.preprocess(
  (value) => (typeof value === 'string' ? { name: value } : value),
  z.object({ name: identifier, schema: withDefault(identifier, 'public') }),
);

export const sameName = (first: QualifiedName, second: QualifiedName): boolean =>
  first.name === second.name && first.schema === second.schema;

/** A name in quotes, as messages show it: without the schema when that is `public`. */
export const quoted = ({ schema, name }: QualifiedName): string =>
  schema === 'public' ? `"${name}"` : `"${schema}.${name}"`;
