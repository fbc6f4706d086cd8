// The text format of Postgres's COPY: a line a row, and a tab between cells.

export const NULL_CELL = '\\N';

const escapes = new Map([
  ['\\', '\\\\'],
  ['\t', '\\t'],
  ['\n', '\\n'],
  ['\r', '\\r'],
]);
const characters = new Map(Array.from(escapes, ([character, escape]) => [escape, character]));

export const toCell = (text: string): string =>
  /[\\\t\n\r]/.test(text) ? text.replace(/[\\\t\n\r]/g, (character) => escapes.get(character) ?? character) : text;

export const fromCell = (cell: string): string =>
  cell.includes('\\') ? cell.replace(/\\./g, (escape) => characters.get(escape) ?? escape) : cell;
