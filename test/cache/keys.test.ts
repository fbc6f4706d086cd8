import { beforeAll, expect, test } from 'vitest';
import { createAction, gate, typed } from '../actions/support.js';
import { allowSelect, asUser, startWithNotes } from '../live/support.js';
import { addRemote, fail, startRemote } from '../remote/support/remote.js';
import { createDatabase, startWebhook, type TestRowcast } from '../support/index.js';
import { addComputedField, ask, bodies, MY_NOTES, watchHits } from './support.js';

let app: TestRowcast;

const inTeam = (id: number, team: string) => ({ role: 'user', session: { 'user-id': id, team } });
const dataOf = async (...request: Parameters<typeof ask>) => (await ask(...request)).data;

beforeAll(async () => {
  app = await startWithNotes({}, 'poll');
  await app.sql(`
    CREATE FUNCTION seen_by(note note, hasura_session json) RETURNS text STABLE LANGUAGE sql
    AS $$ SELECT hasura_session ->> 'x-hasura-team' $$;
    CREATE FUNCTION team_notes(hasura_session json) RETURNS SETOF note STABLE LANGUAGE sql
    AS $$ SELECT * FROM note WHERE body = hasura_session ->> 'x-hasura-team' $$`);
  await addComputedField(app, 'seen_by', { session_argument: 'hasura_session' });
  const configuration = { session_argument: 'hasura_session' };
  await app.metadata('pg_track_function', { function: 'team_notes', configuration });
});

test('the key holds the role and the session variables that rules read, and no others', async () => {
  await allowSelect(app, 'note', { owner: { _in: ['x-hasura-team', '0'] } }, {}, 'colleague');
  const colleague = (team: string) => ({ role: 'colleague', session: { team } });
  expect(await dataOf(app, MY_NOTES)).toEqual(bodies('one', 'two'));
  expect(await dataOf(app, MY_NOTES, asUser(1))).toEqual(bodies('one'));
  expect(await dataOf(app, MY_NOTES, asUser(2))).toEqual(bodies('two'));
  expect(await dataOf(app, MY_NOTES, colleague('1'))).toEqual(bodies('one'));
  expect(await dataOf(app, MY_NOTES, colleague('2'))).toEqual(bodies('two'));
  expect(await watchHits().isHit(app, MY_NOTES, inTeam(1, 'any'))).toBe(true);
  expect((await ask(app, MY_NOTES, { role: 'user' })).errors[0].message).toMatch('missing session variable');
  expect((await ask(app, MY_NOTES, { role: 'stranger' })).errors[0].message).toMatch("'note' not found");
});

test('a computed field or function that takes the session is cached for each session', async () => {
  for (const team of ['one', 'two']) {
    const caller = { session: { team } };
    expect(await dataOf(app, 'query @cached { note(limit: 1) { seen_by } }', caller)).toEqual({
      note: [{ seen_by: team }],
    });
    expect(await dataOf(app, 'query @cached { note: team_notes { body } }', caller)).toEqual(bodies(team));
  }
});

test("a session variable that only decides an inherited role's cells counts too", async () => {
  await allowSelect(app, 'note', {}, { columns: ['id'] }, 'lister');
  await app.metadata('add_inherited_role', { role_name: 'both', role_set: ['user', 'lister'] });
  const seenBy = (id: number) => dataOf(app, MY_NOTES, { ...asUser(id), role: 'both' });
  expect([await seenBy(1), await seenBy(2)]).toEqual([bodies('one', null), bodies(null, 'two')]);
});

test('variables count with every digit, and a missing one differs from null', async () => {
  await app.sql('CREATE TABLE big (id bigint); INSERT INTO big VALUES (9007199254740992), (9007199254740993)');
  await app.track('big');
  const query = JSON.stringify('query ($id: bigint) @cached { big(where: {id: {_eq: $id}}) { id } }');
  for (const id of ['9007199254740992', '9007199254740993']) {
    const { text } = await app.post('/v1/graphql', `{"query": ${query}, "variables": {"id": ${id}}}`);
    expect(text.match(/\d+/g)).toEqual([id]);
  }
  const limited = 'query ($most: Int = 1) @cached { big(limit: $most) { id } }';
  expect((await dataOf(app, limited)).big).toHaveLength(1);
  expect((await dataOf(app, limited, { variables: { most: null } })).big).toHaveLength(2);
});

test('a join to another source counts the session variables that its rules read', async () => {
  const other = await createDatabase(
    `CREATE TABLE label (note int, team text); INSERT INTO label VALUES (1, 'a'), (1, 'b')`,
  );
  await app.metadata('pg_add_source', {
    name: 'other',
    configuration: { connection_info: { database_url: other.url } },
  });
  const label = { source: 'other', table: 'label' };
  await app.metadata('pg_track_table', label);
  const permission = { columns: '*', filter: { team: { _eq: 'x-hasura-team' } } };
  await app.metadata('pg_create_select_permission', { ...label, role: 'user', permission });
  const definition = { to_source: { ...label, relationship_type: 'array', field_mapping: { id: 'note' } } };
  await app.metadata('pg_create_remote_relationship', { table: 'note', name: 'labels', definition });

  const query = 'query @cached { note { labels { team } } }';
  for (const team of ['a', 'b'])
    expect(await dataOf(app, query, inTeam(1, team))).toEqual({ note: [{ labels: [{ team }] }] });
  expect(await watchHits().isHit(app, query, inTeam(1, 'a'))).toBe(true);
});

