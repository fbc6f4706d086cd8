import { beforeAll, describe, expect, test } from 'vitest';
import { openSocket } from '../auth/support/transports.js';
import { spawnRowcast } from '../support/index.js';
import { belowCeilings, pastCeilings, prepare, SCHEMA, SMALL_HEAP } from './large-inputs.mjs';

let app: Awaited<ReturnType<typeof spawnRowcast>>;
beforeAll(async () => {
  app = await spawnRowcast({ sql: SCHEMA, nodeArgs: SMALL_HEAP, env: { ROWCAST_WORKERS: 'false' } });
  await prepare(app);
});

const asUser = { role: 'user' };
const SMALL = '{ node { id } }';

/** Runs `work` beside another client, who must be served both meanwhile and afterwards. */
async function besideAnother<Result>(work: Promise<Result>) {
  const [result, meanwhile] = await Promise.all([work, app.graphql(SMALL, asUser)]);
  expect([meanwhile, await app.graphql(SMALL, asUser)]).toEqual(Array(2).fill({ data: { node: [{ id: 1 }] } }));
  return result;
}

describe('over HTTP, with a 256 MB heap', () => {
  test.for(pastCeilings)('refuses %s and names the limit', async ([, build, setting]) => {
    const { json } = await besideAnother(app.post('/v1/graphql', build(), asUser));
    expect(json.errors?.[0].message).toMatch(setting);
  });

  test.for(belowCeilings)('copes with %s', async ([, build]) => {
    const { json } = await besideAnother(app.post('/v1/graphql', build(), asUser));
    expect(json.data ? 'data' : json.errors[0].extensions.code).toMatch(/^(data|validation-failed)$/);
  });

  test('refuses a batch of 5,000', async () => {
    const { json } = await besideAnother(app.post('/v1/graphql', Array(5000).fill({ query: SMALL }), asUser));
    expect(json.errors[0].message).toContain('ROWCAST_MAX_BATCH_SIZE');
  });

  test('refuses metadata that is too deep or too large', async () => {
    const filter = `${'{"_not":'.repeat(50_000)}{}${'}'.repeat(50_000)}`;
    const args = `{"table":"node","role":"deep","permission":{"columns":"*","filter":${filter}}}`;
    const deep = await besideAnother(app.post('/v1/metadata', `{"type":"pg_create_select_permission","args":${args}}`));
    expect(deep.json.error).toContain('ROWCAST_MAX_JSON_DEPTH');
    const large = await besideAnother(app.post('/v1/metadata', Buffer.alloc(65 * 2 ** 20, ' ')));
    expect(large.json.error).toContain('ROWCAST_MAX_ADMIN_BODY_BYTES');
  });
});

describe.for([
  ['graphql-transport-ws', 'subscribe'],
  ['graphql-ws', 'start'],
])('over %s, with a 256 MB heap', ([protocol, type]) => {
  async function connect() {
    const client = await openSocket(app, protocol);
    client.send({ type: 'connection_init', payload: { headers: app.headersFor(asUser) } });
    expect((await client.next()).type).toBe('connection_ack');
    return client;
  }

  // Sockets have their own checks on a message, and share the rest with HTTP.
  const forSockets = pastCeilings.filter(([name]) => /body|nested|empty|double/.test(name));

  test.for(forSockets)('refuses %s and names the limit', async ([, build, setting]) => {
    const { socket, next, closed } = await connect();
    socket.send(`{"type":"${type}","id":"1","payload":${build()}}`);
    expect(JSON.stringify((await besideAnother(next())) ?? (await closed))).toMatch(setting);
    socket.terminate();
  });

  test('refuses the subscription after the thousandth, and keeps the socket', async () => {
    const { socket, send, next } = await connect();
    const payload = { query: `subscription ${SMALL}` };
    for (let id = 1; id <= 1001; id++) send({ type, id: `${id}`, payload });
    const messages = [];
    while (messages.length < 1001) messages.push(await next());
    const refused = messages.filter((message) => !message.payload?.data);
    expect(refused.map(({ id }) => id)).toEqual(['1001']);
    expect(JSON.stringify(refused)).toContain('ROWCAST_MAX_SOCKET_OPERATIONS');
    expect(socket.readyState).toBe(socket.OPEN);
    socket.terminate();
  });

  test('closes a socket that never sends connection_init, and names the limit', async () => {
    const { closed } = await openSocket(app, protocol);
    expect(await besideAnother(closed)).toEqual({
      code: 4408,
      reason: expect.stringContaining('CONNECTION_INIT_TIMEOUT'),
    });
  });
});
