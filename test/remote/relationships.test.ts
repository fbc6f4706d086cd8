import { buildClientSchema, getIntrospectionQuery, printType, validateSchema } from 'graphql';
import { beforeAll, describe, expect, test } from 'vitest';
import { cleanUp, createDatabase, startRowcast, type TestDatabase, type TestRowcast } from '../support/index.js';
import {
  addRemote,
  forum,
  grant,
  messageOf,
  startRemote,
  WITH_PERMISSIONS,
  type TestRemote,
} from './support/remote.js';

const sql = `
  CREATE TABLE ticket (id int PRIMARY KEY, user_id int, subject text NOT NULL);
  INSERT INTO ticket VALUES (1, 1, 'a'), (2, 2, 'b'), (3, 1, 'c'), (4, NULL, 'd');
  CREATE FUNCTION next_id(ticket) RETURNS int STABLE LANGUAGE sql AS 'SELECT $1.id + 1';
  CREATE TABLE team (id bigint PRIMARY KEY, name text);
  INSERT INTO team VALUES (10, 'Core'), (9007199254740993, 'Big')`;
const storeSql = `
  CREATE TABLE reply (id int PRIMARY KEY, ticket_id text, team_id bigint, author_id int, body text);
  INSERT INTO reply VALUES (1, '1', 9007199254740993, 2, 'x'), (2, '1', 9007199254740992, 1, 'y'), (3, '2', 10, 1, 'z')`;
const directory = {
  typeDefs: 'type Query { badge(owner: Int!): Badge } type Badge { label: String! }',
  resolvers: { Query: { badge: (_, { owner }) => ({ label: `#${owner}` }) } },
};

let app: TestRowcast;
let store: TestDatabase;
let remote: TestRemote;
let badges: TestRemote;

const toSchema = (lhs_fields: string[], remote_field: object, remote_schema = 'forum') => ({
  to_remote_schema: { remote_schema, lhs_fields, remote_field },
});
const toTable = (source: string, table: string, relationship_type: string, field_mapping: object) => ({
  to_source: { source, table, relationship_type, field_mapping },
});
const userBy = (column: string, field = 'user') => toSchema([column], { [field]: { arguments: { id: `$${column}` } } });

async function fromTable(table: string, name: string, definition: object, source = 'default') {
  await app.metadata('pg_create_remote_relationship', { source, table, name, definition });
  cleanUp(() => app.post('/v1/metadata', { type: 'pg_delete_remote_relationship', args: { source, table, name } }));
}

async function fromType(type: string, name: string, definition: object) {
  const args = { remote_schema: 'forum', type, name };
  await app.metadata('create_remote_schema_remote_relationship', { ...args, definition });
  cleanUp(() => app.post('/v1/metadata', { type: 'delete_remote_schema_remote_relationship', args }));
}

const select = (role: string, table: string, columns: unknown, filter = {}, source = 'default') =>
  app.metadata('pg_create_select_permission', { source, table, role, permission: { columns, filter } });

async function addTickets(count: number) {
  await app.sql(`INSERT INTO ticket SELECT 1000 + n, NULL, 'bulk' FROM generate_series(1, ${count}) AS n`);
  cleanUp(() => app.sql(`DELETE FROM ticket WHERE subject = 'bulk'`));
}

async function dataOf(query: string, caller = {}) {
  const body = await app.graphql(query, caller);
  expect(body.errors).toBeUndefined();
  return body.data;
}

beforeAll(async () => {
  [store, remote, badges] = await Promise.all([createDatabase(storeSql), startRemote(forum), startRemote(directory)]);
  app = await startRowcast({ sql, env: WITH_PERMISSIONS });
  await app.track('ticket', 'team');
  await app.metadata('pg_add_source', {
    name: 'store',
    configuration: { connection_info: { database_url: store.url } },
  });
  await app.metadata('pg_track_table', { source: 'store', table: 'reply' });
  await addRemote(app, 'forum', remote);
  await addRemote(app, 'directory', badges);
  await fromTable('ticket', 'user', userBy('user_id'));
  await fromTable('ticket', 'replies', toTable('store', 'reply', 'array', { id: 'ticket_id' }));
  await fromTable('reply', 'author', userBy('author_id'), 'store');
  await fromType('User', 'tickets', toTable('default', 'ticket', 'array', { id: 'user_id' }));
  await fromType('User', 'badge', toSchema(['id'], { badge: { arguments: { owner: '$id' } } }, 'directory'));
});

