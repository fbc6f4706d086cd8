import { GraphQLError, isExecutableDefinitionNode, parse } from 'graphql';
import { z } from 'zod';
import { comment, listOf, nonEmptyText, optional, uniqueListOf, withDefault } from './common.js';

function faultIn(query: string): string | undefined {
  try {
    const { definitions } = parse(query, { noLocation: true });
    return definitions.every(isExecutableDefinitionNode) ? undefined : 'it may hold only operations and fragments';
  } catch (error) {
    return error instanceof GraphQLError ? error.message : 'it is nested too deeply';
  }
}

export const queryText = z.string().superRefine((query, context) => {
  const fault = faultIn(query);
  if (fault) context.addIssue({ code: 'custom', message: `not a valid graphql query: ${fault}`, input: query });
});

export const savedQuerySchema = z.object({ name: nonEmptyText, query: queryText });

export const queryCollectionSchema = z.object({
  name: nonEmptyText,
  definition: z.object({ queries: listOf(savedQuerySchema) }),
  comment,
});

export const allowListScopeSchema = z
  .object({ global: z.boolean(), roles: optional(z.array(nonEmptyText).min(1)) })
  .refine(({ global, roles }) => !global || !roles, 'roles are not allowed when global is true')
  .refine(({ global, roles }) => global || roles, 'key "roles" not found');

export const allowListEntrySchema = z.object({
  collection: nonEmptyText,
  scope: withDefault(allowListScopeSchema, { global: true }),
});

export const restMethods = ['GET', 'POST', 'PUT', 'DELETE', 'PATCH'] as const;

export const queryAddress = z.object({ collection_name: nonEmptyText, query_name: nonEmptyText });

export const restEndpointSchema = z.object({
  name: nonEmptyText,
  url: nonEmptyText,
  methods: z.array(z.enum(restMethods)).min(1),
  definition: z.object({ query: queryAddress }),
  comment,
});

export type SavedQueryEntry = Readonly<z.output<typeof savedQuerySchema>>;
export type QueryCollectionEntry = Readonly<z.output<typeof queryCollectionSchema>>;
export type RestEndpointEntry = Readonly<z.output<typeof restEndpointSchema>>;

/** The document's keys for saved queries and what is built on them. */
export const endpointKeys = {
  query_collections: uniqueListOf(queryCollectionSchema, 'query collections', ({ name }) => name),
  allowlist: uniqueListOf(allowListEntrySchema, 'allowlist entries', ({ collection }) => collection),
  rest_endpoints: uniqueListOf(restEndpointSchema, 'rest endpoints', ({ name }) => name),
};
