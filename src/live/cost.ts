/** The recent share of time fades by a factor of e in this long. */
const RECENT_MS = 30_000;

/** What the refetches of one statement have cost, since it got its first subscriber. */
export class Cost {
  readonly since = Date.now();
  statements = 0;
  refetchedCohorts = 0;
  fetchMs = 0;
  slowestFetchMs = 0;
  /** Results, counted once for each subscriber. */
  pushes = 0;
  /** The sum over all pushes of the time since their cohort was woken. */
  pushDelayMs = 0;
  #recentMs = 0;
  #recentAt = performance.now();

  /** The share of one connection's time that refetches have lately taken. */
  get load(): number {
    return this.#fadedMs(performance.now()) / RECENT_MS;
  }

  noteFetch(cohorts: number, tookMs: number): void {
    const now = performance.now();
    this.statements++;
    this.refetchedCohorts += cohorts;
    this.fetchMs += tookMs;
    this.slowestFetchMs = Math.max(this.slowestFetchMs, tookMs);
    this.#recentMs = this.#fadedMs(now) + tookMs;
    this.#recentAt = now;
  }

  notePush(subscribers: number, delayMs: number): void {
    this.pushes += subscribers;
    this.pushDelayMs += subscribers * delayMs;
  }

  #fadedMs(now: number): number {
    return this.#recentMs * Math.exp((this.#recentAt - now) / RECENT_MS);
  }
}
