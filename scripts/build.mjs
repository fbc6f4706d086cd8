// Transpiles file by file, so that dist/ mirrors the source and SQL files stay beside their readers.
import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));

const { metafile } = await build({
  entryPoints: ['cli', 'src', 'triggers', 'workers'].flatMap(filesUnder).filter((file) => /\.(ts|sql)$/.test(file)),
  loader: { '.sql': 'copy' },
  outbase: '.',
  outdir: 'dist',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  metafile: true,
  logLevel: 'error',
});

const built = new Set(Object.keys(metafile.outputs).map((file) => join(file)));
for (const file of filesUnder('dist')) if (!built.has(file)) rmSync(file, { force: true });
if (built.has(join('dist/cli/main.js'))) chmodSync('dist/cli/main.js', 0o755);
