import { boolean, listOf, oneOf, type SettingTable, type SettingValues } from '../setting.js';

export const graphqlSettings = {
  stringifyNumericTypes: {
    env: 'HASURA_GRAPHQL_STRINGIFY_NUMERIC_TYPES',
    flag: 'stringify-numeric-types',
    description: 'Send bigint, numeric and double precision values as strings.',
    parse: boolean,
    fallback: 'false',
  },
  collapseNullComparisons: {
    env: 'HASURA_GRAPHQL_V1_BOOLEAN_NULL_COLLAPSE',
    flag: 'v1-boolean-null-collapse',
    description: 'Treat a comparison with null in `where` as true instead of refusing it.',
    parse: boolean,
    fallback: 'false',
  },
  inferFunctionPermissions: {
    env: 'HASURA_GRAPHQL_INFER_FUNCTION_PERMISSIONS',
    flag: 'infer-function-permissions',
    description: 'Let a role call a query function when it may select from the table that the function returns.',
    parse: boolean,
    fallback: 'true',
  },
  defaultNamingConvention: {
    env: 'HASURA_GRAPHQL_DEFAULT_NAMING_CONVENTION',
    flag: 'default-naming-convention',
    description: 'The naming convention of sources that name none. Needs the feature `naming_convention`.',
    parse: oneOf('hasura-default', 'graphql-default'),
    fallback: 'hasura-default',
  },
  experimentalFeatures: {
    env: 'HASURA_GRAPHQL_EXPERIMENTAL_FEATURES',
    flag: 'experimental-features',
    description: "Hasura's feature switches, separated by commas.",
    parse: listOf(
      oneOf(
        'naming_convention',
        'apollo_federation',
        'hide_update_many_fields',
        'hide_aggregation_predicates',
        'hide_stream_fields',
        'disable_postgres_arrays',
        'inherited_roles',
        'streaming_subscriptions',
        'optimize_permission_filters',
      ),
    ),
    fallback: '',
  },
} satisfies SettingTable;

export type GraphqlSettings = SettingValues<typeof graphqlSettings>;
