-- A lease on the events of one job. One row for many events spares the log a write for each.
CREATE TABLE hdb_catalog.rowcast_claims (
  id uuid PRIMARY KEY,
  kind text NOT NULL,
  trigger_name text NOT NULL,
  event_ids text[] NOT NULL,
  started boolean NOT NULL DEFAULT false,
  expires_at timestamptz NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

ALTER TABLE hdb_catalog.rowcast_claims ALTER COLUMN event_ids SET STORAGE EXTERNAL;

CREATE INDEX rowcast_claims_trigger ON hdb_catalog.rowcast_claims (kind, trigger_name);

-- When a trigger with a rate limit may send its next request.
CREATE TABLE hdb_catalog.rowcast_rate_limits (
  kind text NOT NULL,
  trigger_name text NOT NULL,
  next_at timestamptz NOT NULL,
  PRIMARY KEY (kind, trigger_name)
);
