// Installs the package outside the checkout, from `npm pack` and from a git URL, and uses it as a newcomer would.
import assert from 'node:assert/strict';
import { chmodSync, cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromGit, fromTarball, installNode, ROOT, run } from './check-package/installs.mjs';
import { checkApi, checkCommand, workplaceFor } from './check-package/usage.mjs';

const isRoot = process.getuid() === 0;
const NOBODY = { uid: 65534, gid: 65534 };
const [ORDINARY, SUPER] = ['an ordinary user', 'root'];

/** Any two of install, Node and user meet once. Node 20.19 is the oldest that we support. */
const installs = {
  'npm pack': { install: fromTarball, uses: { 24: ORDINARY, 20.19: SUPER } },
  'a git URL': { install: fromGit, uses: { 20.19: ORDINARY, 24: SUPER } },
};

const startedAt = Date.now();
const say = (text) => console.log(`${String(Math.round((Date.now() - startedAt) / 1000)).padStart(4)} s  ${text}`);

// So that the ordinary user can read what root installs.
process.umask(0o022);
const scratch = mkdtempSync(join(tmpdir(), 'rowcast-package-'));
chmodSync(scratch, 0o755);

async function checkTypes(app) {
  const options = '--noEmit --strict --exactOptionalPropertyTypes --module nodenext --lib es2022';
  await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...options.split(' '), 'types.mts'], app);
}

async function check(source, { install, uses }, nodes) {
  const app = await install(scratch);
  say(`installed from ${source}`);
  cpSync(join(import.meta.dirname, 'check-package/consumer'), app, { recursive: true });
  await checkTypes(app);
  for (const [version, wanted] of Object.entries(uses)) {
    const user = isRoot ? wanted : ORDINARY;
    const workplace = workplaceFor(app, await nodes[version], isRoot && user === ORDINARY ? NOBODY : {});
    assert.ok((await run('node', ['--version'], workplace.cwd, workplace)).startsWith(`v${version}.`));
    await checkCommand(app, workplace);
    await checkApi(app, workplace);
    say(`from ${source}, on Node ${version}, as ${user}: the command, the console, the API and its types work`);
  }
}

try {
  const nodes = Object.fromEntries(['20.19', '24'].map((version) => [version, installNode(scratch, version)]));
  const checks = Object.entries(installs).map(([source, how]) => check(source, how, nodes));
  const outcomes = await Promise.allSettled([...Object.values(nodes), ...checks]);
  const failures = new Set(outcomes.flatMap(({ reason }) => reason ?? []));
  for (const failure of failures) console.error(failure);
  if (!isRoot) console.log('Nothing was checked as root. For that, run this as root.');
  process.exitCode = failures.size === 0 ? 0 : 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
