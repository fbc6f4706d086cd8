import type { Logger } from 'pino';
import { RedisLink } from '../redis-link.js';
import { WINDOW_SECONDS } from './local-window.js';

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

const messages = {
  lost: 'Redis is unreachable, so each instance counts rate limits alone',
  regained: 'rate limits are counted in Redis again',
};

/** Counts each client's operations of the last minute across all instances. */
export class RedisWindow {
  readonly #link: RedisLink;

  constructor(
    url: string,
    private readonly prefix: string,
    log: Logger,
  ) {
    this.#link = new RedisLink({ url, log, messages });
  }

  /** Counts one operation, unless the client has used up its limit. Gives no answer while Redis is away. */
  take(client: string, limit: number): Promise<boolean | undefined> {
    return this.#link.attempt(
      async (redis) => (await redis.eval(TAKE, 1, `${this.prefix}:rate:${client}`, limit)) === 1,
    );
  }

  close(): Promise<void> {
    return this.#link.close();
  }
}
