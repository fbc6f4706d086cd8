import { boolean, integer, type SettingTable, type SettingValues } from '../setting.js';

export const remoteSettings = {
  remoteSchemaPermissions: {
    env: 'HASURA_GRAPHQL_ENABLE_REMOTE_SCHEMA_PERMISSIONS',
    flag: 'enable-remote-schema-permissions',
    description: 'Show a role only what its remote schema permissions grant. Otherwise every role sees every remote.',
    parse: boolean,
    fallback: 'false',
  },
  remoteSchemaPrioritizeData: {
    env: 'HASURA_GRAPHQL_REMOTE_SCHEMA_PRIORITIZE_DATA',
    flag: 'remote-schema-prioritize-data',
    description: 'When a remote schema answers with both data and errors, pass on only the data.',
    parse: boolean,
    fallback: 'false',
  },
  remoteSchemaSkipNulls: {
    env: 'HASURA_GRAPHQL_REMOTE_SCHEMA_SKIP_NULLS',
    flag: 'remote-schema-skip-nulls',
    description: 'Leave arguments and input fields that are null out of requests to remote schemas.',
    parse: boolean,
    fallback: 'false',
  },
  remoteSchemaMaxResponseBytes: {
    env: 'ROWCAST_REMOTE_SCHEMA_MAX_RESPONSE_BYTES',
    description: 'The largest response or subscription message that is accepted from a remote schema.',
    parse: integer(1, 2 ** 29 - 24),
    fallback: String(64 * 2 ** 20),
  },
} satisfies SettingTable;

export type RemoteSettings = SettingValues<typeof remoteSettings>;
