import type { IncomingMessage } from 'node:http';
import { RowcastError } from '../errors/rowcast-error.js';

export interface StreamLimits {
  readonly maxBytes: number;
  /** The variable that sets `maxBytes`, for the error. */
  readonly setting: string;
  /** How long the client may take over each kilobyte. Time that the reader takes does not count. */
  readonly stallSeconds?: number;
}

const PROGRESS_BYTES = 1024;
const STALL_SECONDS = 60;

const tooLarge = ({ maxBytes, setting }: StreamLimits): RowcastError =>
  new RowcastError('body-limit-exceeded', `the request body exceeds the limit of ${maxBytes} bytes (${setting})`, {
    status: 413,
  });

const stalled = (seconds: number): RowcastError =>
  new RowcastError('request-timeout', `less than a kilobyte of the request arrived in ${seconds} s`, { status: 408 });

async function* chunksOf(request: IncomingMessage, limits: StreamLimits): AsyncGenerator<Buffer, void> {
  const { maxBytes, stallSeconds = STALL_SECONDS } = limits;
  let onNews = (): void => undefined;
  const wake = (): void => onNews();
  const news = (withinMs: number): Promise<void> =>
    new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(stalled(stallSeconds)), Math.max(withinMs, 0));
      onNews = () => {
        clearTimeout(timer);
        resolve();
      };
    });

  let [size, sizeAtProgress, waitedMs] = [0, 0, 0];
  request.on('readable', wake).on('end', wake).on('close', wake);
  try {
    while (!request.readableEnded) {
      if (request.destroyed) throw new RowcastError('bad-request', 'the request was cut short');
      const chunk = request.read() as Buffer | null;
      if (chunk) {
        size += chunk.length;
        if (size > maxBytes) throw tooLarge(limits);
        if (size - sizeAtProgress >= PROGRESS_BYTES) [sizeAtProgress, waitedMs] = [size, 0];
        yield chunk;
      } else {
        const since = performance.now();
        await news(stallSeconds * 1000 - waitedMs);
        waitedMs += performance.now() - since;
      }
    }
  } finally {
    // The rest is read without being kept, since many clients look for the reply only once they have sent it all.
    request.off('readable', wake).off('end', wake).off('close', wake).resume();
  }
}

/** The body as it arrives, and no faster than it is read. A declared length past the limit is refused at once. */
export function streamBody(request: IncomingMessage, limits: StreamLimits): AsyncIterable<Buffer> {
  if (Number(request.headers['content-length']) > limits.maxBytes) throw tooLarge(limits);
  return chunksOf(request, limits);
}
