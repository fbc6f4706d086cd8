import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';

/** Milliseconds on the machine's monotonic clock, which every process shares. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

/** Lets the benchmark call this process's `commands`. It ends when the benchmark does. */
export function serve(commands) {
  process.on('message', async ({ command, ...options }) => process.send({ result: await commands[command](options) }));
  process.on('disconnect', () => process.exit());
}

/** Starts a file of this folder that calls `serve`. */
export function startProcess(file) {
  const child = fork(new URL(file, import.meta.url), { execArgv: [] });
  const exited = once(child, 'exit');
  return {
    async call(command, options) {
      child.send({ command, ...options });
      const [reply] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
      if (!reply) throw new Error(`${file} ended during ${command}`);
      return reply.result;
    },
    stop: () => (child.kill('SIGKILL'), exited),
  };
}

function readOfProcess(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8')
      .replace(/^.*\) /, '')
      .split(' ')
      .map(Number);
  } catch {
    return [];
  }
}

const parentOf = (pid) => readOfProcess(pid, 'stat')[1];

/** The CPU time that these processes have used, in milliseconds. Linux only. */
export const cpuMsOf = (pids) => pids.reduce((sum, pid) => sum + (readOfProcess(pid, 'schedstat')[0] ?? 0), 0) / 1e6;

/** Gives a function that reads the CPU time of all of a Postgres server's processes, those that have ended included. */
export async function postgresClock(database) {
  const [{ pid }] = await database.sql('SELECT pg_backend_pid() AS pid');
  const postmaster = parentOf(pid);
  return () => {
    const living = readdirSync('/proc').filter((name) => Number(name) === postmaster || parentOf(name) === postmaster);
    const [userTicksOfEnded, systemTicksOfEnded] = readOfProcess(postmaster, 'stat').slice(13);
    return cpuMsOf(living) + 10 * (userTicksOfEnded + systemTicksOfEnded);
  };
}
