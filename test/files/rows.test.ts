import { expect, test } from 'vitest';
import { cleanUp, startWebhook } from '../support/index.js';
import { FILES_TABLE as table, startFiles, user } from './support.js';

const app = await startFiles({ ROWCAST_FILES_RULE: 'owner-only' });
const [ann, bob] = [{ as: user('ann') }, { as: user('bob') }];
const own = { user_id: { _eq: 'X-Hasura-User-Id' } };

await app.track(table);
for (const [kind, permission] of Object.entries({
  select: { columns: '*', filter: own },
  insert: { columns: '*', check: own },
  update: { columns: '*', filter: own },
  delete: { filter: own },
})) {
  await app.metadata(`pg_create_${kind}_permission`, { table, role: 'user', permission });
}

const change = (id, set, caller) =>
  app.graphql(
    `mutation { update_filestore_files_by_pk(pk_columns: {file_id: "${id}"}, _set: ${set}) { file_id } }`,
    caller.as,
  );

test('event triggers hear of each upload, replacement and deletion once, and of who made it', async () => {
  const hook = await startWebhook();
  const all = { columns: '*' };
  const trigger = { name: 'changed', table, webhook: hook.url, insert: all, update: all, delete: all };
  await app.metadata('pg_create_event_trigger', trigger);
  cleanUp(() => app.metadata('pg_delete_event_trigger', { name: 'changed' }));
  await app.put('watched', 'one', ann);
  await app.put('watched', 'three', ann);
  await app.delete('watched', ann);
  const events = (await hook.received(3)).map(({ json: { event } }) => event);
  expect(events.map(({ op, data }) => [op, data.new?.file_size]).sort()).toEqual([
    ['DELETE', undefined],
    ['INSERT', 3],
    ['UPDATE', 5],
  ]);
  expect(events[0].session_variables).toMatchObject({ 'x-hasura-user-id': 'ann' });
  expect(await app.sql('SELECT FROM hdb_catalog.event_log')).toHaveLength(3);
});

test.each([
  ['a mutation', () => app.graphql('mutation { delete_filestore_files(where: {}) { affected_rows } }', ann.as)],
  ['TRUNCATE', () => app.sql('TRUNCATE filestore.files CASCADE')],
  [
    'a replica',
    () => app.sql('BEGIN; SET LOCAL session_replication_role = replica; DELETE FROM filestore.files; COMMIT'),
  ],
])('the bytes go when the rows are deleted by %s', async (_way, remove) => {
  await Promise.all(Array.from({ length: 35 }, (_, index) => app.put(`doomed-${index}`, 'x', ann)));
  await remove();
  expect((await app.get('doomed-0')).status).toBe(404);
  await app.tidy();
  expect(app.store.objects()).toEqual([]);
});

test('a deletion that is rolled back keeps the bytes', async () => {
  await app.put('spared', 'still here');
  await app.sql('BEGIN; DELETE FROM filestore.files; ROLLBACK');
  await app.tidy();
  expect((await app.get('spared')).text).toBe('still here');
});

test('a row takes its bytes along when it is renamed or given away', async () => {
  await app.put('before', 'gift', ann);
  await change('before', '{file_id: "after", user_id: "bob"}', { as: {} });
  expect([(await app.get('before')).status, (await app.get('after', ann)).status]).toEqual([404, 404]);
  expect((await app.get('after', bob)).text).toBe('gift');
});

test("no change to one's own row leads to the bytes of another", async () => {
  await app.put('hers', 'secret', ann);
  await app.put('his', 'own', bob);
  const [{ sha256 }] = await app.sql(`SELECT sha256 FROM filestore.files WHERE file_id = 'hers'`);
  expect((await change('his', '{file_id: "hers"}', bob)).errors).toHaveLength(1);
  expect((await change('his', `{sha256: "${sha256}", file_size: 6}`, bob)).errors).toBeUndefined();
  expect((await app.get('his', bob)).text).toBe('own');

  await app.sql(`DELETE FROM filestore.files WHERE file_id = 'hers'`);
  const row = `{file_id: "hers", user_id: "bob", user_role: "user", content_type: "a/b", file_size: 6, sha256: "${sha256}"}`;
  const inserted = await app.graphql(`mutation { insert_filestore_files_one(object: ${row}) { file_id } }`, bob.as);
  expect(inserted.errors).toBeUndefined();
  expect((await app.get('hers', bob)).status).toBe(404);
  await app.put('hers', 'filled in', bob);
  expect((await app.get('hers', bob)).text).toBe('filled in');
});

test("an upload whose row the application's trigger renames is undone", async () => {
  await app.sql(`
    CREATE FUNCTION lower_id() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.file_id = lower(NEW.file_id); RETURN NEW; END';
    CREATE TRIGGER lower_id BEFORE INSERT ON filestore.files FOR EACH ROW EXECUTE FUNCTION lower_id()`);
  cleanUp(() => app.sql('DROP FUNCTION lower_id CASCADE'));
  expect((await app.put('LOUD', 'x')).json.internal).toContain('a trigger on filestore.files');
  await app.tidy();
});

test("the application's own columns and constraints hold", async () => {
  await app.put('avatar', 'face', ann);
  await app.runSql(`
    ALTER TABLE filestore.files ADD caption text, ADD CONSTRAINT no_video CHECK (content_type NOT LIKE 'video/%');
    CREATE TABLE profile (avatar text REFERENCES filestore.files);
    INSERT INTO profile VALUES ('avatar')`);
  const video = await app.put('avatar', 'film', { ...ann, headers: { 'content-type': 'video/mp4' } });
  expect(video).toMatchObject({ status: 400, json: { error: expect.stringContaining('no_video') } });
  expect(await app.delete('avatar', ann)).toMatchObject({ status: 400, json: { code: 'constraint-violation' } });
  await app.tidy();
  expect((await app.get('avatar', ann)).text).toBe('face');
  expect((await app.put('avatar', 'new face', ann)).status).toBe(200);
});
