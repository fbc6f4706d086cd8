// Serves products from Redis, and forgets one when the event trigger says that it has changed.
import { createHash, timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { Redis } from 'ioredis';

const { ROWCAST_URL = 'http://localhost:8080', REDIS_URL = 'redis://localhost:6379', PORT = 3000 } = process.env;
const { HASURA_GRAPHQL_ADMIN_SECRET = '', SERVICE_SECRET, CACHE_PREFIX = 'product' } = process.env;
if (!SERVICE_SECRET) throw new Error('set SERVICE_SECRET, here and for Rowcast');

const TTL_SECONDS = 3600;
const STORE_IF_UNCHANGED = `if redis.call('HGET', KEYS[1], 'reader') == ARGV[1] then
  redis.call('HSET', KEYS[1], 'value', ARGV[2]) end`;

const redis = new Redis(REDIS_URL);
const keyOf = (id) => `${CACHE_PREFIX}:${id}`;
const digest = (text = '') => createHash('sha256').update(text).digest();

async function fetchProduct(id) {
  const response = await fetch(`${ROWCAST_URL}/v1/graphql`, {
    method: 'POST',
    headers: { 'x-hasura-admin-secret': HASURA_GRAPHQL_ADMIN_SECRET },
    body: JSON.stringify({
      query: 'query ($id: Int!) { products_by_pk(id: $id) { id name price } }',
      variables: { id },
    }),
  });
  const { data, errors } = await response.json();
  if (errors) throw new Error(errors[0].message);
  return JSON.stringify(data.products_by_pk);
}

async function readProduct(id) {
  const cached = await redis.hget(keyOf(id), 'value');
  if (cached !== null) return { body: cached, cache: 'hit' };
  // A change during the fetch deletes this mark, so that the value from before it is not stored.
  const reader = crypto.randomUUID();
  await redis.multi().hset(keyOf(id), { reader }).expire(keyOf(id), TTL_SECONDS).exec();
  const body = await fetchProduct(id);
  await redis.eval(STORE_IF_UNCHANGED, 1, keyOf(id), reader, body);
  return { body, cache: 'miss' };
}

/** Deleting is safe to repeat and to do in any order, which is all that delivery promises by default. */
async function forget(events) {
  const rows = events.flatMap(({ event }) => [event.data.old, event.data.new]).filter(Boolean);
  await redis.del(rows.map(({ id }) => keyOf(id)));
}

async function handle(request, response) {
  const id = /^\/products\/(\d{1,9})$/.exec(request.url)?.[1];
  if (id) {
    const { body, cache } = await readProduct(Number(id));
    return response.writeHead(200, { 'content-type': 'application/json', 'x-cache': cache }).end(body);
  }
  if (request.url !== '/forget') return response.writeHead(404).end();
  if (!timingSafeEqual(digest(request.headers['x-service-secret']), digest(SERVICE_SECRET)))
    return response.writeHead(401).end();
  await forget(await json(request));
  response.end();
}

const server = createServer((request, response) => {
  handle(request, response).catch((error) => {
    console.error(error.message);
    response.writeHead(500).end();
  });
});
server.listen(PORT, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
