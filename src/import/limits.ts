import { RowcastError } from '../errors/rowcast-error.js';

export const MAX_ROW_CHARACTERS = 16 * 2 ** 20;
export const MAX_DEPTH = 100;
export const MAX_TABLES = 1000;
export const MAX_NAME_LENGTH = 63;
// Postgres allows 1,600, and one may be needed for a key.
export const MAX_COLUMNS = 1599;

export const ROW_TOO_LONG = `the row is longer than the limit of ${MAX_ROW_CHARACTERS} characters`;
export const TOO_DEEP = `the data nests deeper than the limit of ${MAX_DEPTH} levels`;
export const TOO_MANY_COLUMNS = `the table has more than the limit of ${MAX_COLUMNS} columns`;
export const TOO_MANY_TABLES = `the data makes more than the limit of ${MAX_TABLES} tables`;

/** A fault in the user's data. `place` is a file with a line or a path. */
export const badData = (place: string, cause: string): RowcastError =>
  new RowcastError('parse-failed', `${place}: ${cause}`);

/** A user's text as a message shows it: short, and without characters that a terminal would obey. */
export const shown = (text: string): string =>
  JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text).replace(/\p{Cc}/gu, '\uFFFD');
