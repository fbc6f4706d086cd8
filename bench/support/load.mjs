import { fork } from 'node:child_process';
import { once } from 'node:events';

/**
 * POSTs `bodies` in turn to `url` from another process, each connection waiting for its answer before it sends again.
 * Gives requests per second and latencies in milliseconds. Any answer that is not a clean 200 fails the run.
 */
export async function httpLoad({
  url,
  headers = {},
  body,
  bodies = [body],
  connections = 32,
  seconds = 3,
  warmup = 1,
}) {
  const texts = bodies.map((each) => (typeof each === 'string' ? each : JSON.stringify(each)));
  const child = fork(new URL('load-process.mjs', import.meta.url), { execArgv: [] });
  let result;
  child.on('message', (message) => (result = message));
  child.send({ url, headers, bodies: texts, connections, seconds, warmup });
  await once(child, 'close');
  if (!result) throw new Error(`the load on ${url} failed`);
  return result;
}
