import type { Agent, Dispatcher } from 'undici';
import { messageOf } from '../errors/rowcast-error.js';
import { currentSpan, inSpan } from '../monitoring/trace.js';
import { basicCredentials, type Headers } from './endpoint.js';

export interface WebhookRequest {
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly body?: string | Buffer;
}

export interface ExchangeLimits {
  /** From the call until the last byte of the response, connecting and redirects included. */
  readonly timeoutMs: number;
  readonly maxResponseBytes: number;
}

export interface WebhookResponse {
  readonly status: number;
  /** By lower-case name. A header that came more than once is a list. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
  /** Whether the body went on past `maxResponseBytes`. */
  readonly truncated: boolean;
}

/** No response arrived. The message may name the host, but never the rest of the URL or a header. */
export class WebhookFailure extends Error {
  constructor(
    readonly kind: 'timeout' | 'connection' | 'closed',
    message: string,
  ) {
    super(message);
  }
}

interface Target {
  readonly origin: string;
  readonly path: string;
  readonly authorization?: string;
}

const MAX_REDIRECTS = 5;
const MAX_TIMER_MS = 2 ** 31 - 1;

function targetOf(url: string): Target {
  const parsed = new URL(url);
  const credentials = basicCredentials(parsed);
  return {
    origin: parsed.origin,
    path: parsed.pathname + parsed.search,
    authorization: credentials && `Basic ${credentials}`,
  };
}

/** Only redirects that keep the method and body are followed, and only where the headers were already trusted to go. */
function redirectOf(url: string, { status, headers: { location } }: WebhookResponse): string | undefined {
  if ((status !== 307 && status !== 308) || typeof location !== 'string' || !URL.canParse(location, url))
    return undefined;
  const [from, to] = [new URL(url), new URL(location, url)];
  const isUpgrade = to.protocol === 'https:' && to.hostname === from.hostname && !to.port;
  return to.origin === from.origin || isUpgrade ? to.href : undefined;
}

/** Collects one response, and settles exactly once. */
class Exchange implements Dispatcher.DispatchHandler {
  readonly #chunks: Buffer[] = [];
  readonly #timer: NodeJS.Timeout;
  #controller: Dispatcher.DispatchController | undefined;
  #abandoned: Error | undefined;
  #status = 0;
  #headers: WebhookResponse['headers'] = {};
  #bytes = 0;

  constructor(
    readonly limits: ExchangeLimits,
    readonly resolve: (response: WebhookResponse) => void,
    readonly reject: (failure: WebhookFailure) => void,
  ) {
    const giveUp = (): void => {
      this.reject(new WebhookFailure('timeout', 'Response timeout'));
      this.#abandon();
    };
    this.#timer = setTimeout(giveUp, Math.min(limits.timeoutMs, MAX_TIMER_MS));
  }

  #abandon(): void {
    this.#abandoned = new Error('abandoned');
    this.#controller?.abort(this.#abandoned);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#abandoned) controller.abort(this.#abandoned);
  }

  onResponseStart(_controller: unknown, status: number, headers: WebhookResponse['headers']): void {
    this.#status = status;
    this.#headers = headers;
  }

  onResponseData(_controller: unknown, chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if (this.#bytes <= this.limits.maxResponseBytes) return;
    this.onResponseEnd();
    this.#abandon();
  }

  onResponseEnd(): void {
    clearTimeout(this.#timer);
    const body = Buffer.concat(this.#chunks, Math.min(this.#bytes, this.limits.maxResponseBytes));
    this.resolve({ status: this.#status, headers: this.#headers, body, truncated: this.#bytes > body.length });
  }

  onResponseError(_controller: unknown, error: Error): void {
    clearTimeout(this.#timer);
    this.reject(error instanceof WebhookFailure ? error : new WebhookFailure('connection', messageOf(error)));
  }
}

/** The one way out for HTTP requests. Connections are kept alive, and their number is the caller's to limit. */
export class WebhookClient {
  #agent: Promise<Agent> | undefined;
  #last: { readonly url: string; readonly target: Target } | undefined;

  #open(): Promise<Agent> {
    return (this.#agent ??= import('undici').then(({ Agent }) => new Agent({ headersTimeout: 0, bodyTimeout: 0 })));
  }

  #targetOf(url: string): Target {
    try {
      if (this.#last?.url !== url) this.#last = { url, target: targetOf(url) };
      return this.#last.target;
    } catch {
      throw new WebhookFailure('connection', 'the URL is not valid');
    }
  }

  /** Any status is a response. Throws a `WebhookFailure` when there is none. */
  send(request: WebhookRequest, limits: ExchangeLimits): Promise<WebhookResponse> {
    const span = currentSpan()?.child(request.method, 'client', { 'http.request.method': request.method });
    if (!span) return this.#send(request, limits);
    return inSpan(span, async () => {
      // The rest of a URL can hold a secret.
      span.describe({ 'server.address': new URL(this.#targetOf(request.url).origin).host });
      const response = await this.#send({ ...request, headers: { ...request.headers, ...span.headers() } }, limits);
      span.describe({ 'http.response.status_code': response.status });
      if (response.status >= 400) span.fail(String(response.status));
      return response;
    });
  }

  async #send(request: WebhookRequest, limits: ExchangeLimits): Promise<WebhookResponse> {
    const agent = await this.#open();
    const deadline = performance.now() + limits.timeoutMs;
    let { url } = request;
    for (let redirects = 0; ; redirects++) {
      const { origin, path, authorization } = this.#targetOf(url);
      const headers = authorization ? { authorization, ...request.headers } : request.headers;
      const response = await new Promise<WebhookResponse>((resolve, reject) => {
        const exchange = new Exchange(limits, resolve, reject);
        agent.dispatch({ origin, path, method: request.method, headers, body: request.body }, exchange);
      });
      const next = redirects < MAX_REDIRECTS ? redirectOf(url, response) : undefined;
      if (next === undefined) return response;
      url = next;
      limits = { ...limits, timeoutMs: Math.max(deadline - performance.now(), 1) };
    }
  }

  /** Ends running exchanges with a failure of the kind `closed`. */
  async close(): Promise<void> {
    await (await this.#agent)?.destroy(new WebhookFailure('closed', 'the server is shutting down'));
  }
}
