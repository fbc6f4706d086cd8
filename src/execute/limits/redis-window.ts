import { once } from 'node:events';
import type { Redis } from 'ioredis';
import type { Logger } from 'pino';
import { messageOf } from '../../errors/rowcast-error.js';
import { WINDOW_SECONDS } from './local-window.js';

const PATIENCE_MS = 1000;

// A hash of counts by second. The clock is Redis's, so instances need not agree on the time.
const TAKE = `
local second = tonumber(redis.call('TIME')[1])
local ticks = redis.call('HGETALL', KEYS[1])
local used = 0
for index = 1, #ticks, 2 do
  if tonumber(ticks[index]) < second - ${WINDOW_SECONDS} then redis.call('HDEL', KEYS[1], ticks[index])
  else used = used + ticks[index + 1] end
end
if used >= tonumber(ARGV[1]) then return 0 end
redis.call('HINCRBY', KEYS[1], second, 1)
redis.call('EXPIRE', KEYS[1], ${WINDOW_SECONDS + 1})
return 1`;

/** Counts each client's operations of the last minute across all instances. */
export class RedisWindow {
  readonly #redis: Promise<Redis>;
  #isFailing = false;

  constructor(
    url: string,
    private readonly prefix: string,
    private readonly log: Logger,
  ) {
    this.#redis = this.#connect(url);
    // Whoever uses the connection sees the failure; until then it must not count as unhandled.
    this.#redis.catch(() => undefined);
  }

  /** Counts one operation, unless the client has used up its limit. Gives no answer while Redis is away. */
  async take(client: string, limit: number): Promise<boolean | undefined> {
    try {
      const taken = await (await this.#redis).eval(TAKE, 1, `${this.prefix}:rate:${client}`, limit);
      if (this.#isFailing) this.log.info('rate limits are counted in Redis again');
      this.#isFailing = false;
      return taken === 1;
    } catch (error) {
      this.#noteFailure(error);
      return undefined;
    }
  }

  async close(): Promise<void> {
    (await this.#redis.catch(() => undefined))?.disconnect();
  }

  async #connect(url: string): Promise<Redis> {
    const { Redis } = await import('ioredis');
    const redis = new Redis(url, {
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      commandTimeout: PATIENCE_MS,
      // Drops a connection that has gone silent, so that later requests do not each wait for it.
      socketTimeout: PATIENCE_MS,
    });
    redis.on('error', (error) => this.#noteFailure(error));
    await once(redis, 'ready', { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => undefined);
    return redis;
  }

  #noteFailure(error: unknown): void {
    if (!this.#isFailing) {
      this.log.warn({ reason: messageOf(error) }, 'Redis is unreachable, so each instance counts rate limits alone');
    }
    this.#isFailing = true;
  }
}
