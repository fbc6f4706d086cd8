// Local server programs for tests and benchmarks.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';

const PATH = `${process.env.PATH}:/usr/sbin`;
const MAIN = new URL('../../dist/cli/main.js', import.meta.url).pathname;
const KEPT_OUTPUT = 8 * 2 ** 20;

export const isInstalled = (program) => !spawnSync(program, ['--version'], { env: { PATH } }).error;

/** Starts a program, and resolves once its output matches `ready`. */
export async function startDaemon(program, args, ready, { env = { PATH }, ...options } = {}) {
  const child = spawn(program, args, { ...options, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  const exited = once(child, 'close').finally(() => process.off('exit', kill));
  let output = '';
  let match;
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (chunk) => {
        // A server under load logs megabytes a second, of which only the end is kept.
        output = (output.length > 2 * KEPT_OUTPUT ? output.slice(-KEPT_OUTPUT) : output) + chunk;
        if ((match ??= ready.exec(output))) resolve();
      });
    }
    exited.then(([code]) => reject(new Error(`${program} exited with ${code}:\n${output}`)), reject);
  });
  return {
    child,
    match,
    output: () => output,
    /** Resolves to the exit code. */
    async stop(signal = 'SIGTERM') {
      child.kill(signal);
      return (await exited)[0];
    },
  };
}

/** A Redis that keeps nothing on disk. */
export function startRedisServer(port, args = []) {
  const settings = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', tmpdir(), ...args];
  return startDaemon('redis-server', settings, /Ready to accept connections/);
}

/** The environment without the caller's own Rowcast settings. */
export function cleanEnvironment() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(HASURA_GRAPHQL|ROWCAST)_/.test(name)));
}

/** Runs the built `rowcast serve` or `rowcast worker` until it is ready. */
export async function startRowcastProcess(env, { main = MAIN, args = ['serve'], nodeArgs = [], ...options } = {}) {
  const daemon = await startDaemon(process.execPath, [...nodeArgs, main, ...args], /listening on (http:[^\s"]+)[\s"]/, {
    env: {
      ...cleanEnvironment(),
      HASURA_GRAPHQL_SERVER_HOST: '127.0.0.1',
      HASURA_GRAPHQL_SERVER_PORT: '0',
      ROWCAST_WORKER_PORT: '0',
      ...env,
    },
    ...options,
  });
  return { ...daemon, url: daemon.match[1] };
}
