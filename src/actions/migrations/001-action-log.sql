-- Hasura's table, which a takeover finds in place.
CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_action_log (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  action_name text,
  input_payload jsonb NOT NULL,
  request_headers jsonb NOT NULL,
  session_variables jsonb NOT NULL,
  response_payload jsonb,
  errors jsonb,
  created_at timestamptz NOT NULL DEFAULT now(),
  response_received_at timestamptz,
  status text NOT NULL CHECK (status IN ('created', 'processing', 'completed', 'error'))
);

-- A pending action belongs to the job or worker that knows its claim, until claimed_until.
ALTER TABLE hdb_catalog.hdb_action_log
  ADD COLUMN IF NOT EXISTS request_query text,
  ADD COLUMN IF NOT EXISTS claim uuid,
  ADD COLUMN IF NOT EXISTS claimed_until timestamptz;

CREATE INDEX IF NOT EXISTS rowcast_pending_actions ON hdb_catalog.hdb_action_log (created_at)
  WHERE status IN ('created', 'processing');

CREATE INDEX IF NOT EXISTS rowcast_queued_actions ON hdb_catalog.hdb_action_log (claimed_until)
  WHERE status = 'created' AND claimed_until IS NOT NULL;

CREATE INDEX IF NOT EXISTS rowcast_finished_actions ON hdb_catalog.hdb_action_log (coalesce(response_received_at, created_at))
  WHERE status IN ('completed', 'error');
