import { join } from 'node:path';
import { vi } from 'vitest';
import { importCommand } from '../../cli/import/command.js';
import { messageOf } from '../../src/errors/rowcast-error.js';
import { readCsv } from '../../src/import/csv/reader.js';
import { design } from '../../src/import/design/design.js';
import { readFirebase } from '../../src/import/firebase/reader.js';
import { readJson } from '../../src/import/json/reader.js';
import { fromCell, NULL_CELL } from '../../src/import/stage/copy-text.js';
import { Spool } from '../../src/import/stage/spool.js';
import { copyTextOf } from '../../src/import/upload.js';
import { ADMIN_SECRET, createFolder } from '../support/index.js';

type Contents = string | Uint8Array | object;

const readers = {
  csv: readCsv,
  json: readJson,
  firebase: ([path], context, options) => readFirebase(path, context, options),
};

export type Format = keyof typeof readers;

export function fileOf(name: string, contents: Contents): string {
  const isRaw = typeof contents === 'string' || contents instanceof Uint8Array;
  return join(createFolder({ [name]: isRaw ? contents : JSON.stringify(contents) }), name);
}

/** What an import of these files would send, with each value as text. */
export async function inspectFiles(format: Format, paths: string[], options = {}) {
  const [spool, notes] = [new Spool(), []];
  try {
    const context = { spool, note: (message) => notes.push(message), ...options };
    const { tables, renamings } = design(await readers[format](paths, context, options));
    const entries = tables.map(({ draft, plan }) => {
      const lines = [...copyTextOf(draft)].flatMap(({ bytes }) => String(bytes).split('\n').slice(0, -1));
      const rows = lines.map((line) => line.split('\t').map((cell) => (cell === NULL_CELL ? null : fromCell(cell))));
      const columns = plan.columns.map(({ name, type }) => `${name} ${type}`).join(', ');
      return [plan.name, { columns, rows, plan }];
    });
    return { tables: Object.fromEntries(entries), first: entries[0][1], notes, renamings };
  } finally {
    spool.close();
  }
}

export const inspect = (
  format: Format,
  contents: Contents,
  options = {},
  name = format === 'csv' ? 't.csv' : 't.json',
) => inspectFiles(format, [fileOf(name, contents)], options);

/** Runs `rowcast import` against a server, in the test's own process. */
export async function importInto({ url }: { url: string }, format: Format, path: string, ...flags: string[]) {
  let output = '';
  const spies = [process.stdout, process.stderr].map((stream) =>
    vi.spyOn(stream, 'write').mockImplementation((text) => Boolean((output += text))),
  );
  try {
    await importCommand().parseAsync([format, url, '-d', path, '-s', ADMIN_SECRET, ...flags], { from: 'user' });
    return output;
  } catch (error) {
    throw new Error(messageOf(error), { cause: error });
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

export async function dataOf(app, query: string) {
  const { data, errors } = await app.graphql(query);
  if (errors) throw new Error(JSON.stringify(errors));
  return data;
}
