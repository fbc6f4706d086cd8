import { existsSync, mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command, Option } from 'commander';
import { RowcastError } from '../../src/errors/rowcast-error.js';
import { DEFAULT_SOURCE } from '../../src/metadata/document/common.js';
import { toYaml, writeTextFile } from '../../src/project/files/write.js';
import { displayName } from '../../src/project/files/yaml-reader.js';
import { writeMetadata } from '../../src/project/metadata/writer.js';
import { entriesOf } from '../../src/project/migrations/files.js';
import { CONFIG_FILE } from '../../src/project/project.js';
import { DEFAULT_ENDPOINT, withConnectionFlags } from '../connect.js';
import { reporterOf } from './terminal.js';

interface Flags {
  readonly project?: string;
  readonly endpoint?: string;
  readonly adminSecret?: string;
  readonly version: string;
}

const defaultSource = {
  name: DEFAULT_SOURCE,
  kind: 'postgres',
  configuration: {
    connection_info: { database_url: { from_env: 'HASURA_GRAPHQL_DATABASE_URL' }, use_prepared_statements: true },
  },
};

function init(folder: string, flags: Flags, command: Command): void {
  const root = resolve(flags.project ?? '.', folder);
  const taken = existsSync(join(root, CONFIG_FILE)) || entriesOf(join(root, 'metadata')).length > 0;
  if (taken) throw new RowcastError('already-exists', `${root} holds a project already`);
  const version = flags.version === '2' ? 2 : 3;
  const config = {
    version,
    endpoint: flags.endpoint ?? DEFAULT_ENDPOINT,
    admin_secret: flags.adminSecret,
    metadata_directory: 'metadata',
    actions: { kind: 'synchronous', handler_webhook_baseurl: 'http://localhost:3000' },
  };
  writeTextFile(join(root, CONFIG_FILE), toYaml(config));
  writeMetadata(join(root, 'metadata'), { sources: [defaultSource] }, version);
  for (const part of ['migrations', 'seeds']) mkdirSync(join(root, part), { recursive: true });
  reporterOf(command).info(`created a project; serve it with: rowcast serve --project ${displayName(root)} --watch`);
}

export const initCommand = (): Command =>
  withConnectionFlags(new Command('init'))
    .description(
      'Create a project with one empty database. --endpoint and --admin-secret are written to its config.yaml.',
    )
    .argument('[folder]', 'where to create it', '.')
    .addOption(new Option('--version <version>', 'the config version').choices(['2', '3']).default('3'))
    .action(init);
