import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Installs a folder's dependencies unless they are there already. Gives whether they are there now. */
export function installIfStale(folder, { omitsDev = false } = {}) {
  const readJson = (path) =>
    existsSync(join(folder, path)) ? JSON.parse(readFileSync(join(folder, path), 'utf8')) : undefined;
  const isCurrent = Object.entries(readJson('package-lock.json').packages).every(
    ([path, { version, dev, optional, devOptional }]) =>
      !path || optional || devOptional || (dev && omitsDev) || readJson(`${path}/package.json`)?.version === version,
  );
  if (isCurrent) return true;

  console.error(`Installing the dependencies of ${readJson('package.json').name}...`);
  // Unlike `npm ci`, this keeps what is installed, which a running server may be using. No install script is needed.
  const flags = `--no-save --${omitsDev ? 'omit' : 'include'}=dev --include=optional --ignore-scripts --no-audit --no-fund`;
  // An outer `npm install --global` or `npm pack --dry-run` hands its options down.
  const here = '--prefix=. --global=false --location=project --dry-run=false';
  const options = { cwd: folder, shell: true, stdio: ['ignore', 2, 2] };
  return spawnSync(`npm install ${flags} ${here} --loglevel=error`, options).status === 0;
}
