import { buildClientSchema, getIntrospectionQuery, printSchema, validateSchema } from 'graphql';
import { beforeAll, describe, expect, test } from 'vitest';
import { ADMIN_SECRET, startRowcast, startWebhook, type TestRowcast } from '../support/index.js';
import { createAction, gate, receipt, shop, typed } from './support.js';

let app: TestRowcast;
let handler: Awaited<ReturnType<typeof startWebhook>>;
let respond: NonNullable<Parameters<typeof startWebhook>[0]>;
let count = 0;

const user = { role: 'user', session: { 'user-id': 1 } };
const lastRequest = () => handler.requests.at(-1);

/** A new query action, whose handler answers with `body`. */
async function answering(output_type: string, body: unknown, definition = {}) {
  const name = `action_${++count}`;
  await createAction(app, name, { type: 'query', output_type, ...definition }, 'user');
  respond = () => ({ body: typeof body === 'string' ? body : JSON.stringify(body) });
  return name;
}

async function result(type: string, body: unknown, selection = '') {
  const name = await answering(type, body);
  const { data, errors } = await app.graphql(`{ it: ${name} ${selection} }`, user);
  return errors ? `error: ${errors[0].message}` : data.it;
}

beforeAll(async () => {
  handler = await startWebhook((request, index) => respond(request, index));
  const env = { HANDLER: handler.url, TOKEN: 'sesame', ROWCAST_ACTIONS_MAX_RESPONSE_BYTES: '200000' };
  app = await startRowcast({ sql: shop, env });
  await app.track('customer', 'purchase');
  const permission = { columns: ['name'], filter: { id: { _eq: 'X-Hasura-User-Id' } } };
  await app.metadata('pg_create_select_permission', { table: 'customer', role: 'user', permission });
  await app.metadata('set_custom_types', {
    scalars: [{ name: 'Blob', description: 'Anything' }],
    enums: [{ name: 'Size', values: [{ value: 'SMALL' }, { value: 'HUGE', is_deprecated: true }] }],
    input_objects: [{ name: 'Line', fields: typed({ count: 'Int!', size: 'Size', more: '[Line!]' }) }],
    objects: [
      receipt,
      { name: 'Item', fields: typed({ id: 'Int!', label: 'String', size: 'Size', parts: '[Item!]', data: 'jsonb' }) },
    ],
  });
});

