-- Hasura's tables. A database that Hasura has used has them already, and keeps its rows.

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_source_catalog_version (
  version text NOT NULL,
  upgraded_on timestamptz NOT NULL
);

INSERT INTO hdb_catalog.hdb_source_catalog_version (version, upgraded_on)
SELECT '3', now() WHERE NOT EXISTS (SELECT FROM hdb_catalog.hdb_source_catalog_version);

CREATE TABLE IF NOT EXISTS hdb_catalog.event_log (
  id text COLLATE "C" PRIMARY KEY DEFAULT gen_random_uuid(),
  schema_name text NOT NULL,
  table_name text NOT NULL,
  trigger_name text COLLATE "C" NOT NULL,
  payload jsonb NOT NULL,
  delivered boolean NOT NULL DEFAULT false,
  error boolean NOT NULL DEFAULT false,
  tries integer NOT NULL DEFAULT 0,
  created_at timestamp DEFAULT (now() AT TIME ZONE 'UTC'),
  locked timestamptz,
  next_retry_at timestamp,
  archived boolean NOT NULL DEFAULT false
) WITH (autovacuum_vacuum_scale_factor = 0.02);

CREATE TABLE IF NOT EXISTS hdb_catalog.event_invocation_logs (
  id text COLLATE "C" PRIMARY KEY DEFAULT gen_random_uuid(),
  trigger_name text COLLATE "C",
  event_id text COLLATE "C",
  status integer,
  request json,
  response json,
  created_at timestamp DEFAULT (now() AT TIME ZONE 'UTC')
);

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_event_log_cleanups (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  trigger_name text NOT NULL,
  scheduled_at timestamp NOT NULL,
  deleted_event_logs integer,
  deleted_event_invocation_logs integer,
  status text NOT NULL,
  UNIQUE (trigger_name, scheduled_at)
);

-- Older versions of Hasura lack this column.
ALTER TABLE hdb_catalog.event_invocation_logs ADD COLUMN IF NOT EXISTS trigger_name text;

-- Hasura may have stamped events in the database's own zone. East of UTC they would seem not to be due yet.
ALTER TABLE hdb_catalog.event_log ALTER COLUMN created_at SET DEFAULT (now() AT TIME ZONE 'UTC');

UPDATE hdb_catalog.event_log SET next_retry_at = now() AT TIME ZONE 'UTC'
WHERE NOT (delivered OR error OR archived) AND next_retry_at IS NULL AND created_at > now() AT TIME ZONE 'UTC';

-- Ours. Both are set only for triggers that keep their events in order.
ALTER TABLE hdb_catalog.event_log
  ADD COLUMN IF NOT EXISTS order_key bytea,
  ADD COLUMN IF NOT EXISTS order_position bigint;

-- Pending and finished events are indexed apart, so that finding work costs the same however long the history is.
CREATE INDEX IF NOT EXISTS rowcast_event_log_pending
  ON hdb_catalog.event_log (trigger_name, coalesce(next_retry_at, created_at))
  WHERE NOT (delivered OR error OR archived);

CREATE INDEX IF NOT EXISTS rowcast_event_log_order
  ON hdb_catalog.event_log (order_key, order_position, id)
  WHERE order_key IS NOT NULL AND NOT (delivered OR error OR archived);

CREATE INDEX IF NOT EXISTS rowcast_event_log_finished
  ON hdb_catalog.event_log (trigger_name, created_at)
  WHERE delivered OR error OR archived;

CREATE INDEX IF NOT EXISTS event_invocation_logs_event_id_idx ON hdb_catalog.event_invocation_logs (event_id);

CREATE INDEX IF NOT EXISTS rowcast_event_invocation_logs_time ON hdb_catalog.event_invocation_logs (trigger_name, created_at);
