import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { Database } from '../../src/postgres/database.js';
import { migrate } from '../../src/postgres/migrate.js';
import { cleanUp, createDatabase, createFolder } from '../support/index.js';

const first = { '001-table.sql': 'CREATE TABLE hdb_catalog.demo (a int); INSERT INTO hdb_catalog.demo VALUES (1)' };
const second = { ...first, '002-column.sql': 'ALTER TABLE hdb_catalog.demo ADD b int DEFAULT 2' };

async function setUp() {
  const { options, sql } = await createDatabase();
  const database = new Database(options);
  cleanUp(() => database.close());
  const run = async (files) => {
    const folder = pathToFileURL(`${await createFolder(files)}/`);
    await database.transaction((connection) => migrate(connection, 'demo', folder));
  };
  return { run, rows: () => sql('SELECT * FROM hdb_catalog.demo') };
}

test('instances that start together apply each migration once, and keep what was stored', async () => {
  const { run, rows } = await setUp();
  await Promise.all([run(first), run(first), run(first)]);
  await Promise.all([run(second), run(second)]);
  expect(await rows()).toEqual([{ a: 1, b: 2 }]);
});

test('a failing migration leaves the earlier version whole', async () => {
  const { run, rows } = await setUp();
  await run(first);
  await expect(run({ ...second, '003-broken.sql': 'SELECT 1 / 0' })).rejects.toThrow('division by zero');
  expect(await rows()).toEqual([{ a: 1 }]);
});

test('tables from a newer release are refused', async () => {
  const { run } = await setUp();
  await run(second);
  await expect(run(first)).rejects.toThrow(/version 2.*upgrade Rowcast/);
});
