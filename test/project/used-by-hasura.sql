-- What Hasura might leave in its tables, and a capture trigger under its names.
SET search_path = hdb_catalog;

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
