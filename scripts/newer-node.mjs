// Finds Node 24, for the checks and benchmarks that need it beside the oldest Node that we support.
import { spawnSync } from 'node:child_process';
import { chmodSync, lstatSync, mkdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MAJOR = 24;
const VARIABLE = 'ROWCAST_TEST_NEWER_NODE';

/** The major version of a Node program, or NaN if it does not run. */
export const majorOf = (program) => Number.parseInt(spawnSync(program, ['--version']).stdout?.toString().slice(1));

/** Not in the home folder, since root also runs the program as an ordinary user. */
function cacheFolder() {
  const folder = join(tmpdir(), `rowcast-node-${MAJOR}-of-${process.getuid()}`);
  mkdirSync(folder, { recursive: true });
  const found = lstatSync(folder);
  if (!found.isDirectory() || found.uid !== process.getuid()) {
    throw new Error(`${folder} is not a folder of yours, so nothing in it is run. Remove it, or set ${VARIABLE}.`);
  }
  chmodSync(folder, 0o755);
  return folder;
}

function fromCondaForge() {
  const prefix = join(cacheFolder(), 'conda');
  const program = join(prefix, 'bin/node');
  if (majorOf(program) === MAJOR) return program;

  // An install that was cut short may have left part of it.
  rmSync(prefix, { recursive: true, force: true });
  const args = ['create', '-y', '-q', '-p', prefix, '--override-channels', '-c', 'conda-forge', `nodejs=${MAJOR}`];
  const mask = process.umask(0o022);
  const { error, stdout, stderr } = spawnSync('micromamba', args, { encoding: 'utf8' });
  process.umask(mask);
  if (majorOf(program) === MAJOR) return program;
  const cause =
    error?.code === 'ENOENT' ? 'micromamba is not installed' : `micromamba failed:\n${error ?? stdout + stderr}`;
  throw new Error(`This needs Node ${MAJOR}. Set ${VARIABLE} to its path. It could not be installed, since ${cause}`);
}

/** The path of a Node 24 or later: the running one, the one that the variable names, or conda-forge's, installed once. */
export function newerNode() {
  if (Number.parseInt(process.versions.node) >= MAJOR) return process.execPath;
  const named = process.env[VARIABLE];
  if (!named) return fromCondaForge();
  if (majorOf(named) >= MAJOR) return named;
  throw new Error(`${VARIABLE} is "${named}", which is not a program of Node ${MAJOR} or later.`);
}
