import { setTimeout as sleep } from 'node:timers/promises';
import aws4 from 'aws4';
import { Agent, type Dispatcher } from 'undici';
import { messageOf } from '../../errors/rowcast-error.js';

export interface BucketOptions {
  /** Keys are appended to it, so it ends in a slash. */
  readonly url: string;
  readonly region: string;
  readonly credentials: Readonly<{ accessKeyId: string; secretAccessKey: string }>;
}

export interface Call {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  readonly key: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Buffer | string;
}

export class S3Failure extends Error {
  constructor(
    readonly status: number,
    readonly code = 'no error code',
  ) {
    super(`S3 answered ${status} (${code})`);
  }
}

const SILENCE_MS = 60_000;
const RETRY_DELAYS_MS = [100, 500, 2000];
const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** The text of the first element of this name. S3's replies to our few calls are flat. */
export function xmlText(xml: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(xml)?.[1];
  return text?.replace(/&(\w+);/g, (entity, key: string) => ENTITIES[key] ?? entity);
}

/** A failure under the status 200 is one that came up after S3 had begun its reply. */
const mayPass = (error: unknown): boolean =>
  !(error instanceof S3Failure) || error.status >= 500 || [200, 408, 429].includes(error.status);

/** Signed calls to one bucket, repeated when they fail in passing. No redirect is followed. */
export class Bucket {
  readonly #options: BucketOptions;
  readonly #agent = new Agent({ headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS });

  constructor(options: BucketOptions) {
    this.#options = options;
  }

  /** For a reply whose body is a file. */
  open(call: Call): Promise<Dispatcher.ResponseData> {
    return this.#retrying(() => this.#attempt(call));
  }

  send(call: Call): Promise<{ headers: Dispatcher.ResponseData['headers']; xml: string }> {
    return this.#retrying(async () => {
      const { statusCode, headers, body } = await this.#attempt(call);
      const xml = await body.text();
      if (xml.includes('<Error>')) throw new S3Failure(statusCode, xmlText(xml, 'Code'));
      return { headers, xml };
    });
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #retrying<Result>(attempt: () => Promise<Result>): Promise<Result> {
    for (const delayMs of RETRY_DELAYS_MS) {
      try {
        return await attempt();
      } catch (error) {
        if (!mayPass(error) || this.#agent.destroyed) throw error;
        await sleep(delayMs);
      }
    }
    return attempt();
  }

  async #attempt({ method, key, query, headers, body }: Call): Promise<Dispatcher.ResponseData> {
    const { url, region, credentials } = this.#options;
    const { origin, host, pathname } = new URL(key, url);
    const path = query ? `${pathname}?${new URLSearchParams(query).toString()}` : pathname;
    const signed = aws4.sign({ service: 's3', region, method, host, path, headers, body }, credentials);
    const response = await this.#agent
      .request({ origin, method, path: signed.path ?? path, headers: signed.headers as Record<string, string>, body })
      .catch((error: unknown) => {
        throw new Error(`cannot reach S3: ${messageOf(error)}`);
      });
    if (response.statusCode < 300) return response;
    throw new S3Failure(response.statusCode, xmlText(await response.body.text(), 'Code'));
  }
}
