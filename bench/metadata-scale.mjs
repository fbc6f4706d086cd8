// How loading, changing and serving metadata grow with the schema.
// TABLES sets the size of the generated schema. HUGE_SCHEMA names a folder with Hasura's benchmark of that name.
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { getIntrospectionQuery } from 'graphql';
import { generatedMetadata, ROLES, schemaBatches, tableName } from './metadata/generated-schema.mjs';
import { benchmark, median, printTable, startPostgres, startServer } from './support/index.mjs';

const TABLES = Number(process.env.TABLES ?? 1000);
const APPLIES = Number(process.env.APPLIES ?? 50);
const HUGE_SCHEMA = process.env.HUGE_SCHEMA;
const RUNS = 5;
const SETTLE_MS = 6000;
const MB = 2 ** 20;

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** After a pause and a full collection: V8 gives back the room it keeps for garbage only when little is being made. */
async function memoryOf(app) {
  await sleep(SETTLE_MS);
  const seen = app.logs().length;
  app.child.kill('SIGUSR2');
  for (;;) {
    const line = /^memory (.*)\n/m.exec(app.logs().slice(seen));
    if (line) return JSON.parse(line[1]);
    await sleep(10);
  }
}

async function generated(postgres, count) {
  const database = await postgres.createDatabase();
  for (const batch of schemaBatches(count + RUNS)) await database.sql(batch);
  return {
    name: `generated, ${count.toLocaleString('en-US')} tables`,
    database,
    metadata: (variant) => generatedMetadata(count, 100 + variant),
    untracked: Array.from({ length: RUNS }, (_, index) => tableName(count + index)),
    roles: ROLES,
  };
}

async function hugeSchema(postgres) {
  const read = (file) => gunzipSync(readFileSync(`${HUGE_SCHEMA}/${file}.gz`)).toString();
  // The embedded Postgres has no PostGIS, so its columns become plain points.
  const dump = read('dump.sql')
    .replace(/^.*EXTENSION.*"postgis".*$/gm, '')
    .replace(/"public"\."(geometry|geography)"(\(.*?\))?/g, 'point');
  const database = await postgres.createDatabase(dump);
  const { args } = JSON.parse(read('replace_metadata.json'));
  const tracked = new Set(args.tables.map(({ table }) => table.name));
  const all = await database.sql(`SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`);
  const permissions = args.tables.flatMap((table) => table.select_permissions ?? []);
  const uses = (role) => permissions.filter((permission) => permission.role === role).length;
  return {
    name: `huge-schema, ${args.tables.length} tables`,
    database,
    metadata(variant) {
      for (const { permission } of permissions) permission.limit = 100 + variant;
      return args;
    },
    untracked: all.flatMap(({ name }) => (tracked.has(name) ? [] : name)).slice(0, RUNS),
    // The ten that may see the most.
    roles: [...new Set(permissions.map(({ role }) => role))].sort((a, b) => uses(b) - uses(a)).slice(0, 10),
  };
}

/** Each role reads every table that it may. */
async function readTables(app, { metadata, roles }) {
  const rootField = ({ table: { schema, name }, configuration }) =>
    configuration?.custom_name ?? (schema === 'public' ? name : `${schema}_${name}`);
  const { tables } = metadata(0);
  for (const role of roles) {
    const readable = tables.filter((table) => table.select_permissions?.some((item) => item.role === role));
    for (let start = 0; start < readable.length; start += 50) {
      const fields = readable.slice(start, start + 50).map((table) => `${rootField(table)}(limit: 1) { __typename }`);
      const { errors } = await app.graphql(`{ ${fields} }`, { role, session: { 'user-id': 1 } });
      // Rules that want other session variables fail only after the query has been planned.
      if (errors && errors[0].extensions.code !== 'not-found') throw new Error(JSON.stringify(errors));
    }
  }
}

async function introspect(app, { roles }) {
  for (const role of roles) {
    const { text } = await app.post('/v1/graphql', { query: getIntrospectionQuery() }, { role });
    if (!text.startsWith('{"data"')) throw new Error(text.slice(0, 2000));
  }
}

async function measure(subject) {
  const { database, metadata, untracked } = subject;
  await database.sql('ANALYZE');
  const nodeArgs = ['--expose-gc', '--import', new URL('metadata/report-memory.mjs', import.meta.url).href];
  const app = await startServer(database, {}, { nodeArgs });
  const bodyOf = (variant) => JSON.stringify({ type: 'replace_metadata', args: metadata(variant) });
  const apply = async (body) => {
    const { status, text } = await app.post('/v1/metadata', body);
    if (status !== 200) throw new Error(text.slice(0, 2000));
  };

  await apply(bodyOf(0));
  const first = await memoryOf(app);
  for (let variant = 1; variant < APPLIES; variant++) await apply(bodyOf(variant));
  const last = await memoryOf(app);

  const loads = [];
  const body = bodyOf(0);
  for (let run = 0; run < RUNS; run++) {
    await app.metadata('clear_metadata');
    loads.push(await timed(() => apply(body)));
  }
  const tracks = [];
  for (const table of untracked) tracks.push(await timed(() => app.metadata('pg_track_table', { table })));
  await app.stop();

  const restarted = await startServer(database, {}, { nodeArgs });
  await readTables(restarted, subject);
  const serving = await memoryOf(restarted);
  await introspect(restarted, subject);
  const introspected = await memoryOf(restarted);
  await restarted.stop();
  return { name: subject.name, load: median(loads), track: median(tracks), first, last, serving, introspected };
}

await benchmark(async () => {
  const postgres = await startPostgres({ max_locks_per_transaction: 1024 });
  const small = await measure(await generated(postgres, TABLES / 10));
  const large = await measure(await generated(postgres, TABLES));
  const huge = HUGE_SCHEMA && existsSync(HUGE_SCHEMA) ? [await measure(await hugeSchema(postgres))] : [];
  const results = [small, large, ...huge];

  printTable(
    'Tracking one more table (target: at most 0.2 of a full load)',
    results.map(({ name, load, track }) => ({
      Schema: name,
      'Full load, ms': load,
      'One table, ms': track,
      Ratio: track / load,
    })),
  );
  printTable(
    `Memory after 1 and after ${APPLIES} applies that each change every select permission (target: at most 1.2 times)`,
    results.map(({ name, first, last }) => ({
      Schema: name,
      'Heap after 1, MB': first.heapUsed / MB,
      'Heap ratio': last.heapUsed / first.heapUsed,
      'Resident after 1, MB': first.rss / MB,
      'Resident ratio': last.rss / first.rss,
    })),
  );
  printTable(
    'Ten roles that have each read every table, and then each fetched their whole schema (target: under 500 MB)',
    results.map(({ name, serving, introspected }) => ({
      Schema: name,
      'Heap, MB': serving.heapUsed / MB,
      'Resident, MB': serving.rss / MB,
      'Heap after introspection': introspected.heapUsed / MB,
      'Resident after introspection': introspected.rss / MB,
      'Peak resident': introspected.peak / MB,
    })),
  );
  console.log(
    `\nTen times the tables load in ${(large.load / small.load).toFixed(1)} times as long (target: at most 12).`,
  );
  if (huge.length === 0) console.log('huge-schema was left out: set HUGE_SCHEMA to its folder.');
});
