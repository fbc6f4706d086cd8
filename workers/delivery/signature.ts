import { createHmac } from 'node:crypto';
import type { Headers } from '../../src/webhook/endpoint.js';

/** The headers of Standard Webhooks, with a signature for each key. */
export function signatureHeaders(keys: readonly Buffer[], id: string, body: string): Headers {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const sign = (key: Buffer): string =>
    `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': keys.map(sign).join(' ') };
}
