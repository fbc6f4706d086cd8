import type { IncomingMessage } from 'node:http';
import type { ServerSettings } from '../config/settings/server.js';

/** Counted from the end of `X-Forwarded-For`, since a client can write whatever it likes at the start. */
export function clientAddress(
  { headers, socket }: IncomingMessage,
  { trustedProxies }: Pick<ServerSettings, 'trustedProxies'>,
): string {
  const forwarded = trustedProxies > 0 ? headers['x-forwarded-for']?.toString().split(',') : undefined;
  return forwarded?.slice(-trustedProxies)[0]?.trim() ?? socket.remoteAddress ?? '';
}
