import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { cleanUp } from './cleanup.js';
import { waitFor } from './wait.js';

export interface Received {
  method: string;
  path: string;
  headers: IncomingHttpHeaders;
  text: string;
  /** The parsed body. Read `text` to check digits. */
  readonly json: ReturnType<typeof JSON.parse>;
  at: number;
}

/** A body that is not a string is sent as JSON. */
export interface Reply {
  status?: number;
  headers?: Record<string, string | string[]>;
  body?: unknown;
}

/** A loopback HTTP server that records what it gets. It answers 200 unless `respond`, which may take its time, differs. */
export async function startWebhook(
  respond?: (request: Received, index: number) => Reply | void | Promise<Reply | void>,
) {
  const requests: Received[] = [];
  const server = createServer(async (incoming, response) => {
    const text = await readText(incoming).catch(() => undefined);
    if (text === undefined) return;
    const { method = '', url: path = '', headers } = incoming;
    const request = { method, path, headers, text, at: Date.now() } as Received;
    Object.defineProperty(request, 'json', { get: () => JSON.parse(text) });
    const index = requests.push(request) - 1;
    const { status = 200, body = {}, ...reply } = (await respond?.(request, index)) || {};
    response.writeHead(status, { 'content-type': 'application/json', ...reply.headers });
    response.end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  const close = () => server.close().closeAllConnections();
  cleanUp(close);
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    /** Waits until at least `count` requests have come. */
    received: (count = 1, timeout?: number) => waitFor(() => requests.length >= count && requests, timeout),
    close,
  };
}
