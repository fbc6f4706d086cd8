import { once } from 'node:events';
import fc from 'fast-check';
import { expect } from 'vitest';
import WebSocket from 'ws';
import { startRowcast } from '../support/index.js';
import { anyText, anyValue, asText, mutatedJson, mutatedText } from './mutations.js';
import { expectClear, fuzz } from './support.js';

const app = await startRowcast({
  sql: 'CREATE TABLE note (id serial PRIMARY KEY, body text); INSERT INTO note DEFAULT VALUES',
});
await app.track('note');

const init = { type: 'connection_init', payload: { headers: app.headersFor({ session: { 'user-id': 1 } }) } };
const requests = [
  { query: 'query Q($id: Int!) { note_by_pk(id: $id) { id } }', variables: { id: 1 }, operationName: 'Q' },
  {
    query: 'mutation ($body: String) { update_note(where: {}, _set: { body: $body }) { affected_rows } }',
    variables: { body: 'a' },
  },
  {
    query: 'subscription ($n: Int) { note(limit: $n) { id body } }',
    variables: { n: 1 },
    extensions: { jsonPatch: true },
  },
  {
    query:
      'subscription ($n: Int!, $from: Int) { note_stream(batch_size: $n, cursor: { initial_value: { id: $from } }) { id } }',
    variables: { n: 1, from: 0 },
  },
  { extensions: { persistedQuery: { version: 1, sha256Hash: '0'.repeat(64) } } },
];
const graphqlTokens = [
  '{',
  '}',
  '(',
  ')',
  '[',
  '$',
  '!',
  '...',
  '@skip(if: true)',
  '@cached',
  '__typename',
  'null',
  '"""',
];

const id = fc.oneof(fc.constantFrom('1', '2'), anyText);
const request = fc.constantFrom(...requests);
const damagedQuery = request.chain((sound) =>
  mutatedText(fc.constant(sound.query ?? ''), graphqlTokens).map((query) => ({ ...sound, query })),
);
const start = fc.record({
  type: fc.constant('start'),
  id,
  payload: fc.oneof(request, mutatedJson(request), damagedQuery),
});
const message = fc.oneof(
  { arbitrary: start, weight: 6 },
  { arbitrary: fc.record({ type: fc.constant('stop'), id }), weight: 2 },
  fc.constantFrom(init, init, { type: 'connection_terminate' }),
);
const frame = fc.oneof(
  { arbitrary: asText(message), weight: 12 },
  { arbitrary: asText(mutatedJson(message)), weight: 4 },
  asText(anyValue),
  fc.oneof(mutatedText(asText(message), ['{', '}', '[', ',', ':', '"', '\\u']), fc.uint8Array({ maxLength: 20 })),
);

const LAST_ID = 'the last operation';
const [NORMAL, BAD_REQUEST, FORBIDDEN] = [1000, 4400, 4403];

/** Sends the frames and then a sound query, and gives what came until its end or the socket's. */
async function converse(frames: (string | Uint8Array)[]) {
  const socket = new WebSocket(app.wsUrl, 'graphql-ws');
  const replies = [];
  const ended = new Promise((resolve) => {
    socket.on('close', (code, reason) => resolve({ code, reason: String(reason) }));
    socket.on('message', (text) => {
      replies.push(JSON.parse(text));
      const { id, type } = replies.at(-1);
      if (id === LAST_ID && type !== 'data') resolve(undefined);
    });
  });
  await once(socket, 'open');
  const last = [init, { type: 'start', id: LAST_ID, payload: requests[0] }].map((sound) => JSON.stringify(sound));
  for (const data of [...frames, ...last]) socket.send(data);
  const closure = await ended;
  socket.terminate();
  return { replies, closure };
}

const errorsIn = ({ type, payload }) =>
  ({ connection_error: [{ message: payload }], error: [payload], data: payload?.errors })[type] ?? [];

const conversations = fc
  .tuple(fc.constantFrom([JSON.stringify(init)], [JSON.stringify(init)], []), fc.array(frame, { maxLength: 5 }))
  .map((parts) => parts.flat());

fuzz('a conversation leaves the socket working, or closed with a reason', conversations, 200, async (frames) => {
  const logged = app.logs().length;
  const { replies, closure } = await converse(frames);
  for (const { type } of replies) expect(type).toMatch(/^(connection_ack|connection_error|ka|data|error|complete)$/);
  const errors = replies.flatMap(errorsIn);
  for (const { message, extensions } of errors) {
    expectClear(message);
    expect(extensions?.code, message).not.toBe('unexpected');
  }
  // A refusal is an error of websocket-log. Any other is a fault of the server.
  expect(app.logs().slice(logged)).not.toMatch(/"level":"error"(?!.*"type":"websocket-log")/);

  if (closure) expect([NORMAL, BAD_REQUEST, FORBIDDEN]).toContain(closure.code);
  else expect(replies).toContainEqual({ type: 'data', id: LAST_ID, payload: { data: { note_by_pk: { id: 1 } } } });
  if (closure && closure.code !== NORMAL) return expectClear(closure.reason);
  return errors.length > 0 ? 'error' : 'result';
});
