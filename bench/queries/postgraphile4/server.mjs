// PostGraphile 4 with the options that its manual gives for production, and lists in place of connections.
import { postgraphile } from 'postgraphile';
import filters from 'postgraphile-plugin-connection-filter';
import { databaseUrl, POOL, rowRuleSettings, serve } from '../contestant.mjs';

serve(
  postgraphile({ connectionString: databaseUrl, ...POOL }, 'public', {
    dynamicJson: true,
    setofFunctionsContainNulls: false,
    ignoreRBAC: false,
    ignoreIndexes: false,
    extendedErrors: ['errcode'],
    graphiql: false,
    disableQueryLog: true,
    legacyRelations: 'omit',
    simpleCollections: 'only',
    bodySizeLimit: '1MB',
    appendPlugins: [filters.default ?? filters],
    graphileBuildOptions: { connectionFilterRelations: true },
    pgSettings: ({ headers }) => rowRuleSettings(headers),
  }),
);
