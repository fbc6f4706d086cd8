import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase, eventually, startRowcast, startWebhook, waitFor, writeFiles } from '../support/index.js';
import { createProject, TABLES } from './sample.js';

const files = {
  'migrations/default/1_note/up.sql': 'CREATE TABLE note (id int); INSERT INTO note VALUES (1)',
  [`${TABLES}/tables.yaml`]: '- table: note\n',
};
const oneNote = { data: { note: [{ id: 1 }] } };

test('instances that start together apply the folders once', async () => {
  const [project, database] = [createProject(files), await createDatabase()];
  const env = {
    HASURA_GRAPHQL_MIGRATIONS_DIR: join(project, 'migrations'),
    HASURA_GRAPHQL_METADATA_DIR: join(project, 'metadata'),
  };
  for (const app of await Promise.all([1, 2, 3].map(() => startRowcast({ database, env })))) {
    expect(await app.graphql('{ note { id } }')).toEqual(oneNote);
  }
});

test('a migration may build on the event log, and .env supplies variables', async () => {
  const hook = await startWebhook();
  const project = createProject({
    '.env': `HOOK=${hook.url}`,
    'migrations/default/1_note/up.sql':
      'CREATE TABLE note (id int); CREATE VIEW log AS SELECT id FROM hdb_catalog.event_log',
    [`${TABLES}/tables.yaml`]: `- { table: note, event_triggers: [{ name: noted, webhook: "{{HOOK}}", definition: { insert: { columns: "*" } } }] }`,
  });
  const app = await startRowcast({ env: { ROWCAST_PROJECT_DIR: project } });
  await app.sql('INSERT INTO note VALUES (1)');
  expect(await app.sql('SELECT id FROM log')).toEqual([{ id: (await hook.received())[0].json.id }]);
});

test('a broken project keeps the server from starting', async () => {
  const project = createProject({ ...files, 'migrations/default/2_bad/up.sql': '\nSELEC 1' });
  await expect(startRowcast({ env: { ROWCAST_PROJECT_DIR: project } })).rejects.toThrow(
    /2_bad\/up.sql:2: syntax error/,
  );
});

test('saved files are applied, and a broken edit leaves the last good state serving', async () => {
  const project = createProject(files);
  const app = await startRowcast({ env: { ROWCAST_PROJECT_DIR: project, ROWCAST_WATCH: 'true' } });
  const brokenEdits = [
    [{ [`${TABLES}/tables.yaml`]: '- table: [' }, 'tables.yaml:1'],
    [{ [`${TABLES}/tables.yaml`]: '- table: tag' }, 'table tag in source default: no such table'],
    [{ 'migrations/default/2_tag/up.sql': 'DROP TABLE note; CREATE TABEL tag (id int)' }, '2_tag/up.sql:1'],
  ] as const;
  for (const [edit, message] of brokenEdits) {
    writeFiles(project, edit);
    await waitFor(() => app.logs().includes(message));
    expect(await app.graphql('{ note { id } }')).toEqual(oneNote);
  }
  writeFiles(project, { 'migrations/default/2_tag/up.sql': 'CREATE TABLE tag (id int)' });
  await eventually(async () => expect(await app.graphql('{ tag { id } }')).toEqual({ data: { tag: [] } }));
});

test('a migration that was created empty is not applied before it is written', async () => {
  const project = createProject(files);
  const app = await startRowcast({ env: { ROWCAST_PROJECT_DIR: project, ROWCAST_WATCH: 'true' } });
  writeFiles(project, { 'migrations/default/2_more/up.sql': '' });
  await waitFor(() => app.logs().includes('2_more is empty'));
  writeFiles(project, { 'migrations/default/2_more/up.sql': 'INSERT INTO note VALUES (2)' });
  await eventually(async () => expect(await app.sql('SELECT FROM note')).toHaveLength(2));
});
