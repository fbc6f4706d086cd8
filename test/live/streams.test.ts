import { beforeAll, describe, expect, test } from 'vitest';
import { eventually, startRowcast, waitFor, type TestRowcast } from '../support/index.js';
import { allowSelect, asUser, connect, liveEnv, modes, recordStatements } from './support.js';

const SCHEMA = `
  CREATE TABLE message (
    id serial PRIMARY KEY, room int NOT NULL, owner int, body text, rank numeric, sent_at timestamptz DEFAULT now()
  );
  CREATE VIEW message_view AS SELECT id, room, clock_timestamp() AS seen_at FROM message;
  CREATE TABLE line (room int, day date, body text)`;

let rooms = 0;

describe.each(modes)('streams in %s mode', (mode) => {
  let app: TestRowcast;
  beforeAll(async () => {
    app = await startRowcast({ sql: SCHEMA, env: liveEnv(mode) });
    await app.track('message', 'message_view', 'line');
    await allowSelect(app, 'message', { owner: { _eq: 'x-hasura-user-id' } }, { limit: 2 });
  });

  /** A room of the test's own. Messages are told apart by their bodies. */
  async function openRoom(caller = {}) {
    const room = ++rooms;
    const client = await connect(app, caller);
    const insert = (bodies: string, columns = '', values = '') =>
      `INSERT INTO message (room, body${columns}) SELECT ${room}, regexp_split_to_table('${bodies}', '')${values}`;
    function stream(cursor: string, { size = 10, ordering = 'ASC', table = 'message', field = 'body' } = {}) {
      const subscription = client.subscribe(`subscription { ${table}_stream(where: {room: {_eq: ${room}}},
        batch_size: ${size}, cursor: {initial_value: {${cursor}}, ordering: ${ordering}}) { ${field} } }`);
      const batches = () => subscription.results.map((rows) => rows.map((row) => row[field]).join(''));
      const until = (expected: string) =>
        eventually(() => expect(subscription.errors[0] ?? batches().join('')).toEqual(expected));
      return { batches, until };
    }
    return { room, client, insert, stream };
  }

  test('rows past the initial value come in batches, then as they are added', async () => {
    const { insert, stream } = await openRoom();
    const [first] = await app.sql(`${insert('abcdef')} RETURNING id`);
    const messages = stream(`id: ${first.id}`, { size: 2 });
    await messages.until('bcdef');
    await app.sql(insert('g'));
    await messages.until('bcdefg');
    expect(messages.batches()).toEqual(['bc', 'de', 'f', 'g']);
  });

  test('a null initial value starts at the first row, in either direction', async () => {
    const { insert, stream } = await openRoom();
    await app.sql(insert('abc'));
    await stream('id: null', { size: 2 }).until('abc');
    await stream('id: null', { size: 2, ordering: 'DESC' }).until('cba');
  });

  test('a descending stream goes on below its cursor', async () => {
    const { insert, stream } = await openRoom();
    await app.sql(`${insert('a', ', rank', ', 9')}; ${insert('b', ', rank', ', 5')}; ${insert('c', ', rank', ', 10')}`);
    const messages = stream('rank: 10', { ordering: 'DESC' });
    await messages.until('ab');
    await app.sql(`${insert('x', ', rank', ', 11')}; ${insert('d', ', rank', ', 1')}; ${insert('y')}`);
    await messages.until('abd');
  });

  test('a batch grows to hold ties, and a tie that comes later is sent too', async () => {
    const { insert, stream } = await openRoom();
    await app.sql(`${insert('aaa', ', rank', ', 1.0')}; ${insert('b', ', rank', ', 2')}`);
    const messages = stream('rank: 0', { size: 1 });
    await messages.until('aaab');
    await app.sql(insert('c', ', rank', ', 2.00'));
    await messages.until('aaabc');
    expect(messages.batches()).toEqual(['aaa', 'b', 'c']);
  });

  test('rows that commit seconds late are sent once, for id and timestamp cursors', async () => {
    const { insert, stream } = await openRoom();
    const [byId, byTime] = [stream('id: 0'), stream('sent_at: "2000-01-01"')];
    const [writing, reading] = [await app.database.connect(), await app.database.connect()];
    await writing.query(`BEGIN; ${insert('a')}`);
    // This one has its timestamp, but no transaction id yet.
    await reading.query('BEGIN; SELECT now()');
    await app.sql(insert('b'));
    await Promise.all([byId.until('b'), byTime.until('b')]);
    await writing.query(`SELECT pg_sleep(${mode === 'triggers' ? 3.5 : 0}); COMMIT`);
    await Promise.all([byId.until('ba'), byTime.until('ba')]);
    await reading.query(`SELECT pg_sleep(${mode === 'commits' ? 3.5 : 0}); ${insert('c')}; COMMIT`);
    await app.sql(insert('d'));
    await Promise.all([byId.until('bacd'), byTime.until('bacd')]);
  });

  test('a late row is found behind thousands of others', async () => {
    const { room, insert, stream } = await openRoom();
    const messages = stream('id: 0', { size: 500 });
    const slow = await app.database.connect();
    await slow.query(`BEGIN; ${insert('a')}`);
    await app.sql(`INSERT INTO message (room, body) SELECT ${room}, 'x' FROM generate_series(1, 3000)`);
    await messages.until('x'.repeat(3000));
    await slow.query('COMMIT');
    await messages.until(`${'x'.repeat(3000)}a`);
  });

  test('an update sends a row again only if it moves the cursor column on', async () => {
    const { room, insert, stream } = await openRoom();
    const [byId, byTime] = [stream('id: 0'), stream('sent_at: "2000-01-01"')];
    await app.sql(insert('a'));
    await Promise.all([byId.until('a'), byTime.until('a')]);
    await app.sql(`UPDATE message SET body = 'A', sent_at = now() WHERE room = ${room}`);
    await app.sql(insert('b'));
    await Promise.all([byId.until('ab'), byTime.until('aAb')]);
  });

  test('an initial value of now() is the time of subscribing', async () => {
    const { client, insert, stream } = await openRoom();
    await app.sql(insert('a'));
    const messages = stream('sent_at: "now()"');
    await eventually(async () => {
      await app.sql(insert('b'));
      await client.subscribe('subscription { __typename }').first();
      expect(messages.batches().join('')).toMatch(/^b+$/);
    });
  });

  test('a role gets its own rows, never more at once than its limit, and no tie is lost to the limit', async () => {
    const { insert, stream } = await openRoom(asUser(1));
    await app.sql(`${insert('aaaaa', ', owner', ', 1')}; ${insert('x', ', owner', ', 2')}`);
    const messages = stream('sent_at: "2000-01-01"');
    await messages.until('aaaaa');
    expect(messages.batches()).toEqual(['aa', 'aa', 'a']);
  });

  test('tables and views without a key stream each row once', async () => {
    const { room, insert, stream } = await openRoom();
    const [lines, seen] = [
      stream('day: null', { table: 'line' }),
      stream('id: 0', { table: 'message_view', field: 'room' }),
    ];
    for (const [index, body] of ['a', 'b'].entries()) {
      await app.sql(`INSERT INTO line VALUES (${room}, '2020-01-01', '${body}'); ${insert(body)}`);
      await Promise.all([lines.until('ab'.slice(0, index + 1)), seen.until(String(room).repeat(index + 1))]);
    }
  });

  test('streams that reach the same place become one cohort', async () => {
    const { insert, stream } = await openRoom();
    const rows = await app.sql(`${insert('abc')} RETURNING id`);
    const streams = rows.map(({ id }) => stream(`id: ${id - 1}`));
    await Promise.all(['abc', 'bc', 'c'].map((expected, index) => streams[index].until(expected)));
    const statements = recordStatements();
    await waitFor(async () => {
      statements.clear();
      await app.graphql('mutation { update_message(where: {}, _set: {owner: 9}) { affected_rows } }');
      return (await waitFor(() => statements.fetches()[0]))[0] === 1;
    });
    await app.sql(insert('d'));
    await Promise.all(['abcd', 'bcd', 'cd'].map((expected, index) => streams[index].until(expected)));
  });
});
