import { buildClientSchema, getIntrospectionQuery, printType, validateSchema } from 'graphql';
import { beforeAll, describe, expect, test } from 'vitest';
import { gate } from '../actions/support.js';
import { startRowcast, type TestRowcast } from '../support/index.js';
import { addRemote, forum, messageOf, startRemote, type TestRemote } from './support/remote.js';

let app: TestRowcast;
let remote: TestRemote;

beforeAll(async () => {
  app = await startRowcast({
    sql: `CREATE TABLE note (id int PRIMARY KEY); INSERT INTO note VALUES (1)`,
    env: { ROWCAST_MAX_QUERY_FIELDS: '1000' },
  });
  await app.track('note');
  remote = await startRemote(forum);
});

const dataOf = async (query: string, variables?: object) => {
  const body = await app.graphql(query, { variables });
  expect(body.errors).toBeUndefined();
  return body.data;
};

const introspected = async () => buildClientSchema(await dataOf(getIntrospectionQuery()));

describe('a remote schema as it is', () => {
  test('is answered beside tables, in the order asked for', async () => {
    await addRemote(app, 'forum', remote);
    const query = '{ b: user(id: 2) { name __typename id } note { id } a: user(id: 9) { id } }';
    const { text } = await app.post('/v1/graphql', { query });
    expect(text).toBe('{"data":{"b":{"name":"Ben","__typename":"User","id":"2"},"note":[{"id":1}],"a":null}}');
  });

  test('is not called for a request that touches only Postgres, or that is invalid', async () => {
    await addRemote(app, 'forum', remote);
    const before = remote.calls.length;
    await dataOf('{ note { id } }');
    expect(messageOf(await app.graphql('{ users { age } }'))).toBe(`field 'age' not found in type: 'User'`);
    expect(messageOf(await app.graphql('{ echo(count: "x") }'))).toContain('expected a 32-bit integer');
    expect(messageOf(await app.graphql('{ search { id } }'))).toBe(`field 'id' not found in type: 'Hit'`);
    expect(remote.calls.length).toBe(before);
  });

  test('passes unions, interfaces and fragments of every kind', async () => {
    await addRemote(app, 'forum', remote);
    const data = await dataOf(`
      { search { __typename ...Named ... on Post { label: title } ... on Bot { label: maker } }
        accounts { id ... on Hit { ... on User { email } } } }
      fragment Named on Account { name }`);
    expect(data).toEqual({
      search: [
        { __typename: 'User', name: 'Ada' },
        { __typename: 'Bot', name: 'Cog', label: 'ACME' },
        { __typename: 'Post', label: 'Hello' },
      ],
      accounts: [{ id: '1', email: 'ada@example.com' }, { id: '3' }],
    });
  });

  test('sends nested interfaces in a text that grows with the query, not with the branches', async () => {
    await addRemote(app, 'forum', remote);
    const depth = 30;
    const level = '... on User { email } ... on Bot { maker } friend { ';
    const data = await dataOf(`{ accounts { ${level.repeat(depth)} name ${'}'.repeat(depth)} } }`);
    expect(data.accounts[0].friend).toMatchObject({ maker: 'ACME', friend: { email: 'ada@example.com' } });
    expect(remote.calls.at(-1).query.length).toBeLessThan(depth * 200);
  });

  test('refuses branches that merge differently at every level, whose number doubles with each', async () => {
    await addRemote(app, 'forum', remote);
    const friends = (depth: number, inner: string) => `${'friend { '.repeat(depth)}${inner}${' }'.repeat(depth)}`;
    const query = (length: number) => {
      const chains = Array.from({ length }, (_, at) => friends(at, `... on User { ${friends(length - at, 'id')} }`));
      return `{ accounts { ${friends(length, 'id')} ${chains.join(' ')} } }`;
    };
    expect((await dataOf(query(4))).accounts).toHaveLength(2);
    const before = remote.calls.length;
    expect(messageOf(await app.graphql(query(10)))).toContain('10 times ROWCAST_MAX_QUERY_FIELDS');
    expect(remote.calls.length).toBe(before);
  });

  test('has a bounded number of calls open for one operation, however many aliases that has', async () => {
    const full = gate();
    let [open, most] = [0, 0];
    async function slow() {
      most = Math.max(most, ++open);
      // Gives calls past the limit the time to arrive.
      if (open === 32) setTimeout(full.open, 100);
      await full.opened;
      open--;
      return 1;
    }
    const definition = { typeDefs: 'type Query { slow: Int }', resolvers: { Query: { slow } } };
    await addRemote(app, 'slow', await startRemote(definition));
    const data = await dataOf(`{ ${Array.from({ length: 100 }, (_, index) => `a${index}: slow`).join(' ')} }`);
    expect(Object.values(data)).toEqual(Array(100).fill(1));
    expect(most).toBe(32);
  });

  test('gives each request its own variables under one cached plan', async () => {
    await addRemote(app, 'forum', remote);
    const query =
      'query Echo($draft: Draft, $ids: [Int!], $skip: Boolean!) { echo(draft: $draft, ids: $ids) users @skip(if: $skip) { id } }';
    for (const title of ['one', '") { users { email } } #']) {
      const given = { ids: [title.length], draft: { title, tags: ['a', null] } };
      const data = await dataOf(query, { ...given, skip: true });
      expect(data).toEqual({ echo: JSON.stringify(given) });
    }
    expect(remote.calls.at(-1).operationName).toBe('Echo');
  });

  test('keeps a variable without a value apart from null', async () => {
    await addRemote(app, 'forum', remote);
    const query = 'query ($text: String, $id: ID) { echo(text: $text, drafts: [{ title: "t", authorId: $id }]) }';
    expect(JSON.parse((await dataOf(query)).echo)).toEqual({ drafts: [{ title: 't' }] });
    const nulls = await dataOf(query, { text: null, id: null });
    expect(JSON.parse(nulls.echo)).toEqual({ text: null, drafts: [{ title: 't', authorId: null }] });
  });

  test("passes the remote's own directives, on its own fields only", async () => {
    await addRemote(app, 'forum', remote);
    await dataOf('query ($n: Int) { users { name @shout(times: $n) } }', { n: 3 });
    expect(remote.calls.at(-1)).toMatchObject({
      query: expect.stringContaining('name @shout(times: $v0)'),
      variables: { v0: 3 },
    });
    expect(messageOf(await app.graphql('{ note { id @shout } }'))).toContain(`directive 'shout' is not defined`);
  });

  test('takes any alias', async () => {
    await addRemote(app, 'forum', remote);
    const { text } = await app.post('/v1/graphql', { query: '{ user(id: 1) { __proto__: name constructor: nick } }' });
    expect(text).toBe('{"data":{"user":{"__proto__":"Ada","constructor":null}}}');
  });

  test('is part of a valid schema, with descriptions, defaults and deprecations', async () => {
    await addRemote(app, 'forum', remote);
    const schema = await introspected();
    expect(validateSchema(schema)).toEqual([]);
    expect(printType(schema.getType('User'))).toContain('"""Someone who writes."""\ntype User implements Account');
    expect(printType(schema.getType('User'))).toContain('nick: String @deprecated(reason: "Use name.")');
    expect(printType(schema.getQueryType())).toContain('page(state: State! = DRAFT): String');
    expect(schema.getDirective('shout')).toBeDefined();
    expect(schema.getType('Query')).toBeUndefined();
  });
});

