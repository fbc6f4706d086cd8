import { expect, test } from 'vitest';
import { createDatabase, eventually, startPgBouncer, startPrivatePostgres, startRowcast } from '../support/index.js';

test('inconsistent metadata is a warning, and an error only when strict', async () => {
  const app = await startRowcast({ sql: 'CREATE TABLE note (id int)' });
  await app.track('note');
  expect(await app.request('/healthz?strict=true')).toMatchObject({ status: 200, text: 'OK' });
  await app.sql('DROP TABLE note');
  await app.metadata('reload_metadata');
  expect(await app.request('/hasura/healthz')).toMatchObject({
    status: 200,
    text: 'WARN: inconsistent objects in schema',
  });
  expect((await app.request('/healthz?strict=true')).status).toBe(500);
});

test('health follows the database down and up again', async () => {
  const postgres = await startPrivatePostgres();
  const app = await startRowcast({ database: await createDatabase('', postgres) });
  await postgres.stop();
  expect(await app.request('/healthz')).toMatchObject({ status: 500, text: 'ERROR' });
  await postgres.start();
  await eventually(async () => expect((await app.request('/healthz')).status).toBe(200));
});

test('behind a pooler, LISTEN goes to the direct URL', async (context) => {
  const database = await createDatabase('CREATE TABLE note (id int)');
  const env = {
    HASURA_GRAPHQL_DATABASE_URL: (await startPgBouncer(context, database)).url,
    HASURA_GRAPHQL_USE_PREPARED_STATEMENTS: 'false',
    HASURA_GRAPHQL_SCHEMA_SYNC_POLL_INTERVAL: '3600000',
    ROWCAST_DIRECT_DATABASE_URL: database.url,
  };
  const [first, second] = [await startRowcast({ database, env }), await startRowcast({ database, env })];
  await first.track('note');
  await eventually(async () => expect(await second.graphql('{ note { id } }')).toEqual({ data: { note: [] } }));
});
