import { describe, expect, test } from 'vitest';
import { connect } from '../live/support.js';
import { eventually, startRowcast } from '../support/index.js';
import { linesOf, metricsEnv, scrape } from './support.js';

const app = await startRowcast({
  sql: `CREATE TABLE note (id serial PRIMARY KEY, seen text DEFAULT current_query());
    CREATE VIEW statement AS SELECT current_query() AS text;
    CREATE TABLE pulse (); CREATE SEQUENCE tries`,
  env: { ...metricsEnv, ROWCAST_WORKERS: 'false' },
});
await app.track('note', 'statement');

describe('query tags', () => {
  const tag = (tags: object) => app.metadata('set_query_tags', { source_name: 'default', ...tags });
  const statementOf = async (id = 'r1') =>
    (await app.graphql('query Look { one: statement { text } }', { headers: { 'x-request-id': id } })).data.one[0].text;

  test('there are none until a source asks for them, or after it disables them', async () => {
    expect(await statementOf()).not.toContain('/*');
    await tag({ disabled: true, format: 'sqlcommenter' });
    expect(await statementOf()).not.toContain('/*');
  });

  test.for([
    [{}, / \/\* field_name=one, parameterized_query_hash=\w{40}, operation_name=Look \*\/$/],
    [{ format: 'standard_prepended', omit_request_id: false }, /^\/\* request_id=r1, field_name=one, .* \*\/ /],
    [
      { format: 'sqlcommenter' },
      / \/\* field_name='one',operation_name='Look',parameterized_query_hash='\w{40}' \*\/$/,
    ],
  ])('Postgres sees them as %j', async ([tags, expected]) => {
    await tag(tags);
    expect(await statementOf()).toMatch(expected);
  });

  test('each request has its own id, which stays inside the comment', async () => {
    await tag({ format: 'sqlcommenter', omit_request_id: false });
    for (const id of ['first', 'second']) expect(await statementOf(id)).toContain(`request_id='${id}'`);
    expect(await statementOf("*/ it's /* $1")).toMatch(/request_id='%2A%2F%20it%27s%20%2F%2A%20%241' \*\/$/);
  });

  test('mutations and subscriptions have them too', async () => {
    await tag({ format: 'standard', omit_request_id: false });
    const { data } = await app.graphql('mutation Add { insert_note_one(object: {}) { seen } }');
    expect(data.insert_note_one.seen).toMatch(/request_id=.*field_name=insert_note_one, .*operation_name=Add/);
    const watching = (await connect(app)).subscribe('subscription { statement { text } }');
    await eventually(() => {
      expect(watching.results[0][0].text).toMatch(/\/\* field_name=statement, parameterized_query_hash=\w{40} \*\/$/);
    });
  });

  test('an unknown format is refused', async () => {
    await expect(tag({ format: 'fancy' })).rejects.toMatchObject({ code: 'parse-failed', path: '$.args.format' });
  });
});

describe('a health check', () => {
  const check = (sql: string, more = {}) =>
    app.metadata('pg_update_source', {
      name: 'default',
      health_check: { interval: 0.05, retries: 0, test: { sql }, ...more },
    });
  const reports = async () => (await app.request('/healthz/sources', { headers: app.headersFor() })).json;
  const becomes = (report: object) => eventually(async () => expect((await reports()).default).toMatchObject(report));
  const gauge = async () => (await scrape(app)).sum('hasura_source_health', { source_name: 'default' });

  test('is reported to admins only, and only where there is one', async () => {
    expect(await reports()).toEqual({});
    expect((await app.request('/healthz/sources')).status).toBe(401);
    const { json } = await app.request('/healthz/sources', { headers: app.headersFor({ role: 'user' }) });
    expect(json.code).toBe('access-denied');
  });

  test('tells of a failure and of the recovery, and is silent while all is well', async () => {
    await check('SELECT FROM pulse');
    await becomes({ status: 'OK', error: null, timestamp: expect.stringMatching(/Z$/) });
    expect([await gauge(), linesOf(app, 'health-check-log')]).toEqual([0, []]);

    await app.sql('DROP TABLE pulse');
    await becomes({ status: 'ERROR', error: { extra: 'relation "pulse" does not exist' } });
    expect([await gauge(), (await app.request('/healthz?strict=true')).status]).toEqual([3, 200]);

    await app.sql('CREATE TABLE pulse ()');
    await becomes({ status: 'OK' });
    expect(linesOf(app, 'health-check-log').slice(-2)).toMatchObject([
      { level: 'warn', detail: { source_name: 'default', status: 'ERROR' } },
      { level: 'info', detail: { source_name: 'default', status: 'OK' } },
    ]);
  });

  test('is repeated before it counts as failed', async () => {
    const logged = linesOf(app, 'health-check-log').length;
    await check(`SELECT 1 / (nextval('tries') > 2)::int`, { retries: 2, retry_interval: 0.01 });
    await becomes({ status: 'OK' });
    expect(linesOf(app, 'health-check-log')).toHaveLength(logged);
  });

  test('times out, and leaves no statement running', async () => {
    await check('SELECT pg_sleep(600)', { timeout: 0.5, interval: 600 });
    await becomes({ status: 'TIMEOUT', error: null });
    expect(await gauge()).toBe(1);
    const sleeping = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`;
    await eventually(async () => expect(await app.sql(sleeping)).toEqual([]));
  });

  test('fails for a source that cannot be served, and ends with its source', async () => {
    const metadata = await app.metadata('export_metadata');
    const configuration = { connection_info: { database_url: { from_env: 'UNSET' } } };
    const broken = { name: 'broken', kind: 'postgres', tables: [], configuration, health_check: { interval: 600 } };
    await app.metadata('replace_metadata', {
      allow_inconsistent_metadata: true,
      metadata: { ...metadata, sources: [...metadata.sources, broken] },
    });
    expect((await reports()).broken).toMatchObject({ status: 'FAILED', error: expect.any(String) });
    expect((await app.request('/healthz?strict=true')).status).toBe(500);
    await app.metadata('replace_metadata', metadata);
    expect(await reports()).not.toHaveProperty('broken');
  });

  test('needs an interval', async () => {
    await expect(check('SELECT 1', { interval: 0 })).rejects.toMatchObject({ path: '$.args.health_check.interval' });
  });
});
