import type { TableKey } from '../../model/predicate.js';
import type { Poller } from '../poller.js';
import type { ChangeFeed, Changes, Hint, WatchedTables } from './feed.js';

const LONGEST_QUIET_PAUSE_MS = 75;
const LONGEST_BUSY_PAUSE_MS = 50;
const RETRY_MS = 250;
const OVERDUE_MS = 2000;
// The pause is this share of the time since anything that matters last changed.
const BACKOFF = 0.02;
// Past a thousand writes a second this lengthens the pause, so that writers keep the processor.
const MS_PER_HINT = 1;

/** Reads a feed, often while things change and seldom while they do not, and wakes the pollers concerned. */
export class Watcher {
  readonly #pollers = new Set<Poller>();
  readonly #readers = new Map<TableKey, Set<Poller>>();
  #tables: WatchedTables | undefined;
  #timer: NodeJS.Timeout | undefined;
  #state: 'resting' | 'reading' | 'wanted' | 'stopped' = 'resting';
  #changedAt = performance.now();

  constructor(
    private readonly feed: ChangeFeed,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  add(poller: Poller): void {
    this.#pollers.add(poller);
    for (const table of poller.topic.dependencies.tables.keys()) {
      if (!this.#readers.has(table)) this.#tables = undefined;
      this.#readers.set(table, (this.#readers.get(table) ?? new Set()).add(poller));
    }
    if (!this.#tables) this.lookNow();
  }

  remove(poller: Poller): void {
    this.#pollers.delete(poller);
    for (const table of poller.topic.dependencies.tables.keys()) {
      const readers = this.#readers.get(table);
      readers?.delete(poller);
      if (readers?.size !== 0) continue;
      this.#readers.delete(table);
      this.#tables = undefined;
    }
  }

  /** Whether every change to the table brings a hint. */
  covers(table: TableKey): boolean {
    return this.feed.covers(table);
  }

  lookNow(): void {
    if (this.#state === 'reading') this.#state = 'wanted';
    else if (this.#state === 'resting') void this.#look();
  }

  stop(): void {
    this.#state = 'stopped';
    clearTimeout(this.#timer);
  }

  async #look(): Promise<void> {
    clearTimeout(this.#timer);
    this.#state = 'reading';
    this.#tables ??= new Map([...this.#pollers].flatMap(({ topic }) => [...topic.dependencies.tables]));
    const overdue = setInterval(() => this.#wakeBlindly(), OVERDUE_MS).unref();
    try {
      const changes = await this.feed.read(this.#tables);
      if (this.#wake(changes)) this.#changedAt = performance.now();
      const whileQuiet = Math.min((performance.now() - this.#changedAt) * BACKOFF, LONGEST_QUIET_PAUSE_MS);
      const whileBusy = Math.min(changes.hints.length * MS_PER_HINT, LONGEST_BUSY_PAUSE_MS);
      this.#rest(Math.round(Math.max(whileQuiet, whileBusy, this.feed.shortestPauseMs)), 1);
    } catch (error) {
      if (this.#pollers.size > 0) this.onFailure(error);
      this.#wakeBlindly();
      this.#rest(RETRY_MS, RETRY_MS);
    } finally {
      clearInterval(overdue);
    }
  }

  /** The database may be well and only the feed broken or stuck. Then this keeps results coming. */
  #wakeBlindly(): void {
    for (const poller of this.#pollers) poller.wake('all');
  }

  #rest(pauseMs: number, pauseIfWantedMs: number): void {
    if (this.#state === 'stopped') return;
    this.#timer = setTimeout(() => this.lookNow(), this.#state === 'wanted' ? pauseIfWantedMs : pauseMs);
    this.#state = 'resting';
  }

  /** Returns whether the changes concerned anyone. */
  #wake({ committed, hints }: Changes): boolean {
    const heard = new Map<Poller, Hint[]>();
    for (const hint of hints) {
      for (const poller of this.#readers.get(hint.table) ?? []) {
        if (heard.get(poller)?.push(hint) === undefined) heard.set(poller, [hint]);
      }
    }
    for (const [poller, itsHints] of heard) poller.hear(itsHints);
    const unhinted = committed ? [...this.#pollers].filter((poller) => !this.#isHinted(poller)) : [];
    for (const poller of unhinted) poller.wake('all');
    return heard.size + unhinted.length > 0;
  }

  #isHinted({ topic: { dependencies } }: Poller): boolean {
    for (const table of dependencies.tables.keys()) if (!this.feed.covers(table)) return false;
    return !dependencies.isOpaque;
  }
}
