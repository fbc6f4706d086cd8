-- How much a payload takes to store says little about its text: 22 bytes of jsonb can print as 131,000 digits.

-- Null when the text is longer than `most` bytes, or than Postgres can hold, or when it cannot be sent as UTF-8.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_payload_text(payload jsonb, most integer) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  printed text;
BEGIN
  printed := payload::text;
  RETURN CASE WHEN octet_length(printed) <= most
    AND (getdatabaseencoding() = 'UTF8' OR convert_to(printed, 'UTF8') IS NOT NULL) THEN printed END;
EXCEPTION WHEN program_limit_exceeded OR out_of_memory OR internal_error OR data_exception THEN
  RETURN NULL;
END
$$;

-- The pending ones of these events, until their payloads have used up `room` bytes.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_load_events(ids text[], room bigint, most integer)
RETURNS TABLE (
  id text, schema_name text, table_name text, payload text, tries integer, created_at timestamp, is_ordered boolean
) LANGUAGE plpgsql STABLE AS $$
DECLARE
  stored jsonb;
BEGIN
  FOR id, schema_name, table_name, stored, tries, created_at, is_ordered IN
    SELECT event.id, event.schema_name, event.table_name, event.payload, event.tries, event.created_at,
      event.order_key IS NOT NULL
    FROM unnest(ids) AS claimed (id) JOIN hdb_catalog.event_log event ON event.id = claimed.id
    -- In a form that the planner cannot match to the index of pending events, which it would read whole.
    WHERE NOT greatest(event.delivered, event.error, event.archived)
  LOOP
    payload := hdb_catalog.rowcast_payload_text(stored, most);
    RETURN NEXT;
    room := room - coalesce(octet_length(payload), room);
    EXIT WHEN room <= 0;
  END LOOP;
END
$$;
