// The process that holds the sockets. It notes when each result arrives, and the newest version in it.
import { randomUUID } from 'node:crypto';
import { WebSocket } from 'ws';
import { now, serve } from './processes.mjs';

const OPENING_AT_ONCE = 100;
const QUERY = `subscription ($room: Int!) {
  item(where: {room: {_eq: $room}}, order_by: {id: asc}) { id title version }
}`;

let arrivals = [];
let awaited;

function open({ url, headers }, rooms) {
  return new Promise((resolve) => {
    const socket = new WebSocket(url, 'graphql-transport-ws');
    const send = (message) => socket.send(JSON.stringify(message));
    const roomsById = new Map(rooms.map((room) => [randomUUID(), room]));
    let unanswered = rooms.length;
    socket.on('open', () => send({ type: 'connection_init', payload: { headers } }));
    socket.on('close', (code, reason) => {
      throw new Error(`a socket was closed: ${code} ${reason}`);
    });
    socket.on('message', (data) => {
      const at = now();
      const { type, id, payload } = JSON.parse(data);
      if (type === 'ping') send({ type: 'pong' });
      else if (type === 'connection_ack') {
        for (const [id, room] of roomsById)
          send({ type: 'subscribe', id, payload: { query: QUERY, variables: { room } } });
      } else if (type !== 'next' || payload.data?.item.length !== 10) throw new Error(`unexpected message ${data}`);
      else if (unanswered > 0) {
        if (--unanswered === 0) resolve();
      } else {
        arrivals.push({ room: roomsById.get(id), version: payload.data.item[0].version, at });
        if (arrivals.length === awaited?.count) awaited.resolve();
      }
    });
  });
}

const commands = {
  /** Each subscription gets a room of its own, or all get room 0. */
  async connect({ sockets, perSocket = 1, oneRoom = false, ...server }) {
    let next = 0;
    const opener = async () => {
      while (next < sockets) {
        const first = perSocket * next++;
        await open(
          server,
          Array.from({ length: perSocket }, (_, index) => (oneRoom ? 0 : first + index)),
        );
      }
    };
    await Promise.all(Array.from({ length: OPENING_AT_ONCE }, opener));
  },

  /** Gives what has arrived, once there is this much or the time is up. */
  async collect({ count, timeoutMs = 10_000 }) {
    await new Promise((resolve) => {
      awaited = { count, resolve };
      setTimeout(resolve, arrivals.length >= count ? 0 : timeoutMs);
    });
    const collected = arrivals;
    [arrivals, awaited] = [[], undefined];
    return collected;
  },
};

serve(commands);
