import { buildSchema, introspectionFromSchema } from 'graphql';
import { expect, test } from 'vitest';
import { eventually, startRowcast, startWebhook } from '../support/index.js';
import { addRemote, forum, grant, messageOf, startRemote, WITH_PERMISSIONS } from './support/remote.js';

const sql = 'CREATE TABLE note (id int PRIMARY KEY); INSERT INTO note VALUES (1)';
const serving = (fields: string) => ({
  typeDefs: `type Query { ${fields} }`,
  resolvers: { Query: Object.fromEntries(fields.match(/\w+(?=:)/g).map((name) => [name, () => 1])) },
});
const inconsistent = async (app) => (await app.metadata('get_inconsistent_metadata')).inconsistent_objects;

test('a remote is introspected only when it is added, moved or reloaded', async () => {
  const [app, remote, moved] = await Promise.all([
    startRowcast({ sql }),
    startRemote(serving('a: Int')),
    startRemote(serving('m: Int')),
  ]);
  await addRemote(app, 'it', remote);
  await app.track('note');
  await app.metadata('update_remote_schema', { name: 'it', definition: { url: remote.url, timeout_seconds: 5 } });
  await app.metadata('replace_metadata', await app.metadata('export_metadata'));
  expect(remote.introspections).toHaveLength(1);

  remote.change(serving('b: Int'));
  expect(messageOf(await app.graphql('{ b }'))).toContain('not found');
  expect(await app.metadata('reload_remote_schema', { name: 'it' })).toEqual({ message: 'success' });
  expect(await app.graphql('{ b }')).toEqual({ data: { b: 1 } });

  remote.change(serving('c: Int'));
  await app.metadata('reload_metadata', { reload_remote_schemas: false });
  expect(remote.introspections).toHaveLength(2);
  await app.metadata('reload_metadata', { reload_remote_schemas: ['it'] });
  expect(await app.graphql('{ c }')).toEqual({ data: { c: 1 } });

  await app.metadata('update_remote_schema', { name: 'it', definition: { url: moved.url } });
  expect(await app.graphql('{ m }')).toEqual({ data: { m: 1 } });
  await app.metadata('remove_remote_schema', { name: 'it' });
  expect(messageOf(await app.graphql('{ m }'))).toContain('not found');
});

test('a reload reaches the other instances', async () => {
  const [app, remote] = await Promise.all([startRowcast(), startRemote(serving('a: Int'))]);
  await addRemote(app, 'it', remote);
  const other = await startRowcast({ database: app.database });
  remote.change(serving('b: Int'));
  await app.metadata('reload_remote_schema', { name: 'it' });
  await eventually(async () => expect(await other.graphql('{ b }')).toEqual({ data: { b: 1 } }));
});

test('bad commands are refused with their cause, and change nothing', async () => {
  const [app, remote] = await Promise.all([startRowcast(), startRemote(forum)]);
  const closed = await startWebhook(() => ({ body: { errors: [{ message: 'introspection is off' }] } }));
  const odd = await startWebhook(() => ({ body: { data: { __schema: {} } } }));
  await addRemote(app, 'forum', remote);
  const before = await app.metadata('export_metadata');
  const add = (definition: object) => ['add_remote_schema', { name: 'new', definition }];
  for (const [[type, args], code, words] of [
    [['add_remote_schema', { name: 'forum', definition: { url: remote.url } }], 'already-exists', 'already exists'],
    [add({}), 'parse-failed', 'exactly one of "url" and "url_from_env"'],
    [add({ url: 'forum' }), 'invalid-configuration', 'valid http or https URL'],
    [add({ url_from_env: 'NOWHERE' }), 'invalid-configuration', 'NOWHERE'],
    [add({ url: closed.url }), 'invalid-configuration', 'refused introspection: introspection is off'],
    [add({ url: odd.url }), 'invalid-configuration', 'gave no usable schema'],
    [add({ url: remote.url }), 'invalid-configuration', 'also defined by remote_schema forum'],
    [['update_remote_schema', { name: 'x', definition: { url: remote.url } }], 'not-exists', '"x" does not exist'],
    [['remove_remote_schema', { name: 'x' }], 'not-exists', '"x" does not exist'],
    [['reload_remote_schema', { name: 'x' }], 'not-exists', '"x" does not exist'],
    [['introspect_remote_schema', { name: 'x' }], 'not-exists', '"x" does not exist'],
    [['drop_remote_schema_permissions', { remote_schema: 'forum', role: 'r' }], 'not-exists', 'role: "r"'],
  ]) {
    await expect(app.metadata(type, args)).rejects.toMatchObject({ code, error: expect.stringContaining(words) });
  }
  await expect(grant(app, 'forum', 'user', 'type Query { echo: String }')).rejects.toMatchObject({
    error: expect.stringContaining('HASURA_GRAPHQL_ENABLE_REMOTE_SCHEMA_PERMISSIONS'),
  });
  expect(await app.metadata('export_metadata')).toEqual(before);
});

test("introspect_remote_schema gives the remote's own schema, before any renaming", async () => {
  const [app, remote] = await Promise.all([startRowcast(), startRemote(forum)]);
  await addRemote(app, 'forum', remote, { customization: { type_names: { prefix: 'F' } } });
  const { data } = await app.metadata('introspect_remote_schema', { name: 'forum' });
  expect(data.__schema.queryType.name).toBe('Query');
  expect(data.__schema.types.map(({ name }) => name)).toContain('User');
});

