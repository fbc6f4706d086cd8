import { beforeAll, describe, expect, test } from 'vitest';
import { transports } from '../auth/support/transports.js';
import { needs, redisUrl, startRowcast, waitFor, type TestRowcast } from '../support/index.js';

let app: TestRowcast;
beforeAll(async () => {
  app = await startRowcast({
    sql: `
      CREATE TABLE node (id int PRIMARY KEY, parent_id int REFERENCES node);
      INSERT INTO node VALUES (1, 1);
      CREATE VIEW slow AS SELECT pg_sleep(50)::text AS done;
      CREATE TABLE stuck (id int PRIMARY KEY);
      CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(50); RETURN NEW; END';
      CREATE TRIGGER stall AFTER INSERT ON stuck FOR EACH ROW EXECUTE FUNCTION stall()`,
  });
  await app.track('node', 'slow', 'stuck');
  const using = { foreign_key_constraint_on: 'parent_id' };
  await app.metadata('pg_create_object_relationship', { table: 'node', name: 'parent', using });
  for (const role of ['user', 'partner']) {
    for (const table of ['node', 'slow']) {
      await app.metadata('pg_create_select_permission', { table, role, permission: { columns: '*', filter: {} } });
    }
  }
  const permission = { columns: '*', check: {} };
  await app.metadata('pg_create_insert_permission', { table: 'stuck', role: 'user', permission });
});

const setLimits = (limits: object) => app.metadata('set_api_limits', limits);
const codeOf = (result) => result.errors?.[0].extensions.code ?? 'ok';
const outcomeOf = async (query: string, role = 'user') => codeOf(await app.graphql(query, { role }));
const sleepers = () =>
  app.sql(`SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`);

const FLAT = '{ node { id } }';
const TWO_DEEP = '{ node { parent { id } } }';
const THREE_DEEP = '{ node { parent { parent { id } } } }';

describe.for(transports)('over $name', ({ name, ask }) => {
  const askAs = async (role: string, selection: string) => {
    const { data, text } = await ask(app, app.headersFor({ role, session: { 'user-id': name } }), selection);
    return data ? 'ok' : text;
  };

  test("the depth limit is the role's own or else the global one, and spares admins", async () => {
    await setLimits({ depth_limit: { global: 2, per_role: { partner: 3 } } });
    expect(await askAs('user', TWO_DEEP)).toBe('ok');
    expect(await askAs('user', THREE_DEEP)).toMatch(/depth limit of 2.*depth-limit-exceeded/);
    expect(await askAs('partner', THREE_DEEP)).toBe('ok');
    expect(await askAs('admin', THREE_DEEP)).toBe('ok');
  });

  test('the node limit counts fields that have a selection', async () => {
    await setLimits({ node_limit: { global: 2 } });
    expect(await askAs('user', '{ node { id parent_id parent { id parent_id } } }')).toBe('ok');
    expect(await askAs('user', '{ node { a: parent { id } b: parent { id } } }')).toContain('node-limit-exceeded');
  });

  test('the rate limit counts each operation once', async () => {
    await setLimits({ rate_limit: { global: { max_reqs_per_min: 2, unique_params: ['x-hasura-user-id'] } } });
    expect([await askAs('user', FLAT), await askAs('user', FLAT)]).toEqual(['ok', 'ok']);
    expect(await askAs('user', FLAT)).toContain('rate-limit-exceeded');
    expect(await askAs('partner', FLAT)).toBe('ok');
  });

  test('the time limit cancels the statement in Postgres', async () => {
    await setLimits({ time_limit: { global: 0.2 } });
    expect(await askAs('user', '{ slow { done } }')).toContain('time-limit-exceeded');
    await waitFor(async () => (await sleepers()).length === 0, 10_000);
  });
});

test('fragments count as if written out, and introspection has no depth', async () => {
  await setLimits({ depth_limit: { global: 2 } });
  const fragment = 'fragment up on node { parent { id } }';
  expect(await outcomeOf(`{ node { ... on node { ...up } } } ${fragment}`)).toBe('ok');
  expect(await outcomeOf(`{ node { parent { ...up } } } ${fragment}`)).toBe('depth-limit-exceeded');
  const introspection = '__schema { types { fields { type { name } } } }';
  expect(await outcomeOf(`{ ${introspection} }`)).toBe('ok');
  expect(await outcomeOf(`{ ${introspection} node { parent { ...up } } } ${fragment}`)).toBe('depth-limit-exceeded');
});

test('a mutation that runs out of time is rolled back, and its connection keeps no limit', async () => {
  await setLimits({ time_limit: { global: 0.2 } });
  expect(await outcomeOf('mutation { insert_stuck(objects: { id: 1 }) { affected_rows } }')).toBe(
    'time-limit-exceeded',
  );
  expect(await sleepers()).toEqual([]);
  expect(await app.sql('SELECT FROM stuck')).toEqual([]);
  expect((await app.runSql('SHOW statement_timeout')).result[1]).toEqual(['0']);
});

test('a batch is refused whole past the batch limit, and each of its operations counts against the rate', async () => {
  await setLimits({ batch_limit: { global: 3 }, rate_limit: { global: { max_reqs_per_min: 2, unique_params: 'IP' } } });
  const send = async (size: number) =>
    (await app.post('/v1/graphql', Array(size).fill({ query: FLAT }), { role: 'user' })).json;
  expect(codeOf(await send(4))).toBe('batch-limit-exceeded');
  expect((await send(3)).map(codeOf)).toEqual(['ok', 'ok', 'rate-limit-exceeded']);
});

test('instances that share a Redis share a rate limit', async (context) => {
  needs(context, 'Redis');
  await setLimits({ rate_limit: { global: { max_reqs_per_min: 10 } } });
  const options = { database: app.database, env: { ROWCAST_REDIS_URL: redisUrl, ROWCAST_WORKERS: 'false' } };
  const instances = [await startRowcast(options), await startRowcast(options)];
  const asking = Array.from({ length: 16 }, (_, index) => instances[index % 2].graphql(FLAT, { role: 'user' }));
  expect((await Promise.all(asking)).map(codeOf).filter((code) => code === 'ok')).toHaveLength(10);
});

test('limits are exported, apply to operations seen before, and end when disabled or removed', async () => {
  const limits = { disabled: false, depth_limit: { global: 1, per_role: { partner: 2 } } };
  await setLimits({ ...limits, disabled: true });
  expect(await outcomeOf(TWO_DEEP)).toBe('ok');
  await setLimits(limits);
  const exported = await app.metadata('export_metadata');
  expect(exported.api_limits).toEqual(limits);
  expect(await outcomeOf(TWO_DEEP)).toBe('depth-limit-exceeded');

  expect((await app.post('/v1/metadata', { type: 'remove_api_limits' })).status).toBe(200);
  expect(await app.metadata('export_metadata')).not.toHaveProperty('api_limits');
  expect(await outcomeOf(TWO_DEEP)).toBe('ok');
  await app.metadata('replace_metadata', exported);
  expect(await outcomeOf(TWO_DEEP)).toBe('depth-limit-exceeded');
});

test('a misspelt limit is refused, not ignored', async () => {
  await expect(setLimits({ dept_limit: { global: 1 } })).rejects.toMatchObject({ code: 'parse-failed' });
});
