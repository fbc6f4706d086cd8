// Queries and inserts on Chinook, beside hand-written SQL. Usage: node bench/queries.mjs [rounds] [seconds] [name]
import { deepStrictEqual } from 'node:assert';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createChinook, trackChinook } from './queries/chinook.mjs';
import { workloads } from './queries/workloads.mjs';
import { benchmark, httpLoad, median, percent, printTable, startPostgres, startServer } from './support/index.mjs';

const [rounds = 5, seconds = 2, only = ''] = process.argv.slice(2);

async function measure(app, floorUrl, { name, query, variables, caller }) {
  const bodies = variables.map((values) => ({ query, variables: values }));
  const headers = app.headersFor(caller);
  const [floor, rowcast] = [floorUrl, `${app.url}/v1/graphql`].map((url) => ({ url, runs: [] }));
  const answerOf = async ({ url }) =>
    (await fetch(url, { method: 'POST', headers, body: JSON.stringify(bodies[0]) })).json();
  deepStrictEqual(await answerOf(rowcast), await answerOf(floor));
  for (let round = 0; round < rounds; round++) {
    for (const { url, runs } of round % 2 === 0 ? [floor, rowcast] : [rowcast, floor]) {
      runs.push(await httpLoad({ url, headers, bodies, seconds: Number(seconds), warmup: round === 0 ? 2 : 0.5 }));
    }
  }
  const shares = rowcast.runs.map(({ rate }, round) => rate / floor.runs[round].rate);
  return {
    Workload: name,
    'Floor, requests/s': median(floor.runs.map(({ rate }) => rate)),
    Rowcast: median(rowcast.runs.map(({ rate }) => rate)),
    Share: percent(median(shares), 1),
    Spread: `${percent(Math.min(...shares), 1)} to ${percent(Math.max(...shares), 1)}`,
    'p99, ms': median(rowcast.runs.map(({ p99 }) => p99)),
  };
}

await benchmark(async () => {
  const postgres = await startPostgres();
  const database = await createChinook(postgres);
  const app = await startServer(database);
  await trackChinook(app);
  const floor = fork(new URL('queries/floor.mjs', import.meta.url), [database.url]);
  try {
    const [floorUrl] = await once(floor, 'message');
    const rows = [];
    for (const [index, workload] of workloads.entries()) {
      if (workload.name.includes(only)) rows.push(await measure(app, `${floorUrl}/${index}`, workload));
    }
    printTable(`Chinook, 32 connections, medians of ${rounds} alternating rounds.`, rows);
  } finally {
    floor.kill();
  }
});
