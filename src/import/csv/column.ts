import { typeOfNumber, widerOf, type ColumnType } from '../column-type.js';
import { fromCell } from '../stage/copy-text.js';
import { DATE_ORDERS, dateReader, typeOfDate } from './dates.js';
import { numberReader } from './numbers.js';
import type { CsvOptions } from './options.js';

/** One way to take the cells of a column as something other than text. */
export interface Reading {
  /** The flag that chooses it over its rival, and that flag's value. */
  readonly flag?: '--decimal' | '--date-order';
  readonly choice?: string;
  /** The value as Postgres spells it, if the text is one. */
  readonly read: (text: string) => string | undefined;
  readonly typeOf: (value: string) => ColumnType;
}

export const readingsFor = ({ dateOrder }: CsvOptions): Reading[] => [
  ...(['.', ','] as const).map((mark): Reading => ({
    flag: '--decimal',
    choice: mark,
    read: numberReader(mark),
    typeOf: typeOfNumber,
  })),
  ...DATE_ORDERS.map((order): Reading => ({
    flag: '--date-order',
    choice: order,
    read: dateReader(order, order === dateOrder),
    typeOf: typeOfDate,
  })),
  { read: (text) => (/^(?:true|false)$/i.test(text) ? text : undefined), typeOf: () => 'boolean' },
  // What exports write so that Excel keeps the zeros of ="007". COPY needs none of these characters escaped.
  { read: (text) => /^="([\w .+/-]+)"$/.exec(text)?.[1], typeOf: () => 'text' },
];

/** A reading that has held for every cell so far. */
export class Candidate {
  type: ColumnType | undefined;
  /** Of the last cell. */
  value: string | undefined;
  #isVerbatim = true;

  constructor(readonly reading: Reading) {}

  accepts(cell: string, trimmed: string): boolean {
    this.value = this.reading.read(trimmed);
    if (this.value === undefined) return false;
    this.#isVerbatim &&= this.value === cell;
    this.type = widerOf(this.type, this.reading.typeOf(this.value));
    return this.type !== undefined;
  }

  get convert(): ((cell: string) => string) | undefined {
    return this.#isVerbatim ? undefined : (cell) => this.reading.read(fromCell(cell).trim()) ?? cell;
  }
}

interface Witness {
  readonly text: string;
  readonly line: number;
}

// Among this many numbers or dates, a cell that is none is more likely a slip than a sign of text.
const TELLING_RUN = 2;
const SMALL_INTEGER = /^(?:0|[1-9]\d{0,8})$/;

/** Narrows down what the cells of one column can be. */
export class CsvColumn {
  filled = 0;
  candidates: readonly Candidate[];
  /** The first cell on which two candidates differed. */
  disputed: Witness | undefined;
  /** The cell that left no candidate. */
  misfit: Witness | undefined;
  /** How many cells around the misfit were numbers or dates. Counting ends at the next that is none, or when enough are. */
  #run = 0;
  #isCounting = false;
  #isNumeric = false;

  constructor(
    readonly label: string,
    private readonly readings: readonly Reading[],
  ) {
    this.candidates = readings.map((reading) => new Candidate(reading));
  }

  /** For a cell that is not blank. */
  see(cell: string, trimmed: string, line: number): void {
    this.filled++;
    // The commonest cell of all can tell a column of numbers nothing new.
    if (this.#isNumeric && SMALL_INTEGER.test(cell)) return;
    if (this.candidates.length > 0) this.#narrow(cell, trimmed, line);
    else if (this.#isCounting) this.#count(trimmed);
  }

  get isMisfitASlip(): boolean {
    return this.#run >= TELLING_RUN;
  }

  #count(text: string): void {
    const isValue = this.readings.some(({ read }) => read(text) !== undefined);
    if (isValue) this.#run++;
    this.#isCounting = isValue && !this.isMisfitASlip;
  }

  #narrow(cell: string, text: string, line: number): void {
    let left = this.candidates;
    for (const candidate of this.candidates) {
      if (!candidate.accepts(cell, text)) left = left.filter((other) => other !== candidate);
    }
    this.candidates = left;
    const first = left[0];
    this.#isNumeric = first?.reading.flag === '--decimal';
    if (!first) {
      this.misfit = { text, line };
      this.#run = this.filled - 1;
      this.#isCounting = true;
    } else if (left.length > 1 && first.value !== left[1]?.value) this.disputed ??= { text, line };
  }
}
