import { NULL_CELL } from './copy-text.js';
import type { Extent, Spool } from './spool.js';

const BATCH_CHARACTERS = 2 ** 16;

export interface Batch {
  readonly count: number;
  /** COPY text. */
  readonly bytes: Buffer;
}

/** The rows of one table, as cells of COPY text. A row may end before the last column. */
export class StagedRows {
  count = 0;
  /** The number of cells that every row has, or NaN if they differ. */
  width: number | undefined;
  readonly #spool: Spool;
  readonly #placeOf: (origin: number) => string;
  readonly #batches: { readonly text: Extent; readonly origins: Extent }[] = [];
  #lines: string[] = [];
  #length = 0;
  #origins: number[] = [];

  /** `placeOf` puts a row's origin, such as its line, into words. */
  constructor(spool: Spool, placeOf: (origin: number) => string) {
    this.#spool = spool;
    this.#placeOf = placeOf;
  }

  add(cells: readonly string[], origin: number): void {
    this.width = this.count++ === 0 || this.width === cells.length ? cells.length : NaN;
    const line = cells.length === 0 ? NULL_CELL : cells.join('\t');
    this.#lines.push(line);
    this.#origins.push(origin);
    this.#length += line.length + 1;
    if (this.#length >= BATCH_CHARACTERS) this.flush();
  }

  flush(): void {
    if (this.#origins.length === 0) return;
    this.#batches.push({
      text: this.#spool.append(Buffer.from(`${this.#lines.join('\n')}\n`)),
      origins: this.#spool.append(new Uint8Array(new Uint32Array(this.#origins).buffer)),
    });
    this.#lines = [];
    this.#length = 0;
    this.#origins = [];
  }

  *batches(): Generator<Batch> {
    this.flush();
    for (const { text, origins } of this.#batches) {
      yield { count: origins.length / Uint32Array.BYTES_PER_ELEMENT, bytes: this.#spool.read(text) };
    }
  }

  /** The cells of one column that are not null, each with the place that it came from. */
  *cellsAt(position: number): Generator<{ readonly cell: string; readonly place: string }> {
    this.flush();
    for (const batch of this.#batches) {
      const lines = this.#spool.read(batch.text).toString().split('\n');
      for (const [index, origin] of new Uint32Array(this.#spool.read(batch.origins).buffer).entries()) {
        const cell = lines[index]?.split('\t', position + 1)[position] ?? NULL_CELL;
        if (cell !== NULL_CELL) yield { cell, place: this.#placeOf(origin) };
      }
    }
  }
}
