import { EventEmitter, on, once } from 'node:events';
import { beforeAll, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { connect, protocols } from '../live/support.js';
import { cleanUp, startRowcast, waitFor, type TestRowcast } from '../support/index.js';
import { addRemote, fail, grant, startRemote, WITH_PERMISSIONS } from './support/remote.js';

const typeDefs = `
  type Query { ready: Boolean }
  type Message { room: ID! text: String authorId: Int }
  type Subscription { said(room: ID!): Message! countdown(from: Int!): Int }`;

let app: TestRowcast;

beforeAll(async () => {
  const sql = `CREATE TABLE author (id int PRIMARY KEY, name text); INSERT INTO author VALUES (1, 'Ada')`;
  app = await startRowcast({ sql, env: WITH_PERMISSIONS });
  await app.track('author');
});

async function startChat(definition = {}, options = {}) {
  const rooms = new EventEmitter();
  const Subscription = {
    said: {
      subscribe: (_, { room }) => (room === 'shut' ? fail('no entry') : on(rooms, room)),
      resolve: ([said]) => said,
    },
    countdown: {
      async *subscribe(_, { from }) {
        for (let countdown = from; countdown > 0; countdown--) yield { countdown };
      },
    },
  };
  const Message = { text: ({ text }) => text ?? fail('unspeakable') };
  const remote = await startRemote({ typeDefs, resolvers: { Subscription, Message } }, options);
  await addRemote(app, 'chat', remote, definition);
  async function say(room: string, text?: string) {
    await waitFor(() => rooms.listenerCount(room));
    rooms.emit(room, { room, text, authorId: 1 });
  }
  return Object.assign(remote, { say });
}

/** A socket server that acknowledges, and leaves the rest to `onSubscribe`. */
async function startScriptedSockets(onSubscribe, options = {}) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, ...options });
  cleanUp(() => (server.clients.forEach((socket) => socket.terminate()), server.close()));
  server.on('connection', (socket) =>
    socket.on('message', (frame) => {
      const { type } = JSON.parse(String(frame));
      if (type === 'connection_init') socket.send('{"type":"connection_ack"}');
      if (type === 'subscribe') onSubscribe(socket);
    }),
  );
  await once(server, 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}

test.for(protocols)('every event arrives in order, and then the end, for a client on %s', async (protocol) => {
  await startChat();
  const client = await connect(app, {}, protocol);
  const subscription = client.subscribe('subscription ($n: Int!) { left: countdown(from: $n) }', { n: 100 });
  await client.received('complete', subscription.id);
  expect(subscription.payloads).toEqual(Array.from({ length: 100 }, (_, index) => ({ data: { left: 100 - index } })));
});

test('a remote that speaks only the older protocol is understood', async () => {
  const chat = await startChat({}, { legacySockets: true });
  const subscription = (await connect(app)).subscribe('subscription { said(room: "a") { text } }');
  await chat.say('a', 'hello');
  await subscription.until({ text: 'hello' });
});

test('events are renamed and joined, and an error in one does not end the rest', async () => {
  const chat = await startChat({ customization: { root_fields_namespace: 'chat', type_names: { prefix: 'Chat' } } });
  const to_source = { table: 'author', relationship_type: 'object', field_mapping: { authorId: 'id' } };
  await app.metadata('create_remote_schema_remote_relationship', {
    remote_schema: 'chat',
    type: 'Message',
    name: 'author',
    definition: { to_source },
  });
  const subscription = (await connect(app)).subscribe(
    'subscription { chat { said(room: "a") { __typename text author { name } } } }',
  );
  await chat.say('a');
  await chat.say('a', 'hello');
  const said = { __typename: 'ChatMessage', text: 'hello', author: { name: 'Ada' } };
  await subscription.until({ said });
  expect(subscription.payloads).toEqual([
    {
      data: { chat: { said: { ...said, text: null } } },
      errors: [{ message: 'unspeakable', path: ['chat', 'said', 'text'] }],
    },
    { data: { chat: { said } } },
  ]);
});

test("a subscription has the role's presets and headers, and ends when the permission is dropped", async () => {
  const chat = await startChat({ headers: [{ name: 'x-key', value: 'k' }] });
  await grant(
    app,
    'chat',
    'user',
    'type Subscription { said(room: ID! @preset(value: "x-hasura-room")): Message! } type Message { room: ID! }',
  );
  const subscription = (await connect(app, { role: 'user', session: { room: 'café' } })).subscribe(
    'subscription { said { room } }',
  );
  await chat.say('café', 'hello');
  await subscription.until({ room: 'café' });
  const headers = { 'x-key': 'k', 'x-hasura-role': 'user', 'x-hasura-room': 'café' };
  const asBytes = { ...headers, 'x-hasura-room': Buffer.from('café').toString('latin1') };
  expect(chat.connections).toMatchObject([{ headers: asBytes, params: { headers } }]);

  await app.metadata('drop_remote_schema_permissions', { remote_schema: 'chat', role: 'user' });
  await waitFor(() => chat.sockets.size === 0);
});

test("the remote's socket closes when the client stops or vanishes", async () => {
  const chat = await startChat();
  const client = await connect(app);
  const [first] = ['a', 'b'].map((room) => client.subscribe(`subscription { said(room: "${room}") { text } }`));
  await waitFor(() => chat.connections.length === 2);
  first.stop();
  await waitFor(() => chat.sockets.size === 1);
  client.socket.terminate();
  await waitFor(() => chat.sockets.size === 0);
});

test('the client is told when the remote refuses, goes away or cannot be reached', async () => {
  const chat = await startChat();
  const client = await connect(app);
  const refused = client.subscribe('subscription { said(room: "shut") { text } }');
  await client.received('complete', refused.id);
  expect(refused.payloads).toMatchObject([{ data: null, errors: [{ message: 'no entry' }] }]);

  const lost = client.subscribe('subscription { said(room: "a") { text } }');
  await chat.say('a', 'hello');
  await lost.first();
  await chat.close();
  expect((await lost.failure()).message).toBe('remote schema "chat" lost the subscription');
  const late = client.subscribe('subscription { countdown(from: 1) }');
  expect((await late.failure()).message).toBe('remote schema "chat" could not be reached');
});

test("numbers keep their digits, and an error message keeps the remote's code", async () => {
  const subscription_url = await startScriptedSockets((socket) => {
    socket.send('{"id":"1","type":"next","payload":{"data":{"countdown":12345678901234567890}}}');
    socket.send('{"id":"1","type":"error","payload":[{"message":"enough","extensions":{"code":"QUOTA"}}]}');
  });
  await startChat({ subscription_url });
  const client = await connect(app);
  expect(await client.subscribe('subscription { countdown(from: 1) }').failure()).toEqual({
    message: 'enough',
    extensions: { code: 'QUOTA' },
  });
  expect(client.texts.join()).toContain('{"countdown":12345678901234567890}');
});

test('a remote that stops answering pings is given up', async () => {
  const subscription_url = await startScriptedSockets(() => undefined, { autoPong: false });
  const { url } = await startChat();
  await app.metadata('update_remote_schema', {
    name: 'chat',
    definition: { url, subscription_url, timeout_seconds: 0.2 },
  });
  const subscription = (await connect(app)).subscribe('subscription { countdown(from: 1) }');
  expect((await subscription.failure()).message).toBe('remote schema "chat" did not answer within 0.2 s');
});
