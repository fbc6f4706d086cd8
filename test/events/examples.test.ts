import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { freePort } from '../../src/postgres/embedded.js';
import { ADMIN_SECRET } from '../support/client.mjs';
import { startDaemon } from '../support/daemons.mjs';
import { cleanUp, eventually, needs, redisUrl, spawnRowcast } from '../support/index.js';
import { settled } from './support.js';

/** Runs an example's project and its service, as its README does. */
async function startExample(name: string, urlVariable: string) {
  const folder = fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));
  const port = String(await freePort());
  const url = `http://127.0.0.1:${port}`;
  const shared = { SERVICE_SECRET: 'shared-secret', HASURA_GRAPHQL_ADMIN_SECRET: ADMIN_SECRET };
  const app = await spawnRowcast({ args: ['serve', '--project', folder], env: { ...shared, [urlVariable]: url } });
  const env = { ...shared, PORT: port, ROWCAST_URL: app.url, REDIS_URL: redisUrl, CACHE_PREFIX: app.database.name };
  const service = await startDaemon(process.execPath, [`${folder}/service.mjs`], /listening/, { env });
  cleanUp(() => service.stop());
  return { app, url };
}

test('the cache example serves from Redis until a row changes', async (context) => {
  needs(context, 'Redis');
  const { app, url } = await startExample('cache-invalidation', 'CACHE_SERVICE_URL');
  const read = async (id) => {
    const response = await fetch(`${url}/products/${id}`);
    return [response.headers.get('x-cache'), (await response.json())?.price];
  };
  expect([await read(1), await read(1), await read(2), await read(2)]).toEqual([
    ['miss', 24.9],
    ['hit', 24.9],
    ['miss', undefined],
    ['hit', undefined],
  ]);
  await app.sql(`UPDATE products SET price = 30; INSERT INTO products VALUES (2, 'Cup', 5)`);
  await settled(app);
  expect([await read(1), await read(2)]).toEqual([
    ['miss', 30],
    ['miss', 5],
  ]);
  expect((await fetch(`${url}/forget`, { method: 'POST', body: '[]' })).status).toBe(401);
  await app.sql('DELETE FROM products');
  await settled(app);
});

test('the sync example copies new and changed rows, late commits included', async () => {
  const { app } = await startExample('table-sync', 'SYNC_SERVICE_URL');
  const differing = 'SELECT count(*)::integer FROM (TABLE notes EXCEPT TABLE notes_copy) rows';
  async function fireAndCompare() {
    await eventually(async () =>
      expect(
        await app.sql(`UPDATE hdb_catalog.hdb_cron_events SET scheduled_time = now() WHERE scheduled_time =
          (SELECT max(scheduled_time) FROM hdb_catalog.hdb_cron_events) RETURNING id`),
      ).toHaveLength(1),
    );
    await eventually(async () => expect(await app.sql(differing)).toEqual([{ count: 0 }]));
    await eventually(async () =>
      expect(await app.sql(`SELECT FROM hdb_catalog.hdb_cron_events WHERE status = 'locked'`)).toEqual([]),
    );
  }
  const late = await app.database.connect();
  await late.query(`BEGIN; INSERT INTO notes VALUES (0, 'late')`);
  await app.sql(`INSERT INTO notes SELECT n, 'first' FROM generate_series(1, 1200) n`);
  await fireAndCompare();
  await late.query('COMMIT');
  await app.sql(`UPDATE notes SET value = 'second', is_deleted = id = 2 WHERE id IN (1, 2)`);
  await fireAndCompare();
  expect(await app.sql('SELECT FROM notes_copy')).toHaveLength(1201);
});
