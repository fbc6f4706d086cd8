import type { RowcastError } from '../errors/rowcast-error.js';
import { asRowcastError } from '../errors/wire.js';
import { secondsSince, type Distribution } from '../monitoring/instruments.js';
import { fromPostgresError, isPassing } from '../postgres/errors.js';
import { Budget } from './budget.js';
import type { Hint } from './changes/feed.js';
import { PinIndex } from './changes/pin-index.js';
import type { Cohort } from './cohort.js';
import { Cost } from './cost.js';
import { fetchBatch, type FetchedRow } from './fetch-batch.js';
import { Lane } from './lane.js';
import type { LiveSource } from './live-source.js';
import { Rounds } from './rounds.js';
import type { Topic } from './topic.js';

const BATCHES_AT_ONCE = 4;
// The share of one connection's time that a poller may spend on cohorts that hints name, before they wait for rounds.
const PROMPT_SHARE = 0.5;

/** Refetches the cohorts of one statement, many at a time. No cohort is in two running fetches. */
export class Poller {
  readonly cost = new Cost();
  /** How often every cohort is refetched unasked. */
  readonly periodMs: number;
  readonly #cohorts = new Set<Cohort>();
  readonly #byKey = new Map<string, Cohort>();
  readonly #fetching = new Set<Cohort>();
  readonly #dueAgain = new Set<Cohort>();
  /** Their last fetch failed, so they are kept out of other cohorts' batches. */
  readonly #failing = new Map<Cohort, RowcastError>();
  readonly #promptBudget = new Budget(PROMPT_SHARE);
  readonly #pins: PinIndex | undefined;
  readonly #lanes: Readonly<Record<'prompt' | 'round' | 'alone', Lane>>;
  readonly #rounds: Rounds;
  readonly #times: Readonly<Record<'refetch' | 'total' | 'push', Distribution>>;
  readonly #intervalMs: number;
  readonly #batchSize: number;
  #retryTimer: NodeJS.Timeout | undefined;
  /** Stands for every cohort's `wokenAt` until their round starts. */
  #allWokenAt: number | undefined;

