-- These are Hasura's own tables, so a database that it has used may hold them already.
DO $$ BEGIN
  IF to_regclass('hdb_catalog.hdb_table') IS NOT NULL AND to_regclass('hdb_catalog.hdb_metadata') IS NULL THEN
    RAISE EXCEPTION 'hdb_catalog was made by Hasura v1; upgrade it with Hasura v2, or use another metadata database';
  END IF;
END $$;

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_version (
  hasura_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  version text NOT NULL,
  upgraded_on timestamptz NOT NULL,
  cli_state jsonb NOT NULL DEFAULT '{}',
  console_state jsonb NOT NULL DEFAULT '{}',
  ee_client_id text,
  ee_client_secret text
);

INSERT INTO hdb_catalog.hdb_version (version, upgraded_on)
SELECT '48', now() WHERE NOT EXISTS (SELECT FROM hdb_catalog.hdb_version);

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_metadata (
  id integer PRIMARY KEY,
  metadata json NOT NULL,
  resource_version integer NOT NULL DEFAULT 1
);

-- Every change writes the whole document, and the default compression would take most of its time.
DO $$ BEGIN
  IF EXISTS (SELECT FROM pg_settings WHERE name = 'default_toast_compression' AND 'lz4' = ANY (enumvals)) THEN
    EXECUTE 'ALTER TABLE hdb_catalog.hdb_metadata ALTER metadata SET COMPRESSION lz4';
  ELSE
    ALTER TABLE hdb_catalog.hdb_metadata ALTER metadata SET STORAGE EXTERNAL;
  END IF;
EXCEPTION WHEN insufficient_privilege THEN
  NULL;
END $$;

CREATE TABLE IF NOT EXISTS hdb_catalog.hdb_schema_notifications (
  id integer PRIMARY KEY CHECK (id = 1),
  notification json NOT NULL,
  resource_version integer NOT NULL DEFAULT 1,
  instance_id uuid NOT NULL,
  updated_at timestamptz DEFAULT now()
);
