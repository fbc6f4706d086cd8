import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

export const ROOT = join(import.meta.dirname, '../..');

const TIME_LIMIT_MS = 15 * 60_000;
const SHIPPED = /^(dist|docs|examples)\/|^(package\.json|README\.md|LICENSE|cli\/api-types\.d\.ts)$/;
const PRIVATE = /(^|\/)(\.rowcast|\.env|node_modules)(\/|$)|\.(tmp|lock)(\/|$)/;

/** Gives the program's output, and throws with it if the program fails. */
export function run(program, args, cwd, options = {}) {
  return new Promise((resolve, reject) => {
    execFile(program, args, { timeout: TIME_LIMIT_MS, maxBuffer: 2 ** 26, ...options, cwd }, (error, stdout) =>
      error ? reject(new Error(`${error.killed ? 'Out of time. ' : ''}${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}

// `npm run` points these at the checkout, and its programs must not stand in for ones that an install lacks.
const outside = Object.entries(process.env).filter(
  ([name]) => !/^npm_(config_local_prefix|package_|lifecycle_)/.test(name),
);
const PATH = process.env.PATH.split(':').filter((folder) => !folder.includes('node_modules/.bin'));
const env = { ...Object.fromEntries(outside), PATH: PATH.join(':'), npm_config_prefer_offline: 'true' };

async function installInto(folder, what) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await run('npm', ['install', '--no-audit', '--no-fund', what], folder, { env });
  return folder;
}

/** Gives the folder that holds the program `node`. */
export async function installNode(scratch, version) {
  return join(await installInto(join(scratch, `node-${version}`), `node@${version}`), 'node_modules/node/bin');
}

/** Each of these gives the folder of an application that depends on Rowcast. */
export async function fromTarball(scratch) {
  const packed = await run('npm', ['pack', '--json', '--pack-destination', scratch], ROOT, { env });
  const [{ filename, files }] = JSON.parse(packed);
  const strays = files.map(({ path }) => path).filter((path) => !SHIPPED.test(path) || PRIVATE.test(path));
  assert.deepEqual(strays, [], 'the tarball holds files that are not meant for it');
  return installInto(join(scratch, 'from-tarball'), join(scratch, filename));
}

/** The repository is a copy of the work tree, so that changes count before they are committed. */
export async function fromGit(scratch) {
  const repository = join(scratch, 'repository');
  const listed = await run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], ROOT);
  for (const file of listed.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  }
  const git = (...args) => run('git', ['-c', 'user.name=check', '-c', 'user.email=check@invalid', ...args], repository);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '--message', 'Copy the work tree');
  return installInto(join(scratch, 'from-git'), `git+${pathToFileURL(repository)}`);
}
