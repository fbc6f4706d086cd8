import { columnFlag, labelOfFile, type DraftColumn } from '../draft.js';
import { badData, shown } from '../limits.js';
import type { Candidate, CsvColumn } from './column.js';
import { hasShortYear } from './dates.js';
import type { CsvOptions } from './options.js';

export interface Evidence {
  readonly path: string;
  readonly separator: string;
  readonly columns: readonly CsvColumn[];
  readonly options: CsvOptions;
  readonly note: (message: string) => void;
}

/** The one rival that other columns of the file prove, if they agree. */
function provenByOthers(rivals: readonly Candidate[], columns: readonly CsvColumn[]): Candidate | undefined {
  const proven = rivals.filter(({ reading }) =>
    columns.some(({ candidates }) => candidates.length === 1 && candidates[0]?.reading === reading),
  );
  return proven.length === 1 ? proven[0] : undefined;
}

function choose(column: CsvColumn, { path, separator, columns, options }: Evidence): Candidate | undefined {
  const { candidates, disputed, label } = column;
  if (candidates.length < 2 || !disputed) return candidates[0];
  const chosen = (...choices: (string | undefined)[]) =>
    candidates.find(({ reading }) => choices.includes(reading.choice));
  // Whoever writes decimal commas does not separate with them, so 1.234 between commas has a decimal point.
  const byConvention = separator === ',' && !disputed.text.includes(',') ? chosen('.') : undefined;
  const settled = chosen(options.decimal, options.dateOrder) ?? provenByOthers(candidates, columns) ?? byConvention;
  if (settled) return settled;

  const ways = candidates.map(
    ({ reading }) => `${reading.flag ?? ''} ${reading.choice ?? ''} for ${reading.read(disputed.text) ?? ''}`,
  );
  throw badData(
    `${path}:${disputed.line}`,
    `${shown(disputed.text)} in the column ${shown(label)} is ambiguous, and no other row settles it. ` +
      `Pass ${ways.join(', ')}, or ${columnFlag('--text', labelOfFile(path), label)} to keep it as it is`,
  );
}

function explainText({ label, misfit, isMisfitASlip }: CsvColumn, { path, options, note }: Evidence): void {
  if (!misfit) return;
  const start = `${path}:${misfit.line}: the column ${shown(label)} is text because of ${shown(misfit.text)}`;
  if (hasShortYear(misfit.text) && !options.dateOrder) note(`${start}; if that is a date, pass --date-order`);
  else if (isMisfitASlip && !/^\d+$/.test(misfit.text)) {
    note(`${start}; if that stands for no value, pass it to --null`);
  }
}

/** The type of a column, once all rows of its file have been seen. */
export function settle(column: CsvColumn, position: number, evidence: Evidence): DraftColumn {
  const { label, filled } = column;
  const chosen = filled > 0 ? choose(column, evidence) : undefined;
  explainText(column, evidence);
  return { label, position, filled, type: chosen?.type ?? 'text', convert: chosen?.convert };
}
