// What one large upload and download add to the server's memory. Usage: node bench/files.mjs [megabytes] [Disk|S3]
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { request } from 'undici';
import { startS3 } from '../test/files/s3-server.mjs';
import { benchmark, printTable, startPostgres, startServer } from './support/index.mjs';

const megabytes = Number(process.argv[2] ?? 1024);
const only = process.argv[3];
const MB = 2 ** 20;
const block = randomBytes(MB);

async function timed(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Sends a file up and down through a fresh server, checks it, and gives the server's peak memory. */
async function transfer(postgres, env, size) {
  const nodeArgs = ['--import', new URL('events/peak-memory.mjs', import.meta.url).href];
  const settings = { ...env, ROWCAST_FILES: 'true', ROWCAST_FILES_MAX_BYTES: String(megabytes * MB) };
  const app = await startServer(await postgres.createDatabase(), settings, { nodeArgs });
  const [url, headers] = [`${app.url}/v1/file/large`, app.headersFor()];
  const blocks = Array(Math.ceil(size / MB)).fill(block.subarray(0, size));
  const received = createHash('sha256');
  const up = await timed(async () => {
    const reply = await request(url, { method: 'POST', headers, body: Readable.from(blocks) });
    assert.equal(reply.statusCode, 200, await reply.body.text());
  });
  const down = await timed(async () => {
    for await (const chunk of (await request(url, { headers })).body) received.update(chunk);
  });
  const sent = blocks.reduce((hash, bytes) => hash.update(bytes), createHash('sha256'));
  assert.equal(received.digest('hex'), sent.digest('hex'));
  await app.stop();
  return { up, down, peak: Number(/peak memory (\d+)/.exec(app.logs())[1]) / 1024 };
}

const folder = mkdtempSync(join(tmpdir(), 'rowcast-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const s3 = await startS3(join(folder, 's3'));

await benchmark(async () => {
  const postgres = await startPostgres();
  const rows = [];
  for (const [store, env] of Object.entries({ Disk: { ROWCAST_FILES_DIR: join(folder, 'disk') }, S3: s3.env })) {
    if (only !== undefined && only !== store) continue;
    const small = await transfer(postgres, env, 1);
    const large = await transfer(postgres, env, megabytes * MB);
    rows.push({
      Store: store,
      'Peak with 1 byte, MB': small.peak,
      [`Peak with ${megabytes} MB`]: large.peak,
      'Added, MB': large.peak - small.peak,
      'Upload, MB/s': megabytes / large.up,
      'Download, MB/s': megabytes / large.down,
    });
  }
  printTable('One upload and download (target: under 100 MB added for 1 GB)', rows);
}).finally(s3.close);
