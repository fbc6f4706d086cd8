import { z } from 'zod';
import {
  graphqlName,
  jsonObject,
  listOf,
  nonEmptyText,
  optional,
  quoted,
  uniqueListOf,
  withDefault,
} from './common.js';
import { functionSchema } from './function.js';
import { healthCheckSchema, queryTagsSchema } from './monitoring.js';
import { logicalModelSchema, nativeQuerySchema } from './native-query.js';
import { tableSchema } from './table.js';

const fromEnv = z.object({ from_env: nonEmptyText });
const seconds = optional(z.number().min(0));

const connectionParameters = z.object({
  database: z.string(),
  host: nonEmptyText,
  password: optional(z.string()),
  port: z.int().min(1).max(65_535),
  username: z.string(),
});

const databaseUrl = z.union([
  nonEmptyText,
  fromEnv,
  z.object({ connection_parameters: connectionParameters }),
  z.object({ dynamic_from_file: nonEmptyText }),
]);

const connectionInfo = z.object({
  database_url: databaseUrl,
  isolation_level: withDefault(z.enum(['read-committed', 'repeatable-read', 'serializable']), 'read-committed'),
  pool_settings: optional(
    z.object({
      connection_lifetime: seconds,
      idle_timeout: seconds,
      max_connections: optional(z.int().positive()),
      pool_timeout: seconds,
      retries: optional(z.int().min(0)),
      total_max_connections: optional(z.int().positive()),
    }),
  ),
  ssl_configuration: optional(
    z.object({
      sslcert: optional(fromEnv),
      sslkey: optional(fromEnv),
      sslmode: z.enum(['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full']),
      sslpassword: optional(fromEnv),
      sslrootcert: optional(fromEnv),
    }),
  ),
  use_prepared_statements: withDefault(z.boolean(), false),
});

export const connectionTemplateSchema = z.object({ template: z.string(), version: optional(z.literal(1)) });

const connectionSetMember = z.object({ name: nonEmptyText, connection_info: connectionInfo });

export const sourceConfigurationSchema = z.object({
  connection_info: connectionInfo,
  connection_set: optional(uniqueListOf(connectionSetMember, 'connections', ({ name }) => name)),
  connection_template: optional(connectionTemplateSchema),
  extensions_schema: optional(nonEmptyText),
  read_replicas: optional(z.array(connectionInfo)),
});

const affixes = {
  prefix: optional(graphqlName),
  suffix: optional(z.string().regex(/^\w+$/, 'a suffix may hold only letters, digits and underscores')),
};

export const sourceCustomizationSchema = z.object({
  naming_convention: optional(z.enum(['hasura-default', 'graphql-default'])),
  root_fields: optional(z.object({ namespace: optional(graphqlName), ...affixes })),
  type_names: optional(z.object(affixes)),
});

export const postgresKinds = ['postgres', 'pg', 'citus'] as const;

export const sourceSchema = z.object({
  name: nonEmptyText,
  kind: withDefault(z.enum(postgresKinds), 'postgres').transform((kind) => (kind === 'pg' ? 'postgres' : kind)),
  tables: uniqueListOf(tableSchema, 'tables', ({ table }) => quoted(table)),
  functions: uniqueListOf(functionSchema, 'functions', (entry) => quoted(entry.function)),
  native_queries: uniqueListOf(nativeQuerySchema, 'native queries', (query) => query.root_field_name),
  stored_procedures: listOf(jsonObject),
  logical_models: uniqueListOf(logicalModelSchema, 'logical models', ({ name }) => name),
  configuration: sourceConfigurationSchema,
  query_tags: optional(queryTagsSchema),
  customization: optional(sourceCustomizationSchema),
  health_check: optional(healthCheckSchema),
});

export type SourceEntry = Readonly<z.output<typeof sourceSchema>>;
export type ConnectionInfo = z.output<typeof connectionInfo>;