  constructor(
    readonly topic: Topic,
    readonly source: LiveSource,
  ) {
    const { settings, slots, contenders } = source;
    const intervalMs = (this.#intervalMs = topic.isStream ? settings.streamIntervalMs : settings.liveIntervalMs);
    const batchSize = (this.#batchSize = topic.isStream ? settings.streamBatchSize : settings.liveBatchSize);
    const isPolled = topic.isTimed || settings.liveMode === 'poll';
    const periodMs = (this.periodMs = isPolled ? intervalMs : Math.max(intervalMs, settings.liveSweepSeconds * 1000));
    const rounds = new Rounds({ intervalMs, periodMs, contenders, start: (cohorts) => this.#startRound(cohorts) });
    const lane = { batchSize, maxBatches: BATCHES_AT_ONCE, slots, fetch: (batch: Cohort[]) => this.#fetch(batch) };
    const { refetchSeconds, pollSeconds, pushSeconds } = source.monitor.metrics;
    const kind = topic.isStream ? 'streaming' : 'live-query';
    this.#times = { refetch: refetchSeconds.of(kind), total: pollSeconds.of(kind), push: pushSeconds.of(kind) };
    this.#rounds = rounds;
    this.#lanes = {
      prompt: new Lane({ ...lane, onSpent: (costMs) => this.#promptBudget.spend(costMs, intervalMs) }),
      round: new Lane({ ...lane, onSpent: (costMs) => rounds.spend(costMs), onIdle: () => rounds.finish() }),
      alone: new Lane({ ...lane, batchSize: 1, maxBatches: 1 }),
    };
    this.#pins = settings.liveMode === 'triggers' ? new PinIndex(topic.dependencies) : undefined;
  }

  get cohorts(): ReadonlySet<Cohort> {
    return this.#cohorts;
  }

  get failing(): ReadonlyMap<Cohort, RowcastError> {
    return this.#failing;
  }

  find(key: string | undefined): Cohort | undefined {
    return key === undefined ? undefined : this.#byKey.get(key);
  }

  add(cohort: Cohort): Cohort {
    this.#cohorts.add(cohort);
    this.#pins?.add(cohort);
    this.rename(cohort, cohort.key);
    return cohort;
  }

  rename(cohort: Cohort, key: string | undefined): void {
    if (cohort.key !== undefined) this.#byKey.delete(cohort.key);
    if (key !== undefined) this.#byKey.set(key, cohort);
    cohort.key = key;
  }

  remove(cohort: Cohort): void {
    this.rename(cohort, undefined);
    this.#pins?.remove(cohort);
    for (const holder of [this.#cohorts, this.#dueAgain, this.#failing, ...Object.values(this.#lanes)]) {
      holder.delete(cohort);
    }
    if (this.#cohorts.size > 0) return;
    this.#rounds.stop();
    clearTimeout(this.#retryTimer);
    this.source.remove(this);
  }

  fetchNow(cohort: Cohort): void {
    this.#enqueue(cohort, this.#lanes.prompt);
  }

  /** Refetches these cohorts, or all, as soon as that is cheap enough. */
  wake(cohorts: ReadonlySet<Cohort> | 'all'): void {
    const now = performance.now();
    if (cohorts === 'all') this.#allWokenAt ??= now;
    else for (const cohort of cohorts) cohort.wokenAt ??= now;
    const isPrompt = cohorts !== 'all' && cohorts.size <= this.#batchSize && this.#promptBudget.freeAt <= now;
    if (isPrompt) for (const cohort of cohorts) this.fetchNow(cohort);
    else this.#rounds.request(cohorts);
  }

  hear(hints: readonly Hint[]): void {
    this.wake(this.#pins?.match(hints) ?? 'all');
  }

  #startRound(cohorts: ReadonlySet<Cohort> | 'all'): boolean {
    const wokenAt = this.#allWokenAt ?? performance.now();
    if (cohorts === 'all') this.#allWokenAt = undefined;
    for (const cohort of cohorts === 'all' ? this.#cohorts : cohorts) {
      cohort.wokenAt ??= wokenAt;
      this.#enqueue(cohort, this.#lanes.round);
    }
    return this.#lanes.round.isBusy;
  }

  #enqueue(cohort: Cohort, lane: Lane): void {
    if (this.#cohorts.has(cohort)) (this.#failing.has(cohort) ? this.#lanes.alone : lane).add(cohort);
  }

  async #fetch(due: readonly Cohort[]): Promise<Cohort[]> {
    const batch: Cohort[] = [];
    for (const cohort of due) {
      if (this.#fetching.has(cohort)) this.#dueAgain.add(cohort);
      else batch.push(cohort);
      this.#fetching.add(cohort);
    }
    const missed = await this.#fetchOrSplit(batch);
    for (const cohort of batch) this.#fetching.delete(cohort);
    const again = batch.filter((cohort) => this.#dueAgain.delete(cohort));
    if (again.length > 0) this.wake(new Set(again));
    return missed.filter((cohort) => this.#cohorts.has(cohort));
  }

  /** Halves a failing batch until it has found the cohorts at fault. */
  async #fetchOrSplit(cohorts: readonly Cohort[]): Promise<Cohort[]> {
    const batch = cohorts.filter((cohort) => this.#cohorts.has(cohort));
    const [first, second] = batch;
    if (!first) return [];
    const startedAt = performance.now();
    const wokenAt = batch.map((cohort) => cohort.takeWokenAt() ?? startedAt);
    let rows: FetchedRow[];
    try {
      const sets = batch.map((cohort) => cohort.begin());
      rows = await fetchBatch(this.source, this.topic, sets);
    } catch (thrown) {
      const error = fromPostgresError(thrown);
      if (isPassing(error)) {
        this.source.noteOutage(error);
        return batch;
      }
      this.cost.noteFetch(batch.length, performance.now() - startedAt);
      if (!second) {
        this.#reject(first, error);
        return [];
      }
      const missed = await this.#fetchOrSplit(batch.splice(0, batch.length >> 1));
      return [...missed, ...(await this.#fetchOrSplit(batch))];
    }
    this.cost.noteFetch(batch.length, performance.now() - startedAt);
    this.#times.refetch.observe(secondsSince(startedAt));
    for (const { position, json } of rows) {
      const cohort = batch[position - 1];
      if (!cohort || !this.#cohorts.has(cohort)) continue;
      this.#failing.delete(cohort);
      try {
        const given = cohort.accept(json);
        if (given === 0) continue;
        const latencyMs = performance.now() - (wokenAt[position - 1] ?? startedAt);
        this.cost.notePush(given, latencyMs);
        this.#times.push.observe(latencyMs / 1000);
      } catch (error) {
        this.#reject(cohort, asRowcastError(error));
      }
    }
    this.#times.total.observe(secondsSince(startedAt));
    return [];
  }

  #reject(cohort: Cohort, error: RowcastError): void {
    cohort.reject(error);
    if (!this.#cohorts.has(cohort)) return;
    this.#failing.set(cohort, error);
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      for (const failing of this.#failing.keys()) this.fetchNow(failing);
    }, this.#intervalMs);
  }
}
