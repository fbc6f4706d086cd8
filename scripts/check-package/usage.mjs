// What a user does with an installed Rowcast.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { chownSync, mkdtempSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { ADMIN_SECRET, clientOf } from '../../test/support/client.mjs';
import { startDaemon } from '../../test/support/daemons.mjs';
import { run } from './installs.mjs';

const PATIENCE_MS = 120_000;
const TEAPOTS = '{ orders(where: { item: { _eq: "Teapot" } }) { item } }';

const exampleIn = (app) => join(app, 'node_modules/rowcast/examples/orders');

function soon(what, promise) {
  const late = sleep(PATIENCE_MS, undefined, { ref: false }).then(() => assert.fail(`${what} did not come`));
  return Promise.race([promise, late]);
}

/** Spawn options for a user with a folder of their own and a bare environment. */
export function workplaceFor(app, node, account) {
  const cwd = mkdtempSync(`${app}-home-`);
  if (account.uid) chownSync(cwd, account.uid, account.gid);
  return {
    ...account,
    cwd,
    env: { HOME: cwd, PATH: `${dirname(node)}:${join(app, 'node_modules/.bin')}:/usr/bin:/bin` },
  };
}

async function checkMainJob({ graphql, wsUrl, headersFor }, receiver) {
  const connectionParams = { headers: headersFor() };
  const client = createClient({ url: wsUrl, webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 });
  const pushes = client.iterate({ query: `subscription ${TEAPOTS}` });
  const nextPush = async () => (await soon('a push', pushes.next())).value;
  const call = once(receiver, 'event');
  const ordered = { data: { orders: [{ item: 'Teapot' }] } };
  try {
    assert.deepEqual(await nextPush(), { data: { orders: [] } });
    await graphql('mutation { insert_orders_one(object: { customer_id: 1, item: "Teapot", total: 1 }) { id } }');
    assert.deepEqual(await graphql(TEAPOTS), ordered);
    assert.deepEqual(await nextPush(), ordered);
    assert.equal((await soon('the webhook', call))[0].data.new.item, 'Teapot');
  } finally {
    await client.dispose();
  }
}

async function checkConsole(url) {
  const page = await fetch(`${url}/console`);
  const html = await page.text();
  assert.equal(page.status, 200, html);
  const base = new URL(/<base href="([^"]+)"/.exec(html)[1], page.url);
  const assets = [...html.matchAll(/(?:src|href)="([^"]+\.(?:js|css))"/g)].map(([, path]) => new URL(path, base));
  assert.notEqual(assets.length, 0, 'the console names no script');
  for (const asset of assets) {
    const response = await fetch(asset);
    assert.match(response.headers.get('content-type'), /^text\/(javascript|css)/, asset.href);
    assert.notEqual(await response.text(), '');
  }
}

/** `rowcast serve` on an embedded database, until it is told to stop. */
export async function checkCommand(app, workplace) {
  const receiver = createServer(async (request, response) => {
    receiver.emit('event', (await json(request)).event);
    response.end();
  });
  await once(receiver.listen(0, '127.0.0.1').unref(), 'listening');
  const env = { ...workplace.env, ORDERS_SERVICE_URL: `http://127.0.0.1:${receiver.address().port}` };
  const flags = `--server-host 127.0.0.1 --server-port 0 --admin-secret ${ADMIN_SECRET} --enable-console`.split(' ');
  const args = ['serve', ...flags, '--project', exampleIn(app)];
  const starting = startDaemon('rowcast', args, /listening on (http:[^\s"]+)[\s"]/, { ...workplace, env });
  const { match, stop, output } = await soon('the line that it listens', starting);
  try {
    await checkMainJob(clientOf(match[1]), receiver);
    await checkConsole(match[1]);
    assert.equal(await stop(), 0);
  } catch (cause) {
    await stop();
    throw new Error(`rowcast serve failed its check:\n${output()}`, { cause });
  }
}

/** A program that embeds a server on the data that the command left, and then has to end by itself. */
export async function checkApi(app, workplace) {
  const options = { ...workplace, timeout: PATIENCE_MS };
  const printed = await run('node', [join(app, 'embed.mjs'), TEAPOTS], workplace.cwd, options);
  assert.deepEqual(JSON.parse(printed), { data: { orders: [{ item: 'Teapot' }] } });
}
