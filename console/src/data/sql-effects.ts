// Guesses from keywords. They decide only what is asked and offered, and the person has the last word.

const COMMENT_OR_QUOTED = /--.*|\/\*[^]*?\*\/|'[^']*'|"[^"]*"/g;
const DESTROYS = /\b(drop|truncate|delete(?=\s+from\b)|(?<!\b(on|for)\s+)update(?=\s[^;]*\bset\b))\b/i;
const DEFINES = /(^|;)\s*(create(?!\s+temp(orary)?\b)|alter|drop|comment|grant|revoke)\b/i;

const keywordsOf = (sql: string): string =>
  sql.replace(COMMENT_OR_QUOTED, (found) => (/^['"]/.test(found) ? ' x ' : ' '));

/** The first keyword by which data may be lost. Quoted text counts, since a block may execute it. */
export const destructiveKeyword = (sql: string): string | undefined => DESTROYS.exec(sql)?.[0].toUpperCase();

export const changesSchema = (sql: string): boolean => DEFINES.test(keywordsOf(sql));
