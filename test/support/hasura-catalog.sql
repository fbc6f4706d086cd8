-- The empty tables of Hasura v2, written from a description of them.
CREATE SCHEMA hdb_catalog;
SET search_path = hdb_catalog;

CREATE TABLE hdb_version (
  hasura_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(), version text NOT NULL, upgraded_on timestamptz NOT NULL,
  cli_state jsonb NOT NULL DEFAULT '{}', console_state jsonb NOT NULL DEFAULT '{}', ee_client_id text, ee_client_secret text
);
CREATE TABLE hdb_metadata (id integer PRIMARY KEY, metadata json NOT NULL, resource_version integer NOT NULL UNIQUE);
CREATE TABLE hdb_schema_notifications (
  id integer PRIMARY KEY, notification json NOT NULL, resource_version integer NOT NULL, instance_id uuid NOT NULL,
  updated_at timestamptz
);
CREATE TABLE hdb_action_log (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(), action_name text, input_payload jsonb NOT NULL,
  request_headers jsonb NOT NULL, session_variables jsonb NOT NULL, response_payload jsonb, errors jsonb,
  created_at timestamptz NOT NULL DEFAULT now(), response_received_at timestamptz,
  status text NOT NULL CHECK (status IN ('created', 'processing', 'completed', 'error'))
);
CREATE TABLE hdb_cron_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), trigger_name text NOT NULL, scheduled_time timestamptz NOT NULL,
  status text NOT NULL DEFAULT 'scheduled' CHECK (status IN ('scheduled', 'locked', 'delivered', 'error', 'dead')),
  tries integer NOT NULL DEFAULT 0, created_at timestamptz DEFAULT now(), next_retry_at timestamptz
);
CREATE TABLE hdb_scheduled_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), webhook_conf json NOT NULL, scheduled_time timestamptz NOT NULL,
  retry_conf json, payload json, header_conf json,
  status text NOT NULL DEFAULT 'scheduled' CHECK (status IN ('scheduled', 'locked', 'delivered', 'error', 'dead')),
  tries integer NOT NULL DEFAULT 0, created_at timestamptz DEFAULT now(), next_retry_at timestamptz, comment text
);
CREATE TABLE hdb_cron_event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), event_id text REFERENCES hdb_cron_events ON DELETE CASCADE,
  status integer, request json, response json, created_at timestamptz DEFAULT now()
);
CREATE TABLE hdb_scheduled_event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), event_id text REFERENCES hdb_scheduled_events ON DELETE CASCADE,
  status integer, request json, response json, created_at timestamptz DEFAULT now()
);
CREATE TABLE event_log (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), schema_name text NOT NULL, table_name text NOT NULL,
  trigger_name text NOT NULL, payload jsonb NOT NULL, delivered boolean NOT NULL DEFAULT false,
  error boolean NOT NULL DEFAULT false, tries integer NOT NULL DEFAULT 0, created_at timestamp DEFAULT now(),
  locked timestamptz, next_retry_at timestamp, archived boolean NOT NULL DEFAULT false
);
CREATE TABLE event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), trigger_name text, event_id text, status integer, request json,
  response json, created_at timestamp DEFAULT now()
);
CREATE TABLE hdb_event_log_cleanups (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), trigger_name text NOT NULL, scheduled_at timestamp NOT NULL,
  deleted_event_logs integer, deleted_event_invocation_logs integer, status text NOT NULL
);
CREATE TABLE hdb_source_catalog_version (version text NOT NULL, upgraded_on timestamptz NOT NULL);

RESET search_path;
