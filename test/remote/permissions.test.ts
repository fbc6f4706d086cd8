import { buildClientSchema, getIntrospectionQuery, printSchema, validateSchema } from 'graphql';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { cleanUp, startRowcast, type TestRowcast } from '../support/index.js';
import {
  addRemote,
  forum,
  grant,
  messageOf,
  startRemote,
  WITH_PERMISSIONS,
  type TestRemote,
} from './support/remote.js';

let app: TestRowcast;
let remote: TestRemote;

beforeAll(async () => {
  [app, remote] = await Promise.all([startRowcast({ env: WITH_PERMISSIONS }), startRemote(forum)]);
});
beforeEach(() => addRemote(app, 'forum', remote));

const allow = (schema: string, role = 'user') => grant(app, 'forum', role, schema);
const ask = (query: string, session = {}, variables = {}) => app.graphql(query, { role: 'user', session, variables });
const echoed = async (query: string, session = {}, variables = {}) => {
  const { data, errors } = await ask(query, session, variables);
  expect(errors).toBeUndefined();
  return JSON.parse(Object.values(data)[0]);
};

async function printed(): Promise<string> {
  const schema = buildClientSchema((await ask(getIntrospectionQuery())).data);
  expect(validateSchema(schema)).toEqual([]);
  return printSchema(schema);
}

