-- What changed, and in which transaction. Nothing here is worth a WAL record: after a crash everything is refetched.
CREATE UNLOGGED TABLE hdb_catalog.rowcast_hints (
  xid xid8 NOT NULL DEFAULT pg_catalog.pg_current_xact_id(),
  relation oid NOT NULL,
  columns text[],
  -- Those columns of the rows before and after, each as a record's text. Null when any row may have changed.
  keys text[]
) WITH (vacuum_truncate = false); -- Truncating would lock writers out.

CREATE INDEX rowcast_hints_xid ON hdb_catalog.rowcast_hints (xid);

-- Hints are written until this time, in seconds since the epoch. Servers push it on while they have subscribers.
-- It is a sequence because every transaction sees a sequence's newest value, without waiting or conflict.
CREATE SEQUENCE hdb_catalog.rowcast_hints_wanted_until OWNED BY hdb_catalog.rowcast_hints.xid;

-- The hints of the transactions that had not committed in an earlier snapshot.
-- The table's size swings too fast for its statistics, so the plan is forced.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_hints_since(earlier pg_snapshot, relations oid[], most integer) RETURNS json
LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
  RETURN (
    SELECT json_agg(hint) FROM (
      SELECT relation::bigint, columns, keys FROM hdb_catalog.rowcast_hints
      WHERE xid >= pg_snapshot_xmax(earlier) AND xid < pg_snapshot_xmax(pg_current_snapshot())
        AND relation = ANY (relations)
      UNION ALL
      SELECT relation::bigint, columns, keys FROM hdb_catalog.rowcast_hints
      WHERE xid = ANY (ARRAY(SELECT pg_snapshot_xip(earlier))) AND relation = ANY (relations)
      LIMIT most
    ) AS hint
  );
END $$;
