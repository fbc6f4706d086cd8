// How soon a server with a 256 MB heap answers very large input, and how long another client waits meanwhile.
import { belowCeilings, pastCeilings, prepare, SCHEMA, SMALL_HEAP } from '../test/limits/large-inputs.mjs';
import { benchmark, printTable, startPostgres, startServer } from './support/index.mjs';

const caller = { role: 'user' };

async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { result, ms: performance.now() - start };
}

async function measure(app, [name, build]) {
  const body = Buffer.from(build());
  let isDone = false;
  let longestWait = 0;
  const bystander = async () => {
    while (!isDone) longestWait = Math.max(longestWait, (await timed(() => app.graphql('{ node { id } }', caller))).ms);
  };
  const send = () => app.post('/v1/graphql', body, caller).finally(() => (isDone = true));
  const [{ result, ms }] = await Promise.all([timed(send), bystander()]);
  const answer = result.json.errors?.[0].extensions.code ?? 'data';
  return { Input: name, Answer: answer, ms, "Another client's longest wait, ms": longestWait };
}

await benchmark(async () => {
  const database = await (await startPostgres()).createDatabase(SCHEMA);
  const app = await startServer(database, {}, { nodeArgs: SMALL_HEAP });
  await prepare(app);
  await app.graphql('{ node { id } }', caller);
  for (const [title, inputs] of [
    ['Past a ceiling. Target: refused within a second.', pastCeilings],
    ['Below the ceilings', belowCeilings],
  ]) {
    const rows = [];
    for (const input of inputs) rows.push(await measure(app, input));
    printTable(title, rows);
  }
});