describe("a remote's errors", () => {
  test('come with the data that there is, under the paths that the client asked for', async () => {
    await addRemote(app, 'forum', remote, { customization: { root_fields_namespace: 'forum' } });
    expect(await app.graphql('{ f: forum { all: users { state: broken } } }', { role: 'user' })).toEqual({
      data: { f: { all: [{ state: 'fine' }, { state: null }] } },
      errors: [{ message: 'it broke', path: ['f', 'all', 1, 'state'], extensions: { code: 'BROKEN' } }],
    });
    expect((await app.graphql('{ forum { users { broken } } }')).errors[0].extensions.internal).toBe('for admins');
  });

  test('take all data with them when a field that cannot be null fails', async () => {
    await addRemote(app, 'forum', remote);
    expect(await app.graphql('{ note { id } strictUser(id: 5) { id } }')).toEqual({
      data: null,
      errors: [{ message: 'no user 5', path: ['strictUser'], extensions: { code: 'NOT_FOUND' } }],
    });
  });

  test('stop the mutations that follow', async () => {
    await addRemote(app, 'forum', remote);
    const body = await app.graphql('mutation { refuse insert_note_one(object: { id: 2 }) { id } }');
    expect(body).toMatchObject({ data: null, errors: [{ message: 'refused' }] });
    expect(await app.sql('SELECT id FROM note')).toEqual([{ id: 1 }]);
  });
});

