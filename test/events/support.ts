import { startRowcast, startWebhook, waitFor } from '../support/index.js';

export const ORDERS = `CREATE TABLE orders (id integer PRIMARY KEY, status text DEFAULT 'new', total integer DEFAULT 0)`;

export const everyWrite = { insert: { columns: '*' }, update: { columns: '*' }, delete: { columns: '*' } };

export async function createTrigger(app, url: string, keys = {}) {
  await app.metadata('pg_create_event_trigger', {
    name: 'orders',
    table: 'orders',
    webhook: url,
    ...everyWrite,
    ...keys,
  });
}

/** A server with the table `orders` tracked, and a trigger of that name on it. */
export async function startWithTrigger({ trigger = {}, respond = undefined, sql = ORDERS, env = {}, ...options } = {}) {
  const [app, hook] = await Promise.all([startRowcast({ sql, env, ...options }), startWebhook(respond)]);
  await app.track('orders');
  await createTrigger(app, hook.url, trigger);
  return { app, hook };
}

export const insertOrders = (app, count: number, first = 1) =>
  app.sql('INSERT INTO orders (id) SELECT generate_series($1::integer, $2)', [first, first + count - 1]);

export const countEvents = async (app, condition = 'true') =>
  (await app.sql(`SELECT count(*)::integer FROM hdb_catalog.event_log WHERE ${condition}`))[0].count;

export const PENDING = 'NOT (delivered OR error OR archived)';

/** Waits until no event is pending. */
export const settled = (app, timeout?: number) => waitFor(async () => (await countEvents(app, PENDING)) === 0, timeout);

export const attempts = (app) => app.sql('SELECT * FROM hdb_catalog.event_invocation_logs ORDER BY created_at');

export const rowOf = (request) => request.json.event.data.new ?? request.json.event.data.old;

/** Holds a webhook's answers until it is opened. */
export function gate() {
  let open;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { opened, open };
}
