import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { freePort } from '../../src/postgres/embedded.js';
import { cleanEnvironment, startDaemon } from '../support/daemons.mjs';
import { cleanUp, createFolder, eventually } from '../support/index.js';
import { build } from '../support/rowcast.js';

test('the lines that the example prints show a live push and a delivered webhook', async () => {
  await build();
  const [folder, port] = [createFolder(), await freePort()];
  const script = fileURLToPath(new URL('../../examples/orders/start.mjs', import.meta.url));
  const env = { ...cleanEnvironment(), ROWCAST_DATA_DIR: folder, HASURA_GRAPHQL_SERVER_PORT: String(port) };
  const example = await startDaemon(process.execPath, [script], /\[live push\] .*Coffee/, { env });
  cleanUp(() => example.stop('SIGINT'));

  const lines = Array.from(example.output().matchAll(/^ {2}curl (\S+) -d '(.*)'$/gm));
  expect(lines.map(([, url]) => new URL(url).port)).toEqual([String(port), String(port)]);
  for (const [, url, body] of lines)
    expect(await (await fetch(url, { method: 'POST', body })).json()).toHaveProperty('data');
  await eventually(() => {
    expect(example.output()).toMatch(/\[live push\] .*"Teapot","status":"paid"/);
    expect(example.output()).toMatch(/\[webhook\] order_changed: INSERT .*Teapot/);
    expect(example.output()).toMatch(/\[webhook\] order_changed: UPDATE .*Teapot/);
  });

  expect(await example.stop('SIGINT')).toBe(0);
  expect(existsSync(join(folder, 'postgres/postmaster.pid'))).toBe(false);
});
