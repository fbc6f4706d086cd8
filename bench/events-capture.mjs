// What an event trigger costs those who write to its table.
import pg from 'pg';
import { insertOrders, ORDERS, startReceiver, startWithTrigger } from './events/support.mjs';
import { benchmark, median, percent, printTable, startPostgres } from './support/index.mjs';

const WRITERS = 32;
const ROWS_EACH = 300;
const SECONDS = 4;
const ROUNDS = 3;

/** Single-row updates, each a durable transaction. No two writers meet on a row. */
async function writeRate(database) {
  const clients = Array.from({ length: WRITERS }, () => new pg.Client(database.url));
  await Promise.all(clients.map((client) => client.connect()));
  await database.sql('CHECKPOINT');
  const start = performance.now() + 1000;
  const end = start + SECONDS * 1000;
  let count = 0;
  async function write(client, writer) {
    for (let index = 0; performance.now() < end; index++) {
      const values = [1 + writer * ROWS_EACH + (index % ROWS_EACH)];
      await client.query({ name: 'update', text: 'UPDATE orders SET total = total + 1 WHERE id = $1', values });
      if (performance.now() >= start) count++;
    }
    await client.end();
  }
  await Promise.all(clients.map(write));
  return count / SECONDS;
}

await benchmark(async () => {
  const [postgres, receiver] = await Promise.all([startPostgres(), startReceiver()]);
  const onUpdate = { insert: null, update: { columns: '*' } };
  const cases = [
    { name: 'No trigger' },
    { name: 'Event trigger, delivered later', trigger: onUpdate },
    { name: 'The same with order per row', trigger: { ...onUpdate, order_per: 'primary_key' } },
    { name: 'Event trigger, with worker and receiver on the same cores', trigger: onUpdate, delivers: true },
  ];
  for (const each of cases) {
    each.rates = [];
    each.database = await postgres.createDatabase(ORDERS);
    await insertOrders(each.database, WRITERS * ROWS_EACH);
    if (!each.trigger) continue;
    each.app = await startWithTrigger(each.database, receiver.url, {
      trigger: { ...each.trigger, paused: { delivery: true } },
    });
    if (!each.delivers) await each.app.stop();
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { database, app, delivers, rates } of cases) {
      if (delivers) await app.metadata('pg_resume_event_trigger', { name: 'orders' });
      rates.push(await writeRate(database));
      if (delivers) await app.metadata('pg_pause_event_trigger', { name: 'orders' });
      if (app) await database.sql('TRUNCATE hdb_catalog.event_log, hdb_catalog.event_invocation_logs');
    }
  }
  receiver.stop();
  printTable(
    `Single-row updates by ${WRITERS} writers, durable commits, median of ${ROUNDS} (target: 50%)`,
    cases.map(({ name, rates }) => ({
      Table: name,
      'Writes/s': median(rates),
      Share: percent(median(rates), median(cases[0].rates)),
      Rounds: rates.map(Math.round).join(', '),
    })),
  );
});
