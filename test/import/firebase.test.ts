import { describe, expect, test } from 'vitest';
import { inspect } from './support.js';

const flatten = async (tree) => (await inspect('firebase', tree)).tables;
const normalize = async (tree) => (await inspect('firebase', tree, { normalize: true })).tables;

describe('flattening', () => {
  test('a list of lists has a key for each level', async () => {
    const { room_messages } = await flatten({ 'room-messages': { lobby: { '-Nq3xYz0AbCdEfGhIjKl': { text: 'hi' } } } });
    expect(room_messages).toMatchObject({
      columns: '_id text, _id_2 text, text text',
      rows: [['lobby', '-Nq3xYz0AbCdEfGhIjKl', 'hi']],
      plan: { primary_key: ['_id', '_id_2'] },
    });
  });

  test("a nested list carries its owners' keys, and a nested object is referred to", async () => {
    const tables = await flatten({
      shops: { s: { owner: { name: 'Ann' }, orders: { o1: { n: 1, tags: ['x', null, 'y'] } } } },
    });
    expect(tables.shops).toMatchObject({ columns: '_id text, shops_owner__id integer', rows: [['s', '1']] });
    expect(tables.shops_owner.rows).toEqual([['1', 'Ann']]);
    expect(tables.shops_orders_tags).toMatchObject({
      columns: 'shops__id text, shops_orders__id text, _id integer, _value text',
      rows: [
        ['s', 'o1', '0', 'x'],
        ['s', 'o1', '2', 'y'],
      ],
    });
    expect(tables.shops_orders.plan.foreign_keys).toEqual([
      {
        columns: ['shops__id'],
        references: 'shops',
        object_relationships: ['shops'],
        array_relationships: ['shops_orders', 'orders'],
      },
    ]);
  });

  test('sets, lone values, settings and empty nodes have a place', async () => {
    const tables = await flatten({
      groups: { a: { members: { ann: true, bo: true } }, b: { members: { cy: true } } },
      version: 3,
      settings: { theme: 'dark', size: 2 },
      empty: {},
    });
    expect(tables.groups_members.rows.map((row) => row.join())).toEqual(['a,ann,true', 'a,bo,true', 'b,cy,true']);
    expect([tables.version.rows, tables.settings.rows, tables.empty.rows]).toEqual([
      [['version', '3']],
      [['settings', 'dark', '2']],
      [],
    ]);
  });

  test('a field that is a value in one row and an object in another keeps both', async () => {
    const { users, users_home } = await flatten({
      users: { a: { home: 'Oslo', _id: 5 }, b: { home: { city: 'Rome' } } },
    });
    expect(users.columns).toBe('_id text, home text, _id_2 integer, users_home__id integer');
    expect([users.rows, users_home.rows]).toEqual([
      [
        ['a', 'Oslo', '5', null],
        ['b', null, null, '1'],
      ],
      [['1', 'Rome']],
    ]);
  });

  test('the export of one node is a table named for the file', async () => {
    expect((await flatten({ '-Nq3xYz0AbCdEfGhIjKl': { a: 1 } })).t.rows).toEqual([['-Nq3xYz0AbCdEfGhIjKl', '1']]);
  });

  test('nesting has a limit', async () => {
    await expect(flatten(`${'{"a":'.repeat(40)}1${'}'.repeat(40)}`)).rejects.toThrow('limit of 32 levels');
  });
});

describe('normalizing', () => {
  const users = { u1: { name: 'Ann' }, u2: { name: 'Bo' } };

  test('a copy becomes a foreign key, and what only the copy had moves to the original', async () => {
    const tables = await normalize({ users, posts: { p1: { by: { name: 'Bo', age: 30 } } } });
    expect(Object.keys(tables)).toEqual(['users', 'posts']);
    expect([tables.users.rows, tables.posts.rows]).toEqual([
      [
        ['u1', 'Ann', null],
        ['u2', 'Bo', '30'],
      ],
      [['p1', 'u2']],
    ]);
  });

  test('two fields that lead to one table stay two', async () => {
    const { mail } = await normalize({ users, mail: { m1: { from: { name: 'Ann' }, to: { name: 'Bo' } } } });
    const targetOf = (name) => {
      const [column] = mail.plan.foreign_keys.find((key) => key.object_relationships.includes(name)).columns;
      return mail.rows[0][mail.plan.columns.findIndex(({ name }) => name === column)];
    };
    expect([targetOf('from'), targetOf('to')]).toEqual(['u1', 'u2']);
  });

  test.each([
    [
      'disagree with each other',
      users,
      [
        { name: 'Bo', age: 30 },
        { name: 'Bo', age: 31 },
      ],
    ],
    ['include one without an original', users, [{ name: 'Bo' }, { name: 'Cy' }]],
    ['fit two originals', { ...users, u3: { name: 'Bo' } }, [{ name: 'Bo' }, { name: 'Ann' }]],
  ])('copies that %s stay', async (_name, users, [first, second]) => {
    const tables = await normalize({ users, posts: { p1: { by: first }, p2: { by: second } } });
    expect(tables.posts_by.rows.map((row) => row.slice(1))).toEqual(
      [first, second].map((by) => Object.values(by).map(String)),
    );
  });

  test('items that several owners share become a join table, which keeps what differs', async () => {
    const { teams_members } = await normalize({
      users,
      teams: {
        a: { members: { u1: { name: 'Ann', role: 'lead' } } },
        b: { members: { u1: { name: 'Ann', role: 'guest' } } },
      },
    });
    expect(teams_members).toMatchObject({
      columns: 'teams__id text, _id text, role text, users__id text',
      rows: [
        ['a', 'u1', 'lead', 'u1'],
        ['b', 'u1', 'guest', 'u1'],
      ],
    });
  });

  test('a stale copy keeps its value', async () => {
    const { teams_members } = await normalize({ users, teams: { a: { members: { u1: { name: 'Annie' } } } } });
    expect(teams_members.rows).toEqual([['a', 'u1', 'Annie', 'u1']]);
  });

  test('equal objects become one row, also across child tables', async () => {
    const [oslo, rome] = [{ city: 'Oslo' }, { city: 'Rome' }];
    const tables = await normalize({ orders: { a: { bill: oslo, ship: oslo }, b: { bill: oslo, ship: rome } } });
    const [orders, places, ...others] = Object.values(tables);
    const cityOf = Object.fromEntries(places.rows);
    expect([places.rows.length, others]).toEqual([2, []]);
    expect(orders.rows.map(([, bill, ship]) => `${cityOf[bill]} ${cityOf[ship]}`)).toEqual(['Oslo Oslo', 'Oslo Rome']);
  });

  test('equal positions and numbers alone prove nothing', async () => {
    const tables = await normalize({ scores: [{ n: 1 }], games: { g: { rounds: [{ n: 1 }], best: { n: 1 } } } });
    expect(Object.keys(tables)).toEqual(['scores', 'games', 'games_rounds', 'games_best']);
    expect(tables.games_rounds.rows).toEqual([['g', '0', '1']]);
  });
});
