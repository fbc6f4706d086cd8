import { beforeAll, describe, expect, test } from 'vitest';
import { eventually, startRowcast, waitFor, type TestRowcast } from '../support/index.js';
import {
  ALL_NOTES,
  allowSelect,
  asUser,
  connect,
  ids,
  liveEnv,
  modes,
  recordStatements,
  startWithNotes,
} from './support.js';

const SCHEMA = `
  CREATE TABLE team (id int PRIMARY KEY, name text);
  CREATE TABLE member (team_id int REFERENCES team ON DELETE CASCADE, user_id int, PRIMARY KEY (team_id, user_id));
  CREATE TABLE task (id int PRIMARY KEY, team_id int REFERENCES team ON DELETE CASCADE, title text, big bigint);
  CREATE TABLE ticket (id int PRIMARY KEY, expires_at timestamptz);
  CREATE VIEW task_count AS SELECT team_id, count(*)::int AS tasks FROM task GROUP BY 1;
  CREATE FUNCTION tasks_of(team int) RETURNS SETOF task STABLE LANGUAGE plpgsql AS $$ BEGIN
    IF team < 0 OR EXISTS (SELECT FROM task WHERE team_id = team AND title = 'poison') THEN RAISE 'no such team'; END IF;
    RETURN QUERY SELECT * FROM task WHERE team_id = team;
  END $$;
  INSERT INTO team SELECT n, 'team ' || n FROM generate_series(1, 20) AS n`;

