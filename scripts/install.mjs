// Installs the dependencies unless they are there already, so that one command is enough in a fresh clone.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined);

const isCurrent = Object.entries(readJson('package-lock.json').packages).every(
  ([path, { version, optional, devOptional }]) =>
    !path || optional || devOptional || readJson(`${path}/package.json`)?.version === version,
);

if (!isCurrent) {
  console.error('Installing dependencies...');
  // The build and the tests need the development dependencies, whatever NODE_ENV says. No install script is needed.
  const command = 'npm ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund';
  process.exitCode = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] }).status ?? 1;
}
