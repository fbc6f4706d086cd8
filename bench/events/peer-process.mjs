// Sends a backlog without Rowcast, each time that it is told to.
import { once } from 'node:events';
import { Pool } from 'undici';

const CONNECTIONS = 100;
const [{ kind, url, databaseUrl, body }] = await once(process, 'message');
const pool = new Pool(url, { connections: CONNECTIONS });
const request = { path: '/', method: 'POST', headers: { 'content-type': 'application/json' } };

async function post(text) {
  const response = await pool.request({ ...request, body: text });
  await response.body.text();
}

async function postAll(count) {
  let left = count;
  const keepBusy = async () => {
    while (left-- > 0) await post(body);
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, keepBusy));
}

/** With its local queue and batched completion, and no log of attempts. */
async function runGraphile() {
  const { Logger, run } = await import('graphile-worker');
  const worker = {
    connectionString: databaseUrl,
    concurrentJobs: CONNECTIONS,
    maxPoolSize: 10,
    localQueue: { size: 500 },
    completeJobBatchDelay: 50,
    failJobBatchDelay: 50,
    logger: new Logger(() => () => {}),
  };
  await run({ preset: { worker }, taskList: { deliver: (payload) => post(JSON.stringify(payload)) } });
}

if (kind === 'graphile') await runGraphile();
else process.on('message', ({ count }) => postAll(count));
process.on('disconnect', () => process.exit());
process.send({ ready: true });
