// Hits and misses of the response cache on the nested Chinook query. Usage: node bench/cache.mjs [rounds] [seconds]
import { deepStrictEqual, ok } from 'node:assert';
import { createChinook, trackChinook } from './queries/chinook.mjs';
import { workloads } from './queries/workloads.mjs';
import { benchmark, httpLoad, median, printTable, startPostgres, startRedis, startServer } from './support/index.mjs';

const [rounds = 3, seconds = 2] = process.argv.slice(2).map(Number);
const { query, variables } = workloads.find(({ name }) => name.startsWith('Ten artists'));

const cached = (args) => query.replace(') {', `) @cached(${args}) {`);

// A variable that makes no difference to the SQL gives each miss a key of its own, so that misses share no statement.
const missing = cached('refresh: true')
  .replace('$from: Int!', '$from: Int!, $most: Int!')
  .replace('Albums', 'Albums(limit: $most)');
const kinds = {
  uncached: variables.map((values) => ({ query, variables: values })),
  miss: Array.from({ length: 2000 }, (_, index) => ({
    query: missing,
    variables: { ...variables[index % variables.length], most: 1000 + index },
  })),
  hit: variables.map((values) => ({ query: cached('ttl: 3600'), variables: values })),
};

async function measure(name, app) {
  const answers = await Promise.all(Object.values(kinds).map(([body]) => app.post('/v1/graphql', body)));
  for (const { json } of answers) deepStrictEqual(json, answers[0].json);
  ok(answers.at(-1).headers.has('x-hasura-query-cache-key'), 'the answer was not cached');
  const rates = { uncached: [], miss: [], hit: [] };
  const load = { url: `${app.url}/v1/graphql`, headers: app.headersFor(), seconds };
  for (let round = 0; round < rounds; round++) {
    for (const [kind, bodies] of Object.entries(kinds)) {
      rates[kind].push((await httpLoad({ ...load, bodies, warmup: round === 0 ? 1 : 0.5 })).rate);
    }
  }
  const times = (slower) => median(rates.hit.map((rate, round) => rate / slower[round]));
  return {
    Cache: name,
    'Uncached, requests/s': median(rates.uncached),
    Miss: median(rates.miss),
    Hit: median(rates.hit),
    'Hit over miss': times(rates.miss),
    'Hit over uncached': times(rates.uncached),
  };
}

await benchmark(async () => {
  const [database, redis] = [await createChinook(await startPostgres()), await startRedis()];
  const rows = [];
  for (const [store, url] of [['Memory'], ...(redis ? [['Redis', redis.url]] : [])]) {
    for (const mode of ['commits', 'triggers']) {
      const app = await startServer(database, { ROWCAST_LIVE_MODE: mode, HASURA_GRAPHQL_REDIS_URL: url });
      await trackChinook(app);
      rows.push(await measure(`${store}, \`${mode}\` mode`, app));
      await app.stop();
    }
  }
  printTable(`Ten artists with albums and tracks, 32 connections, medians of ${rounds} rounds.`, rows);
});
