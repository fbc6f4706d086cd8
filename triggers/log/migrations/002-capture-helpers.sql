-- A UUID whose first 48 bits are the time. New ids then land together in an index, however large it is.
-- It keeps the version 4 mark, since receivers that validate ids often know no later one.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_event_id() RETURNS text LANGUAGE sql VOLATILE AS $$
  SELECT overlay(
    gen_random_uuid()::text
    PLACING overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 1000)::bigint), 12, '0') PLACING '-' FROM 9 FOR 0)
    FROM 1
  )
$$;

-- Rises with every event that is written. A sequence would too, but would change the writer's lastval().
-- Some hosted services have no write-ahead log to ask, and get the time.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_order_position() RETURNS bigint LANGUAGE plpgsql VOLATILE AS $$
BEGIN
  RETURN pg_current_wal_insert_lsn() - '0/0';
EXCEPTION WHEN OTHERS THEN
  RETURN date_part('epoch', clock_timestamp()) * 1000000;
END
$$;

-- A setting as a JSON object of strings, or null when it holds anything else.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_setting_json(setting text) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT jsonb_object_agg(key, value) FROM jsonb_each_text(nullif(current_setting(setting, true), '')::jsonb));
EXCEPTION WHEN OTHERS THEN
  RETURN NULL;
END
$$;

-- A row as JSON, one column at a time, for when doing it at once has failed: the table has changed, or a value has no
-- JSON form. Such a value becomes its text. Values that would take the row past 100 MB become null.
CREATE OR REPLACE FUNCTION hdb_catalog.rowcast_row_json(source anyelement, wanted text[], as_text text[])
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  room bigint := 100 * 1024 * 1024;
  names text[] := '{}';
  members jsonb[] := '{}';
  field record;
  form text;
  member jsonb;
BEGIN
  FOR field IN
    WITH RECURSIVE typed AS (
      SELECT a.attname::text AS name, a.atttypid AS type
      FROM pg_attribute a JOIN pg_type t ON t.typrelid = a.attrelid
      WHERE t.oid = pg_typeof(source) AND a.attnum > 0 AND NOT a.attisdropped
        AND (wanted IS NULL OR a.attname::text = ANY (wanted))
      UNION ALL
      SELECT typed.name, t.typbasetype FROM typed JOIN pg_type t ON t.oid = typed.type AND t.typtype = 'd'
    )
    SELECT typed.name, t.typname::text AS type, t.typnamespace::regnamespace::text AS schema
    FROM typed JOIN pg_type t ON t.oid = typed.type AND t.typtype <> 'd'
  LOOP
    member := NULL;
    FOREACH form IN ARRAY ARRAY[
      CASE
        WHEN field.type IN ('geometry', 'geography') THEN '%2$s.st_asgeojson(($1).%1$I, 15, 4)::jsonb'
        WHEN field.type = ANY (as_text) THEN 'to_jsonb(($1).%1$I::text)'
        ELSE 'to_jsonb(($1).%1$I)'
      END,
      'to_jsonb(concat(($1).%1$I))'
    ] LOOP
      BEGIN
        EXECUTE format('SELECT ' || form, field.name, field.schema) INTO member USING source;
        -- Nesting it proves that the event, which holds it deeper still, can be built.
        PERFORM jsonb_build_array(jsonb_build_array(jsonb_build_array(jsonb_build_array(member))));
        EXIT;
      EXCEPTION WHEN OTHERS THEN
        member := NULL;
      END;
    END LOOP;
    IF pg_column_size(member) > room THEN member := NULL; END IF;
    room := room - coalesce(pg_column_size(member), 0);
    names := names || field.name;
    members := array_append(members, member);
  END LOOP;
  RETURN (SELECT coalesce(jsonb_object_agg(name, value), '{}') FROM unnest(names, members) AS pair (name, value));
END
$$;
