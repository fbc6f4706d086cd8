DROP TABLE notes, notes_copy;
DROP FUNCTION set_last_updated;
