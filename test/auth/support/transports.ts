import { on, once } from 'node:events';
import { WebSocket } from 'ws';
import type { TestRowcast } from '../../support/index.js';

type App = Pick<TestRowcast, 'url' | 'wsUrl' | 'request'>;
type Headers = Record<string, string>;

export interface Outcome {
  data?: Record<string, ReturnType<typeof JSON.parse>>;
  /** Everything that the client was told. */
  text: string;
}

export interface Transport {
  name: string;
  /** Gives the first answer to an operation, which is a selection such as `{ seat { name } }`. */
  ask(app: App, headers: Headers, selection: string): Promise<Outcome>;
}

/** Opens a socket, and reads its messages until it closes. */
export async function openSocket(app: App, protocol: string, headers: Headers = {}) {
  const socket = new WebSocket(app.wsUrl, protocol, { headers });
  const messages = on(socket, 'message', { close: ['close'] });
  const closed = new Promise<{ code: number; reason: string }>((resolve) => {
    socket.on('close', (code, reason) => resolve({ code, reason: reason.toString() }));
  });
  await once(socket, 'open');
  return {
    socket,
    closed,
    send: (message: object) => socket.send(JSON.stringify(message)),
    /** The next message that is not a keep-alive, or nothing once the socket has closed. */
    async next() {
      for (let step = await messages.next(); !step.done; step = await messages.next()) {
        const message = JSON.parse(step.value[0].toString());
        if (!['ka', 'ping', 'pong'].includes(message.type)) return message;
      }
    },
  };
}

const socketTransport = (protocol: string, type: string): Transport => ({
  name: protocol,
  async ask(app, headers, selection) {
    const { socket, closed, send, next } = await openSocket(app, protocol);
    send({ type: 'connection_init', payload: { headers } });
    let message = await next();
    if (message?.type === 'connection_ack') {
      send({ type, id: '1', payload: { query: `subscription ${selection}` } });
      message = await next();
    }
    socket.terminate();
    return { data: message?.payload?.data ?? undefined, text: JSON.stringify(message ?? (await closed)) };
  },
});

export const transports: Transport[] = [
  {
    name: 'HTTP',
    async ask(app, headers, query) {
      const { json, text } = await app.request('/v1/graphql', { body: { query }, headers });
      return { data: json.data, text };
    },
  },
  socketTransport('graphql-transport-ws', 'subscribe'),
  socketTransport('graphql-ws', 'start'),
  {
    name: 'server-sent events',
    async ask(app, headers, selection) {
      const response = await fetch(`${app.url}/v1/graphql`, {
        method: 'POST',
        headers: { ...headers, accept: 'text/event-stream' },
        body: JSON.stringify({ query: `subscription ${selection}` }),
      });
      let text = '';
      const firstEvent = () => /^data: ?(.+)\n\n/m.exec(text)?.[1];
      for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
        text += chunk;
        if (firstEvent()) break;
      }
      return { data: JSON.parse(firstEvent() ?? text).data, text };
    },
  },
];
