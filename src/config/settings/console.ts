import { boolean, type SettingTable } from '../setting.js';

export const consoleSettings = {
  enableConsole: {
    env: 'HASURA_GRAPHQL_ENABLE_CONSOLE',
    flag: 'enable-console',
    description: 'Serve the console at `/console`. It needs the `metadata` API.',
    parse: boolean,
    fallback: 'false',
  },
} satisfies SettingTable;