describe('the request', () => {
  test('carries the name, input, session, query and configured headers', async () => {
    const name = await answering('Boolean', true, {
      arguments: typed({ line: 'Line!', id: 'bigint' }),
      headers: [{ name: 'X-Token', value_from_env: 'TOKEN' }],
    });
    const query = `query ($n: Int!) { ${name}(line: {count: $n, size: SMALL, more: {count: 1}}, id: 9007199254740993) }`;
    for (const n of [2, 3]) {
      expect(await app.graphql(query, { ...user, variables: { n } })).toEqual({ data: { [name]: true } });
      expect(lastRequest().json).toMatchObject({
        action: { name },
        input: { line: { count: n, size: 'SMALL', more: [{ count: 1 }] } },
        session_variables: { 'x-hasura-role': 'user', 'x-hasura-user-id': '1' },
        request_query: query,
      });
    }
    expect(lastRequest().text).toContain('"id":9007199254740993');
    expect(lastRequest()).toMatchObject({ method: 'POST', path: `/${name}`, headers: { 'x-token': 'sesame' } });
  });

  test('is not sent when an argument or a selected field is wrong, even under a cached plan', async () => {
    const name = await answering('Item', { id: 1 }, { arguments: typed({ n: 'Int!' }) });
    const query = `query ($n: Int!) { ${name}(n: $n) { id } }`;
    await app.graphql(query, { variables: { n: 1 } });
    const before = handler.requests.length;
    expect((await app.graphql(query, { variables: { n: 'one' } })).errors[0].message).toContain('32-bit integer');
    expect((await app.graphql(`{ ${name}(n: 1) { parts { nope } } }`)).errors[0].message).toContain("'nope' not found");
    expect(handler.requests).toHaveLength(before);
  });

  test("has the client's headers only when asked, and never over a configured one", async () => {
    const headers = { authorization: 'Bearer 1', 'x-token': 'forged', 'accept-language': 'de', 'x-trace': '7' };
    const sent = async (definition: object) => {
      await app.graphql(`{ ${await answering('Int', 1, definition)} }`, { ...user, headers });
      return lastRequest().headers;
    };
    expect(await sent({})).not.toHaveProperty('authorization');

    const forwarded = await sent({ forward_client_headers: true, headers: [{ name: 'x-token', value: 'real' }] });
    expect(forwarded).toMatchObject({ authorization: 'Bearer 1', 'x-token': 'real', 'x-trace': '7' });
    expect(forwarded).not.toHaveProperty('accept-language');
    expect(JSON.stringify(forwarded)).not.toContain(ADMIN_SECRET);

    const chosen = await sent({ forward_client_headers: true, ignored_client_headers: ['X-Trace'] });
    expect(chosen).toMatchObject({ authorization: 'Bearer 1', 'accept-language': 'de' });
    expect(chosen).not.toHaveProperty('x-trace');
    expect(JSON.stringify(chosen)).not.toContain(ADMIN_SECRET);
  });

  test('and the reply pass through transforms', async () => {
    const name = await answering('Int!', '{"items": [7]}', {
      arguments: typed({ q: 'String!' }),
      request_transform: {
        version: 2,
        method: 'GET',
        query_params: { q: '{{$body.input.q}}' },
        body: { action: 'remove' },
      },
      response_transform: { version: 2, body: { action: 'transform', template: '{{$body.items[0]}}' } },
    });
    expect((await app.graphql(`{ it: ${name}(q: "a&b") }`)).data).toEqual({ it: 7 });
    expect(lastRequest()).toMatchObject({ method: 'GET', path: `/${name}?q=a%26b`, text: '' });

    respond = () => ({ status: 404, body: { message: 'no such thing' } });
    expect((await app.graphql(`{ ${name}(q: "") }`)).errors[0].message).toBe('no such thing');
  });

  test('waits for the mutation before it, while queries go out together', async () => {
    await createAction(app, 'step', { output_type: 'Int', arguments: typed({ n: 'Int!' }) });
    const order: string[] = [];
    respond = async ({ json: { input } }) => {
      order.push(`start ${input.n}`);
      await app.sql('SELECT 1');
      order.push(`end ${input.n}`);
      return { body: input.n };
    };
    expect((await app.graphql('mutation { a: step(n: 1) b: step(n: 2) }')).data).toEqual({ a: 1, b: 2 });
    expect(order).toEqual(['start 1', 'end 1', 'start 2', 'end 2']);

    const name = await answering('Int', 0);
    const both = gate();
    const second = handler.requests.length + 1;
    respond = async (_request, index) => {
      if (index === second) both.open();
      await both.opened;
      return { body: 5 };
    };
    expect((await app.graphql(`{ a: ${name} b: ${name} }`)).data).toEqual({ a: 5, b: 5 });
  });

  test('is one of a bounded number, however many aliases an operation has', async () => {
    const name = await answering('Int', 0);
    const aliases = (length: number) => `{ ${Array.from({ length }, (_, index) => `a${index}: ${name}`).join(' ')} }`;
    expect((await app.graphql(aliases(501))).errors[0].message).toContain('more than 500 actions');

    const full = gate();
    let [open, most] = [0, 0];
    respond = async () => {
      most = Math.max(most, ++open);
      if (open === 32) full.open();
      await full.opened;
      open--;
      return { body: 1 };
    };
    expect(Object.values((await app.graphql(aliases(100))).data)).toEqual(Array(100).fill(1));
    expect(most).toBe(32);
  });
});

