import { databaseSettings, type DatabaseSettings } from '../config/settings/database.js';
import { DEFAULT_SOURCE } from '../metadata/document/common.js';
import { emptyDocument, parseDocument, type MetadataDocument } from '../metadata/document/document.js';

/** The metadata of a new installation: the database of the settings, if there is one, with nothing tracked. */
export function initialDocument(settings: DatabaseSettings): MetadataDocument {
  if (settings.databaseUrl === undefined) return emptyDocument;
  const connection_info = {
    database_url: { from_env: databaseSettings.databaseUrl.env },
    isolation_level: settings.isolationLevel,
    pool_settings: {
      connection_lifetime: settings.lifetimeSeconds,
      idle_timeout: settings.idleTimeoutSeconds,
      max_connections: settings.maxConnections,
      pool_timeout: settings.poolTimeoutSeconds === 0 ? undefined : settings.poolTimeoutSeconds,
      retries: settings.retries,
    },
    use_prepared_statements: settings.usePreparedStatements,
  };
  return parseDocument({ version: 3, sources: [{ name: DEFAULT_SOURCE, configuration: { connection_info } }] });
}
