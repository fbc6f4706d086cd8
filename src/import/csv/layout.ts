import { badData, shown } from '../limits.js';
import { readingsFor } from './column.js';
import type { CsvOptions } from './options.js';
import { isBlank, linesOf, NO_SEPARATOR, parseRows } from './records.js';

export interface Layout {
  readonly separator: string;
  /** The line of the header, or of the first row if there is none. */
  readonly firstLine: number;
  readonly hasHeader: boolean;
}

interface Row {
  readonly cells: readonly string[];
  readonly line: number;
  /** How many cells it has, up to the last that is not blank. */
  readonly span: number;
  readonly followsGap: boolean;
}

const SEPARATORS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 200;
const NO_AGREEMENT = Number.MIN_SAFE_INTEGER;
const DECLARATION = /^"?sep=(.)"?[,;\t]*$/im;
const readings = readingsFor({});

export const spanOf = (cells: readonly string[]): number => cells.findLastIndex((cell) => !isBlank(cell)) + 1;

const isValue = (cell: string): boolean => readings.some(({ read }) => read(cell.trim()) !== undefined);

// Years and dates do head columns.
const isQuantity = (cell: string): boolean => /^-?\d+(?:[.,]\d+)?$/.test(cell) && !/^(?:19|20)\d\d$/.test(cell);

/** The commonest number, or the largest of several. */
function modeOf(numbers: readonly number[]): number {
  const count = (wanted: number): number => numbers.filter((number) => number === wanted).length;
  return [...new Set(numbers)].sort((first, second) => count(second) - count(first) || second - first)[0] ?? 0;
}

/** The rows that are not empty, from `fromLine` on and up to any whose quotes make no sense with this separator. */
function sampleRows(head: string, separator: string, isPartial: boolean, fromLine: number): Row[] {
  const { data, errors } = parseRows(head, separator, isPartial);
  const rows: Row[] = [];
  let [line, followsGap] = [1, false];
  for (const cells of data.slice(0, errors[0]?.row)) {
    const span = spanOf(cells);
    if (span > 0 && line >= fromLine && rows.push({ cells, line, span, followsGap }) === SAMPLE_ROWS) break;
    followsGap = span === 0;
    line += linesOf(cells);
  }
  return rows;
}

/** The first row that is as wide as the table, provided that what is above it can be told from a header. */
function headerOf(rows: readonly Row[]): Row | undefined {
  const span = modeOf(rows.map((row) => row.span));
  const index = rows.findIndex((row) => row.span >= span);
  const [candidate, below] = [rows[index], rows[index + 1]];
  if (!candidate || index === 0) return candidate;
  const wideAbove = rows.slice(0, index).find((row) => row.span > 1);
  const hasOnlyWords = !candidate.cells.some(isValue);
  if (wideAbove) return hasOnlyWords && (candidate.followsGap || below?.cells.some(isValue)) ? candidate : wideAbove;
  return hasOnlyWords || candidate.followsGap || span > 2 ? candidate : rows[0];
}

/** Rises with each row that a separator cuts into as many cells as the header, and falls faster with each other. */
function agreementOf(rows: readonly Row[]): number {
  const header = headerOf(rows);
  if (!header || header.cells.length < 2) return NO_AGREEMENT;
  const fits = ({ cells, span }: Row): boolean => cells.length >= header.span && span <= header.cells.length;
  return rows.filter(({ line }) => line >= header.line).reduce((sum, row) => sum + (fits(row) ? 1 : -2), 0);
}

function detectSeparator(path: string, sample: (separator: string) => Row[]): string {
  const ranked = SEPARATORS.map((separator) => ({ separator, rows: sample(separator) }))
    .map((entry) => ({ ...entry, agreement: agreementOf(entry.rows), header: headerOf(entry.rows) }))
    .sort((first, second) => second.agreement - first.agreement);
  const [best, next] = ranked;
  if (!best?.header || best.agreement === NO_AGREEMENT) return NO_SEPARATOR;
  const { separator, rows, header, agreement } = best;
  if (next?.agreement === agreement) {
    const both = `${shown(separator)} or ${shown(next.separator)}`;
    throw badData(`${path}:${header.line}`, `the separator could be ${both}; pass --separator`);
  }
  // One column of sentences or names can pass for a title and a table.
  if (header !== rows[0] && !header.followsGap && header.span === 2 && header.cells[1]?.startsWith(' ')) {
    const advice = `pass --header-line ${header.line} if it is the header, or --separator none if there is one column`;
    throw badData(`${path}:${header.line}`, `this line could be a header or a value; ${advice}`);
  }
  return separator;
}

/** A quote counts only right after a separator, so a blank that follows every one is made part of it. */
function withItsBlank(separator: string, head: string, sample: (separator: string) => Row[]): string {
  // The head may end anywhere, so its last line is not judged.
  const { errors } = parseRows(head.slice(0, head.lastIndexOf('\n') + 1), `${separator} `, true);
  const hasSoundQuotes = errors.length === 0;
  const rows = sample(`${separator} `);
  const header = headerOf(rows);
  const isEven = ({ line, cells }: Row): boolean =>
    !header || line < header.line || cells.length === header.cells.length;
  const isPadded = header && header.span > 1 && !header.cells.some((cell) => cell.includes(separator));
  return isPadded && rows.length > 1 && rows.every(isEven) && hasSoundQuotes ? `${separator} ` : separator;
}

/** Finds the separator and the header in the start of a file. */
export function detectLayout(path: string, head: string, isPartial: boolean, options: CsvOptions): Layout {
  const declared = DECLARATION.exec(head.split('\n', 1).join())?.[1];
  const fromLine = Math.max(options.headerLine ?? 0, declared ? 2 : 1);
  const sample = (separator: string): Row[] => sampleRows(head, separator, isPartial, fromLine);
  const separator = options.separator ?? declared ?? withItsBlank(detectSeparator(path, sample), head, sample);
  if (options.headerLine !== undefined) return { separator, firstLine: fromLine, hasHeader: options.headerLine > 0 };

  const header = headerOf(sample(separator));
  const quantity = header?.cells.find((cell) => isQuantity(cell.trim()));
  if (header && quantity !== undefined) {
    const advice = `pass --header-line ${header.line} if it is the header, or --header-line 0 if there is none`;
    throw badData(`${path}:${header.line}`, `${shown(quantity)} does not look like the name of a column; ${advice}`);
  }
  return { separator, firstLine: header?.line ?? fromLine, hasHeader: true };
}
