// Valid metadata with most kinds of object in it, for the fuzzers to damage.
export const sampleSql = `
  CREATE TABLE status (value text PRIMARY KEY); INSERT INTO status VALUES ('open');
  CREATE TABLE author (id serial PRIMARY KEY, name text NOT NULL);
  CREATE TABLE article (id serial PRIMARY KEY, title text, author_id int REFERENCES author, status text REFERENCES status);
  CREATE TABLE tag (id serial PRIMARY KEY, article_id int REFERENCES article);
  CREATE FUNCTION search(term text) RETURNS SETOF article LANGUAGE sql STABLE AS 'SELECT * FROM article';
  CREATE FUNCTION find(term text) RETURNS SETOF author LANGUAGE sql STABLE AS 'SELECT * FROM author';
  CREATE FUNCTION shout(a author) RETURNS text LANGUAGE sql STABLE AS 'SELECT upper(a.name)'`;

export const DATABASE_URL = { from_env: 'HASURA_GRAPHQL_DATABASE_URL' };
export const SERVICE_URL = '{{SERVICE_URL}}';

const mine = { author_id: { _eq: 'X-Hasura-User-Id' } };
const headers = [{ name: 'x-key', value: 'a' }];
const transform = {
  version: 2,
  template_engine: 'Kriti',
  body: { action: 'transform', template: '{{$body}}' },
  query_params: { a: 'b' },
};
const byAuthor = { foreign_key_constraint_on: { table: 'article', column: 'author_id' } };
const select = {
  columns: ['id', 'title'],
  filter: mine,
  limit: 5,
  allow_aggregations: true,
  query_root_fields: ['select'],
};
const insert = { columns: ['title'], check: mine, set: { author_id: 'X-Hasura-User-Id' } };
const naming = {
  custom_name: 'writer',
  custom_root_fields: { select: 'writers' },
  column_config: { name: { custom_name: 'called', comment: 'a' } },
};
const changes = {
  insert: { columns: '*' },
  update: { columns: ['title'], condition: { new: { title: { _neq: 'a' } } } },
};
const delivery = {
  webhook: SERVICE_URL,
  headers,
  retry_conf: { num_retries: 1, interval_sec: 1, timeout_sec: 1, backoff: { factor: 2 } },
  request_transform: transform,
  order_per: ['author_id'],
  batch: { max_size: 2 },
  cleanup_config: { schedule: '0 3 * * *', clear_older_than: 1 },
};
const cron = {
  name: 'nightly',
  webhook: SERVICE_URL,
  schedule: '0 3 * * *',
  time_zone: 'Europe/Berlin',
  payload: { a: 1 },
  include_in_metadata: true,
};
const action = {
  handler: SERVICE_URL,
  type: 'mutation',
  kind: 'asynchronous',
  arguments: [{ name: 'input', type: 'Draft!' }],
  output_type: 'Receipt',
  headers,
  timeout: 5,
};
const types = {
  input_objects: [{ name: 'Draft', fields: [{ name: 'tone', type: '[Tone!]' }] }],
  enums: [{ name: 'Tone', values: [{ value: 'WARM' }] }],
  scalars: [{ name: 'Money' }],
  objects: [
    {
      name: 'Receipt',
      fields: [{ name: 'id', type: 'Int!' }],
      relationships: [
        { name: 'article', type: 'object', source: 'default', remote_table: 'article', field_mapping: { id: 'id' } },
      ],
    },
  ],
};
const remote = {
  url: SERVICE_URL,
  timeout_seconds: 5,
  headers,
  customization: { root_fields_namespace: 'far', type_names: { prefix: 'Far' } },
};
const grant = { schema: 'type Query { greet(id: Int @preset(value: "x-hasura-user-id")): String }' };
const toRemote = {
  to_remote_schema: {
    remote_schema: 'greeter',
    lhs_fields: ['id'],
    remote_field: { greet: { arguments: { id: '$id' } } },
  },
};
const toSource = {
  to_source: { source: 'default', table: 'author', relationship_type: 'object', field_mapping: { id: 'id' } },
};
const saved = { queries: [{ name: 'one', query: 'query one($id: Int!) { article_by_pk(id: $id) { id } }' }] };
const endpoint = {
  name: 'one',
  url: 'articles/:id',
  methods: ['GET'],
  definition: { query: { collection_name: 'saved', query_name: 'one' } },
};
const model = { name: 'total', fields: [{ name: 'n', type: { scalar: 'integer', nullable: true } }] };
const native = {
  root_field_name: 'totals',
  arguments: { n: { type: 'integer' } },
  code: 'SELECT {{n}} AS n',
  returns: 'total',
};
const limits = {
  depth_limit: { global: 5, per_role: { user: 8 } },
  time_limit: { global: 5 },
  rate_limit: { global: { max_reqs_per_min: 100_000, unique_params: 'IP' } },
};

