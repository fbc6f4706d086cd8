CREATE TABLE notes (
  id integer PRIMARY KEY,
  value text,
  is_deleted boolean NOT NULL DEFAULT false,
  last_updated timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX ON notes (last_updated, id);

CREATE TABLE notes_copy (LIKE notes INCLUDING INDEXES);

CREATE FUNCTION set_last_updated() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NEW.last_updated := now();
  RETURN NEW;
END
$$;

CREATE TRIGGER set_last_updated BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION set_last_updated();
