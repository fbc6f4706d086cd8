-- Hasura's tables. A database that Hasura has used has them already, and keeps its rows.

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_cron_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  trigger_name text NOT NULL,
  scheduled_time timestamptz NOT NULL,
  status text NOT NULL DEFAULT 'scheduled' CHECK (status IN ('scheduled', 'locked', 'delivered', 'error', 'dead')),
  tries integer NOT NULL DEFAULT 0,
  created_at timestamptz DEFAULT now(),
  next_retry_at timestamptz
);

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_cron_event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  event_id text REFERENCES hdb_catalog.hdb_cron_events ON UPDATE CASCADE ON DELETE CASCADE,
  status integer,
  request json,
  response json,
  created_at timestamptz DEFAULT now()
);

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_scheduled_events (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  webhook_conf json NOT NULL,
  scheduled_time timestamptz NOT NULL,
  retry_conf json,
  payload json,
  header_conf json,
  status text NOT NULL DEFAULT 'scheduled' CHECK (status IN ('scheduled', 'locked', 'delivered', 'error', 'dead')),
  tries integer NOT NULL DEFAULT 0,
  created_at timestamptz DEFAULT now(),
  next_retry_at timestamptz,
  comment text
);

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_scheduled_event_invocation_logs (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  event_id text REFERENCES hdb_catalog.hdb_scheduled_events ON UPDATE CASCADE ON DELETE CASCADE,
  status integer,
  request json,
  response json,
  created_at timestamptz DEFAULT now()
);

-- Ours: the schedule that a trigger's events were planned by, how far, and when to add more.
CREATE TABLE hdb_catalog.rowcast_cron_plans (
  trigger_name text PRIMARY KEY,
  schedule text NOT NULL,
  time_zone text NOT NULL,
  planned_until timestamptz NOT NULL,
  replan_at timestamptz
);

CREATE INDEX rowcast_cron_events_pending
  ON hdb_catalog.hdb_cron_events (trigger_name, coalesce(next_retry_at, scheduled_time))
  WHERE status IN ('scheduled', 'locked');

CREATE INDEX rowcast_cron_events_time ON hdb_catalog.hdb_cron_events (trigger_name, scheduled_time);

CREATE INDEX rowcast_scheduled_events_pending
  ON hdb_catalog.hdb_scheduled_events (coalesce(next_retry_at, scheduled_time))
  WHERE status IN ('scheduled', 'locked');

CREATE INDEX rowcast_scheduled_events_time ON hdb_catalog.hdb_scheduled_events (scheduled_time);

CREATE INDEX rowcast_cron_invocations_event ON hdb_catalog.hdb_cron_event_invocation_logs (event_id);

CREATE INDEX rowcast_scheduled_invocations_event ON hdb_catalog.hdb_scheduled_event_invocation_logs (event_id);
