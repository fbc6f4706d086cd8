import type { IncomingMessage, ServerResponse } from 'node:http';

const PREFLIGHT_SECONDS = 20 * 24 * 3600;
const EXPOSED_HEADERS =
  'x-request-id, x-hasura-ttl, x-hasura-query-cache-key, x-hasura-query-family-cache-key, warning';

/** Lets a page of an allowed origin read the response. Returns whether the request was a preflight, now answered. */
export function grantCors({ headers, method }: IncomingMessage, response: ServerResponse, origin: string): boolean {
  response.setHeader('access-control-allow-origin', origin);
  response.setHeader('access-control-allow-credentials', 'true');
  response.setHeader('access-control-expose-headers', EXPOSED_HEADERS);
  if (method !== 'OPTIONS') return false;
  response.writeHead(204, {
    'access-control-allow-methods': 'GET,POST,PUT,PATCH,DELETE,OPTIONS',
    'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
    'access-control-max-age': String(PREFLIGHT_SECONDS),
  });
  response.end();
  return true;
}