describe("a role's schema", () => {
  test('is empty until it is granted, and again once that is dropped', async () => {
    expect(messageOf(await ask('{ users { id } }'))).toBe(`field 'users' not found in type: 'query_root'`);
    await allow('type Query { users: [User!]! } type User { id: ID! }');
    expect((await ask('{ users { id } }')).data.users).toHaveLength(2);
    await app.metadata('drop_remote_schema_permissions', { remote_schema: 'forum', role: 'user' });
    expect(messageOf(await ask('{ users { id } }'))).toContain('not found');
  });

  test('hides the fields, arguments, values, directives and roots that it leaves out', async () => {
    await allow(`
      schema { query: Query }
      type Query { users: [User!]! posts(where: PostFilter): [Post!]! page(state: State! = DRAFT): String }
      type Mutation { logIn: Boolean }
      type User { name: String! } type Post { title: String! }
      input PostFilter { state: State } enum State { LIVE }`);
    const before = remote.calls.length;
    for (const [query, message] of [
      ['{ users { email } }', `field 'email' not found`],
      ['{ users { ... on User { email } } }', `field 'email' not found`],
      ['{ posts(limit: 1) { title } }', `no argument named 'limit'`],
      ['{ posts(where: { authorId: 1 }) { title } }', `field 'authorId' not found`],
      ['{ posts(where: { state: DRAFT }) { title } }', `but found 'DRAFT'`],
      ['{ users { name @shout } }', `directive 'shout' is not defined`],
      ['mutation { logIn }', 'no mutations exist'],
    ]) {
      expect(messageOf(await ask(query))).toContain(message);
    }
    expect(remote.calls.length).toBe(before);
    expect(await printed()).not.toMatch(/email|DRAFT|limit|Account|Bot|shout|logIn/);
  });

  test('shows nothing of a type that it leaves out of a union or interface, not even its name', async () => {
    await allow(`
      type Query { search: [Hit!]! accounts: [Account!]! }
      union Hit = User interface Account { name: String! } type User implements Account { name: String! }`);
    const { data } = await ask(
      '{ search { __typename ... on Bot { maker } } accounts { __typename name ... on Bot { maker } } }',
    );
    expect(data).toEqual({
      search: [{ __typename: 'User' }, { __typename: 'Hit' }, { __typename: 'Hit' }],
      accounts: [
        { __typename: 'User', name: 'Ada' },
        { __typename: 'Account', name: 'Cog' },
      ],
    });
  });

  test("is written in the remote's names, and renamed like the rest", async () => {
    const customization = { root_fields_namespace: 'forum', type_names: { prefix: 'F' } };
    await allow('type Query { user(id: ID! @preset(value: 2)): User } type User { name: String! }');
    await app.metadata('update_remote_schema', { name: 'forum', definition: { url: remote.url, customization } });
    expect((await ask('{ forum { user { __typename name } } }')).data.forum.user).toEqual({
      __typename: 'FUser',
      name: 'Ben',
    });
  });

  test.for([
    ['type Query {', 'Syntax Error'],
    ['type Query { echo(count: Int = 5): String }', 'the default value of "Query.echo(count:)" is not the remote'],
    ['type Query { nothing: Int }', '"Query.nothing" does not exist'],
    ['type Query { echo: Int }', 'the type of "Query.echo" is String, not Int'],
    ['type Query { echo(other: Int): String }', '"Query.echo(other:)" does not exist'],
    ['type Query { user: User } type User { id: ID! }', '"Query.user(id:)" is required, but missing'],
    ['type Query { users: [User!]! }', 'the type "User" is used, but not defined'],
    ['type Query { echo: String } enum State { GONE }', '"State.GONE" does not exist'],
    ['type Query { echo: String } input User { id: ID }', '"User" is not an input type'],
    ['type Query { echo: String } type Query { echo: String }', 'defined twice'],
    ['schema { query: User } type User { id: ID! }', `"User" is not the remote's query root`],
    ['type Query { echo(count: Int @preset(value: "ten")): String }', '"ten" is not a value of the type Int'],
    ['type Query { echo(count: Int @preset(valeu: 1)): String }', '@preset takes a "value"'],
    ['type Query { echo(count: Int @prest(value: 1)): String }', '@prest is not known'],
    ['type Query { echo(count: Int): String @preset(value: 1) }', 'is not on an argument or input field'],
    ['type Query { echo(draft: Draft @preset(value: "x-hasura-draft")): String }', 'is not a value of the type Draft'],
  ])('is refused: %s', async ([schema, reason]) => {
    await expect(allow(schema)).rejects.toMatchObject({ error: expect.stringContaining(reason) });
  });

  test('is inherited when the parents agree, and otherwise withheld', async () => {
    await allow('type Query { echo(count: Int @preset(value: 1), text: String): String }', 'one');
    await allow('type Query { echo(text: String, count: Int @preset(value: 1)): String }', 'same');
    await allow('type Query { echo(text: String, count: Int @preset(value: 2)): String }', 'other');
    for (const [role_name, ...role_set] of [
      ['heir', 'one', 'same', 'none'],
      ['grandchild', 'heir'],
      ['torn', 'one', 'other'],
    ]) {
      await app.metadata('add_inherited_role', { role_name, role_set });
      cleanUp(() => app.metadata('drop_inherited_role', { role_name }));
    }
    expect((await app.graphql('{ echo }', { role: 'grandchild' })).data).toEqual({ echo: '{"count":1}' });
    expect(messageOf(await app.graphql('{ echo }', { role: 'torn' }))).toContain('not found');
    expect((await app.metadata('get_inconsistent_metadata')).inconsistent_objects).toMatchObject([{ name: 'torn' }]);
  });
});

