import { Budget } from './budget.js';
import type { Cohort } from './cohort.js';

// The share of one connection's time that all the early rounds of a source get together.
const EARLY_SHARE = 0.1;

export interface RoundOptions {
  /** The longest that a requested round waits. */
  readonly intervalMs: number;
  /** How often every cohort is refetched unasked. */
  readonly periodMs: number;
  /** The rounds of the same source that are wanted or running. They share one budget. */
  readonly contenders: Set<Rounds>;
  /** Begins to fetch these cohorts, or all. Returns false if there was nothing to fetch. */
  readonly start: (cohorts: ReadonlySet<Cohort> | 'all') => boolean;
}

/** Decides when a poller refetches many cohorts: each period, and earlier on request as far as that stays cheap. */
export class Rounds {
  readonly #budget = new Budget(EARLY_SHARE);
  #wanted: Set<Cohort> | 'all' | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isRunning = false;
  #isStopped = false;
  #lastStart = -Infinity;
  #lastFullStart = performance.now();

  constructor(private readonly options: RoundOptions) {
    this.#schedule();
  }

  request(cohorts: ReadonlySet<Cohort> | 'all'): void {
    const wasWanted = this.#wanted !== undefined;
    if (cohorts === 'all') this.#wanted = cohorts;
    else if (this.#wanted !== 'all') {
      this.#wanted ??= new Set();
      for (const cohort of cohorts) this.#wanted.add(cohort);
    }
    if (!wasWanted) this.#schedule();
  }

  spend(costMs: number): void {
    this.#budget.spend(costMs * Math.max(1, this.options.contenders.size), this.options.intervalMs);
  }

  finish(): void {
    this.#isRunning = false;
    this.#schedule();
  }

  stop(): void {
    this.#isStopped = true;
    this.options.contenders.delete(this);
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    if (this.#isRunning || this.#isStopped) return;
    const { contenders, intervalMs, periodMs } = this.options;
    if (this.#wanted) contenders.add(this);
    else contenders.delete(this);
    const early = this.#wanted ? Math.min(this.#budget.freeAt, this.#lastStart + intervalMs) : Infinity;
    const periodic = this.#lastFullStart + periodMs;
    const now = performance.now();
    clearTimeout(this.#timer);
    if (early <= now) this.#start(periodic <= now);
    else this.#timer = setTimeout(() => this.#start(periodic <= early), Math.min(early, periodic) - now);
  }

  #start(isPeriodic: boolean): void {
    const cohorts = isPeriodic ? 'all' : (this.#wanted ?? 'all');
    this.#wanted = undefined;
    this.#lastStart = performance.now();
    if (cohorts === 'all') this.#lastFullStart = this.#lastStart;
    this.#isRunning = this.options.start(cohorts);
    this.#schedule();
  }
}
