// Installs the dependencies unless they are there already, so that one command is enough in a fresh clone.
// With --omit=dev it leaves out what only tests and checks need, which is most of the download.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const omitsDev = process.argv.includes('--omit=dev');
const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined);

const isCurrent = Object.entries(readJson('package-lock.json').packages).every(
  ([path, { version, dev, optional, devOptional }]) =>
    !path || optional || devOptional || (dev && omitsDev) || readJson(`${path}/package.json`)?.version === version,
);

if (!isCurrent) {
  console.error('Installing dependencies...');
  // Unlike `npm ci`, this keeps what is installed, which a running server may be using. No install script is needed.
  const flags = `--no-save --${omitsDev ? 'omit' : 'include'}=dev --include=optional --ignore-scripts --no-audit --no-fund`;
  process.exitCode =
    spawnSync(`npm install ${flags} --loglevel=error`, { shell: true, stdio: ['ignore', 2, 2] }).status ?? 1;
}
