import { setTimeout as sleep } from 'node:timers/promises';
import type { Cohort } from './cohort.js';
import type { Slots } from './slots.js';

const RETRY_MS = 250;

export interface LaneOptions {
  readonly batchSize: number;
  readonly maxBatches: number;
  readonly slots: Slots;
  /** Gives the cohorts that could not be fetched because the database is away. */
  readonly fetch: (batch: Cohort[]) => Promise<Cohort[]>;
  /** Hears how long each batch took. */
  readonly onSpent?: (costMs: number) => void;
  readonly onIdle?: () => void;
}

/** A queue of cohorts that are due, fetched a batch at a time. */
export class Lane {
  readonly #queue = new Set<Cohort>();
  #workers = 0;

  constructor(private readonly options: LaneOptions) {}

  get isBusy(): boolean {
    return this.#workers > 0;
  }

  add(cohort: Cohort): void {
    const { batchSize, maxBatches } = this.options;
    const { size } = this.#queue.add(cohort);
    const needsWorker = size === 1 || size > this.#workers * batchSize;
    if (needsWorker && this.#workers < maxBatches) void this.#work();
  }

  delete(cohort: Cohort): void {
    this.#queue.delete(cohort);
  }

  async #work(): Promise<void> {
    this.#workers++;
    // Whatever else becomes due in this turn of the event loop goes into the same batch.
    await Promise.resolve();
    while (this.#queue.size > 0) {
      if (!(await this.options.slots.run(() => this.#fetchBatch()))) await sleep(RETRY_MS, null, { ref: false });
    }
    if (--this.#workers === 0) this.options.onIdle?.();
  }

  /** Returns whether the database answered. */
  async #fetchBatch(): Promise<boolean> {
    const batch: Cohort[] = [];
    for (const cohort of this.#queue) {
      this.#queue.delete(cohort);
      if (batch.push(cohort) === this.options.batchSize) break;
    }
    const start = performance.now();
    const missed = await this.options.fetch(batch);
    for (const cohort of missed) this.#queue.add(cohort);
    if (missed.length === 0) this.options.onSpent?.(performance.now() - start);
    return missed.length === 0;
  }
}