describe('from a table to a remote schema', () => {
  test('asks once, for each distinct key that is not null', async () => {
    const before = remote.calls.length;
    const { ticket } = await dataOf('{ ticket(order_by: { id: asc }) { user { name } } }');
    expect(ticket).toEqual([
      { user: { name: 'Ada' } },
      { user: { name: 'Ben' } },
      { user: { name: 'Ada' } },
      { user: null },
    ]);
    expect(remote.calls.slice(before).map(({ variables }) => Object.values(variables))).toEqual([['1', '2']]);
    await dataOf('{ ticket_by_pk(id: 4) { user { name } } none: ticket_by_pk(id: 99) { user { name } } }');
    expect(remote.calls.length).toBe(before + 1);
  });

  test('leaves the client the arguments that it does not fix, at any depth', async () => {
    const posts = { arguments: { where: { authorId: '$user_id' } } };
    await fromTable(
      'ticket',
      'posts',
      toSchema(['user_id'], { archive: { arguments: { year: 2020 }, field: { posts } } }),
    );
    const query = `query ($state: State) { ticket_by_pk(id: 1) {
      all: posts { id } one: posts(limit: 1) { id } some: posts(where: { state: $state }) { id } } }`;
    expect((await dataOf(query, { variables: { state: 'DRAFT' } })).ticket_by_pk).toEqual({
      all: [{ id: '7' }, { id: '8' }],
      one: [{ id: '7' }],
      some: [{ id: '8' }],
    });
    expect(messageOf(await app.graphql('{ ticket { posts(where: { authorId: 2 }) { id } } }'))).toContain(
      `'authorId' not found`,
    );
    const schema = buildClientSchema(await dataOf(getIntrospectionQuery()));
    expect(validateSchema(schema)).toEqual([]);
    expect(printType(schema.getType('ticket'))).toContain(
      'posts(limit: Int, where: PostFilter_remote_rel_ticketposts): [Post!]\n',
    );
  });

  test("sends the client's part of an argument once, not for each key", async () => {
    await fromTable(
      'ticket',
      'posts',
      toSchema(['user_id'], { posts: { arguments: { where: { authorId: '$user_id' } } } }),
    );
    const { ticket } = await dataOf(
      '{ ticket(order_by: { id: asc }, limit: 2) { posts(where: { state: LIVE }) { id } } }',
    );
    expect(ticket).toEqual([{ posts: [{ id: '7' }] }, { posts: [{ id: '9' }] }]);
    expect(Object.values(remote.calls.at(-1).variables).sort()).toEqual(['1', '2', 'LIVE']);
  });

  test('refuses arguments that must be written out for each key, once that text is too long', async () => {
    await addTickets(2000);
    await fromTable('ticket', 'said', toSchema(['id'], { echo: { arguments: { count: '$id' } } }));
    const before = remote.calls.length;
    const query = `query ($unset: String) { ticket { said(draft: { title: "t", tags: [${'$unset '.repeat(2000)}] }) } }`;
    expect(messageOf(await app.graphql(query))).toContain('more than 16 MB');
    expect(remote.calls.length).toBe(before);
  });

  test('joins on a computed field, and can give a scalar', async () => {
    await app.metadata('pg_add_computed_field', { table: 'ticket', name: 'next', definition: { function: 'next_id' } });
    await fromTable(
      'ticket',
      'said',
      toSchema(['next', 'id'], { echo: { arguments: { count: '$next', text: '$id' } } }),
    );
    expect((await dataOf('{ ticket_by_pk(id: 2) { said } }')).ticket_by_pk).toEqual({ said: '{"text":"2","count":3}' });
  });

  test("works in aggregates and in a mutation's result", async () => {
    const { ticket_aggregate } = await dataOf(
      '{ ticket_aggregate(where: { id: { _eq: 2 } }) { nodes { user { name } } } }',
    );
    expect(ticket_aggregate.nodes).toEqual([{ user: { name: 'Ben' } }]);
    const changed = await dataOf(
      'mutation { update_ticket(where: { id: { _eq: 2 } }, _set: { subject: "b" }) { returning { user { name } } } }',
    );
    expect(changed.update_ticket.returning).toEqual([{ user: { name: 'Ben' } }]);
  });

  test("places the remote's errors at the row that they belong to", async () => {
    const { data, errors } = await app.graphql('{ ticket(order_by: { id: asc }) { by: user { broken } } }');
    expect(data.ticket.slice(0, 2)).toEqual([{ by: { broken: 'fine' } }, { by: { broken: null } }]);
    expect(errors).toMatchObject([{ message: 'it broke', path: ['ticket', 1, 'by', 'broken'] }]);
  });

  test("gives no data rather than wrong nulls when one key's failure takes the whole response", async () => {
    await fromTable('ticket', 'strict', userBy('id', 'strictUser'));
    expect(await app.graphql('{ ticket { strict { name } } }')).toMatchObject({
      data: null,
      errors: expect.any(Array),
    });
  });
});

