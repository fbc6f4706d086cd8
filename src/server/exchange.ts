import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import type { Authenticator } from '../auth/authenticator.js';
import type { Identity, RequestHeaders } from '../auth/identity.js';
import type { ServerSettings } from '../config/settings/server.js';
import type { RowcastError } from '../errors/rowcast-error.js';
import type { Api, Caller, GraphqlResult } from '../execute/request.js';
import type { JsonValue } from '../json/value.js';
import { streamBody, type StreamLimits } from './body-stream.js';
import { clientAddress } from './client-address.js';
import { parseClientJson, readBody, type BodyLimit } from './input.js';
import { noteFailure, seesInternalErrors } from './internal-errors.js';

export interface ServerContext {
  readonly settings: ServerSettings;
  readonly authenticator: Authenticator;
  readonly log: Logger;
}

// Node's `requestTimeout`, which is turned off because it cannot spare a long upload.
const ARRIVAL_MS = 300_000;

/** One HTTP request, and what has been learnt about it so far. */
export class Exchange {
  readonly id: string;
  readonly #context: ServerContext;
  #identity: Identity | undefined;
  #arrival: NodeJS.Timeout | undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    context: ServerContext,
  ) {
    this.#context = context;
    // Node gives a list for this header alone, and no client has a reason to send it.
    if (request.headers['set-cookie']) delete request.headers['set-cookie'];
    this.id = this.headers['x-request-id'] ?? randomUUID();
    this.#limitArrival();
    request.on('close', () => clearTimeout(this.#arrival));
  }

  #limitArrival(): void {
    const { request } = this;
    if (request.complete || request.destroyed) return;
    this.#arrival = setTimeout(() => request.complete || request.destroy(), ARRIVAL_MS).unref();
  }

  get headers(): RequestHeaders {
    return this.request.headers as RequestHeaders;
  }

  /** The URL's path, still percent-encoded. */
  get path(): string {
    return this.request.url?.split('?', 1)[0] ?? '';
  }

  get query(): URLSearchParams {
    return new URLSearchParams(this.request.url?.slice(this.path.length));
  }

  get showsInternalErrors(): boolean {
    return seesInternalErrors(this.#context.settings, this.#identity);
  }

  readText(limit: BodyLimit = 'maxBodyBytes'): Promise<string> {
    return readBody(this.request, this.#context.settings, limit);
  }

  async readJson(limit?: BodyLimit): Promise<JsonValue> {
    return parseClientJson(await this.readText(limit), this.#context.settings);
  }

  /** The body as it arrives, for as long as it keeps arriving. Reading it throws if it is too long, stalls or breaks. */
  readStream(limits: StreamLimits): AsyncIterable<Buffer> {
    return this.#unhurried(streamBody(this.request, limits));
  }

  async *#unhurried(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
    clearTimeout(this.#arrival);
    try {
      yield* chunks;
    } finally {
      this.#limitArrival();
    }
  }

  /** An auth webhook is shown `graphqlRequest`. */
  async authenticate(graphqlRequest?: JsonValue, api: Api = 'graphql'): Promise<Caller> {
    const identity = await this.#context.authenticator.authenticate(this.headers, graphqlRequest);
    this.#identity = identity;
    this.passOn(identity);
    return { identity, headers: this.headers, api, ip: clientAddress(this.request, this.#context.settings) };
  }

  /** Adds what other services said to the response, whether the request then succeeds or not. */
  passOn({ cookies = [], headers }: Pick<GraphqlResult, 'cookies' | 'headers'>): void {
    const { response } = this;
    if (response.headersSent) return;
    for (const cookie of cookies) response.appendHeader('set-cookie', cookie);
    for (const [name, value] of headers ?? []) if (!response.hasHeader(name)) response.setHeader(name, value);
  }

  /** Takes note of something thrown, and gives the error to send for it. */
  failure(thrown: unknown): RowcastError {
    const error = noteFailure(thrown, this.#context.log, { requestId: this.id });
    this.passOn(error.details);
    return error;
  }
}
