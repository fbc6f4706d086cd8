import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { createAction, receipt, shop, subscribe } from '../actions/support.js';
import { cleanUp, eventually, startRowcast, startWebhook, type TestRowcast } from '../support/index.js';
import { addRemote, forum, grant, startRemote, WITH_PERMISSIONS, type TestRemote } from './support/remote.js';

let app: TestRowcast;
let remote: TestRemote;
let handlerDelayMs = 0;

const user = { role: 'user' };

beforeAll(async () => {
  const body = [1, 2, 1, null].map((customer_id) => ({ customer_id }));
  const handler = await startWebhook(() => sleep(handlerDelayMs, { body }));
  const env = { ...WITH_PERMISSIONS, HANDLER: handler.url, HASURA_GRAPHQL_ENABLE_APOLLO_FEDERATION: 'true' };
  [app, remote] = await Promise.all([startRowcast({ sql: shop, env }), startRemote(forum)]);
  await app.metadata('pg_track_table', { table: 'customer', apollo_federation_config: { enable: 'v1' } });
  await app.track('purchase');
  const permission = { columns: ['id'], filter: {} };
  await app.metadata('pg_create_select_permission', { table: 'customer', role: 'user', permission });

  await addRemote(app, 'forum', remote);
  await grant(app, 'forum', 'user', 'type Query { user(id: ID!): User } type User { name: String! broken: String }');
  const remote_field = { user: { arguments: { id: '$id' } } };
  const definition = { to_remote_schema: { remote_schema: 'forum', lhs_fields: ['id'], remote_field } };
  await app.metadata('pg_create_remote_relationship', { table: 'customer', name: 'profile', definition });

  await app.metadata('set_custom_types', { objects: [receipt] });
  await createAction(app, 'receipts', { type: 'query', output_type: '[Receipt!]!' }, 'user');
  await createAction(app, 'order', { kind: 'asynchronous', output_type: '[Receipt!]!' }, 'user');
});

const [ada, ben] = ['Ada', 'Ben'].map((name) => ({ profile: { name } }));
const receipts = [ada, ben, ada, null].map((customer) => ({ customer }));

test("a join below an action costs one call, and keeps to the role's grant", async () => {
  const before = remote.calls.length;
  expect(await app.graphql('{ receipts { customer { profile { name } } } }', user)).toEqual({ data: { receipts } });
  const { errors } = await app.graphql('{ receipts { customer { profile { email } } } }', user);
  expect(errors[0].message).toContain("'email' not found");
  expect(remote.calls.length).toBe(before + 1);
});

test("a join below an asynchronous action reaches a subscriber who has waited past the role's time limit", async () => {
  await app.metadata('set_api_limits', { time_limit: { global: 2 } });
  cleanUp(() => app.metadata('remove_api_limits', {}));
  handlerDelayMs = 2500;
  cleanUp(() => (handlerDelayMs = 0));
  const { order: id } = (await app.graphql('mutation { order }', user)).data;
  const selection = `{ order(id: "${id}") { output { customer { profile { name } } } } }`;
  const { results } = subscribe(app, `subscription ${selection}`, user);
  const expected = { data: { order: { output: receipts } } };
  await eventually(() => expect(results.at(-1)).toEqual(expected));
  expect(await app.graphql(selection, user)).toEqual(expected);
});

test('a join below _entities costs one call', async () => {
  const before = remote.calls.length;
  const query =
    'query ($keys: [_Any!]!) { _entities(representations: $keys) { ... on customer { profile { name } } } }';
  const keys = [2, 404, 1, 2].map((id) => ({ __typename: 'customer', id }));
  expect(await app.graphql(query, { ...user, variables: { keys } })).toEqual({
    data: { _entities: [ben, null, ada, ben] },
  });
  expect(remote.calls.length).toBe(before + 1);
});

test("the remote's errors are placed at the object that they belong to", async () => {
  const query = `{ receipts { customer { profile { broken } } }
    _entities(representations: [{ __typename: "customer", id: 2 }]) { ... on customer { profile { broken } } } }`;
  const { errors } = await app.graphql(query, user);
  expect(errors.map(({ path }) => path.join('.')).sort()).toEqual([
    '_entities.0.profile.broken',
    'receipts.1.customer.profile.broken',
  ]);
});
