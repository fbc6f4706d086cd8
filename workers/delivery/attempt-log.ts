// The JSON of the invocation logs, in Hasura's layout.
import { once } from '../../src/model/once.js';
import { CREDENTIAL_HEADER, REDACTED, type Webhook } from '../../src/model/webhook.js';
import type { WebhookResponse } from '../../src/webhook/client.js';

export const standardHeaders = { 'content-type': 'application/json', 'user-agent': 'rowcast' };

const NOT_ASCII = /[\u0080-\uffff]/g;

const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** What a receiver sends must fit a database in any encoding. */
const toAscii = (value: object): string => JSON.stringify(value).replace(NOT_ASCII, escape);

/** Postgres cannot read a NUL out of JSON, which would break users' queries on the log. */
const scrub = (text: string, secrets: readonly string[]): string =>
  secrets.reduce((rest, secret) => rest.replaceAll(secret, REDACTED), text.replaceAll('\0', '\ufffd'));

const headersOf = once((webhook: Webhook): string => {
  const standard = Object.entries(standardHeaders).filter(([name]) => !Object.hasOwn(webhook.headers, name));
  return toAscii([...standard.map(([name, value]) => ({ name, value })), ...webhook.shownHeaders]);
});

/** `payload` is the event before any transform, whose results may hold secrets. */
export const loggedRequest = (payload: string, webhook?: Webhook): string =>
  `{"payload":${payload},"headers":${webhook ? headersOf(webhook) : '[]'},"version":"2"}`;

function describeResponse({ status, headers, truncated }: WebhookResponse, body: string, { secrets }: Webhook): string {
  const shown: { name: string; value: string }[] = [];
  for (const [name, values = []] of Object.entries(headers)) {
    for (const value of typeof values === 'string' ? [values] : values) {
      shown.push({ name, value: CREDENTIAL_HEADER.test(name) ? REDACTED : scrub(value, secrets) });
    }
  }
  const data = { status, headers: shown, body: scrub(body, secrets), truncated: truncated || undefined };
  return toAscii({ type: 'webhook_response', version: '2', data });
}

function isSame(first: WebhookResponse, second: WebhookResponse): boolean {
  const names = Object.keys(first.headers);
  if (first.status !== second.status || names.length !== Object.keys(second.headers).length) return false;
  return first.truncated === second.truncated && names.every((name) => first.headers[name] === second.headers[name]);
}

// Most receivers answer every event alike.
const lastResponses = new WeakMap<Webhook, { response: WebhookResponse; body: string; json: string }>();

export function loggedResponse(response: WebhookResponse, body: string, webhook: Webhook): string {
  const last = lastResponses.get(webhook);
  if (last?.body === body && isSame(last.response, response)) return last.json;
  const json = describeResponse(response, body, webhook);
  lastResponses.set(webhook, { response, body, json });
  return json;
}

export const loggedFailure = (message: string, webhook?: Webhook): string =>
  toAscii({ type: 'client_error', version: '2', data: { message: scrub(message, webhook?.secrets ?? []) } });

const COUNTER_DIGITS = 5;
let ids = { at: 0, prefix: '', count: 0 };

/** A UUID of the time, 54 random bits and a counter. Ids that ascend are the cheapest to add to an index. */
export function attemptId(): string {
  const now = Date.now();
  if (ids.at !== now) {
    const time = now.toString(16).padStart(12, '0');
    const prefix = `${time.slice(0, 8)}-${time.slice(8)}${crypto.randomUUID().slice(13, -COUNTER_DIGITS)}`;
    ids = { at: now, prefix, count: 0 };
  }
  return ids.prefix + (ids.count++).toString(16).padStart(COUNTER_DIGITS, '0');
}
