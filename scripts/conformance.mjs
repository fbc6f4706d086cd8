// Runs the conformance suite in ../shared against the build. Further arguments go to its runner.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startEmbeddedPostgres } from '../dist/src/postgres/embedded.js';
import { cleanEnvironment } from '../test/support/daemons.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const runner = '../shared/conformance/run.mjs';
if (!existsSync(runner)) {
  console.error(`The conformance suite is not part of this repository. It is expected at ${runner}.`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'rowcast-conformance-'));
const given = process.env.ROWCAST_TEST_DATABASE_URL;
const postgres = given ? { url: given } : await startEmbeddedPostgres(folder, { fsync: 'off', max_connections: 300 });
const options = ['--server', 'node dist/cli/main.js serve', '--postgres', postgres.url, '--ws'];
const args = [runner, ...options, '--known', 'test/conformance-known.txt', ...process.argv.slice(2)];
const child = spawn(process.execPath, args, { env: cleanEnvironment(), stdio: ['ignore', 'pipe', 'inherit'] });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));

let output = '';
child.stdout.on('data', (chunk) => (output += chunk)).pipe(process.stdout);
const [status] = await once(child, 'close');
await postgres.stop?.();
rmSync(folder, { recursive: true });

const skipsInCi = process.env.CI === 'true' && !/ 0 skipped$/m.test(output);
if (skipsInCi && status === 0) console.error('CI skips nothing: give it a Postgres with PostGIS.');
process.exitCode = status === 0 ? Number(skipsInCi) : (status ?? 1);
