import type { DateOrder } from './dates.js';
import type { DecimalMark } from './numbers.js';

/** What the user can say where a file leaves doubt. */
export interface CsvOptions {
  readonly separator?: string;
  /** 0 if there is no header. */
  readonly headerLine?: number;
  readonly decimal?: DecimalMark;
  readonly dateOrder?: DateOrder;
  /** Columns, as `column` or `table.column`, that stay text whatever they hold. */
  readonly text?: readonly string[];
  /** What stands for no value, beside an empty cell. */
  readonly null?: readonly string[];
  readonly allowShortRows?: boolean;
  /** False if a quote is a character like any other. */
  readonly quotes?: boolean;
}
