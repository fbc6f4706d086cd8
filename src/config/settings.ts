import { readSettings, type Environment, type SettingValues } from './setting.js';
import { authSettings } from './settings/auth.js';
import { databaseSettings } from './settings/database.js';
import { graphqlSettings } from './settings/graphql.js';
import { serverSettings } from './settings/server.js';

export const allSettings = {
  ...serverSettings,
  ...databaseSettings,
  ...authSettings,
  ...graphqlSettings,
};

/** The same settings under the headings of `--help` and of the manual. */
export const settingsByArea = {
  Server: serverSettings,
  Databases: databaseSettings,
  Authentication: authSettings,
  GraphQL: graphqlSettings,
};

export type Settings = SettingValues<typeof allSettings>;

export const loadSettings = (environment: Environment, flags: Environment = {}): Settings =>
  readSettings(allSettings, environment, flags);
