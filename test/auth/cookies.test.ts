import { beforeAll, describe, expect, test } from 'vitest';
import { startRowcast, type TestRowcast } from '../support/index.js';
import { hmacEnv } from './support/authenticator.js';
import { signToken } from './support/tokens.js';
import { openSocket } from './support/transports.js';

const byCookie = { ...hmacEnv({ header: { type: 'Cookie', name: 'jwt' } }), ROWCAST_WORKERS: 'false' };
const cookie = `jwt=${await signToken()}`;

let listed: TestRowcast;
let withoutCors: TestRowcast;
beforeAll(async () => {
  listed = await startRowcast({ env: { ...byCookie, HASURA_GRAPHQL_CORS_DOMAIN: 'https://*.app.test' } });
  const { database } = listed;
  withoutCors = await startRowcast({ database, env: { ...byCookie, HASURA_GRAPHQL_DISABLE_CORS: 'true' } });
});

describe.for(['graphql-transport-ws', 'graphql-ws'])("a browser's cookie on %s", (protocol) => {
  async function isAccepted(app: TestRowcast, origin: string) {
    const { socket, send, next } = await openSocket(app, protocol, { origin, cookie });
    send({ type: 'connection_init' });
    const answer = await next();
    socket.terminate();
    return answer?.type === 'connection_ack';
  }

  test('signs in a page of a listed origin, and no other', async () => {
    expect(await isAccepted(listed, 'https://www.app.test')).toBe(true);
    await expect(isAccepted(listed, 'https://www.app.test.other.test')).rejects.toThrow('403');
  });

  test('is dropped when origins are not checked', async () => {
    expect(await isAccepted(withoutCors, 'https://www.app.test')).toBe(false);
  });
});

test("a form on an unlisted site cannot act with its visitor's cookie", async () => {
  const postFrom = (origin: string) =>
    listed.request('/v1/graphql', { body: { query: '{ __typename }' }, headers: { origin, cookie } });
  expect((await postFrom('https://www.app.test')).json.data).toEqual({ __typename: 'query_root' });
  expect((await postFrom('https://other.test')).json.errors[0].extensions.code).toBe('invalid-headers');
});
