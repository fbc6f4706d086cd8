import fc from 'fast-check';
import { expect, test } from 'vitest';
import { eventually, startRowcast, waitFor } from '../support/index.js';
import { allowSelect, asUser, connect, hintedTables, liveEnv, modes, protocols } from './support.js';

const SCHEMA = `
  CREATE TABLE board (id int PRIMARY KEY, owner int, title text);
  CREATE TABLE share (board_id int REFERENCES board ON DELETE CASCADE, user_id int, PRIMARY KEY (board_id, user_id));
  CREATE TABLE card (id int PRIMARY KEY, board_id int REFERENCES board ON DELETE CASCADE, tag text);
  CREATE TABLE entry (id serial PRIMARY KEY, user_id int, at timestamptz DEFAULT now());
  INSERT INTO board SELECT n, n, 'a' FROM generate_series(1, 3) AS n`;

const ME = 'x-hasura-user-id';
const boardRules = [{ owner: { _eq: ME } }, { shares: { user_id: { _eq: ME } } }, {}, { _not: { owner: { _eq: ME } } }];
const cardRules = [{}, { board: { owner: { _eq: ME } } }, { _or: [{ tag: { _eq: 'a' } }, { board_id: { _eq: ME } }] }];

const CARDS = 'cards(order_by: {id: asc}) { id tag }';
const selections = [
  () => `board(order_by: {id: asc}) { id title ${CARDS} }`,
  (n) => `board_by_pk(id: ${n}) { owner ${CARDS} cards_aggregate { aggregate { count } } }`,
  (n) => `card(where: {board_id: {_eq: ${n}}}, order_by: {id: desc}, limit: 2) { id board { title } }`,
  (n) => `card(where: {board_id: {_in: [${n}, 3]}, tag: {_eq: "a"}}, order_by: {id: asc}) { id }`,
  (n) => `board(where: {_or: [{id: {_eq: ${n}}}, {cards: {tag: {_eq: "b"}}}]}, order_by: {id: asc}) { id }`,
  () => 'board(order_by: [{cards_aggregate: {count: desc}}, {id: asc}], limit: 1) { id }',
  (n) => `card_aggregate(where: {_not: {board_id: {_eq: ${n}}}}) { aggregate { max { id } } }`,
];

const small = fc.integer({ min: 1, max: 3 });
const tag = fc.constantFrom('a', 'b');
const statement = fc
  .tuple(small, small, fc.integer({ min: 1, max: 8 }), tag)
  .chain(([board, user, card, text]) =>
    fc.constantFrom(
      `INSERT INTO board VALUES (${board}, ${user}, '${text}') ON CONFLICT (id) DO UPDATE SET owner = ${user}, title = '${text}'`,
      `INSERT INTO share SELECT id, ${user} FROM board WHERE id = ${board} ON CONFLICT DO NOTHING`,
      `DELETE FROM share WHERE user_id = ${user}`,
      `INSERT INTO card SELECT ${card}, id, '${text}' FROM board WHERE id = ${board} ON CONFLICT (id) DO UPDATE SET board_id = ${board}`,
      `INSERT INTO card SELECT ${card} + 8, id, '${text}' FROM board WHERE id = ${user} ON CONFLICT DO NOTHING`,
      `UPDATE card SET tag = '${text}' WHERE board_id = ${board}`,
      `DELETE FROM card WHERE id = ${card}`,
      card === 1 ? `DELETE FROM board WHERE id = ${board}` : `UPDATE board SET title = '${text}'`,
      `INSERT INTO entry (user_id) SELECT ${user} FROM generate_series(1, ${board})`,
    ),
  );
const step = fc.oneof(
  { weight: 10, arbitrary: fc.record({ write: statement }) },
  { weight: 2, arbitrary: fc.record({ writeSlowly: small }) },
  { weight: 4, arbitrary: fc.record({ subscribe: fc.constantFrom(...selections), user: small, n: small }) },
  { weight: 1, arbitrary: fc.record({ stream: fc.constantFrom('id', 'at'), user: small, n: small }) },
  { weight: 2, arbitrary: fc.record({ unsubscribe: fc.nat() }) },
  {
    weight: 1,
    arbitrary: fc.record({ rules: fc.tuple(fc.constantFrom(...boardRules), fc.constantFrom(...cardRules)) }),
  },
);

const [ROUNDS, STEPS] = [12, 20];

test.each(modes)(
  'whatever happens in %s mode, results settle on the truth and streams have each row once',
  async (mode) => {
    const app = await startRowcast({ sql: SCHEMA, env: liveEnv(mode) });
    await app.track('board', 'share', 'card', 'entry');
    const children = (table: string) => ({ foreign_key_constraint_on: { table, column: 'board_id' } });
    await app.metadata('bulk', [
      { type: 'pg_create_array_relationship', args: { table: 'board', name: 'cards', using: children('card') } },
      { type: 'pg_create_array_relationship', args: { table: 'board', name: 'shares', using: children('share') } },
      {
        type: 'pg_create_object_relationship',
        args: { table: 'card', name: 'board', using: { foreign_key_constraint_on: 'board_id' } },
      },
    ]);
    await allowSelect(app, 'entry', { user_id: { _eq: ME } });
    for (const table of ['board', 'card']) await allowSelect(app, table, {}, { allow_aggregations: true });
    if (mode === 'triggers') await waitFor(async () => (await hintedTables(app)).length === 4);
    const clients = await Promise.all([1, 2, 3].map((user) => connect(app, asUser(user), protocols[user % 2])));
    const slow = await app.database.connect();
    const [queries, streams] = [[], []];

    async function perform({ write, writeSlowly, subscribe, stream, unsubscribe, rules, user, n }) {
      if (write) await app.sql(write);
      else if (writeSlowly) await slow.query(`INSERT INTO entry (user_id) VALUES (${writeSlowly})`);
      else if (subscribe) {
        queries.push({
          user,
          query: `{ ${subscribe(n)} }`,
          live: clients[user - 1].subscribe(`subscription { ${subscribe(n)} }`),
        });
      } else if (stream) {
        const query = `subscription { entry_stream(batch_size: ${n}, cursor: {initial_value: {${stream}: null}}) { id } }`;
        streams.push({ user, live: clients[user - 1].subscribe(query) });
      } else if (rules) {
        const replace = (table: string, filter: object) => [
          { type: 'pg_drop_select_permission', args: { table, role: 'user' } },
          {
            type: 'pg_create_select_permission',
            args: { table, role: 'user', permission: { columns: '*', allow_aggregations: true, filter } },
          },
        ];
        await app.metadata('bulk', [...replace('board', rules[0]), ...replace('card', rules[1])]);
      } else queries.splice(unsubscribe % (queries.length || 1), 1)[0]?.live.stop();
    }

    const seed = Number(process.env.ROWCAST_TEST_SEED ?? 20);
    for (const steps of fc.sample(fc.array(step, { minLength: STEPS, maxLength: STEPS }), { seed, numRuns: ROUNDS })) {
      await slow.query('BEGIN');
      for (const each of steps) await perform(each);
      await slow.query('COMMIT');
      for (const { user, query, live } of queries) {
        await live.until(Object.values((await app.graphql(query, asUser(user))).data)[0]);
      }
      for (const { user, live } of streams) {
        const rows = await app.sql('SELECT id FROM entry WHERE user_id = $1 ORDER BY id', [user]);
        await eventually(() => expect(live.results.flat().sort((one, other) => one.id - other.id)).toEqual(rows));
      }
    }
    expect([queries.length, streams.length]).not.toContain(0);
  },
);
