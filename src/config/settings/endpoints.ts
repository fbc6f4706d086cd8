import { boolean, integer, type SettingTable, type SettingValues } from '../setting.js';

export const endpointSettings = {
  enableAllowList: {
    env: 'HASURA_GRAPHQL_ENABLE_ALLOWLIST',
    flag: 'enable-allowlist',
    description: 'Let roles other than admin send only the queries of the allow list.',
    parse: boolean,
    fallback: 'false',
  },
  enablePersistedQueries: {
    env: 'HASURA_GRAPHQL_ENABLE_PERSISTED_QUERIES',
    flag: 'enable-persisted-queries',
    description: 'Let clients send the hash of a query that they have sent before.',
    parse: boolean,
    fallback: 'false',
  },
  persistedQueriesTtlSeconds: {
    env: 'HASURA_GRAPHQL_PERSISTED_QUERIES_TTL',
    flag: 'persisted-queries-ttl',
    description: 'Seconds for which an unused persisted query is kept. Unset keeps it while there is room.',
    parse: integer(1, 31_536_000),
  },
  enableApolloFederation: {
    env: 'HASURA_GRAPHQL_ENABLE_APOLLO_FEDERATION',
    flag: 'enable-apollo-federation',
    description: 'Serve as a subgraph of a federated gateway.',
    parse: boolean,
    fallback: 'false',
  },
} satisfies SettingTable;

export type EndpointSettings = SettingValues<typeof endpointSettings>;
