import { ExactNumber } from '../../json/value.js';
import { typeOfNumber, widerOf, type ColumnType } from '../column-type.js';
import { draftTable, type DraftColumn, type DraftTable, type ReadContext } from '../draft.js';
import { badData, MAX_COLUMNS, shown, TOO_MANY_COLUMNS } from '../limits.js';
import { fromCell, NULL_CELL, toCell } from '../stage/copy-text.js';
import { StagedRows } from '../stage/rows.js';
import { Instant, isNested, jsonOf, kindOf, type Value } from './value.js';

// A string is staged behind this mark, so that "1" and 1 still differ should the column turn out to be jsonb.
const STRING_MARK = '"';

const asPlain = (cell: string): string => (cell.startsWith(STRING_MARK) ? cell.slice(1) : cell);

const asJson = (cell: string): string =>
  cell.startsWith(STRING_MARK) ? toCell(JSON.stringify(fromCell(cell.slice(1)))) : cell;

function typeOf(value: NonNullable<Value>): ColumnType {
  if (typeof value === 'string') return 'text';
  if (value instanceof ExactNumber) return typeOfNumber(value.text);
  if (value instanceof Instant) return 'timestamptz';
  return isNested(value) ? 'jsonb' : 'boolean';
}

/** Stages the values of one column, and learns the type that holds them all. */
export class ValueColumn {
  #type: ColumnType | undefined;
  #filled = 0;
  #isMixed = false;

  constructor(
    readonly label: string,
    readonly position: number,
  ) {}

  stage(value: Value): string {
    if (value === null) return NULL_CELL;
    const type = typeOf(value);
    const wider = widerOf(this.#type, type);
    this.#isMixed ||= wider === undefined;
    this.#type = wider ?? (type === 'jsonb' || this.#type === 'jsonb' ? 'jsonb' : 'text');
    this.#filled++;
    if (typeof value === 'string') return STRING_MARK + toCell(value);
    return value instanceof Instant ? STRING_MARK + value.text : toCell(jsonOf(value));
  }

  finish(table: string, { note }: ReadContext): DraftColumn {
    const { label, position } = this;
    const type = this.#type ?? 'text';
    if (this.#isMixed) note(`${shown(label)} of ${shown(table)} has values of several kinds, and becomes ${type}`);
    return { label, position, type, filled: this.#filled, convert: type === 'jsonb' ? asJson : asPlain };
  }
}

/** Gathers objects into a table with a column for each key. */
export class ObjectTable {
  readonly #label: string;
  readonly #placeOf: (origin: number) => string;
  readonly #context: ReadContext;
  readonly #rows: StagedRows;
  readonly #columns = new Map<string, ValueColumn>();

  constructor(label: string, placeOf: (origin: number) => string, context: ReadContext) {
    this.#label = label;
    this.#placeOf = placeOf;
    this.#context = context;
    this.#rows = new StagedRows(context.spool, placeOf);
  }

  add(row: Value, origin: number): void {
    if (!(row instanceof Map)) {
      const which = `row ${this.#rows.count + 1} of ${shown(this.#label)}`;
      throw badData(this.#placeOf(origin), `${which} is ${kindOf(row)}, but a row must be an object`);
    }
    const cells = new Array<string>(this.#columns.size).fill(NULL_CELL);
    for (const [key, value] of row) {
      const column = this.#columns.get(key) ?? this.#addColumn(key, origin);
      cells[column.position] = column.stage(value);
    }
    this.#rows.add(cells, origin);
  }

  finish(): DraftTable {
    this.#rows.flush();
    const columns = Array.from(this.#columns.values(), (column) => column.finish(this.#label, this.#context));
    return draftTable(this.#label, this.#rows, columns);
  }

  #addColumn(key: string, origin: number): ValueColumn {
    if (this.#columns.size === MAX_COLUMNS) throw badData(this.#placeOf(origin), TOO_MANY_COLUMNS);
    const column = new ValueColumn(key, this.#columns.size);
    this.#columns.set(key, column);
    return column;
  }
}