describe('between two sources', () => {
  test('takes the arguments of any relationship, and has aggregates', async () => {
    const { ticket } = await dataOf(`{ ticket(order_by: { id: asc }, limit: 3) {
      replies(order_by: { id: desc }, limit: 1) { body } replies_aggregate { aggregate { count } } } }`);
    expect(ticket.map((row) => [row.replies, row.replies_aggregate.aggregate.count])).toEqual([
      [[{ body: 'y' }], 2],
      [[{ body: 'z' }], 1],
      [[], 0],
    ]);
  });

  test('is a connection on the Relay endpoint, which has no remote schemas', async () => {
    const ask = async (fields: string) =>
      (await app.post('/v1beta1/relay', { query: `{ ticket_connection(first: 1) { edges { node { ${fields} } } } }` }))
        .json;
    const { data } = await ask('replies_connection(first: 1) { edges { node { body } } }');
    expect(data.ticket_connection.edges[0].node.replies_connection.edges).toEqual([{ node: { body: 'x' } }]);
    expect(messageOf(await ask('user { name }'))).toContain('not found');
  });

  test('takes a long argument over many keys, which would not fit in memory once for each', async () => {
    await addTickets(2000);
    const query = `query ($bodies: [String!]) {
      ticket(order_by: { id: asc }) { replies(where: { body: { _in: $bodies } }) { id } } }`;
    const { ticket } = await dataOf(query, { variables: { bodies: ['y', '-'.repeat(300_000)] } });
    expect(ticket).toHaveLength(2004);
    expect(ticket.flatMap(({ replies }) => replies)).toEqual([{ id: 2 }]);
  });

  test('matches long numbers to the digit', async () => {
    await fromTable('reply', 'team', toTable('default', 'team', 'object', { team_id: 'id' }), 'store');
    const { text } = await app.post('/v1/graphql', { query: '{ reply(order_by: { id: asc }) { team { id } } }' });
    expect(text).toBe('{"data":{"reply":[{"team":{"id":9007199254740993}},{"team":null},{"team":{"id":10}}]}}');
  });
});

describe('from a remote schema', () => {
  test('leads on through every kind, with one call for each level', async () => {
    const before = [remote.calls.length, badges.calls.length];
    const { users } = await dataOf(`{ users { tickets(order_by: { id: asc }) {
      id replies(order_by: { id: asc }) { author { name badge { label } } } } } }`);
    const [ada, ben] = [1, 2].map((id) => ({ author: { name: ['Ada', 'Ben'][id - 1], badge: { label: `#${id}` } } }));
    expect(users).toEqual([
      {
        tickets: [
          { id: 1, replies: [ben, ada] },
          { id: 3, replies: [] },
        ],
      },
      { tickets: [{ id: 2, replies: [ada] }] },
    ]);
    expect([remote.calls.length - before[0], badges.calls.length - before[1]]).toEqual([2, 1]);
  });

  test('keeps apart what the branches of a union hold under one key', async () => {
    await fromType('User', 'team', toTable('default', 'team', 'object', { teamId: 'id' }));
    await fromType('Post', 'author', userBy('authorId'));
    const { search } = await dataOf(`{ search {
      ... on User { it: team { name } } ... on Bot { it: friend { name } } ... on Post { it: author { name } } } }`);
    expect(search).toEqual([{ it: { name: 'Core' } }, { it: { name: 'Ada' } }, { it: { name: 'Ben' } }]);
  });

  test("is not confused by a client's alias that looks like one of ours", async () => {
    const { user } = await dataOf('{ user(id: 2) { key_User_id: name id: email tickets { id } } }');
    expect(user).toEqual({ key_User_id: 'Ben', id: 'ben@example.com', tickets: [{ id: 2 }] });
  });
});

