import { RowcastError } from '../../errors/rowcast-error.js';
import type { CurrentModel } from '../../model/current-model.js';
import type { Tally } from '../../monitoring/instruments.js';
import type { GraphqlResult } from '../request.js';
import { DIGEST_LENGTH, identify, type CachedQuery, type Identified } from './key.js';
import { bytesOf, type Entry, type Store } from './store.js';
import type { Stamp, Watch, Writes } from './writes.js';

export interface ResponseCacheOptions {
  readonly models: CurrentModel;
  readonly store: Store;
  /** Without it, entries last for their TTL. */
  readonly writes?: Writes;
  /** Keeps deployments apart that share a store. */
  readonly deployment: string;
  readonly maxTtlSeconds: number;
  readonly maxEntryBytes: number;
  readonly counts: { readonly hit: Tally; readonly miss: Tally };
}

type Run = () => Promise<GraphqlResult>;

/** A miss that is being filled, which others can wait for. */
class Fill {
  readonly result: Promise<GraphqlResult>;

  constructor(
    readonly stamp: Stamp | undefined,
    start: (fill: Fill) => Promise<GraphqlResult>,
  ) {
    this.result = start(this);
  }
}

const TOO_LARGE = ['warning', '199 - cache-store-capacity-exceeded'] as const;

const hasCookies = ({ cookies = [] }: Pick<GraphqlResult, 'cookies'>): boolean => cookies.length > 0;

const isCurrent = (stamp: Stamp | undefined, watch: Watch | undefined): boolean =>
  !watch || (stamp !== undefined && watch.holds(stamp));

function resultOf({ data, headers }: Entry, key: string, seconds: number): GraphqlResult {
  const ours = [
    ['cache-control', `max-age=${seconds}`],
    ['x-hasura-ttl', String(seconds)],
    ['x-hasura-query-cache-key', key],
    ['x-hasura-query-family-cache-key', key.slice(0, DIGEST_LENGTH)],
  ] as const;
  return { data, headers: new Map([...headers, ...ours]) };
}

/** Gives nothing if the outcome came with cookies, which are for the one client that caused it. */
async function shareOf({ result }: Fill): Promise<GraphqlResult | undefined> {
  try {
    return hasCookies(await result) ? undefined : await result;
  } catch (error) {
    if (error instanceof RowcastError && hasCookies(error.details)) return undefined;
    throw error;
  }
}

/** Answers the queries that have `@cached`. */
export class ResponseCache {
  /** Only a fill that is still here may store its result. */
  readonly #fills = new Map<string, Fill>();

  constructor(private readonly options: ResponseCacheOptions) {}

  /** The plan must be of the current model. `run` executes it. */
  async answer(query: CachedQuery, run: Run): Promise<GraphqlResult> {
    const { store, writes, maxTtlSeconds, counts } = this.options;
    const ttlSeconds = Math.min(query.caching.ttlSeconds, maxTtlSeconds);
    const identified = ttlSeconds > 0 ? this.#identify(query) : undefined;
    const watch = identified && writes && (await writes.watch(identified.reads, ttlSeconds));
    if (!identified || (writes && !watch)) {
      counts.miss.add();
      return run();
    }

    const { key } = identified;
    const found = query.caching.refresh ? undefined : await store.get(key);
    if (found && isCurrent(found.entry.stamp, watch)) {
      // A query with a shorter TTL than the one that filled the entry accepts it for only that long.
      const remainingMs = found.remainingMs - Math.max(found.entry.ttlSeconds - ttlSeconds, 0) * 1000;
      if (remainingMs > 0) {
        counts.hit.add();
        return resultOf(found.entry, key, Math.ceil(remainingMs / 1000));
      }
    }

    counts.miss.add();
    const running = query.caching.refresh ? undefined : this.#fills.get(key);
    if (running && isCurrent(running.stamp, watch)) return (await shareOf(running)) ?? run();
    const fill = new Fill(watch?.stamp(), (self) => this.#fill(self, key, ttlSeconds, watch, run));
    this.#fills.set(key, fill);
    try {
      return await fill.result;
    } finally {
      if (this.#fills.get(key) === fill) this.#fills.delete(key);
    }
  }

  /** Keeps what is being filled under keys that start with `prefix` from being stored. */
  abandon(prefix: string): void {
    for (const key of this.#fills.keys()) if (key.startsWith(prefix)) this.#fills.delete(key);
  }

  #identify(query: CachedQuery): Identified | undefined {
    const { deployment, models } = this.options;
    try {
      return identify(query, `${deployment} ${models.get().resourceVersion}`);
    } catch (error) {
      // Such as a missing session variable. Running the query reports it, if the query gets that far.
      if (error instanceof RowcastError) return undefined;
      throw error;
    }
  }

  async #fill(fill: Fill, key: string, ttlSeconds: number, watch: Watch | undefined, run: Run): Promise<GraphqlResult> {
    const { store, maxEntryBytes } = this.options;
    const stamp = await watch?.stampForFill();
    const result = await run();
    const isWanted = this.#fills.get(key) === fill && (!watch || stamp);
    if (!isWanted || result.errors || hasCookies(result)) return result;
    const entry = { data: result.data, headers: [...(result.headers ?? [])], ttlSeconds, stamp };
    if (bytesOf(entry) <= maxEntryBytes)
      return (await store.set(key, entry)) ? resultOf(entry, key, ttlSeconds) : result;
    // An earlier answer may have been small enough.
    await store.delete(key);
    return { ...result, headers: new Map([...entry.headers, TOO_LARGE]) };
  }
}
