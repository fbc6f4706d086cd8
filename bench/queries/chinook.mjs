import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { extraTables } from './workloads.mjs';

const read = (file) => readFileSync(new URL(`../../../shared/data/chinook/${file}`, import.meta.url));

export const createChinook = (postgres) =>
  postgres.createDatabase(`${gunzipSync(read('dump.sql.gz'))}; ${extraTables}; ANALYZE`);

export async function trackChinook(app) {
  await app.metadata('replace_metadata', JSON.parse(read('replace_metadata.json')).args);
  await app.track('Play');
}
