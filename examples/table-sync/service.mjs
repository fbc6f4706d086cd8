// Copies the changed rows of `notes` to `notes_copy` with the JSON query API, whenever the cron trigger calls.
import { createHash, timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:http';

const {
  ROWCAST_URL = 'http://localhost:8080',
  HASURA_GRAPHQL_ADMIN_SECRET = '',
  SERVICE_SECRET,
  PORT = 3000,
} = process.env;
if (!SERVICE_SECRET) throw new Error('set SERVICE_SECRET, here and for Rowcast');

const PAGE_SIZE = 1000;
// A row is stamped when its transaction begins, so it can appear after newer rows have been copied.
const LONGEST_TRANSACTION_MS = 5 * 60_000;

const digest = (text = '') => createHash('sha256').update(text).digest();

async function query(type, args) {
  const response = await fetch(`${ROWCAST_URL}/v1/query`, {
    method: 'POST',
    headers: { 'x-hasura-admin-secret': HASURA_GRAPHQL_ADMIN_SECRET },
    body: JSON.stringify({ type, args }),
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function changedRecently() {
  const [newest] = await query('select', {
    table: 'notes_copy',
    columns: ['last_updated'],
    order_by: ['-last_updated'],
    limit: 1,
  });
  return newest ? { last_updated: { $gte: new Date(Date.parse(newest.last_updated) - LONGEST_TRANSACTION_MS) } } : {};
}

/** The id breaks ties, since all rows of one transaction have the same time. */
const after = ({ last_updated: time, id }) => ({
  last_updated: { $gte: time },
  $or: [{ last_updated: { $gt: time } }, { id: { $gt: id } }],
});

async function sync() {
  let copied = 0;
  for (let where = await changedRecently(); ;) {
    const rows = await query('select', {
      table: 'notes',
      columns: ['*'],
      where,
      order_by: ['+last_updated', '+id'],
      limit: PAGE_SIZE,
    });
    if (rows.length === 0) return copied;
    await query('insert', {
      table: 'notes_copy',
      objects: rows,
      on_conflict: { action: 'update', constraint_on: ['id'] },
    });
    copied += rows.length;
    where = after(rows.at(-1));
  }
}

// Two runs at once could write an older version of a row over a newer one.
let running;

const server = createServer(async (request, response) => {
  if (!timingSafeEqual(digest(request.headers['x-service-secret']), digest(SERVICE_SECRET)))
    return response.writeHead(401).end();
  try {
    running ??= sync().finally(() => (running = undefined));
    response.end(JSON.stringify({ copied: await running }));
  } catch (error) {
    response.writeHead(500).end(error.message);
  }
});
server.listen(PORT, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
