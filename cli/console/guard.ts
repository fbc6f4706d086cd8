import type { IncomingMessage } from 'node:http';
import { RowcastError } from '../../src/errors/rowcast-error.js';

// A stranger can point a name of theirs at this machine, but none of these. The port differs behind a tunnel.
const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

const denied = (message: string): RowcastError => new RowcastError('access-denied', message, { status: 403 });

/** Throws unless the request is from the console's own page, or from no page. Any site may link to the page itself. */
export function checkSender({ headers }: IncomingMessage, isForApi: boolean): void {
  const { host = '', origin, 'sec-fetch-site': site = 'none' } = headers;
  if (!LOOPBACK_HOST.test(host)) throw denied('this console answers only as localhost or 127.0.0.1');
  const isOwnOrigin = origin === undefined || origin.toLowerCase() === `http://${host.toLowerCase()}`;
  // Browsers send no `Origin` for images and links.
  const isOwnSite = !isForApi || site === 'same-origin' || site === 'none';
  if (!isOwnOrigin || !isOwnSite) throw denied('this console refuses requests from other sites');
}
