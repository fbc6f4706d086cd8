import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { constants, gzip } from 'node:zlib';
import { stringifyJson } from '../json/stringify.js';
import type { JsonValue } from '../json/value.js';

export interface Reply {
  readonly status: number;
  readonly body: string;
  /** JSON, unless given. */
  readonly type?: string;
}

const JSON_TYPE = 'application/json; charset=utf-8';
// Anything shorter fits in one packet as it is.
const MIN_GZIP_LENGTH = 1024;
const ACCEPTS_GZIP = /(^|,)\s*gzip\s*(,|$|;\s*q=(?!0(\.0*)?\s*(,|$)))/i;

export const jsonReply = (body: JsonValue, status = 200): Reply => ({ status, body: stringifyJson(body) });

export const textReply = (body: string, status = 200): Reply => ({ status, body, type: 'text/plain; charset=utf-8' });

export function sendReply(
  request: IncomingMessage,
  response: ServerResponse,
  { status, body, type = JSON_TYPE }: Reply,
  headers: OutgoingHttpHeaders,
): void {
  const send = (payload: string | Buffer): void => {
    headers['content-type'] = type;
    headers['content-length'] = Buffer.byteLength(payload);
    response.writeHead(status, headers).end(payload);
  };
  if (body.length < MIN_GZIP_LENGTH || !ACCEPTS_GZIP.test(request.headers['accept-encoding'] ?? '')) {
    send(body);
    return;
  }
  gzip(body, { level: constants.Z_BEST_SPEED }, (error, compressed) => {
    if (!error) Object.assign(headers, { 'content-encoding': 'gzip', vary: 'origin, accept-encoding' });
    send(error ? body : compressed);
  });
}
