import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command } from 'commander';
import { RowcastError } from '../../src/errors/rowcast-error.js';
import { render } from '../../src/postgres/sql.js';
import { asFileName, writeTextFile } from '../../src/project/files/write.js';
import { displayName } from '../../src/project/files/yaml-reader.js';
import { objectIn } from '../../src/project/metadata/json.js';
import { entriesOf, folderOf, readScripts } from '../../src/project/migrations/files.js';
import { dumpRows, type ReadRows } from '../../src/project/seeds.js';
import { contextOf, databaseOf, databasesOf, offlineDatabaseOf, withDatabaseFlags, type Context } from './context.js';
import { print } from './terminal.js';

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

async function create(name: string, { fromTable = [] }: { fromTable?: string[] }, command: Command): Promise<void> {
  const context = contextOf(command);
  const { project, client } = context;
  const source = await offlineDatabaseOf(context);
  const read: ReadRows = async (statement) => {
    const args = { source, sql: render(statement).text, read_only: true };
    const { result } = objectIn(await client.post('/v2/query', { type: 'run_sql', args }));
    return (result as string[][]).slice(1);
  };
  const dumps: string[] = [];
  for (const table of fromTable) dumps.push(await dumpRows(table, read));
  const path = join(folderOf(project.seeds, project.version, source), `${Date.now()}_${asFileName(name)}.sql`);
  writeTextFile(path, dumps.join('\n'));
  print(displayName(path));
}

/** Runs the named seed files of a database, or else all of them, in one transaction. */
export async function applySeeds(
  { project, client, reporter }: Context,
  source: string,
  names?: string[],
): Promise<void> {
  const folder = folderOf(project.seeds, project.version, source);
  const paths = (names ?? entriesOf(folder).filter((name) => /\.sql$/i.test(name))).map((name) => {
    const path = [resolve(folder, name), resolve(name)].find((candidate) => existsSync(candidate));
    if (path === undefined)
      throw new RowcastError('not-found', `there is no seed file ${displayName(join(folder, name))}`);
    return path;
  });
  reporter.info(`${source}: ${paths.length === 0 ? 'no seed files' : `applying ${paths.map(displayName).join(', ')}`}`);
  if (paths.length > 0) await client.metadata('apply_seed', { source, scripts: paths.flatMap(readScripts) });
}

async function apply(
  { file, allDatabases }: { file?: string[]; allDatabases?: boolean },
  command: Command,
): Promise<void> {
  const context = contextOf(command);
  for (const source of allDatabases ? await databasesOf(context) : [await databaseOf(context)]) {
    await applySeeds(context, source, file);
  }
}

export function seedCommand(): Command {
  const seed = withDatabaseFlags(new Command('seed').description('Fill databases with rows from SQL files.'));
  seed
    .command('create')
    .description('Add a seed file to the project.')
    .argument('<name>', 'what it holds, such as countries')
    .option('--from-table <table>', "fill it with this table's rows; may be repeated", repeated)
    .action(create);
  seed
    .command('apply')
    .description('Run the seed files in the order of their names, all or none.')
    .option('-f, --file <file>', 'run only this one; may be repeated', repeated)
    .option('--all-databases', "do so for each of the server's databases")
    .action(apply);
  return seed;
}
