import { boolean, text, type SettingTable, type SettingValues } from '../setting.js';

export const projectSettings = {
  projectDirectory: {
    env: 'ROWCAST_PROJECT_DIR',
    flag: 'project',
    description: 'A project whose migrations and metadata are applied at start. Its `.env` supplies unset variables.',
    parse: text,
  },
  metadataDirectory: {
    env: 'HASURA_GRAPHQL_METADATA_DIR',
    description: "A metadata folder to apply at start, in place of the project's.",
    parse: text,
  },
  migrationsDirectory: {
    env: 'HASURA_GRAPHQL_MIGRATIONS_DIR',
    description: "A migrations folder to apply at start, in place of the project's.",
    parse: text,
  },
  watchProject: {
    env: 'ROWCAST_WATCH',
    flag: 'watch',
    description: 'Apply them again whenever their files are saved.',
    parse: boolean,
    fallback: 'false',
  },
} satisfies SettingTable;

export type ProjectSettings = SettingValues<typeof projectSettings>;
