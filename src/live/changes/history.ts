import { LRUCache } from 'lru-cache';
import { ownValue } from '../../json/value.js';
import type { TableKey } from '../../model/predicate.js';
import type { Values } from '../cohort.js';
import type { Dependencies } from '../../execute/dependencies/dependencies.js';
import type { Hint } from './feed.js';
import { keysOfPin } from './pin-index.js';
import type { Pin } from '../../execute/dependencies/pins.js';

const MAX_KEYS = 50_000;

interface ColumnHistory {
  /** Starts the names of its keys. */
  readonly id: string;
  /** Up to this position, rows with any value in the column may have changed. */
  unknownUntil: number;
}

interface TableHistory {
  changedAt: number;
  /** Only the columns that some statement pins. */
  readonly columns: Map<string, ColumnHistory>;
}

/**
 * Counts the transactions that have ended, which orders the snapshots of one database whichever instance took them.
 * A standby's snapshot lists no open transactions, so its place in the WAL is added.
 */
export function positionOf(snapshot: string): number {
  const [transactions = '', lsn = ''] = snapshot.split(' ');
  const [, xmax, open = ''] = transactions.split(':');
  const replayed = lsn.split('/').reduce((sum, half) => sum * 2 ** 32 + Number(`0x0${half}`), 0);
  return Number(xmax) - (open === '' ? 0 : open.split(',').length) + replayed;
}

/** When tables, and the keys within them, last changed. What it has to forget counts as changed. */
export class History {
  #position = 0;
  readonly #tables = new Map<TableKey, TableHistory>();
  readonly #keys = new LRUCache<string, { readonly column: ColumnHistory; readonly changedAt: number }>({
    max: MAX_KEYS,
    dispose({ column, changedAt }, _key, reason) {
      if (reason === 'evict') column.unknownUntil = Math.max(column.unknownUntil, changedAt);
    },
  });

  get position(): number {
    return this.#position;
  }

  /** Keeps from now on what `hasChanged` needs to know for these. */
  expect({ reads }: Dependencies): void {
    for (const { table: key, pins } of reads) {
      const table = this.#tables.get(key) ?? { changedAt: this.#position, columns: new Map<string, ColumnHistory>() };
      this.#tables.set(key, table);
      for (const { column } of pins.flat()) {
        const id = JSON.stringify([key, column]);
        if (!table.columns.has(column)) table.columns.set(column, { id, unknownUntil: table.changedAt });
      }
    }
  }

  note(position: number, hints: readonly Hint[]): void {
    // The database has been restored, or a standby has taken over.
    if (position < this.#position) this.#keys.clear();
    this.#position = position;
    for (const { table: key, rows } of hints) {
      const table = this.#tables.get(key);
      if (!table) continue;
      table.changedAt = position;
      for (const [name, column] of table.columns) {
        for (const value of rows?.map((row) => ownValue(row, name)) ?? [undefined]) {
          if (value === undefined) column.unknownUntil = position;
          else if (value !== null) this.#keys.set(column.id + value, { column, changedAt: position });
        }
      }
    }
  }

  /** Whether a hint after `since` could matter to a statement with these values, or with any if they are absent. */
  hasChanged(since: number, { reads }: Dependencies, values: Values | undefined): boolean {
    return reads.some(({ table: key, pins: alternatives }) => {
      const table = this.#tables.get(key);
      if (!table) return true;
      const isMet = (pin: Pin): boolean => {
        const column = table.columns.get(pin.column);
        const keys = values && keysOfPin(pin, values);
        if (!column || !keys || column.unknownUntil > since) return true;
        return keys.some((value) => (this.#keys.peek(column.id + value)?.changedAt ?? since) > since);
      };
      return table.changedAt > since && alternatives.some((pins) => pins.every(isMet));
    });
  }
}
