import { jsonObject, listOf } from './common.js';

/** The document's keys for saved queries and what is built on them. */
export const endpointKeys = {
  query_collections: listOf(jsonObject),
  allowlist: listOf(jsonObject),
  rest_endpoints: listOf(jsonObject),
};
