// Hears of each upload from the event trigger and reads the file, as a virus scanner or a thumbnailer would.
import { createHash, timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const { ROWCAST_URL = 'http://localhost:8080', PORT = 3000, HASURA_GRAPHQL_ADMIN_SECRET, SERVICE_SECRET } = process.env;
if (!SERVICE_SECRET) throw new Error('set SERVICE_SECRET, here and for Rowcast');

const digest = (text = '') => createHash('sha256').update(text).digest();

async function countLines({ file_id, sha256, user_id }) {
  const response = await fetch(`${ROWCAST_URL}/v1/file/${encodeURIComponent(file_id)}`, {
    headers: { 'x-hasura-admin-secret': HASURA_GRAPHQL_ADMIN_SECRET, 'if-match': `"${sha256}"` },
  });
  // Deleted since, or replaced by a version that has an event of its own.
  if (response.status === 404 || response.status === 412) return;
  if (!response.ok) throw new Error(`cannot read ${file_id}: ${await response.text()}`);
  let lines = 0;
  for await (const chunk of response.body) lines += chunk.filter((byte) => byte === 0x0a).length;
  console.log(`[webhook] user ${user_id} uploaded ${file_id}, which has ${lines} lines`);
}

const server = createServer(async (request, response) => {
  try {
    const isFromRowcast = timingSafeEqual(digest(request.headers['x-service-secret']), digest(SERVICE_SECRET));
    if (isFromRowcast) await countLines((await json(request)).event.data.new);
    response.writeHead(isFromRowcast ? 200 : 401).end();
  } catch (error) {
    console.error(error.message);
    response.writeHead(500).end();
  }
});
server.listen(PORT, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