export const sampleMetadata = {
  version: 3,
  sources: [
    {
      name: 'default',
      kind: 'postgres',
      configuration: {
        connection_info: {
          database_url: DATABASE_URL,
          pool_settings: { max_connections: 5, idle_timeout: 60, pool_timeout: 60, connection_lifetime: 60 },
        },
      },
      tables: [
        { table: { schema: 'public', name: 'status' }, is_enum: true },
        {
          table: { schema: 'public', name: 'author' },
          configuration: naming,
          array_relationships: [{ name: 'articles', using: byAuthor }],
          computed_fields: [{ name: 'shout', definition: { function: 'shout' } }],
          remote_relationships: [{ name: 'greeting', definition: toRemote }],
          select_permissions: [{ role: 'guest', permission: { columns: '*', filter: {}, computed_fields: ['shout'] } }],
        },
        {
          table: { schema: 'public', name: 'article' },
          object_relationships: [{ name: 'author', using: { foreign_key_constraint_on: 'author_id' } }],
          insert_permissions: [{ role: 'user', permission: insert }],
          select_permissions: [{ role: 'user', permission: select }],
          update_permissions: [{ role: 'user', permission: { ...insert, filter: mine } }],
          delete_permissions: [{ role: 'user', permission: { filter: mine } }],
          event_triggers: [{ name: 'changed', definition: changes, ...delivery }],
        },
      ],
      functions: [{ function: { schema: 'public', name: 'search' }, permissions: [{ role: 'user' }] }],
      logical_models: [model],
      native_queries: [native],
    },
  ],
  inherited_roles: [{ role_name: 'both', role_set: ['user', 'guest'] }],
  cron_triggers: [cron],
  actions: [{ name: 'publish', definition: action, permissions: [{ role: 'user' }] }],
  custom_types: types,
  remote_schemas: [{ name: 'greeter', definition: remote }],
  query_collections: [{ name: 'saved', definition: saved }],
  allowlist: [{ collection: 'saved' }],
  rest_endpoints: [endpoint],
  api_limits: limits,
};

const [ofArticle, fresh] = [{ source: 'default', table: 'article' }, { name: 'fresh' }];
const ofTrigger = { source: 'default', name: 'changed' };
const page = { limit: 1, offset: 0 };
const SOME_ID = '00000000-0000-0000-0000-000000000000';