describe('presets', () => {
  test('leave the schema, and are filled from constants and from each session', async () => {
    await allow(`type Query { echo(
      text: String @preset(value: "x-hasura-id", static: true), count: Int @preset(value: "X-Hasura-Id"),
      flag: Boolean @preset(value: "x-hasura-flag"), ids: [Int!] @preset(value: "x-hasura-ids"),
      json: Json @preset(value: { owner: ["x-hasura-id"] })): String }`);
    for (const id of [1, 2]) {
      expect(await echoed('{ echo }', { id, flag: true, ids: `{${id}, "5"}` })).toEqual({
        text: 'x-hasura-id',
        count: id,
        flag: true,
        ids: [id, 5],
        json: { owner: [String(id)] },
      });
    }
    expect(messageOf(await ask('{ echo(count: 3) }'))).toContain(`no argument named 'count'`);
    expect(await printed()).toContain('echo: String');
  });

  test('refuse the request when the session variable is missing or of the wrong type', async () => {
    await allow('type Query { echo(count: Int @preset(value: "x-hasura-id")): String }');
    const before = remote.calls.length;
    expect(messageOf(await ask('{ echo }'))).toBe('missing session variable: "x-hasura-id"');
    for (const id of ['1.5', 'one', ''])
      expect(messageOf(await ask('{ echo }', { id }))).toContain('not a value of the type Int');
    expect(remote.calls.length).toBe(before);
  });

  test('on an input field reach every object, from literals and from variables', async () => {
    await allow(`
      type Query { echo(drafts: [Draft]): String } type Mutation { publish(draft: Draft!): String }
      input Draft { title: String! authorId: ID @preset(value: "x-hasura-id") }`);
    const draft = { title: 't', authorId: '4' };
    expect(await echoed('mutation { publish(draft: { title: "t" }) }', { id: 4 })).toEqual({ draft });
    const query = 'query ($all: [Draft]) { echo(drafts: $all) }';
    expect(await echoed(query, { id: 4 }, { all: [{ title: 't' }, { title: 't' }] })).toEqual({
      drafts: [draft, draft],
    });
    expect(await echoed(query, { id: 4 }, { all: { title: 't' } })).toEqual({ drafts: [draft] });
    expect(messageOf(await ask(query, { id: 4 }, { all: [{ title: 't', authorId: 5 }] }))).toContain(
      `'authorId' not found`,
    );
  });

  test('cannot be avoided by leaving out the object that holds them', async () => {
    await allow(`
      type Query { posts(where: PostFilter): [Post!]! echo(draft: Draft): String } type Post { id: ID! } enum State { LIVE }
      input PostFilter { state: State authorId: ID @preset(value: "x-hasura-id") }
      input Draft { title: String! authorId: ID @preset(value: "x-hasura-id") }`);
    const { data } = await ask(
      'query ($w: PostFilter) { a: posts { id } b: posts(where: null) { id } c: posts(where: $w) { id } }',
      { id: 2 },
    );
    expect(Object.values(data)).toEqual(Array(3).fill([{ id: '9' }]));
    expect(messageOf(await ask('{ echo }', { id: 2 }))).toBe(`missing required field 'draft'`);
  });

  test('that fill a whole object take its argument out of the schema', async () => {
    await allow(`
      type Query { posts(where: PostFilter): [Post!]! } type Post { id: ID! }
      input PostFilter { state: State @preset(value: DRAFT) }`);
    expect((await ask('{ posts { id } }')).data.posts).toEqual([{ id: '8' }]);
    expect(await printed()).not.toContain('PostFilter');
  });

  test('on an interface hold for its types, and those on a type hold through the interface', async () => {
    const schema = (onInterface: string, onUser: string) => `
      type Query { accounts: [Account!]! }
      interface Account { greeting${onInterface}: String } type User implements Account { greeting${onUser}: String }`;
    await allow(schema('(from: String @preset(value: "us"))', '(from: String)'));
    await allow(schema('', '(from: String @preset(value: "us"))'), 'other');
    expect(messageOf(await ask('{ accounts { ... on User { greeting(from: "me") } } }'))).toContain('no argument');
    for (const role of ['user', 'other']) {
      expect((await app.graphql('{ accounts { greeting } }', { role })).data.accounts[0].greeting).toBe(
        '{"from":"us"}',
      );
    }
  });

  test('reach nested objects that are left out, but add no branch to a boolean expression', async () => {
    const types = (preset: string) => `
      input Scope { tenant: ID ${preset} region: ID } input Options { scope: Scope }
      input Condition { not: Condition text: String tenant: ID ${preset} }
      type Query { find(options: Options, where: Condition): String }`;
    const resolvers = { Query: { find: (_, args) => JSON.stringify(args) } };
    await addRemote(app, 'finder', await startRemote({ typeDefs: types(''), resolvers }));
    await grant(app, 'finder', 'user', types('@preset(value: "t")'));
    expect(await echoed('{ find }')).toEqual({ options: { scope: { tenant: 't' } }, where: { tenant: 't' } });
  });
});