describe.each(modes)('live queries in %s mode', (mode) => {
  let app: TestRowcast;
  beforeAll(async () => {
    app = await startRowcast({ sql: SCHEMA, env: liveEnv(mode) });
    await app.track('team', 'member', 'task', 'ticket', 'task_count');
    const through = (table: string) => ({ foreign_key_constraint_on: { table, column: 'team_id' } });
    await app.metadata('bulk', [
      { type: 'pg_track_function', args: { function: 'tasks_of' } },
      { type: 'pg_create_array_relationship', args: { table: 'team', name: 'tasks', using: through('task') } },
      { type: 'pg_create_array_relationship', args: { table: 'team', name: 'members', using: through('member') } },
      {
        type: 'pg_create_object_relationship',
        args: { table: 'task', name: 'team', using: { foreign_key_constraint_on: 'team_id' } },
      },
    ]);
    await allowSelect(app, 'task', { team: { members: { user_id: { _eq: 'x-hasura-user-id' } } } });
  });

  const tasksOf = (team: number) =>
    `subscription { task(where: {team_id: {_eq: ${team}}}, order_by: {id: asc}) { id } }`;

  test('a result is sent after each change, and only when it differs', async () => {
    const tasks = (await connect(app)).subscribe(tasksOf(1));
    await tasks.until([]);
    await app.sql(`INSERT INTO task VALUES (11, 1)`);
    await tasks.until(ids(11));
    await app.sql(`UPDATE task SET title = 'not selected' WHERE id = 11`);
    await app.graphql('mutation { insert_task_one(object: {id: 12, team_id: 1}) { id } }');
    await tasks.until(ids(11, 12));
    await app.sql(`UPDATE task SET team_id = 20 WHERE id = 11`);
    await tasks.until(ids(12));
    expect(tasks.results).toEqual([[], ids(11), ids(11, 12), ids(12)]);
  });

  test('a change to a related table is pushed', async () => {
    const team = (await connect(app)).subscribe('subscription { team_by_pk(id: 2) { tasks { team { name } } } }');
    await team.until({ tasks: [] });
    await app.sql(`INSERT INTO task VALUES (21, 2)`);
    await team.until({ tasks: [{ team: { name: 'team 2' } }] });
    await app.sql(`UPDATE team SET name = 'renamed' WHERE id = 2`);
    await team.until({ tasks: [{ team: { name: 'renamed' } }] });
  });

  test('a change to a table that only a permission rule reads is pushed, to that user alone', async () => {
    await app.sql(`INSERT INTO task VALUES (31, 3)`);
    const query = 'subscription { task { id } }';
    const [ann, bob] = [
      (await connect(app, asUser(1))).subscribe(query),
      (await connect(app, asUser(2))).subscribe(query),
    ];
    await Promise.all([ann.until([]), bob.until([])]);
    await app.sql(`INSERT INTO member VALUES (3, 1)`);
    await ann.until(ids(31));
    await app.sql(`DELETE FROM member WHERE team_id = 3`);
    await ann.until([]);
    expect(bob.results).toEqual([[]]);
  });

  test('views, functions and aggregates are kept current', async () => {
    const client = await connect(app);
    const view = client.subscribe('subscription { task_count(where: {team_id: {_eq: 4}}) { tasks } }');
    const call = client.subscribe('subscription { tasks_of(args: {team: 4}) { id } }');
    const sum = client.subscribe('subscription { task_aggregate(where: {team_id: {_eq: 4}}) { aggregate { count } } }');
    await Promise.all([view.until([]), call.until([]), sum.until({ aggregate: { count: 0 } })]);
    await app.sql(`INSERT INTO task VALUES (41, 4)`);
    await Promise.all([view.until([{ tasks: 1 }]), call.until(ids(41)), sum.until({ aggregate: { count: 1 } })]);
  });

  test('a comparison with the clock changes the result without any write', async () => {
    const query = 'subscription ($at: timestamptz) { ticket(where: {expires_at: {_lt: $at}}) { id } }';
    await app.sql(`INSERT INTO ticket VALUES (1, now() + interval '700 ms')`);
    await (await connect(app)).subscribe(query, { at: 'now()' }).until(ids(1));
  });

  test('big numbers keep every digit, in both directions', async () => {
    await app.sql(`INSERT INTO task VALUES (51, 5, '', 9007199254740993), (52, 5, '', 9007199254740992)`);
    const client = await connect(app);
    const query = 'subscription ($big: bigint) { task(where: {big: {_eq: $big}}) { id big } }';
    client.send(`{"type":"subscribe","id":"a","payload":{"query":"${query}","variables":{"big":9007199254740993}}}`);
    await client.received('next', 'a');
    expect(client.texts.at(-1)).toContain('{"task":[{"id":51,"big":9007199254740993}]}');
  });

  test('a new subscriber sees its own write first, though others hold an older result', async () => {
    const client = await connect(app);
    await client.subscribe(tasksOf(6)).until([]);
    await app.sql(`INSERT INTO task VALUES (61, 6)`);
    expect(await client.subscribe(tasksOf(6)).first()).toEqual(ids(61));
  });

  test('a value that one subscriber leaves out takes nothing from the others', async () => {
    await app.sql(`INSERT INTO task VALUES (71, 7), (72, 7), (73, 7)`);
    const query = `subscription ($limit: Int, $offset: Int) {
      task(where: {team_id: {_eq: 7}}, order_by: {id: asc}, limit: $limit, offset: $offset) { id } }`;
    const client = await connect(app);
    const all = [{ limit: 1 }, { offset: 1 }, { limit: null, offset: 2 }, { limit: 1, offset: 1 }, {}].map(
      (variables) => client.subscribe(query, variables),
    );
    const withoutClaim = (await connect(app, { role: 'user' })).subscribe('subscription { task { id } }');
    expect(await Promise.all(all.map((each) => each.first()))).toEqual([
      ids(71),
      ids(72, 73),
      ids(73),
      ids(72),
      ids(71, 72, 73),
    ]);
    expect(await withoutClaim.failure()).toMatchObject({ message: 'missing session variable: "x-hasura-user-id"' });
  });

  test('a subscriber whose argument raises is the only one to get the error', async () => {
    const query = 'subscription ($team: Int) { tasks_of(args: {team: $team}) { id } }';
    const client = await connect(app);
    const all = Array.from({ length: 100 }, (_, index) =>
      client.subscribe(query, { team: index === 37 ? -1 : 8 + 100 * index }),
    );
    const [faulty] = all.splice(37, 1);
    expect(await faulty.failure()).toMatchObject({ extensions: { internal: { error: { message: 'no such team' } } } });
    for (const each of all) await each.until([]);
    await app.sql(`INSERT INTO task VALUES (81, 8)`);
    await all[0].until(ids(81));
  });

  test('a subscription that starts to fail says so once, spares its batch, and recovers', async () => {
    const query = 'subscription ($team: Int) { tasks_of(args: {team: $team}) { id } }';
    const client = await connect(app);
    const [sick, well] = [client.subscribe(query, { team: 9 }), client.subscribe(query, { team: 10 })];
    await Promise.all([sick.until([]), well.until([])]);
    await app.sql(`INSERT INTO task VALUES (91, 9, 'poison'), (101, 10, '')`);
    await Promise.all([well.until(ids(101)), waitFor(() => sick.payloads.length === 2)]);
    await app.sql(`INSERT INTO task VALUES (102, 10, '')`);
    await well.until(ids(101, 102));
    await app.sql(`UPDATE task SET title = '' WHERE id = 91`);
    await sick.until(ids(91));
    expect(sick.payloads.map((payload) => Object.keys(payload)[0])).toEqual(['data', 'errors', 'data']);
  });

  test('a value that Postgres cannot read fails its own subscription', async () => {
    const query = 'subscription ($at: timestamptz) { ticket(where: {expires_at: {_gt: $at}}) { id } }';
    const client = await connect(app);
    const [bad, good] = [client.subscribe(query, { at: 'soon' }), client.subscribe(query, { at: '2999-01-01' })];
    expect(await bad.failure()).toMatchObject({ extensions: { code: 'data-exception' } });
    await good.until([]);
  });
});

test.each(modes)('our own mutation is pushed without waiting for the interval in %s mode', async (mode) => {
  const app = await startWithNotes(liveEnv(mode, '3600000'));
  const notes = (await connect(app)).subscribe(ALL_NOTES);
  await notes.until(ids(1, 2));
  await app.graphql('mutation { insert_note_one(object: {}) { id } }');
  await notes.until(ids(1, 2, 3));
});

test('equal subscriptions share a cohort, and cohorts share statements of the batch size', async () => {
  const app = await startWithNotes({
    ...liveEnv('poll', '3600000'),
    HASURA_GRAPHQL_LIVE_QUERIES_MULTIPLEXED_BATCH_SIZE: '10',
  });
  const client = await connect(app);
  const all = Array.from({ length: 100 }, (_, index) =>
    client.subscribe(`subscription { note(where: {owner: {_neq: ${100 + (index % 25)}}}) { id } }`),
  );
  for (const each of all) await each.until(ids(1, 2));
  const statements = recordStatements();
  await app.graphql('mutation { delete_note_by_pk(id: 1) { id } }');
  await eventually(() => expect(all.map((each) => each.results.at(-1))).toEqual(all.map(() => ids(2))));
  expect(statements.fetches().map(([cohorts]) => cohorts)).toEqual([10, 10, 5]);
});