describe('the reply', () => {
  test.for([
    ['Item', null, '{ id }', null],
    ['Item', '', '{ id }', null],
    ['String!', '"text"', '', 'text'],
    ['json', { any: [1, { thing: null }] }, '', { any: [1, { thing: null }] }],
    ['Blob!', [1, 'two'], '', [1, 'two']],
    ['[[Size]!]', [['SMALL', null], []], '', [['SMALL', null], []]],
    ['Item', '\uFEFF{"id": 1, "extra": 2}', '{ id label __typename }', { id: 1, label: null, __typename: 'Item' }],
    ['Item', { id: '12', label: 34 }, '{ id label }', { id: 12, label: '34' }],
    [
      'Item',
      { id: 1, parts: [{ id: 2 }] },
      '{ a: parts { id } b: parts { n: id } }',
      { a: [{ id: 2 }], b: [{ n: 2 }] },
    ],
  ] as const)('of type %s may be %j', async ([type, body, selection, expected]) => {
    expect(await result(type, body, selection)).toEqual(expected);
  });

  test.for([
    ['Item!', null, '{ id }', 'got null for the action webhook response'],
    ['Item', { label: 'x' }, '{ label }', 'field "id" expected in webhook response, but not found'],
    ['Item', { id: 1, parts: [{ id: null }] }, '{ parts { id } }', 'expecting not null value for field "id"'],
    [
      'Item',
      { id: 'abc' },
      '{ id }',
      'got scalar String for the field "id" of the action webhook response, expecting Int',
    ],
    [
      'Item',
      { id: 1.5 },
      '{ id }',
      'got scalar Number for the field "id" of the action webhook response, expecting Int',
    ],
    [
      'Item',
      { id: 1, parts: {} },
      '{ parts { id } }',
      'expecting array for the field "parts" of the action webhook response',
    ],
    ['Size', '"MEDIUM"', '', 'the action webhook response is not a value of the enum Size'],
    ['String', 1, '', 'got scalar Number for the action webhook response, expecting String'],
    ['json', '<html>', '', 'not a valid json response from webhook'],
  ] as const)('of type %s may not be %j', async ([type, body, selection, message]) => {
    expect(await result(type, body, selection)).toBe(`error: ${message}`);
  });

  test('is refused past the limits of size and nesting', async () => {
    expect(await result('json', `"${'x'.repeat(300_000)}"`)).toMatch(/exceeds the limit of 200000 bytes/);
    expect(await result('json', '['.repeat(50_000) + ']'.repeat(50_000))).toMatch(/nests deeper than the limit/);
  });

  test('keeps every digit, and any alias', async () => {
    const name = await answering('Item', '{"id": 9007199254740993, "data": [0.12345678901234567890123]}');
    const { text } = await app.post('/v1/graphql', { query: `{ it: ${name} { __proto__: id data } }` });
    expect(text).toBe('{"data":{"it":{"__proto__":9007199254740993,"data":[0.12345678901234567890123]}}}');
  });

  test('sets cookies from a query action, and together with a refusal', async () => {
    const query = `{ ${await answering('Int', 1)} }`;
    const cookies = ['a=1; HttpOnly', 'b=2; Expires=Wed, 21 Oct 2099 07:28:00 GMT'];
    respond = () => ({ headers: { 'set-cookie': cookies }, body: 1 });
    expect((await app.post('/v1/graphql', { query }, user)).headers.getSetCookie()).toEqual(cookies);

    respond = () => ({ status: 400, headers: { 'set-cookie': cookies }, body: { message: 'no', code: 'denied' } });
    const { headers, json } = await app.post('/v1/graphql', { query }, user);
    expect(headers.getSetCookie()).toEqual(cookies);
    expect(json).toEqual({ errors: [{ message: 'no', extensions: { code: 'denied', path: '$' } }] });
  });

  test('sets its cookies even if a later field fails', async () => {
    const name = await answering('Int', 1, { type: 'mutation', arguments: typed({ status: 'Int' }) });
    respond = ({ json: { input } }) => ({
      status: input.status,
      headers: { 'set-cookie': `from=${input.status}` },
      body: input.status === 200 ? 1 : { message: 'no' },
    });
    const query = `mutation { first: ${name}(status: 200) second: ${name}(status: 400) }`;
    const { headers, json } = await app.post('/v1/graphql', { query }, user);
    expect(json.errors).toMatchObject([{ message: 'no' }]);
    expect(headers.getSetCookie()).toEqual(['from=200', 'from=400']);
  });

  test("sets its cookies beside the auth webhook's", async () => {
    const hook = await startWebhook(() => ({ headers: { 'set-cookie': 'auth=1' }, body: { 'x-hasura-role': 'user' } }));
    const query = `{ ${await answering('Int', 1)} }`;
    const env = { HANDLER: handler.url, HASURA_GRAPHQL_AUTH_HOOK: hook.url };
    const hooked = await startRowcast({ database: app.database, env });
    respond = () => ({ status: 400, headers: { 'set-cookie': 'action=1' }, body: { message: 'no' } });
    expect((await hooked.request('/v1/graphql', { body: { query } })).headers.getSetCookie()).toEqual([
      'auth=1',
      'action=1',
    ]);
  });

  test('that is late or a crash is explained, with details for admins and no secret for anyone', async () => {
    const name = await answering('Int', 1, {
      handler: '{{HANDLER}}/{{TOKEN}}',
      timeout: 1,
      headers: [{ name: 'x-token', value_from_env: 'TOKEN' }],
    });
    const extensions = { code: 'unexpected', path: '$' };
    respond = () => gate().opened;
    expect((await app.graphql(`{ ${name} }`, user)).errors).toEqual([
      { message: 'http exception when calling webhook: response timeout after 1 s', extensions },
    ]);

    respond = () => ({ status: 502, body: 'stack trace' });
    const message = 'expecting 2xx or 4xx status code, but found 502';
    expect((await app.graphql(`{ ${name} }`, user)).errors).toEqual([{ message, extensions }]);
    const [error] = (await app.graphql(`{ ${name} }`)).errors;
    expect(error.extensions.internal).toMatchObject({
      request: { url: '{{HANDLER}}/{{TOKEN}}' },
      response: { status: 502, body: 'stack trace' },
    });
    expect(JSON.stringify(error) + app.logs()).not.toContain('sesame');
  });
});