describe('customization', () => {
  const customization = {
    root_fields_namespace: 'forum',
    type_names: { prefix: 'F_', mapping: { User: 'Member' } },
    field_names: [
      { parent_type: 'Query', prefix: 'get_', mapping: { search: 'find' } },
      { parent_type: 'Post', suffix: '_' },
    ],
  };

  test('renames types and fields in selections, variables and __typename', async () => {
    await addRemote(app, 'forum', remote, { customization });
    const before = remote.calls.length;
    const data = await dataOf(
      `query ($where: F_PostFilter) { forum { __typename get_posts(where: $where) { title_ }
         find { __typename ... on Member { name } ... on F_Post { id_ } } } }`,
      { where: { state: 'DRAFT' } },
    );
    expect(data.forum).toEqual({
      __typename: 'forumF_Query',
      get_posts: [{ title_: 'Notes' }],
      find: [{ __typename: 'Member', name: 'Ada' }, { __typename: 'F_Bot' }, { __typename: 'F_Post', id_: '9' }],
    });
    expect(remote.calls.length).toBe(before + 1);
    expect(validateSchema(await introspected())).toEqual([]);
  });

  test('runs a mutation once for each alias under a namespace', async () => {
    await addRemote(app, 'forum', remote, { customization });
    await dataOf('mutation { forum { a: logIn b: logIn } }');
    expect(remote.calls.at(-1).query).toContain('a: logIn b: logIn');
  });

  test('lets one server be added twice, sharing the types that are alike', async () => {
    await addRemote(app, 'one', remote, { customization: { root_fields_namespace: 'one' } });
    await addRemote(app, 'two', remote, { customization: { root_fields_namespace: 'two' } });
    const data = await dataOf(
      '{ one { user(id: 1) { ...Name } } two { user(id: 2) { ...Name } } } fragment Name on User { name }',
    );
    expect(data).toEqual({ one: { user: { name: 'Ada' } }, two: { user: { name: 'Ben' } } });
    expect(validateSchema(await introspected())).toEqual([]);
  });

  test.for([
    [{ type_names: { mapping: { User: 'Post' } } }, 'two types are named "Post"'],
    [{ type_names: { prefix: '__' } }, 'is reserved'],
    [{ field_names: [{ parent_type: 'Post', mapping: { id: 'title' } }] }, 'two fields of "Post" are named "title"'],
    [
      { field_names: [{ parent_type: 'User', prefix: 'x' }] },
      'named differently in "User" and its interface "Account"',
    ],
    [{ type_names: { mapping: { Post: 'note' } } }, 'the type "note" is also defined by table note in source default'],
    [{ root_fields_namespace: 'note' }, 'the query field "note" is also defined by table note'],
  ])('refuses %j', async ([customization, reason]) => {
    await expect(addRemote(app, 'forum', remote, { customization })).rejects.toMatchObject({
      error: expect.stringContaining(reason),
    });
  });
});
