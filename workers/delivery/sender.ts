import { createHash } from 'node:crypto';
import { messageOf } from '../../src/errors/rowcast-error.js';
import { parseJson } from '../../src/json/parse.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { isJsonObject, type JsonValue } from '../../src/json/value.js';
import { once } from '../../src/model/once.js';
import type { Webhook } from '../../src/model/webhook.js';
import { WebhookClient, WebhookFailure, type WebhookRequest, type WebhookResponse } from '../../src/webhook/client.js';
import type { RequestContext } from '../../src/webhook/transform.js';
import { attemptId, loggedFailure, loggedRequest, loggedResponse, standardHeaders } from './attempt-log.js';
import { retryDelay } from './retry.js';
import { signatureHeaders } from './signature.js';
import type { Message, Result } from './stream.js';

/** The events of one request. They have one webhook, and succeed or fail together. */
export interface Parcel {
  readonly messages: readonly [Message, ...Message[]];
  /** A batch is sent as an array, even when it holds one event. */
  readonly isBatch: boolean;
}

const bodyOf = ({ messages, isBatch }: Parcel): string =>
  isBatch ? `[${messages.map(({ body }) => body).join()}]` : messages[0].body;

function idOf({ messages, isBatch }: Parcel): string {
  if (!isBatch) return messages[0].id;
  const ids = messages.map(({ id }) => id).sort();
  return `batch_${createHash('sha256').update(ids.join()).digest('hex').slice(0, 32)}`;
}

function contextOf(text: string): RequestContext {
  const body = parseJson(text);
  const session = isJsonObject(body) && isJsonObject(body.event) ? body.event.session_variables : null;
  return { body, session: isJsonObject(session) ? session : null };
}

const sentHeaders = once(({ headers }: Webhook) => ({ ...standardHeaders, ...headers }));

function requestOf(parcel: Parcel, webhook: Webhook): WebhookRequest {
  const body = bodyOf(parcel);
  const plain = { url: webhook.url, method: 'POST', headers: sentHeaders(webhook), body };
  const request = webhook.requestTransform?.(plain, contextOf(body)) ?? plain;
  if (webhook.signingKeys.length === 0) return request;
  const signature = signatureHeaders(webhook.signingKeys, idOf(parcel), request.body ?? '');
  return { ...request, headers: { ...request.headers, ...signature } };
}

function jsonOrText(text: string): JsonValue {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** A response transform decides only what is logged, so its failure does not fail the delivery. */
function shownBody(parcel: Parcel, webhook: Webhook, { status, body }: WebhookResponse): string {
  const text = body.toString();
  if (!webhook.responseTransform) return text;
  try {
    const request = { ...contextOf(bodyOf(parcel)), baseUrl: webhook.url };
    return stringifyJson(webhook.responseTransform({ status, body: jsonOrText(text) }, request));
  } catch (error) {
    return `the response transform failed: ${messageOf(error)}`;
  }
}

function resultsOf({ messages }: Parcel, logged: string, response?: WebhookResponse): Result[] {
  const isDelivered = response !== undefined && response.status >= 200 && response.status < 300;
  const chance = Math.random();
  return messages.map(({ id: eventId, body, webhook, retry, tries, isOrdered }) => {
    const request = loggedRequest(body, webhook instanceof Error ? undefined : webhook);
    const attempt = { id: attemptId(), status: response?.status, request, response: logged };
    const retryInSeconds = isDelivered ? undefined : retryDelay(retry, tries, response, chance);
    const outcome = isDelivered ? 'delivered' : retryInSeconds === undefined ? 'error' : 'scheduled';
    return { eventId, outcome, retryInSeconds, attempt, isOrdered };
  });
}

/** Makes one attempt at a parcel, and decides what becomes of its events. */
export class Sender {
  readonly #client = new WebhookClient();

  constructor(readonly maxResponseBytes: number) {}

  /** Never fails. An attempt that our own shutdown cuts short has no result, and so uses up no retry. */
  async send(parcel: Parcel): Promise<Result[]> {
    const { webhook, retry, expiresAt } = parcel.messages[0];
    if (expiresAt !== undefined && performance.now() > expiresAt) {
      return parcel.messages.map(({ id }) => ({ eventId: id, outcome: 'dead' }));
    }
    if (webhook instanceof Error) return resultsOf(parcel, loggedFailure(webhook.message));
    try {
      const limits = { timeoutMs: retry.timeoutSeconds * 1000, maxResponseBytes: this.maxResponseBytes };
      const response = await this.#client.send(requestOf(parcel, webhook), limits);
      return resultsOf(parcel, loggedResponse(response, shownBody(parcel, webhook, response), webhook), response);
    } catch (error) {
      if (error instanceof WebhookFailure && error.kind === 'closed') return [];
      return resultsOf(parcel, loggedFailure(messageOf(error), webhook));
    }
  }

  close(): Promise<void> {
    return this.#client.close();
  }
}