describe('relationships', () => {
  test("follow the caller's permissions", async () => {
    const name = await answering('[Receipt]', [{ customer_id: 1 }, { customer_id: '2' }, {}, null]);
    expect((await app.graphql(`{ it: ${name} { customer { name } } }`, user)).data.it).toEqual([
      { customer: { name: 'Ada' } },
      { customer: null },
      { customer: null },
      null,
    ]);
    for (const selection of ['customer { secret }', 'purchases { id }']) {
      expect((await app.graphql(`{ ${name} { ${selection} } }`, user)).errors[0].message).toContain(
        'not found in type',
      );
    }
  });

  test('take arguments, aggregate, and match keys exactly', async () => {
    const name = await answering('[Receipt]', '[{"customer_id": 1}, {"customer_id": 9007199254740993}]');
    const selection = `customer { name } purchases(where: {total: {_gt: $least}}) { total }
      purchases_aggregate { aggregate { count } }`;
    const { data } = await app.graphql(`query ($least: Int!) { it: ${name} { ${selection} } }`, {
      variables: { least: 10 },
    });
    expect(data.it).toEqual([
      { customer: { name: 'Ada' }, purchases: [{ total: 20 }], purchases_aggregate: { aggregate: { count: 2 } } },
      { customer: { name: 'Big' }, purchases: [], purchases_aggregate: { aggregate: { count: 0 } } },
    ]);
  });

  test('are read by one statement, however many objects there are', async () => {
    const own = await startRowcast({
      sql: 'CREATE VIEW moment AS SELECT n AS id, statement_timestamp() AS at FROM generate_series(1, 500) n',
      env: { HANDLER: handler.url },
    });
    await own.track('moment');
    const relationships = [{ name: 'moment', type: 'object', remote_table: 'moment', field_mapping: { id: 'id' } }];
    await own.metadata('set_custom_types', {
      objects: [{ name: 'Hit', fields: typed({ id: 'Int!' }), relationships }],
    });
    await createAction(own, 'search', { type: 'query', output_type: '[Hit!]!' });
    respond = () => ({ body: Array.from({ length: 500 }, (_, index) => ({ id: 500 - index })) });
    const { search } = (await own.graphql('{ search { id moment { id at } } }')).data;
    expect(search.map(({ moment }) => moment.id)).toEqual(search.map(({ id }) => id));
    expect(new Set(search.map(({ moment }) => moment.at)).size).toBe(1);
  });
});

