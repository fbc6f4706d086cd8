-- Even with IF NOT EXISTS, CREATE SCHEMA needs a right that a role given a ready schema may lack.
DO $$ BEGIN IF to_regnamespace('filestore') IS NULL THEN CREATE SCHEMA filestore; END IF; END $$;

-- Users track this table and may change it freely, so nothing in it says where bytes are.
CREATE TABLE filestore.files (
  file_id text PRIMARY KEY,
  content_type text NOT NULL,
  file_size bigint NOT NULL,
  sha256 text NOT NULL,
  user_id text,
  user_role text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  updated_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON filestore.files (user_id);

-- One row for each upload, from before its first byte is written until after its last is removed.
CREATE TABLE hdb_catalog.rowcast_file_contents (
  id uuid PRIMARY KEY,
  state text NOT NULL CHECK (state IN ('uploading', 'stored', 'released')),
  remove_at timestamptz CHECK ((remove_at IS NULL) = (state = 'stored')),
  file_id text UNIQUE CHECK ((file_id IS NOT NULL) = (state = 'stored')),
  -- What the store needs in order to drop an upload that was never finished.
  upload_token text,
  size bigint,
  sha256 text,
  stored_at timestamptz,
  link_secret uuid NOT NULL DEFAULT gen_random_uuid()
);
CREATE INDEX ON hdb_catalog.rowcast_file_contents (remove_at) WHERE remove_at IS NOT NULL;

-- Not a foreign key, which TRUNCATE would follow and so forget the bytes.
CREATE FUNCTION hdb_catalog.rowcast_follow_file() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF TG_OP = 'UPDATE' THEN
    UPDATE hdb_catalog.rowcast_file_contents SET file_id = NEW.file_id WHERE file_id = OLD.file_id;
  ELSIF TG_OP = 'DELETE' THEN
    UPDATE hdb_catalog.rowcast_file_contents SET state = 'released', remove_at = now(), file_id = NULL
    WHERE file_id = OLD.file_id;
  ELSE
    UPDATE hdb_catalog.rowcast_file_contents SET state = 'released', remove_at = now(), file_id = NULL
    WHERE state = 'stored';
  END IF;
  RETURN NULL;
END $$;
-- Or any role could put it on a table of its own, and move other people's contents.
REVOKE ALL ON FUNCTION hdb_catalog.rowcast_follow_file() FROM PUBLIC;

CREATE TRIGGER rowcast_file_renamed AFTER UPDATE ON filestore.files
  FOR EACH ROW WHEN (OLD.file_id <> NEW.file_id) EXECUTE FUNCTION hdb_catalog.rowcast_follow_file();
CREATE TRIGGER rowcast_file_deleted AFTER DELETE ON filestore.files
  FOR EACH ROW EXECUTE FUNCTION hdb_catalog.rowcast_follow_file();
CREATE TRIGGER rowcast_files_truncated AFTER TRUNCATE ON filestore.files
  EXECUTE FUNCTION hdb_catalog.rowcast_follow_file();

-- Bulk changes are often made as a replica, to keep event triggers quiet.
ALTER TABLE filestore.files
  ENABLE ALWAYS TRIGGER rowcast_file_renamed,
  ENABLE ALWAYS TRIGGER rowcast_file_deleted,
  ENABLE ALWAYS TRIGGER rowcast_files_truncated;