/** The arguments of calls that suit the metadata above, by type. */
export const sampleCalls = {
  pg_track_table: {
    source: 'default',
    table: { schema: 'public', name: 'tag' },
    configuration: { custom_name: 'label' },
  },
  pg_track_tables: { tables: [{ table: 'tag' }], allow_warnings: true },
  pg_untrack_table: { table: 'author', cascade: true },
  pg_set_table_customization: { table: 'author', configuration: naming },
  pg_set_table_is_enum: { table: 'status', is_enum: false },
  pg_add_computed_field: {
    table: 'author',
    ...fresh,
    definition: { function: 'shout', table_argument: 'a' },
    comment: 'a',
  },
  pg_create_array_relationship: { table: 'author', ...fresh, using: byAuthor },
  pg_create_object_relationship: {
    ...ofArticle,
    ...fresh,
    using: { manual_configuration: { remote_table: 'author', column_mapping: { id: 'id' } } },
  },
  pg_rename_relationship: { ...ofArticle, name: 'author', new_name: 'fresh' },
  pg_drop_relationship: { ...ofArticle, relationship: 'author', cascade: true },
  pg_suggest_relationships: { tables: ['article'], omit_tracked: false },
  pg_create_select_permission: { ...ofArticle, role: 'editor', permission: select },
  pg_create_insert_permission: { ...ofArticle, role: 'editor', permission: insert },
  pg_set_permission_comment: { ...ofArticle, role: 'user', type: 'select', comment: 'a' },
  add_inherited_role: { role_name: 'all', role_set: ['both', 'user'] },
  pg_track_function: { function: 'find', configuration: { exposed_as: 'query', custom_name: 'fresh' } },
  pg_create_function_permission: { function: 'search', role: 'both', argument_presets: { term: 'a' } },
  pg_track_logical_model: { source: 'default', ...model, ...fresh },
  pg_track_native_query: { source: 'default', ...native, root_field_name: 'fresh' },
  pg_create_event_trigger: { ...ofArticle, ...fresh, ...changes, ...delivery },
  pg_get_event_logs: { ...ofTrigger, status: 'pending', ...page },
  pg_get_event_invocation_logs: { ...ofTrigger, since: '2030-01-01T00:00:00Z', ...page },
  pg_get_event_by_id: { source: 'default', event_id: SOME_ID, invocation_log_limit: 1 },
  pg_replay_events: { ...ofTrigger, status: 'failed', from: '2030-01-01T00:00:00Z' },
  pg_backfill_event_trigger: { ...ofTrigger, where: { id: { _gt: 0 } } },
  pg_pause_event_trigger: { ...ofTrigger, delivery: true },
  create_cron_trigger: { ...cron, ...fresh, retry_conf: { num_retries: 1, tolerance_seconds: 1 } },
  create_scheduled_event: {
    webhook: SERVICE_URL,
    schedule_at: '2090-01-01T00:00:00Z',
    payload: { a: 1 },
    headers,
    comment: 'a',
  },
  get_scheduled_events: { type: 'cron', trigger_name: 'nightly', status: ['scheduled'], ...page },
  delete_scheduled_event: { type: 'one_off', event_id: SOME_ID },
  create_action: { ...fresh, definition: action, comment: 'a' },
  drop_action: { name: 'publish', clear_data: true },
  set_custom_types: types,
  update_remote_schema: { name: 'greeter', definition: remote },
  add_remote_schema_permissions: { remote_schema: 'greeter', role: 'user', definition: grant },
  pg_create_remote_relationship: { ...ofArticle, ...fresh, definition: toSource },
  create_query_collection: { ...fresh, definition: saved },
  create_rest_endpoint: { ...endpoint, ...fresh, url: 'posts/:id' },
  set_api_limits: limits,
  set_catalog_state: { type: 'cli', state: { a: 1 } },
  reload_metadata: { reload_sources: ['default'], reload_remote_schemas: ['greeter'] },
  rename_source: { name: 'default', new_name: 'fresh' },
  test_webhook_transform: {
    webhook_url: SERVICE_URL,
    env: { SERVICE_URL: 'http://127.0.0.1' },
    body: { a: 1 },
    request_headers: [['a', 'b']],
    request_transform: transform,
  },
  disconnect_clients: { session_variables: { 'x-hasura-user-id': '1' } },
  bulk: [
    { type: 'pg_track_table', args: { table: 'tag' } },
    { type: 'export_metadata', version: 2, args: {} },
  ],
};
