import type { StreamBatch, StreamRange } from '../../sql/stream.js';

/** How many sent rows one stream remembers. Past that, it stops looking behind the oldest of them. */
const MAX_REMEMBERED_ROWS = 100_000;

/** A cursor value, and the rows with exactly that value that were sent. */
interface Mark {
  readonly cursor: string | null;
  readonly ties: readonly number[];
}

/** A batch that was sent, and the furthest mark after it. */
interface SentBatch extends Mark {
  readonly ids: readonly number[];
  readonly fetchedAt: number;
  readonly previous: SentBatch | undefined;
}

/**
 * How far a stream has got. A transaction that is still open may yet commit a row behind the cursor, so the rows sent
 * since the floor are remembered, and fetches look from the floor for others. The floor follows once that cannot happen.
 */
export class StreamPosition {
  private constructor(
    private readonly floor: Mark & { readonly isInitial?: boolean },
    private readonly newest: SentBatch | undefined,
    /** How many rows were sent past the floor. */
    readonly size: number,
    /** When the oldest of them was fetched. */
    readonly unsettledSince: number,
  ) {}

  static after(initialValue: string | null): StreamPosition {
    return new StreamPosition({ cursor: initialValue, ties: [], isInitial: true }, undefined, 0, Infinity);
  }

  range(looksBack: boolean): StreamRange {
    const { floor, newest = floor } = this;
    const sent = looksBack ? [floor.ties, ...this.#batches().map(({ ids }) => ids)].flat() : newest.ties;
    return {
      from: looksBack ? floor.cursor : newest.cursor,
      skipped: floor.isInitial ? floor.cursor : null,
      reached: newest.cursor,
      sent: `{${sent.join()}}`,
    };
  }

  /** The position once a batch has been sent. */
  advance({ from, ids, last, tiesFrom, progress }: StreamBatch, fetchedAt: number): StreamPosition {
    const isUnread = this.floor.isInitial && !this.newest && from !== this.floor.cursor;
    if (!ids) return isUnread ? StreamPosition.after(from) : this;
    const floor = isUnread ? { ...this.floor, cursor: from } : this.floor;
    const { cursor, ties } = this.newest ?? floor;
    const lastRows = ids.slice((tiesFrom ?? 1) - 1);
    const mark =
      progress === 1
        ? { cursor: last, ties: lastRows }
        : { cursor, ties: progress === 0 ? ties.concat(lastRows) : ties };
    const newest = { ...mark, ids, fetchedAt, previous: this.newest };
    return new StreamPosition(floor, newest, this.size + ids.length, Math.min(this.unsettledSince, fetchedAt));
  }

  /** Raises the floor past the batches fetched before `time`. Call it only after looking back and finding no more. */
  settle(time: number): StreamPosition {
    if (this.unsettledSince >= time && this.size <= MAX_REMEMBERED_ROWS) return this;
    let { floor, size } = this;
    let newest: SentBatch | undefined;
    let unsettledSince = Infinity;
    for (const batch of this.#batches()) {
      if (!newest && (batch.fetchedAt < time || size > MAX_REMEMBERED_ROWS)) {
        floor = { cursor: batch.cursor, ties: batch.ties };
        size -= batch.ids.length;
      } else {
        newest = { ...batch, previous: newest };
        unsettledSince = Math.min(unsettledSince, batch.fetchedAt);
      }
    }
    return new StreamPosition(floor, newest, size, unsettledSince);
  }

  /** Oldest first. */
  #batches(): SentBatch[] {
    const batches: SentBatch[] = [];
    for (let batch = this.newest; batch; batch = batch.previous) batches.push(batch);
    return batches.reverse();
  }
}
