// Times `rowcast import csv` against psql's \copy, and compares its memory for a tenth of the rows and for all.
// Usage: node bench/import.mjs [rows]
import { execFile } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ADMIN_SECRET } from '../test/support/client.mjs';
import { cleanEnvironment, isInstalled } from '../test/support/daemons.mjs';
import { benchmark, median, printTable, startPostgres, startServer } from './support/index.mjs';

const ROWS = Number(process.argv[2] ?? 1_000_000);
const ROUNDS = 3;
const COLUMNS = 'id integer, customer text, city text, quantity integer, price numeric, ordered date, paid boolean';
const CITIES = ['Oslo', 'São Paulo', 'Washington, D.C.', 'Nairobi', 'Osaka'];
const PEAK_MEMORY = ['--import', join(import.meta.dirname, 'events/peak-memory.mjs')];
const CLI = join(import.meta.dirname, '../dist/cli/main.js');

const rowOf = (id) => ({
  id,
  customer: `Customer ${(id * 7919) % 100_003}`,
  city: CITIES[id % CITIES.length],
  quantity: id % 97,
  price: ((id * 31) % 100_000) / 100,
  ordered: new Date(Date.UTC(2020, 0, 1 + (id % 1500))).toISOString().slice(0, 10),
  paid: id % 3 === 0,
});

const quoted = (value) => (String(value).includes(',') ? `"${value}"` : value);

const formats = {
  csv: { head: `${Object.keys(rowOf(1))}\n`, line: (row) => `${Object.values(row).map(quoted)}\n`, tail: '' },
  json: { head: '{"orders": [', line: (row) => `${row.id > 1 ? ',' : ''}\n${JSON.stringify(row)}`, tail: ']}' },
};

function writeOrders(path, { head, line, tail }, rows) {
  writeFileSync(path, head);
  for (let from = 1; from <= rows; from += 10_000) {
    const batch = Array.from({ length: Math.min(10_000, rows - from + 1) }, (_, index) => line(rowOf(from + index)));
    appendFileSync(path, batch.join(''));
  }
  appendFileSync(path, tail);
}

async function timed(program, args) {
  const start = performance.now();
  const { stdout } = await promisify(execFile)(program, args, { env: cleanEnvironment() });
  return { seconds: (performance.now() - start) / 1000, stdout };
}

const megabytesIn = (output) => Number(/peak memory (\d+)/.exec(output)[1]) / 1024;

/** Each import has a database and a server of its own, so that the server's peak is this import's. */
async function runImport(postgres, format, path, rows) {
  const database = await postgres.createDatabase('CHECKPOINT');
  const server = await startServer(database, {}, { nodeArgs: PEAK_MEMORY });
  const args = ['import', format, server.url, '--db', path, '-s', ADMIN_SECRET];
  const { seconds, stdout } = await timed(process.execPath, [...PEAK_MEMORY, CLI, ...args]);
  const { data } = await server.graphql('{ orders_aggregate { aggregate { count } } }');
  if (data.orders_aggregate.aggregate.count !== rows) throw new Error('rows are missing');
  await server.stop();
  return { seconds, command: megabytesIn(stdout), server: megabytesIn(server.logs()) };
}

async function runCopy(postgres, path, key) {
  const { url } = await postgres.createDatabase(`CREATE TABLE orders (${COLUMNS}${key}); COMMIT; CHECKPOINT`);
  return (await timed('psql', ['-X', url, '-c', `\\copy orders FROM '${path}' CSV HEADER`])).seconds;
}

async function compareTime(postgres, path) {
  const [ours, keyed, bare] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    keyed.push(await runCopy(postgres, path, ', PRIMARY KEY (id)'));
    bare.push(await runCopy(postgres, path, ''));
    ours.push((await runImport(postgres, 'csv', path, ROWS)).seconds);
  }
  const row = (Way, times) => ({ Way, Seconds: median(times), 'Import takes, times': median(ours) / median(times) });
  printTable(`${ROWS} CSV rows, ${Math.round(statSync(path).size / 2 ** 20)} MB, median of ${ROUNDS} (target: 4)`, [
    row('rowcast import csv, the whole command', ours),
    row('\\copy into the same table, with its primary key', keyed),
    row('\\copy into a table without a key', bare),
  ]);
}

await benchmark(async () => {
  const folder = mkdtempSync(join(tmpdir(), 'rowcast-bench-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const postgres = await startPostgres();
  const table = [];
  for (const [name, format] of Object.entries(formats)) {
    const path = join(folder, `orders.${name}`);
    const runs = [];
    for (const rows of [Math.round(ROWS / 10), ROWS]) {
      writeOrders(path, format, rows);
      runs.push(await runImport(postgres, name, path, rows));
    }
    const [few, all] = runs;
    for (const part of ['command', 'server']) {
      const Seconds = part === 'command' ? all.seconds : undefined;
      const Times = all[part] / few[part];
      table.push({ Process: `${name}: ${part}`, 'A tenth, MB': few[part], 'All, MB': all[part], Times, Seconds });
    }
  }
  printTable(`Peak memory for up to ${ROWS} rows (target: 1.5)`, table);
  if (isInstalled('psql')) await compareTime(postgres, join(folder, 'orders.csv'));
  else console.log('\npsql is not installed, so the time is not compared.');
});