test('metadata is exported as it was given, with secrets by name', async () => {
  const remote = await startRemote(forum);
  const app = await startRowcast({ sql, env: { ...WITH_PERMISSIONS, FORUM_URL: remote.url, FORUM_KEY: 'secret' } });
  const call = { remote_field: { user: { arguments: { id: '$id' } } }, remote_schema: 'forum' };
  const toNote = {
    field_mapping: { id: 'id' },
    relationship_type: 'object',
    source: 'default',
    table: { name: 'note', schema: 'public' },
  };
  const metadata = await app.metadata('export_metadata');
  metadata.sources[0].tables = [
    {
      table: toNote.table,
      remote_relationships: [
        { definition: { to_remote_schema: { lhs_fields: ['id'], ...call } }, name: 'newer' },
        { definition: { hasura_fields: ['id'], ...call }, name: 'older' },
      ],
    },
  ];
  metadata.remote_schemas = [
    {
      name: 'forum',
      definition: {
        url_from_env: 'FORUM_URL',
        timeout_seconds: 60,
        customization: { type_names: { prefix: 'F', mapping: {} } },
        headers: [{ name: 'x-key', value_from_env: 'FORUM_KEY' }],
        forward_client_headers: true,
      },
      comment: 'The forum.',
      permissions: [{ role: 'user', definition: { schema: 'type Query { echo: String }' } }],
      remote_relationships: [
        { relationships: [{ definition: { to_source: toNote }, name: 'note' }], type_name: 'User' },
      ],
    },
  ];
  await app.metadata('replace_metadata', metadata);
  expect(await app.metadata('export_metadata')).toEqual(metadata);
  expect(await app.graphql('{ note { older { name } newer { note { id } } } }')).toEqual({
    data: { note: [{ older: { name: 'Ada' }, newer: { note: { id: 1 } } }] },
  });
});

test('a remote that is down at start is an inconsistency, the rest serves, and it heals by itself', async () => {
  const [first, remote] = await Promise.all([startRowcast({ sql }), startRemote(forum)]);
  await first.track('note');
  await first.metadata('add_remote_schema', { name: 'forum', definition: { url: remote.url } });
  const join = { hasura_fields: ['id'], remote_schema: 'forum', remote_field: { user: { arguments: { id: '$id' } } } };
  await first.metadata('pg_create_remote_relationship', { table: 'note', name: 'user', ...join });
  await Promise.all([first.stop(), remote.close()]);

  const app = await startRowcast({ database: first.database });
  expect(await inconsistent(app)).toMatchObject([
    { type: 'remote_schema', name: 'remote_schema forum', reason: expect.stringContaining('could not be reached') },
    { type: 'remote_relationship' },
  ]);
  expect(await app.graphql('{ note { id } }')).toEqual({ data: { note: [{ id: 1 }] } });
  await app.metadata('pg_create_select_permission', {
    table: 'note',
    role: 'user',
    permission: { columns: '*', filter: {} },
  });

  await startRemote(forum, { port: remote.port });
  await eventually(async () => expect(await inconsistent(app)).toEqual([]));
  expect(await app.graphql('{ note { user { name } } }')).toEqual({ data: { note: [{ user: { name: 'Ada' } }] } });
});

test('a remote that never answers does not hold up the start for its whole timeout', async () => {
  let isSilent = false;
  const body = { data: introspectionFromSchema(buildSchema('type Query { a: Int }')) };
  const server = await startWebhook(() => (isSilent ? new Promise(() => {}) : { body }));
  const first = await startRowcast();
  await first.metadata('add_remote_schema', { name: 'slow', definition: { url: server.url, timeout_seconds: 3600 } });
  isSilent = true;

  const app = await startRowcast({ database: first.database });
  expect(await inconsistent(app)).toMatchObject([{ reason: expect.stringContaining('did not answer within 3 s') }]);
  await app.metadata('drop_inconsistent_metadata');
  expect(await app.metadata('export_metadata')).not.toHaveProperty('remote_schemas');
});

test('a reload keeps the schema if the remote is down, and reports what a changed one breaks', async () => {
  const [app, remote] = await Promise.all([
    startRowcast({ sql, env: WITH_PERMISSIONS }),
    startRemote(serving('a: Int b: Int')),
  ]);
  await app.track('note');
  await addRemote(app, 'it', remote);
  await grant(app, 'it', 'user', 'type Query { a: Int b: Int }');

  remote.change(serving('b: Int'));
  const { inconsistent_objects } = await app.metadata('reload_remote_schema', { name: 'it' });
  expect(inconsistent_objects).toMatchObject([{ type: 'remote_schema_permission' }]);
  expect(messageOf(await app.graphql('{ b }', { role: 'user' }))).toContain('not found');

  remote.change(serving('note: Int'));
  await app.metadata('reload_remote_schema', { name: 'it' });
  expect(await inconsistent(app)).toMatchObject([{ type: 'remote_schema' }]);
  expect(await app.graphql('{ note { id } }')).toEqual({ data: { note: [{ id: 1 }] } });

  remote.change(serving('a: Int b: Int'));
  await app.metadata('reload_remote_schema', { name: 'it' });
  await remote.close();
  await expect(app.metadata('reload_remote_schema', { name: 'it' })).rejects.toMatchObject({
    code: 'remote-schema-error',
  });
  expect(await inconsistent(app)).toEqual([]);
});
