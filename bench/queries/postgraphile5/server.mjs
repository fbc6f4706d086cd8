// PostGraphile 5 in production mode, with version 4's names and lists in place of connections.
import { postgraphile } from 'postgraphile';
import { makePgService } from 'postgraphile/adaptors/pg';
import { grafserv } from 'postgraphile/grafserv/node';
import { PostGraphileAmberPreset } from 'postgraphile/presets/amber';
import { makeV4Preset } from 'postgraphile/presets/v4';
import { PostGraphileConnectionFilterPreset } from 'postgraphile-plugin-connection-filter';
import { databaseUrl, POOL, rowRuleSettings, serve } from '../contestant.mjs';

const instance = postgraphile({
  extends: [PostGraphileAmberPreset, makeV4Preset({ simpleCollections: 'only' }), PostGraphileConnectionFilterPreset],
  pgServices: [makePgService({ connectionString: databaseUrl, poolConfig: POOL, schemas: ['public'], pubsub: false })],
  schema: { connectionFilterRelations: true },
  grafserv: { graphiql: false, websockets: false, maxRequestLength: 2 ** 20 },
  grafast: { context: ({ node }) => ({ pgSettings: rowRuleSettings(node.req.headers) }) },
});

await instance.getSchema();
serve(instance.createServ(grafserv).createHandler());
