import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename } from 'node:path';
import type { Duplex } from 'node:stream';
import { readSettings } from '../../src/config/setting.js';
import { serverSettings } from '../../src/config/settings/server.js';
import { messageOf, RowcastError } from '../../src/errors/rowcast-error.js';
import { StartupError } from '../../src/errors/startup-error.js';
import { asRowcastError, toApiError } from '../../src/errors/wire.js';
import { stringifyJson } from '../../src/json/stringify.js';
import { parseWith } from '../../src/metadata/parse.js';
import { parseClientJson, readBody } from '../../src/server/input.js';
import { jsonReply, sendReply, type Reply } from '../../src/server/reply.js';
import { consoleReply } from '../../src/server/routes/console.js';
import type { Context } from '../project/context.js';
import { mayChangeMetadata, requestFor, schemaChangeSchema } from './changes.js';
import { checkSender } from './guard.js';
import { Recorder } from './recorder.js';
import { refuseUpgrade, Upstream } from './upstream.js';

const HOST = '127.0.0.1';
const PAGE_PATH = /^\/(console(\/.*)?)?$/;
const API_PATH = /^\/(v1|v2|v1alpha1|v1beta1|api)\//;
const ADMIN_PATH = /^\/(v1\/metadata|v[12]\/query)\/?$/;
const MIGRATE_PATH = '/apis/migrate';

export interface LocalConsole {
  readonly url: string;
  readonly close: () => Promise<void>;
}

const notFound = (): RowcastError => new RowcastError('not-found', 'resource does not exist', { status: 404 });

/** Only the path and query count, with any `..` resolved. */
function addressOf({ url = '/' }: IncomingMessage): URL {
  if (!url.startsWith('/')) throw notFound();
  return new URL(`http://${HOST}${url}`);
}

/** Serves the console's page on loopback, and stands between it and the project's server. */
export async function startConsole(context: Context, port: number): Promise<LocalConsole> {
  const { project, client } = context;
  const settings = readSettings(serverSettings, project.environment);
  const upstream = new Upstream(client.address);
  const recorder = new Recorder(context);
  await recorder.warnOfDifferences();

  async function answer(request: IncomingMessage): Promise<Reply> {
    const { pathname, search } = addressOf(request);
    const isForPage = PAGE_PATH.test(pathname) && (request.method === 'GET' || request.method === 'HEAD');
    checkSender(request, !isForPage);
    if (isForPage) return consoleReply(pathname, { project: basename(project.root) });
    if (request.method !== 'POST' || !(pathname === MIGRATE_PATH || ADMIN_PATH.test(pathname))) {
      if (!API_PATH.test(pathname)) throw notFound();
      return upstream.forward(request, pathname + search);
    }

    const text = await readBody(request, settings, 'maxAdminBodyBytes');
    const body = parseClientJson(text, settings);
    if (pathname === MIGRATE_PATH) {
      const change = parseWith(schemaChangeSchema, body);
      return recorder.record(() => upstream.forward(request, '/v1/query', stringifyJson(requestFor(change))), change);
    }
    const send = (): Promise<Reply> => upstream.forward(request, pathname, text);
    return mayChangeMetadata(body) ? recorder.record(send) : send();
  }

  const server = createServer((request, response) => {
    void answer(request)
      .catch((thrown: unknown) => {
        const error = asRowcastError(thrown);
        return jsonReply(toApiError(error, false), error.status);
      })
      .then((reply) => sendReply(request, response, reply, {}));
  });

  const sockets = new Set<Duplex>();
  server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    sockets.add(socket.on('error', () => undefined).on('close', () => sockets.delete(socket)));
    try {
      checkSender(request, true);
      const { pathname, search } = addressOf(request);
      if (!API_PATH.test(pathname)) throw notFound();
      upstream.tunnel(request, pathname + search, socket, head);
    } catch (error) {
      refuseUpgrade(socket, asRowcastError(error).status);
    }
  });

  await once(server.listen(port, HOST), 'listening').catch((error: unknown) => {
    throw new StartupError(`cannot serve the console (${messageOf(error)}); pass another --console-port`);
  });
  return {
    url: `http://${HOST}:${(server.address() as AddressInfo).port}`,
    async close() {
      server.close();
      // A change that has begun must reach the files.
      await recorder.settle();
      server.closeAllConnections();
      for (const socket of sockets) socket.destroy();
    },
  };
}
