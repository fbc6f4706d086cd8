import { MAX_DELAY_SECONDS } from '../../src/metadata/document/webhook.js';
import type { RetryPolicy } from '../../src/model/webhook.js';
import type { WebhookResponse } from '../../src/webhook/client.js';

/** `Retry-After` is a number of seconds or a date. */
function requestedDelay({ headers }: Pick<WebhookResponse, 'headers'>): number | undefined {
  const [value = ''] = [headers['retry-after'] ?? []].flat();
  const isDate = /^[A-Za-z]{3,9},? .* GMT$/.test(value.trim());
  const seconds = /^\s*\d+\s*$/.test(value) ? Number(value) : isDate ? (Date.parse(value) - Date.now()) / 1000 : NaN;
  // As in Hasura, a delay of nothing is no request: it would have us call a failing webhook without pause or end.
  return seconds > 0 ? Math.min(seconds, MAX_DELAY_SECONDS) : undefined;
}

/**
 * The seconds until the next attempt, or nothing when a failed one was the last.
 * `earlierTries` leaves that attempt out. `chance`, from 0 to 1, is the jitter.
 */
export function retryDelay(
  { retries, intervalSeconds, backoff, finalStatuses }: RetryPolicy,
  earlierTries: number,
  response: Pick<WebhookResponse, 'status' | 'headers'> | undefined,
  chance: number,
): number | undefined {
  if (response && finalStatuses.includes(response.status)) return undefined;
  const requested = response && requestedDelay(response);
  if (requested !== undefined) return requested;
  if (earlierTries >= retries) return undefined;
  if (!backoff || intervalSeconds === 0) return intervalSeconds;
  const delay = Math.min(intervalSeconds * backoff.factor ** earlierTries, backoff.maxIntervalSeconds);
  return backoff.jitter ? (delay * (1 + chance)) / 2 : delay;
}
