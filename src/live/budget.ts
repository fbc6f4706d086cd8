// How much unused time may be saved up.
const SAVINGS_MS = 1000;

/** Keeps one kind of work to a share of the time. */
export class Budget {
  #spentUntil = -Infinity;

  constructor(private readonly share: number) {}

  /** When more work may start, on the clock of `performance.now()`. */
  get freeAt(): number {
    return this.#spentUntil;
  }

  /** `debtLimitMs` bounds the wait that this can cause. */
  spend(costMs: number, debtLimitMs: number): void {
    const now = performance.now();
    this.#spentUntil = Math.min(Math.max(this.#spentUntil, now - SAVINGS_MS) + costMs / this.share, now + debtLimitMs);
  }
}
