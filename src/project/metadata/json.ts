import { isJsonArray, isJsonObject, type JsonObject, type JsonValue } from '../../json/value.js';

// The project's files are handled as they were written, so that nothing is lost and errors can point into them.
// The server is what judges them, hence these readers forgive.

// Not Postgres's type of the same shape, since the console imports this file and has no Node.
type QualifiedName = Readonly<{ schema: string; name: string }>;

export const objectIn = (value: JsonValue | undefined): JsonObject => (isJsonObject(value) ? value : {});

export const objectsIn = (value: JsonValue | undefined): JsonObject[] =>
  isJsonArray(value) ? value.filter(isJsonObject) : [];

export const textIn = (value: JsonValue | undefined): string => (typeof value === 'string' ? value : '');

/** The name of a table or function. */
export function nameIn(value: JsonValue | undefined): QualifiedName {
  const { name = value, schema } = objectIn(value);
  return { schema: textIn(schema) || 'public', name: textIn(name) };
}

export const displayed = ({ schema, name }: QualifiedName): string =>
  schema === 'public' ? name : `${schema}.${name}`;

/** Metadata older than version 3 is its own only source. */
export const sourcesIn = (metadata: JsonObject): JsonObject[] =>
  metadata.version === 3 ? objectsIn(metadata.sources) : [metadata];
