-- What delivery did, so that charts need not read the log. Users' writes touch neither table.

-- A row for each group of results. Workers only append, so none waits for another's commit.
CREATE TABLE IF NOT EXISTS hdb_catalog.rowcast_event_tallies (
  minute timestamp NOT NULL,
  trigger_name text COLLATE "C" NOT NULL,
  delivered bigint NOT NULL DEFAULT 0,
  retried bigint NOT NULL DEFAULT 0,
  failed bigint NOT NULL DEFAULT 0,
  -- Seconds from the change to its delivery.
  latency_sum double precision NOT NULL DEFAULT 0,
  latency_max double precision,
  -- Pending events, counted once in the minute.
  backlog bigint
);

-- Under a publication of all tables, nothing can be deleted from one that has no identity.
ALTER TABLE hdb_catalog.rowcast_event_tallies REPLICA IDENTITY FULL;

-- The tallies, added up by minute. A minute in which a trigger had nothing to do has no row.
CREATE TABLE IF NOT EXISTS hdb_catalog.rowcast_event_statistics (
  LIKE hdb_catalog.rowcast_event_tallies INCLUDING DEFAULTS,
  PRIMARY KEY (minute, trigger_name)
);
