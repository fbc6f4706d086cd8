import { expect, test } from 'vitest';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { parseDocument } from '../../src/metadata/document/document.js';
import { exportDocument } from '../../src/metadata/export.js';
import { readMetadata } from '../../src/project/metadata/reader.js';
import { writeMetadata } from '../../src/project/metadata/writer.js';
import { createFolder } from '../support/index.js';
import { readShared } from './material.js';

const { schemas } = JSON.parse(readShared('reference/metadata.openapi.json')).components;
/** Keys of which only one may be given. */
const RIVALS = [
  ['url', 'url_from_env'],
  ['webhook', 'webhook_from_env'],
];
const OTHER_BACKEND = /Bigquery|Mssql|Cockroach|Citus|Dataconnector/i;

// Two different things have the same name in that schema, so a remote schema is described as one of its parts.
const ref = (name: string) => ({ $ref: name });
const { properties: topLevel } = schemas.MetadataV3;
topLevel.remote_schemas.items = {
  properties: {
    name: { type: 'string' },
    comment: { type: 'string' },
    definition: ref('RemoteSchemaDef'),
    permissions: { type: 'array', items: ref('RemoteSchemaPermissionMetadata') },
    remote_relationships: { ...topLevel.remote_schemas },
  },
};

// This list is exported inside an object, as Hasura's manual shows it.
topLevel.graphql_schema_introspection = { properties: { disabled_for_roles: topLevel.graphql_schema_introspection } };
// Its generator wrapped these in Left and Right, which Hasura's manual does not.
schemas.UrlConfFromParams.properties.connection_parameters = ref('PGConnectionParams');
// The schema leaves these open, and the manual gives their shape.
schemas.PostgresConnConfiguration.properties.connection_set = {
  type: 'array',
  items: { properties: { name: { type: 'string' }, connection_info: ref('PostgresSourceConnInfo') } },
};
schemas.ConnectionTemplate.properties = { template: { type: 'string' }, version: { enum: [1] } };

/** Values for which the schema says only "string" or "anything", by their key or by the name of their schema. */
const samples = {
  CronSchedule: '0 0 * * *',
  GraphQLSchema: 'type Query { a: Int }',
  PostgresBoolExp: { id: { _eq: 1 } },
  RemoteFields: { a: { arguments: { id: '$id' } } },
  query: 'query { a }',
  schedule: '0 0 * * *',
  method: 'POST',
  status: 'enabled',
  table: 'a',
  returns: 'a',
};

/** A value with every key that the schema allows. `variant` picks among alternatives, and `name` keeps names apart. */
function fill(schema, variant: number, key = '', name = 'a') {
  const reference = schema.$ref?.split('/').at(-1);
  if (reference) return samples[reference] ?? fill(schemas[reference], variant, key, name);
  const choices = (schema.oneOf ?? schema.anyOf)?.filter(({ $ref = '' }) => !OTHER_BACKEND.test($ref));
  if (choices)
    return fill(choices[variant % choices.length], Math.floor(variant / choices.length) + variant, key, name);
  if (schema.allOf) return Object.assign({}, ...schema.allOf.map((part) => fill(part, variant, key, name)));
  if (schema.enum) return schema.enum[variant % schema.enum.length];
  // A list of one column is exported as `column`.
  if (schema.type === 'array' && key === 'columns') return ['a', 'b'];
  if (schema.type === 'array') return [fill(schema.items, variant, key, name)];
  if (schema.type === 'boolean') return !schema.default;
  if (schema.type === 'integer' || schema.type === 'number') return 7;
  if (schema.type === 'string') return samples[key] ?? name;
  if (!schema.properties && key === 'type') return { scalar: 'text', nullable: true };
  if (!schema.properties && key in samples) return samples[key];
  if (!schema.properties)
    return { a: typeof schema.additionalProperties === 'object' ? fill(schema.additionalProperties, variant) : 'a' };
  const excluded = RIVALS.filter((pair) => pair.every((member) => member in schema.properties)).map(
    (pair) => pair[variant % 2],
  );
  const members = Object.entries(schema.properties)
    .filter(([member]) => !excluded.includes(member))
    .map(([member, inner]) => [
      member,
      fill(inner, variant, member, key === 'custom_root_fields' || member !== 'name' ? member : name),
    ]);
  return Object.fromEntries(members);
}

function pathsIn(value, path = '$'): string[] {
  if (typeof value !== 'object' || value === null) return [path];
  return Object.entries(value).flatMap(([key, member]) => pathsIn(member, `${path}.${key}`));
}

test.for([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11])(
  "every key of Hasura's schema loads, and survives an export to files (%d)",
  (variant) => {
    const written = fill(schemas.MetadataV3, variant);
    const unknown = [];
    const document = parseDocument(written, undefined, (path) => unknown.push(path.join('.')));
    expect(unknown).toEqual([]);
    const exported = parseJson(stringifyJson(exportDocument(document)));
    const kept = pathsIn(exported);
    expect(pathsIn(written).filter((path) => !kept.some((other) => other.startsWith(path)))).toEqual([]);

    const folder = createFolder();
    writeMetadata(folder, exported, 3);
    expect(parseJson(stringifyJson(exportDocument(parseDocument(readMetadata(folder)))))).toEqual(exported);
  },
);
