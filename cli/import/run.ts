import { Readable } from 'node:stream';
import type { Command } from 'commander';
import { z } from 'zod';
import { describeTables, rowCount } from '../../src/import/design/describe.js';
import { design, type DesignedTable } from '../../src/import/design/design.js';
import type { DraftTable, ReadContext } from '../../src/import/draft.js';
import { Spool } from '../../src/import/stage/spool.js';
import { importBody, placedInFile } from '../../src/import/upload.js';
import { parseWith } from '../../src/metadata/parse.js';
import { databaseOf } from '../project/context.js';
import { isQuiet, print, reporterOf } from '../project/terminal.js';
import { openDestination } from './destination.js';
import { sizeOf } from './files.js';
import { Progress } from './progress.js';

interface ImportFlags {
  readonly overwrite?: boolean;
  readonly dryRun?: boolean;
  readonly databaseName?: string;
  readonly encoding?: string;
  readonly notKey?: readonly string[];
}

const answerSchema = z.object({ dropped: z.array(z.string()), query: z.string() });

async function load(command: Command, tables: readonly DesignedTable[], progress: Progress): Promise<void> {
  const { overwrite = false, databaseName } = command.opts<ImportFlags>();
  const { client, invitation, close } = await openDestination(command);
  try {
    // This also finds a wrong address or secret before any row is sent.
    const source = await databaseOf({ client, databaseName });
    const total = tables.reduce((sum, { plan }) => sum + plan.rows, 0);
    const body = importBody(tables, { source, overwrite }, progress.start('loading', total));
    const answer = await client.upload('/v1/import', Readable.from(body, { objectMode: false }));
    progress.stop();
    const { dropped, query } = parseWith(answerSchema, answer);
    for (const name of dropped) reporterOf(command).warn(`dropped ${name}, which the new tables do not have`);
    for (const { plan } of tables) print(`${plan.name}: ${rowCount(plan.rows)}`);
    print(`\n${invitation}:\n\n${query}`);
  } catch (error) {
    throw placedInFile(error, tables);
  } finally {
    await close();
  }
}

/** Reads all the data, and only then changes anything. */
export async function runImport(
  command: Command,
  paths: readonly string[],
  read: (context: ReadContext) => Promise<DraftTable[]>,
): Promise<void> {
  const { dryRun, encoding, notKey: notKeys } = command.opts<ImportFlags>();
  const progress = new Progress(!isQuiet(command));
  const spool = new Spool();
  try {
    const notes: string[] = [];
    const onRead = progress.start('reading', sizeOf(paths));
    const drafts = await read({ spool, encoding, notKeys, onRead, note: (message) => notes.push(message) });
    progress.stop();
    for (const message of notes) reporterOf(command).info(`note: ${message}`);

    const { tables, renamings } = design(drafts);
    if (renamings.length > 0) print(`Renamed:\n${renamings.map((line) => `  ${line}\n`).join('')}\n`);
    if (dryRun) print(describeTables(tables.map(({ plan }) => plan)));
    else await load(command, tables, progress);
  } finally {
    progress.stop();
    spool.close();
  }
}
