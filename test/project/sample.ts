import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ADMIN_SECRET, createFolder, runCli } from '../support/index.js';

export const DATABASES = `- name: default
  kind: postgres
  configuration:
    connection_info:
      database_url: { from_env: HASURA_GRAPHQL_DATABASE_URL }
  tables: "!include default/tables/tables.yaml"
`;

export const TABLES = 'metadata/databases/default/tables';

/** A project of config version 3 with one database, plus these files. */
export const createProject = (files: Record<string, string | Uint8Array> = {}) =>
  createFolder({
    'config.yaml': `version: 3\nadmin_secret: ${ADMIN_SECRET}\n`,
    'metadata/version.yaml': 'version: 3\n',
    'metadata/databases/databases.yaml': DATABASES,
    [`${TABLES}/tables.yaml`]: '[]\n',
    ...files,
  });

/** Runs a command line in the project's folder, against the server. */
export const commandsIn =
  (cwd: string, { url }: { url: string }) =>
  (line: string, ...more: string[]) =>
    runCli([...line.split(' '), ...more], { cwd, env: { HASURA_GRAPHQL_ENDPOINT: url } });

export function contentsOf(folder: string): Record<string, string> {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((file) => join(file.parentPath, file.name));
  return Object.fromEntries(paths.map((path) => [path.slice(folder.length + 1), readFileSync(path, 'utf8')]));
}

/** A reporter that keeps its warnings. */
export function collectWarnings() {
  const warnings: string[] = [];
  return { warnings, info: () => undefined, warn: (message: string) => void warnings.push(message) };
}
