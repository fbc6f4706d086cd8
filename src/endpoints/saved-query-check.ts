import { getNamedType, isCompositeType, Kind } from 'graphql';
import type { DocumentNode, GraphQLCompositeType, SelectionSetNode } from 'graphql';
import { adminIdentity } from '../auth/identity.js';
import type { GraphqlSettings } from '../config/settings/graphql.js';
import { RowcastError } from '../errors/rowcast-error.js';
import { updateQueries } from '../metadata/commands/endpoints.js';
import type { MetadataDocument } from '../metadata/document/document.js';
import type { RestEndpointEntry, SavedQueryEntry } from '../metadata/document/endpoints.js';
import { without } from '../metadata/edit.js';
import { inconsistency, type Inconsistency } from '../model/inconsistency.js';
import type { Model } from '../model/model.js';
import { documentOf } from '../model/rest-endpoints.js';
import { RoleSchema, type SchemaExtension } from '../schema/role-schema.js';
import { selectedIn } from './selections.js';

/** The fields that a document selects and the schema lacks. Arguments are left to each request, as in Hasura. */
function missingFields(document: DocumentNode, schema: RoleSchema): string[] {
  const faults: string[] = [];
  const seen = new Set<SelectionSetNode>();
  const check = (sets: readonly SelectionSetNode[], type: GraphQLCompositeType, outer: string): void => {
    const fresh = sets.filter((set) => seen.size < seen.add(set).size);
    for (const { name, parent, definition, sets: inner } of selectedIn(fresh, type, document, schema).values()) {
      const [path, named] = [`${outer}.${name}`, getNamedType(definition?.type)];
      if (!named) faults.push(`${path}: field '${name}' not found in object '${parent.name}'`);
      else if (isCompositeType(named)) check(inner, named, path);
    }
  };
  for (const node of document.definitions.filter((item) => item.kind === Kind.OPERATION_DEFINITION)) {
    const root = schema.root(node.operation);
    if (root) check([node.selectionSet], root, '$');
    else faults.push(`$: no ${node.operation}s exist`);
  }
  return faults;
}

/** A schema that cannot be built is not the query's fault. */
function faultsUnder(schema: RoleSchema, saved: SavedQueryEntry): string[] {
  try {
    return missingFields(documentOf(saved), schema);
  } catch (error) {
    if (error instanceof RowcastError) return [];
    throw error;
  }
}

const quotedList = (texts: readonly string[]): string => texts.map((text) => `"${text}"`).join(', ');

function invalidQuery(document: MetadataDocument, collection: string, saved: SavedQueryEntry, faults: string[]) {
  const usesIt = ({ definition: { query } }: RestEndpointEntry): boolean =>
    query.collection_name === collection && query.query_name === saved.name;
  const endpoints = document.rest_endpoints.filter(usesIt).map(({ name }) => name);
  const sentences = [
    `In query collection "${collection}" the query "${saved.name}" is invalid with the following error(s): ${quotedList(faults)}`,
    endpoints.length > 0 && `This query is being used in the following REST endpoint(s): ${quotedList(endpoints)}`,
    document.allowlist.some((entry) => entry.collection === collection) && 'This query is in allowlist',
  ];
  const drop = (current: MetadataDocument): MetadataDocument => ({
    ...updateQueries(current, collection, (queries) => without(queries, saved)),
    rest_endpoints: current.rest_endpoints.filter((endpoint) => !usesIt(endpoint)),
  });
  const name = `query_collections ${saved.name} in ${collection}`;
  const object = { type: 'query_collections', name, definition: saved, entry: saved, drop };
  return inconsistency(object, sentences.filter(Boolean).join('. '));
}

/** Finds the saved queries that fit neither of the admin's schemas. They are reported, and stay in use. */
export const savedQueryCheck =
  (settings: GraphqlSettings, features: readonly SchemaExtension[]) =>
  (model: Model): Inconsistency[] => {
    const { document } = model;
    const schema = new RoleSchema(model, adminIdentity, 'graphql', settings, features);
    const relaySchema = new RoleSchema(model, adminIdentity, 'relay', settings, features);
    return document.query_collections.flatMap(({ name, definition }) =>
      definition.queries.flatMap((saved) => {
        const faults = faultsUnder(schema, saved);
        const isValid = faults.length === 0 || faultsUnder(relaySchema, saved).length === 0;
        return isValid ? [] : invalidQuery(document, name, saved, faults);
      }),
    );
  };
