import { LRUCache } from 'lru-cache';

export const WINDOW_SECONDS = 60;
const MAX_CLIENTS = 100_000;
const MAX_TICKS = 500_000;

interface Tick {
  readonly second: number;
  count: number;
}

/** Counts each client's operations of the last minute in this process, by the second in which they came. */
export class LocalWindow {
  readonly #clients = new LRUCache<string, Tick[]>({
    max: MAX_CLIENTS,
    maxSize: MAX_TICKS,
    sizeCalculation: (ticks) => ticks.length,
  });

  /** Counts one operation, unless the client has used up its limit. */
  take(client: string, limit: number): boolean {
    const second = Math.floor(performance.now() / 1000);
    const ticks = (this.#clients.get(client) ?? []).filter((tick) => tick.second >= second - WINDOW_SECONDS);
    if (ticks.reduce((used, tick) => used + tick.count, 0) >= limit) return false;
    const latest = ticks.at(-1);
    if (latest?.second === second) latest.count++;
    else this.#clients.set(client, ticks.concat({ second, count: 1 }));
    return true;
  }
}