describe('permissions', () => {
  const USERS = 'type Query { users: [User!]! user(id: ID!): User } type User { name: String! }';

  test('show a relationship only to a role that may use its far end', async () => {
    await select('clerk', 'ticket', '*');
    await grant(app, 'forum', 'clerk', 'type Query { users: [User!]! } type User { name: String! }');
    for (const query of [
      '{ ticket { user { name } } }',
      '{ ticket { replies { id } } }',
      '{ users { badge { label } } }',
    ]) {
      expect(messageOf(await app.graphql(query, { role: 'clerk' }))).toContain('not found in type');
    }
  });

  test("apply the far table's rows and columns, and never show what is joined on", async () => {
    await select('guest', 'ticket', ['subject'], { id: { _lte: 'x-hasura-max' } });
    await select('guest', 'reply', ['body'], { body: { _neq: 'x' } }, 'store');
    await grant(app, 'forum', 'guest', USERS);
    const caller = { role: 'guest', session: { max: 1 } };
    expect(await dataOf('{ users { tickets { subject user { name } replies { body } } } }', caller)).toEqual({
      users: [{ tickets: [{ subject: 'a', user: { name: 'Ada' }, replies: [{ body: 'y' }] }] }, { tickets: [] }],
    });
    expect(messageOf(await app.graphql('{ users { tickets { user_id } } }', caller))).toContain('not found');
    expect(messageOf(await app.graphql('{ ticket { replies_aggregate { __typename } } }', caller))).toContain(
      'not found',
    );
  });

  test('keep a hidden key out of errors that quote it', async () => {
    await app.sql(`INSERT INTO ticket VALUES (50, 13, 'classified')`);
    cleanUp(() => app.sql('DELETE FROM ticket WHERE id = 50'));
    await fromTable('ticket', 'odd', toTable('store', 'reply', 'object', { subject: 'id' }));
    await select('spy', 'ticket', ['id'], { id: { _eq: 50 } });
    await select('spy', 'reply', ['id'], {}, 'store');
    await grant(app, 'forum', 'spy', USERS);
    for (const [field, hidden] of [
      ['user { name }', '13'],
      ['odd { id }', 'classified'],
    ]) {
      const query = `{ ticket_by_pk(id: 50) { ${field} } }`;
      expect(messageOf(await app.graphql(query))).toContain(hidden);
      const body = await app.graphql(query, { role: 'spy' });
      expect(body.errors).toHaveLength(1);
      expect(JSON.stringify(body)).not.toContain(hidden);
    }
  });

  test("keep a role's presets, except where the relationship gives the value", async () => {
    await fromTable(
      'ticket',
      'posts',
      toSchema(['user_id'], { posts: { arguments: { where: { authorId: '$user_id' } } } }),
    );
    await select('reader', 'ticket', '*');
    await grant(
      app,
      'forum',
      'reader',
      `
      type Query { posts(where: PostFilter): [Post!]! } type Post { id: ID! }
      input PostFilter { authorId: ID @preset(value: 2) state: State @preset(value: LIVE) }`,
    );
    expect(await dataOf('{ posts { id } ticket_by_pk(id: 1) { posts { id } } }', { role: 'reader' })).toEqual({
      posts: [{ id: '9' }],
      ticket_by_pk: { posts: [{ id: '7' }] },
    });
  });
});

