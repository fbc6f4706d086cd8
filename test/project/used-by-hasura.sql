-- A stand-in for a database that Hasura v2 has used, written from a description of its tables.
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

CREATE TABLE public.note (id integer PRIMARY KEY);
CREATE FUNCTION "notify_hasura_noted_INSERT"() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO hdb_catalog.event_log (schema_name, table_name, trigger_name, payload)
  VALUES ('public', 'note', 'noted', jsonb_build_object(
    'op', 'INSERT', 'data', jsonb_build_object('old', NULL, 'new', NEW), 'session_variables', NULL, 'trace_context', NULL
  ));
  RETURN NULL;
END $$;
CREATE TRIGGER "notify_hasura_noted_INSERT" AFTER INSERT ON public.note
  FOR EACH ROW EXECUTE FUNCTION "notify_hasura_noted_INSERT"();

INSERT INTO hdb_version (version, upgraded_on, cli_state) VALUES ('48', now(), '{
  "migrations": {"default": {"1600000000000": false}}, "settings": {"migration_mode": "true"}, "isStateCopyCompleted": true
}');
INSERT INTO hdb_source_catalog_version VALUES ('4', now());

-- Delivered, waiting, being retried, and in flight when Hasura stopped.
INSERT INTO public.note VALUES (1), (2), (3), (4);
UPDATE event_log SET delivered = true, tries = 1 WHERE payload #>> '{data,new,id}' = '1';
UPDATE event_log SET tries = 1, next_retry_at = now() WHERE payload #>> '{data,new,id}' = '3';
UPDATE event_log SET locked = now() - interval '5 minutes' WHERE payload #>> '{data,new,id}' = '4';

INSERT INTO hdb_cron_events (trigger_name, scheduled_time) VALUES ('yearly', now() - interval '1 minute');
INSERT INTO hdb_scheduled_events (webhook_conf, scheduled_time, retry_conf, payload, header_conf, status) VALUES (
  '"{{HOOK}}/once"', now() - interval '5 minutes',
  '{"num_retries": 0, "timeout_seconds": 60, "tolerance_seconds": 21600, "retry_interval_seconds": 10}',
  '{"hello": "again"}', '[]', 'locked'
);
INSERT INTO hdb_action_log (action_name, input_payload, request_headers, session_variables, status)
VALUES ('report', '{}', '{}', '{"x-hasura-role": "admin"}', 'processing');
