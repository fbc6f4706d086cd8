import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { now } from './processes.mjs';

/** A change to the first row of a room. */
export const change = (table, room, version) => ({
  name: `change ${table}`,
  text: `UPDATE ${table} SET version = $2 WHERE id = $1`,
  values: [10 * room, version],
});

/** A pool whose connections are all open, so that no measurement pays for them. */
export async function connectWriters({ url }, count) {
  const pool = new pg.Pool({ connectionString: url, max: count, idleTimeoutMillis: 0 }).on('error', () => {});
  const clients = await Promise.all(Array.from({ length: count }, () => pool.connect()));
  for (const client of clients) client.release();
  return Object.assign(pool, { backends: clients.map(({ processID }) => processID) });
}

/** The least that a trigger can do to say which rooms changed: no index, bound, guard or rights of its own. */
export const leastHint = (table) => `
  CREATE UNLOGGED TABLE ${table}_hints (rooms integer[]);
  CREATE FUNCTION ${table}_hint() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO ${table}_hints VALUES (ARRAY(SELECT room FROM old_rows UNION ALL SELECT room FROM new_rows));
    RETURN NULL;
  END $$;
  CREATE TRIGGER hint AFTER UPDATE ON ${table} REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows
    FOR EACH STATEMENT EXECUTE FUNCTION ${table}_hint()`;

/** The same, with what a reader needs to find the hints of the latest commits. */
export const findableHint = (table) => `${leastHint(table)};
  ALTER TABLE ${table}_hints ADD xid xid8 DEFAULT pg_current_xact_id();
  CREATE INDEX ON ${table}_hints (xid)`;

let version = 0;
let seed = 1;
const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;

export const nextVersion = () => ++version;

/** Writes at random moments, `rate` a second on average, going round the rooms. Gives the time of each commit. */
export async function writeSteadily(writers, { rooms, rate, seconds }) {
  const start = now();
  const moments = Array.from({ length: rate * seconds }, () => start + 1000 * seconds * random()).sort((a, b) => a - b);
  const commits = [];
  for (const moment of moments) {
    if (moment > now()) await sleep(moment - now());
    const version = nextVersion();
    const room = (version * 7919) % rooms;
    const written = writers.query(change('item', room, version));
    commits.push(written.then(() => ({ room, version, at: now() })));
  }
  return Promise.all(commits);
}

/** Each writer commits one update after another. Gives commits per second. */
export async function writeFlatOut(writers, table, { rooms, seconds }) {
  const start = now();
  let count = 0;
  const write = async () => {
    for (; now() - start < 1000 * seconds; count++) {
      await writers.query(change(table, Math.floor(random() * rooms), nextVersion()));
    }
  };
  await Promise.all(Array.from({ length: writers.totalCount }, write));
  return (1000 * count) / (now() - start);
}
