-- The event tables as Hasura leaves them, with a capture trigger under its names.
CREATE SCHEMA hdb_catalog;

CREATE TABLE hdb_catalog.hdb_version (
  hasura_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(), version text NOT NULL, upgraded_on timestamptz NOT NULL,
  cli_state jsonb NOT NULL DEFAULT '{}', console_state jsonb NOT NULL DEFAULT '{}', ee_client_id text, ee_client_secret text
);
INSERT INTO hdb_catalog.hdb_version (version, upgraded_on) VALUES ('48', now());
CREATE TABLE hdb_catalog.hdb_metadata (id integer PRIMARY KEY, metadata json NOT NULL, resource_version integer NOT NULL);

CREATE TABLE hdb_catalog.hdb_source_catalog_version (version text NOT NULL, upgraded_on timestamptz NOT NULL);
INSERT INTO hdb_catalog.hdb_source_catalog_version VALUES ('3', now());

CREATE TABLE hdb_catalog.event_log (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), schema_name text NOT NULL, table_name text NOT NULL,
  trigger_name text NOT NULL, payload jsonb NOT NULL, delivered boolean NOT NULL DEFAULT false,
  error boolean NOT NULL DEFAULT false, tries integer NOT NULL DEFAULT 0, created_at timestamp DEFAULT now(),
  locked timestamptz, next_retry_at timestamp, archived boolean NOT NULL DEFAULT false
);
CREATE TABLE hdb_catalog.event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), trigger_name text, event_id text, status integer, request json,
  response json, created_at timestamp DEFAULT now()
);
CREATE TABLE hdb_catalog.hdb_cron_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), trigger_name text NOT NULL, scheduled_time timestamptz NOT NULL,
  status text NOT NULL DEFAULT 'scheduled', tries integer NOT NULL DEFAULT 0, created_at timestamptz DEFAULT now(),
  next_retry_at timestamptz
);
CREATE TABLE hdb_catalog.hdb_scheduled_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(), webhook_conf json NOT NULL, scheduled_time timestamptz NOT NULL,
  retry_conf json, payload json, header_conf json, status text NOT NULL DEFAULT 'scheduled',
  tries integer NOT NULL DEFAULT 0, created_at timestamptz DEFAULT now(), next_retry_at timestamptz, comment text
);

CREATE TABLE orders (id serial PRIMARY KEY);
CREATE VIEW failed_events AS SELECT * FROM hdb_catalog.event_log WHERE error;

CREATE FUNCTION hdb_catalog."notify_hasura_orders_INSERT"() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO hdb_catalog.event_log (schema_name, table_name, trigger_name, payload)
  VALUES ('public', 'orders', 'orders', jsonb_build_object(
    'op', 'INSERT', 'data', jsonb_build_object('old', NULL, 'new', NEW), 'session_variables', NULL, 'trace_context', NULL
  ));
  RETURN NULL;
END $$;
CREATE TRIGGER "notify_hasura_orders_INSERT" AFTER INSERT ON orders
  FOR EACH ROW EXECUTE FUNCTION hdb_catalog."notify_hasura_orders_INSERT"();
