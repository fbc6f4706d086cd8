import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { ADMIN_SECRET } from '../support/client.mjs';
import { cleanEnvironment, startDaemon } from '../support/daemons.mjs';
import { cleanUp, runCli, waitFor } from '../support/index.js';
import { countEvents, insertOrders, PENDING, settled, startWithTrigger } from './support.js';

test('rowcast events lists, shows, follows, replays, backfills, pauses and resumes', async () => {
  let status = 500;
  const { app, hook } = await startWithTrigger({ respond: () => ({ status, body: '\x1b[2Jsorry' }) });
  const env = { HASURA_GRAPHQL_ENDPOINT: app.url, HASURA_GRAPHQL_ADMIN_SECRET: ADMIN_SECRET };
  const run = (...args: string[]) => runCli(['events', ...args], { env });
  await insertOrders(app, 1);
  await settled(app);
  const { id } = hook.requests[0].json;

  expect((await run('pause', 'orders')).stdout).toBe('The trigger is paused.\n');
  const [triggers, failed, shown, missing] = await Promise.all([
    run('list'),
    run('list', 'orders', '--status', 'failed', '--json'),
    run('show', id),
    run('show', 'missing'),
  ]);
  expect(triggers.stdout).toMatch(/^default +orders +delivery paused +0 /m);
  expect(JSON.parse(failed.stdout)).toMatchObject([{ id, error: true }]);
  expect(shown.stdout).toMatch(/INSERT +failed +1\n[^]*"status":"new"[^]* 500 +\\u001b\[2Jsorry/);
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('event "missing" not found') });

  const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
  const [replayed, backfilled, follower] = await Promise.all([
    run('replay', 'orders', '--from', '2020-01-01T00:00:00Z'),
    run('backfill', 'orders', '--where', '{"id": {"_eq": 1}}'),
    startDaemon(process.execPath, [main, 'events', 'follow', '--json'], /Following/, {
      env: { ...cleanEnvironment(), ...env },
    }),
  ]);
  cleanUp(() => follower.stop());
  expect([replayed.stdout, backfilled.stdout]).toEqual(['1 event will be sent again.\n', '1 event logged.\n']);
  expect(await countEvents(app, PENDING)).toBe(2);
  status = 200;
  await run('resume', 'orders');
  const followed = () =>
    follower
      .output()
      .split('\n')
      .slice(1, -1)
      .map((line) => JSON.parse(line).http_status);
  await waitFor(() => followed().length >= 2);
  expect(followed()).toEqual([200, 200]);
});
