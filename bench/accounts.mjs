// A by-key query with a session token and with the admin secret. Usage: node bench/accounts.mjs [rounds] [seconds] [sessions]
import { benchmark, httpLoad, median, percent, printTable, startPostgres, startServer } from './support/index.mjs';

const [rounds = 7, seconds = 2, sessions = 10_000] = process.argv.slice(2).map(Number);
const ROWS = 1000;
const LANES = 16;
const query = 'query ($id: Int!) { note_by_pk(id: $id) { id text } }';
const bodies = Array.from({ length: ROWS }, (_, index) => ({ query, variables: { id: index + 1 } }));
const bearer = (token) => ({ authorization: `Bearer ${token}` });

async function expectRow(app, headers) {
  const { text, json } = await app.request('/v1/graphql', { body: bodies[0], headers });
  if (json.data?.note_by_pk?.id !== 1) throw new Error(`a caller did not get its row: ${text}`);
}

/** Each session is used once, after which the server confirms it in every sweep for a minute. */
async function useSessions(app) {
  const lane = async (_, first) => {
    for (let number = first + 1; number <= sessions; number += LANES) await expectRow(app, bearer(`rowcast_${number}`));
  };
  await Promise.all(Array.from({ length: LANES }, lane));
}

await benchmark(async () => {
  const postgres = await startPostgres();
  const database = await postgres.createDatabase(`
    CREATE TABLE note AS SELECT id, 1 AS owner, md5(id::text) AS text FROM generate_series(1, ${ROWS}) id;
    ALTER TABLE note ADD PRIMARY KEY (id)`);
  const app = await startServer(database, { ROWCAST_ACCOUNTS_PROVIDERS: 'username' });
  await app.track('note');
  await app.metadata('pg_create_select_permission', {
    table: 'note',
    role: 'user',
    permission: { columns: '*', filter: { owner: { _eq: 'X-Hasura-User-Id' } } },
  });
  const body = { provider: 'username', data: { username: 'ann', password: 'correct horse' } };
  const user = bearer((await app.request('/v1/signup', { body })).json.auth_token);
  await database.sql(`
    INSERT INTO hdb_catalog.rowcast_account_sessions (token_hash, user_id, expires_at)
    SELECT translate(encode(sha256(('rowcast_' || n)::bytea), 'base64'), '+/=', '-_'), 1, now() + '1 day'
    FROM generate_series(1, ${sessions}) n;
    ANALYZE`);

  const rateOf = async (headers) =>
    (await httpLoad({ url: `${app.url}/v1/graphql`, headers, bodies, seconds, warmup: 0.5 })).rate;
  const [admin, token, crowded] = [[], [], []];
  const ways = [
    [admin, app.headersFor()],
    [token, user],
  ];
  for (const [, headers] of ways) await expectRow(app, headers).then(() => rateOf(headers));
  for (let round = 0; round < rounds; round++) {
    for (const [rates, headers] of round % 2 ? ways : ways.toReversed()) rates.push(await rateOf(headers));
  }
  // Last, since the sweeps would slow the admin too, and flatter the token.
  for (let round = 0; round < rounds; round++) {
    await useSessions(app);
    crowded.push(await rateOf(user));
  }

  printTable(
    `Row by key, 32 connections, medians of ${rounds} rounds. Target: a session token at 80% of the admin secret.`,
    [
      ['Admin secret', admin],
      ['Session token', token],
      [`Session token, with ${sessions.toLocaleString('en-US')} other sessions in use`, crowded],
    ].map(([Credential, rates]) => ({
      Credential,
      'Requests/s': median(rates),
      'Of the admin': percent(median(rates), median(admin)),
    })),
  );
});
