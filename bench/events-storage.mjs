// What a delivered event leaves on disk and in the WAL. Usage: node bench/events-storage.mjs [events]
import { insertOrders, ORDERS, startReceiver, startWithTrigger, until } from './events/support.mjs';
import { benchmark, printTable, startPostgres } from './support/index.mjs';

const count = Number(process.argv[2] ?? 20_000);

const usage = `
  SELECT pg_total_relation_size('hdb_catalog.event_log') AS "Event log",
    pg_total_relation_size('hdb_catalog.event_invocation_logs') AS "Attempt log",
    pg_current_wal_insert_lsn() - '0/0' AS "WAL"`;

await benchmark(async () => {
  const database = await (await startPostgres()).createDatabase(ORDERS);
  const receiver = await startReceiver();
  await startWithTrigger(database, receiver.url);
  const [before] = await database.sql(usage);
  receiver.send({ expect: count });
  await receiver.next();
  await insertOrders(database, count);
  await receiver.next();
  const pending = 'SELECT FROM hdb_catalog.event_log WHERE NOT delivered LIMIT 1';
  await until(async () => (await database.sql(pending)).length === 0);
  const [after] = await database.sql(usage);
  receiver.stop();
  const rows = Object.keys(after).map((name) => ({ Where: name, Bytes: (after[name] - before[name]) / count }));
  printTable(`For each of ${count} events, with indexes, before any vacuum or checkpoint.`, rows);
});
