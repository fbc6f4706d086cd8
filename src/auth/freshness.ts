import type { WebhookResponse } from '../webhook/client.js';

export interface CacheDirectives {
  readonly cacheControl?: string;
  readonly expires?: string;
}

export const directivesOf = ({ headers }: WebhookResponse): CacheDirectives => ({
  cacheControl: headers['cache-control']?.toString(),
  expires: headers.expires?.toString(),
});

/** When `max-age` runs out, or else the time of `Expires`, in milliseconds since the epoch. */
export function expiryOf({ cacheControl = '', expires = '' }: CacheDirectives): number | undefined {
  const seconds = /(?:^|[\s,])(?:max-age|s-maxage)="?(\d{1,10})/i.exec(cacheControl)?.[1];
  if (seconds !== undefined) return Date.now() + Number(seconds) * 1000;
  const time = Date.parse(expires);
  return Number.isNaN(time) ? undefined : time;
}

export const forbidsCaching = ({ cacheControl = '' }: CacheDirectives): boolean =>
  /(?:^|[\s,])no-(?:cache|store)/i.test(cacheControl);