test('an action is cached for each session and each set of the headers that it is sent', async () => {
  const hook = await startWebhook(({ json, headers }) => ({
    body: JSON.stringify(`${json.session_variables['x-hasura-user-id']} ${headers.cookie}`),
  }));
  const action = { type: 'query', output_type: 'String', handler: hook.url };
  await createAction(app, 'told', { ...action, forward_client_headers: true }, 'user');
  await createAction(app, 'untold', action, 'user');
  const call = async (name: string, id: number, cookie: string) => {
    const headers = { cookie, 'x-request-id': crypto.randomUUID() };
    return (await dataOf(app, `query @cached { ${name} }`, { ...asUser(id), headers }))[name];
  };
  const told = async () => [await call('told', 1, 'a'), await call('told', 1, 'b'), await call('told', 2, 'a')];
  expect([await told(), await told()]).toEqual(Array(2).fill(['1 a', '1 b', '2 a']));
  expect(hook.requests).toHaveLength(3);
  expect([await call('untold', 1, 'a'), await call('untold', 1, 'b')]).toEqual(['1 undefined', '1 undefined']);
  expect(hook.requests).toHaveLength(4);
});

test.for([200, 400])('an answer of %i that sets a cookie is neither kept nor shared', async (status) => {
  const { opened, open } = gate();
  const hook = await startWebhook(async (_request, index) => {
    await opened;
    return { status, headers: { 'set-cookie': `visitor=${index}` }, body: { message: 'hello' } };
  });
  await app.metadata('set_custom_types', { objects: [{ name: 'Greeting', fields: typed({ message: 'String' }) }] });
  await createAction(app, `greet${status}`, { type: 'query', output_type: 'Greeting', handler: hook.url });
  const greet = async () => (await ask(app, `query @cached { greet${status} { message } }`)).headers.get('set-cookie');
  const together = Promise.all([greet(), greet(), greet()]);
  await hook.received();
  open();
  expect(new Set([...(await together), await greet()]).size).toBe(4);
});

test('a remote schema is cached by session and forwarded headers, joined or not, but not with errors', async () => {
  let calls = 0;
  const who = (_: unknown, __: unknown, { request: { headers } }) =>
    `${headers.get('x-hasura-team')} ${headers.get('x-shop')} ${++calls}`;
  const remote = await startRemote({
    typeDefs: 'type Query { who(id: Int): String, broken: String }',
    resolvers: { Query: { who, broken: () => fail(`failure ${++calls}`) } },
  });
  await addRemote(app, 'shop', remote, { forward_client_headers: true });
  const to_remote_schema = {
    remote_schema: 'shop',
    lhs_fields: ['id'],
    remote_field: { who: { arguments: { id: '$id' } } },
  };
  await app.metadata('pg_create_remote_relationship', { table: 'note', name: 'who', definition: { to_remote_schema } });

  for (const query of ['query @cached { who }', 'query @cached { note { who } }']) {
    calls = 0;
    const call = async (team: string, shop: string) =>
      (await ask(app, query, { ...inTeam(1, team), headers: { 'x-shop': shop } })).text.match(/\w \w \d/)[0];
    const answers = [await call('a', 'x'), await call('b', 'x'), await call('a', 'y'), await call('a', 'x')];
    expect(answers).toEqual(['a x 1', 'b x 2', 'a y 3', 'a x 1']);
  }
  const failure = async () => (await ask(app, 'query @cached { broken }')).errors[0].message;
  expect([await failure(), await failure()]).toEqual(['failure 4', 'failure 5']);
});

test('entries never mix connections', async () => {
  const shard = await createDatabase(`CREATE TABLE item (name text); INSERT INTO item VALUES ('from the shard')`);
  const main = await createDatabase(`CREATE TABLE item (name text); INSERT INTO item VALUES ('from the primary')`);
  const template =
    '{{ if $.request.headers?["x-shard"] == "yes" }}{{$.connection_set.shard}}{{ else }}{{$.primary}}{{ end }}';
  const configuration = {
    connection_info: { database_url: main.url },
    connection_set: [{ name: 'shard', connection_info: { database_url: shard.url } }],
    connection_template: { template },
  };
  await app.metadata('pg_add_source', { name: 'routed', configuration });
  const item = { source: 'routed', table: 'item' };
  await app.metadata('pg_track_table', item);
  await app.metadata('pg_create_select_permission', {
    ...item,
    role: 'user',
    permission: { columns: '*', filter: {} },
  });
  const nameOn = async (choice: string) =>
    (await dataOf(app, 'query @cached { item { name } }', { role: 'user', headers: { 'x-shard': choice } })).item[0]
      .name;
  expect([await nameOn('no'), await nameOn('yes')]).toEqual(['from the primary', 'from the shard']);
});

test('a hit counts against the rate limit', async () => {
  await allowSelect(app, 'note', {}, {}, 'limited');
  await app.metadata('set_api_limits', { rate_limit: { global: { unique_params: 'IP', max_reqs_per_min: 2 } } });
  const codeOf = async () => (await ask(app, MY_NOTES, { role: 'limited' })).errors?.[0].extensions.code;
  expect([await codeOf(), await codeOf(), await codeOf()]).toEqual([undefined, undefined, 'rate-limit-exceeded']);
  await app.metadata('remove_api_limits');
});
