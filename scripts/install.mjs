// Installs the dependencies unless they are there already, so that one command is enough in a fresh clone.
// With --omit=dev it leaves out what only tests and checks need, which is most of the download.
import { fileURLToPath } from 'node:url';
import { installIfStale } from './dependencies.mjs';

const root = fileURLToPath(new URL('..', import.meta.url));

if (!installIfStale(root, { omitsDev: process.argv.includes('--omit=dev') })) process.exitCode = 1;
