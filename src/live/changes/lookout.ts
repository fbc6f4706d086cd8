import { setImmediate as nextTurn } from 'node:timers/promises';
import type { TableKey } from '../../model/predicate.js';
import type { Values } from '../cohort.js';
import type { Dependencies } from '../../execute/dependencies/dependencies.js';
import type { ChangeFeed, WatchedTables } from './feed.js';
import { History, positionOf } from './history.js';

/** Hints are kept only for those who go on reading them. */
const IDLE_READING_MS = 250;
/** A feed deletes old hints only once it has been read for a while. */
const SHORTEST_STAY_SECONDS = 30;
const PATIENCE_MS = 2000;

export interface LookoutEvents {
  readonly onFailure: (error: unknown) => void;
  /** Nobody needs it any more. */
  readonly onIdle: () => void;
}

/** Reads a feed when asked, for those who want to know whether what they read earlier still stands. */
export class Lookout {
  readonly #history = new History();
  readonly #expected = new WeakSet<Dependencies>();
  readonly #timer = setInterval(() => this.#tick(), IDLE_READING_MS).unref();
  #tables: WatchedTables = new Map();
  /** As of the last finished reading. The feed knows of new triggers before it tells what was missed without them. */
  #covered = new Set<TableKey>();
  #reading: Promise<boolean> | undefined;
  #next: Promise<boolean> | undefined;
  #isFailing = false;
  #isStopped = false;
  #neededUntil = 0;

  constructor(
    private readonly feed: ChangeFeed,
    private readonly events: LookoutEvents,
  ) {}

  get position(): number {
    return this.#history.position;
  }

  /** Follows these from the next reading on, for at least this long. */
  follow(dependencies: Dependencies, seconds: number): void {
    const until = performance.now() + Math.max(seconds, SHORTEST_STAY_SECONDS) * 1000;
    this.#neededUntil = Math.max(this.#neededUntil, until);
    if (this.#expected.has(dependencies)) return;
    this.#expected.add(dependencies);
    this.#history.expect(dependencies);
    const tables = new Map([...this.#tables, ...dependencies.tables]);
    if (tables.size > this.#tables.size) this.#tables = tables;
  }

  /** Waits for a reading that begins after this call, and that all callers meanwhile share. Gives whether it worked. */
  catchUp(): Promise<boolean> {
    return this.#isFailing ? Promise.resolve(false) : (this.#next ??= this.#readInTime());
  }

  /** Where hints do not tell of every input, any commit may have changed the result. */
  holds(since: number, dependencies: Dependencies, values: Values | undefined): boolean {
    const { position } = this;
    if (since >= position) return since === position;
    for (const table of dependencies.tables.keys()) if (!this.#covered.has(table)) return false;
    return !dependencies.isOpaque && !this.#history.hasChanged(since, dependencies, values);
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#timer);
  }

  #tick(): void {
    if (performance.now() > this.#neededUntil) this.events.onIdle();
    else this.#next ??= this.#readInTime();
  }

  #readInTime(): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        resolve(this.#fail(new Error(`no answer within ${PATIENCE_MS} ms`)));
      }, PATIENCE_MS).unref();
      void this.#readNext().then((hasWorked) => {
        clearTimeout(timer);
        resolve(hasWorked);
      });
    });
  }

  async #readNext(): Promise<boolean> {
    await this.#reading;
    // The requests that arrive in one turn of the event loop share a reading.
    await nextTurn();
    this.#next = undefined;
    return (this.#reading = this.#read());
  }

  async #read(): Promise<boolean> {
    if (this.#isStopped) return false;
    try {
      const { hints, snapshot } = await this.feed.read(this.#tables);
      if (snapshot === undefined) throw new Error('the feed gave no snapshot');
      this.#history.note(positionOf(snapshot), hints);
      this.#covered = new Set([...this.#tables.keys()].filter((table) => this.feed.covers(table)));
      this.#isFailing = false;
      return true;
    } catch (error) {
      return this.#fail(error);
    }
  }

  #fail(error: unknown): false {
    if (!this.#isFailing && !this.#isStopped) this.events.onFailure(error);
    this.#isFailing = true;
    return false;
  }
}
