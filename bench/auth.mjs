// A by-key query under one role, with each kind of credential. Usage: node bench/auth.mjs [rounds] [seconds]
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { SignJWT } from 'jose';
import { benchmark, httpLoad, median, percent, printTable, startPostgres, startServer } from './support/index.mjs';

const [rounds = 7, seconds = 2] = process.argv.slice(2).map(Number);
const ROWS = 1000;
const query = 'query ($id: Int!) { note_by_pk(id: $id) { id text } }';
const bodies = Array.from({ length: ROWS }, (_, index) => ({ query, variables: { id: index + 1 } }));
const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

async function bearerOf(issuer) {
  const claims = { 'x-hasura-allowed-roles': ['user'], 'x-hasura-default-role': 'user', 'x-hasura-user-id': '1' };
  const token = await new SignJWT({ iss: issuer, 'https://hasura.io/jwt/claims': claims })
    .setProtectedHeader({ alg: 'RS256', kid: 'key' })
    .setExpirationTime('1h')
    .sign(privateKey);
  return { authorization: `Bearer ${token}` };
}

async function publishKeySet() {
  const keys = JSON.stringify({ keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'key' }] });
  const server = createServer((_request, response) => response.setHeader('connection', 'close').end(keys));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

await benchmark(async () => {
  const postgres = await startPostgres();
  const database = await postgres.createDatabase(`
    CREATE TABLE note (id int PRIMARY KEY, owner int NOT NULL, text text NOT NULL);
    INSERT INTO note SELECT n, 1, md5(n::text) FROM generate_series(1, ${ROWS}) n;
    ANALYZE note`);
  const secrets = [
    { issuer: 'pem', type: 'RS256', key: publicKey.export({ type: 'spki', format: 'pem' }) },
    { issuer: 'key set', jwk_url: await publishKeySet() },
  ];
  const app = await startServer(database, { HASURA_GRAPHQL_JWT_SECRETS: JSON.stringify(secrets) });
  await app.track('note');
  const permission = { columns: '*', filter: { owner: { _eq: 'X-Hasura-User-Id' } } };
  await app.metadata('pg_create_select_permission', { table: 'note', role: 'user', permission });

  const ways = [
    ['Admin secret, as admin', app.headersFor()],
    ['Admin secret, as the user', app.headersFor({ role: 'user', session: { 'user-id': 1 } })],
    ['RS256 token, key as PEM', await bearerOf('pem')],
    ['RS256 token, key set, second of two secrets', await bearerOf('key set')],
  ].map(([name, headers]) => ({ name, headers, rates: [] }));

  const url = `${app.url}/v1/graphql`;
  for (const { name, headers } of ways) {
    const { json } = await app.request('/v1/graphql', { body: bodies[0], headers });
    if (json.data?.note_by_pk?.id !== 1) throw new Error(`${name} did not get its row: ${JSON.stringify(json)}`);
    await httpLoad({ url, headers, bodies, seconds: 1, warmup: 0 });
  }
  // The ways take turns, each round starting with another, so that drift in the machine's speed falls on all alike.
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < ways.length; turn++) {
      const { headers, rates } = ways[(round + turn) % ways.length];
      rates.push((await httpLoad({ url, headers, bodies, seconds, warmup: 0.5 })).rate);
    }
  }

  const shareOf = (way, base) => percent(median(way.rates.map((rate, round) => rate / base.rates[round])), 1);
  printTable(
    `Row by key, 32 connections, medians of ${rounds} rounds. Target: a repeated token at 90% of the admin secret.`,
    ways.map((way) => ({
      Credential: way.name,
      'Requests/s': median(way.rates),
      'Of the admin': shareOf(way, ways[0]),
      'Of the same user': shareOf(way, ways[1]),
    })),
  );
});