describe('permissions', () => {
  test('reach heirs at any depth, and nobody else', async () => {
    const query = `{ it: ${await answering('Int', 1)} }`;
    await app.metadata('add_inherited_role', { role_name: 'child', role_set: ['user', 'guest'] });
    await app.metadata('add_inherited_role', { role_name: 'grandchild', role_set: ['child', 'guest'] });
    expect((await app.graphql(query, { role: 'grandchild' })).data).toEqual({ it: 1 });
    expect((await app.graphql(query, { role: 'guest' })).errors[0].message).toContain(
      "not found in type: 'query_root'",
    );
    expect((await app.graphql('{ __type(name: "Item") { name } }', { role: 'guest' })).data.__type).toBeNull();
  });

  test('can preset arguments, which the role then cannot give', async () => {
    const name = await answering('Int', 1, { arguments: typed({ owner: 'Int!', plan: 'String!', q: 'String' }) });
    const argument_presets = { owner: 'X-Hasura-User-Id', plan: 'free' };
    await app.metadata('create_action_permission', { action: name, role: 'member', argument_presets });
    const ask = (args: string, session: object) => app.graphql(`{ ${name}(${args}) }`, { role: 'member', session });

    await ask('q: "x"', { 'user-id': 7 });
    expect(lastRequest().json.input).toEqual({ q: 'x', owner: 7, plan: 'free' });
    expect((await ask('owner: 1', { 'user-id': 7 })).errors[0].message).toContain("no argument named 'owner'");
    expect((await ask('q: "x"', {})).errors[0].message).toBe('missing session variable: "x-hasura-user-id"');
    expect((await ask('q: "x"', { 'user-id': 'me' })).errors[0].message).toContain('does not fit the argument "owner"');
  });

  test('can preset session variables inside objects and lists', async () => {
    const name = await answering('Int', 1, { arguments: typed({ line: 'Line', ids: '[Int!]', blob: 'Blob' }) });
    const me = 'X-Hasura-User-Id';
    const argument_presets = { line: { count: 1, more: [{ count: me }] }, ids: [me, 2], blob: { by: [me] } };
    await app.metadata('create_action_permission', { action: name, role: 'member', argument_presets });
    const ask = (session: object) => app.graphql(`{ ${name} }`, { role: 'member', session });

    await ask({ 'user-id': 7 });
    expect(lastRequest().json.input).toEqual({
      line: { count: 1, more: [{ count: 7 }] },
      ids: [7, 2],
      blob: { by: ['7'] },
    });
    expect((await ask({})).errors[0].message).toBe('missing session variable: "x-hasura-user-id"');
    expect((await ask({ 'user-id': 'me' })).errors[0].message).toContain('does not fit the argument "line"');
  });
});

test('the schema is valid, and shows the custom types', async () => {
  await answering('Item', null, { arguments: typed({ line: 'Line', blob: 'Blob' }) });
  const schema = buildClientSchema((await app.graphql(getIntrospectionQuery())).data);
  expect(validateSchema(schema)).toEqual([]);
  for (const part of ['HUGE @deprecated', '"""Anything"""\nscalar Blob', 'more: [Line!]']) {
    expect(printSchema(schema)).toContain(part);
  }
});