describe('commands', () => {
  const calling = (remote_field: object, keys = ['id']) => toSchema(keys, remote_field);

  test.for([
    [userBy('nothing'), 'field "nothing" does not exist in table "ticket"'],
    [toSchema(['id'], { user: {} }, 'nowhere'), 'remote schema "nowhere" does not exist'],
    [calling({ nothing: {} }), 'remote field "nothing" does not exist in type "Query"'],
    [calling({ user: { arguments: { key: '$id' } } }), 'has no argument "key"'],
    [calling({ user: { arguments: { id: '$user_id' } } }), '"$user_id" is not among the fields'],
    [calling({ echo: { arguments: { count: '$subject' } } }, ['subject']), 'cannot be passed as Int'],
    [calling({ posts: { arguments: { where: { state: 'GONE' } } } }), 'not a value of the type State'],
    [calling({ archive: { field: { posts: {} } } }), 'required argument "year"'],
    [calling({ users: { field: { name: {} } } }), 'must give one object'],
    [calling({ users: {}, posts: {} }), 'expected exactly one field'],
    [toTable('nowhere', 'reply', 'array', { id: 'id' }), 'source "nowhere" does not exist'],
    [toTable('store', 'nothing', 'array', { id: 'id' }), 'table "nothing" is not tracked'],
    [toTable('store', 'reply', 'array', { id: 'nothing' }), 'column "nothing" does not exist'],
    [toTable('store', 'reply', 'array', {}), 'at least one pair'],
  ])('refuse a definition that cannot work (%#)', async ([definition, reason]) => {
    await expect(fromTable('ticket', 'bad', definition)).rejects.toMatchObject({
      error: expect.stringContaining(reason),
    });
  });

  test('refuse a name that is taken, and a type that cannot have relationships', async () => {
    await expect(fromTable('ticket', 'user', userBy('id'))).rejects.toMatchObject({ code: 'already-exists' });
    await expect(fromTable('ticket', 'subject', userBy('id'))).rejects.toThrow('conflicts with');
    await expect(fromTable('ticket', 'replies_aggregate', userBy('id'))).rejects.toThrow('conflicts with');
    await expect(fromType('User', 'email', userBy('id'))).rejects.toThrow('conflicts with');
    await expect(fromType('Account', 'self', userBy('id'))).rejects.toThrow('is not an object type');
    await expect(fromType('User', 'self', userBy('friend'))).rejects.toThrow('must give a scalar or enum');
  });

  test('update a relationship, also in the legacy form on the legacy route', async () => {
    await fromTable('ticket', 'owner', userBy('user_id'));
    const { lhs_fields, ...call } = userBy('id').to_remote_schema;
    const args = { table: 'ticket', name: 'owner', hasura_fields: lhs_fields, ...call };
    expect((await app.post('/v1/query', { type: 'update_remote_relationship', args })).json).toEqual({
      message: 'success',
    });
    expect((await dataOf('{ ticket_by_pk(id: 3) { owner { id } } }')).ticket_by_pk).toEqual({ owner: null });

    await fromType('Bot', 'owner', userBy('id'));
    const address = { remote_schema: 'forum', type: 'Bot', name: 'owner' };
    await app.metadata('update_remote_schema_remote_relationship', { ...address, definition: userBy('ownerId') });
    expect((await dataOf('{ accounts { ... on Bot { owner { name } } } }')).accounts[1]).toEqual({
      owner: { name: 'Ada' },
    });
  });

  test('follow renamed columns, tables and sources, then go only with cascade', async () => {
    await app.runSql('ALTER TABLE ticket RENAME user_id TO owner_id; ALTER TABLE ticket RENAME TO issue');
    await app.metadata('rename_source', { name: 'store', new_name: 'archive' });
    expect(await dataOf('{ user(id: 2) { tickets { user { name } replies { body } } } }')).toEqual({
      user: { tickets: [{ user: { name: 'Ben' }, replies: [{ body: 'z' }] }] },
    });

    for (const [type, args, dependent] of [
      ['remove_remote_schema', { name: 'directory' }, 'remote relationship User.badge'],
      ['pg_untrack_table', { source: 'archive', table: 'reply' }, 'remote relationship issue.replies'],
    ]) {
      await expect(app.metadata(type, args)).rejects.toMatchObject({
        code: 'dependency-error',
        error: expect.stringContaining(dependent),
      });
      await app.metadata(type, { ...args, cascade: true });
    }
    await expect(app.runSql('ALTER TABLE issue DROP owner_id')).rejects.toMatchObject({ code: 'dependency-error' });
    expect(await app.metadata('get_inconsistent_metadata')).toMatchObject({ is_consistent: true });
  });
});
