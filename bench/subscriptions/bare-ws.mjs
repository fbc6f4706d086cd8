// The floor for one change to many sockets: `ws` alone, sending one text that is built once.
import { once } from 'node:events';
import { WebSocketServer } from 'ws';
import { now, serve } from './processes.mjs';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0, backlog: 4096 });
const listening = once(server, 'listening');

function resultAt(version) {
  const item = Array.from({ length: 10 }, (_, id) => ({ id, title: `Item ${id} of a list of ten`, version }));
  return JSON.stringify({ type: 'next', id: crypto.randomUUID(), payload: { data: { item } } });
}

server.on('connection', (socket) => {
  socket.on('error', () => {});
  socket.on('message', (data) => {
    socket.send(JSON.parse(data).type === 'connection_init' ? '{"type":"connection_ack"}' : resultAt(0));
  });
});

const commands = {
  address: () => listening.then(() => `ws://127.0.0.1:${server.address().port}`),
  broadcast({ version }) {
    const [start, text] = [now(), resultAt(version)];
    for (const socket of server.clients) socket.send(text);
    return start;
  },
};

serve(commands);
