import type { Environment } from '../../config/setting.js';
import type { ConnectionInfo, SourceEntry } from '../../metadata/document/source.js';
import type { ConnectionOptions } from '../../postgres/database.js';
import { readVariable } from '../../webhook/endpoint.js';
import { invalid } from '../inconsistency.js';
import { Memo } from './memo.js';

// Hasura's defaults.
const MAX_CONNECTIONS = 50;
const IDLE_TIMEOUT_SECONDS = 180;
const LIFETIME_SECONDS = 600;

// A longer timer overflows, and fires at once.
const timerFor = (seconds: number): number => Math.min(seconds, 2_000_000);

function writtenUrl(url: ConnectionInfo['database_url'], environment: Environment): string {
  if (typeof url === 'string')
    return url.replace(/\{\{(\w+)\}\}/g, (_, name: string) => readVariable(name, environment));
  if ('from_env' in url) return readVariable(url.from_env, environment);
  if ('dynamic_from_file' in url) throw invalid('a database_url with "dynamic_from_file" is not supported');
  const { username, password, host, port, database } = url.connection_parameters;
  const user = [username, password].flatMap((part) => (part === undefined ? [] : encodeURIComponent(part))).join(':');
  const address = host.includes(':') ? `[${host}]` : encodeURIComponent(host);
  return `postgresql://${user}@${address}:${port}/${encodeURIComponent(database)}`;
}

function urlOf({ database_url, ssl_configuration: ssl }: ConnectionInfo, environment: Environment): string {
  const url = writtenUrl(database_url, environment).trim();
  if (!/^postgres(ql)?:\/\//.test(url)) throw invalid('the database_url must start with postgres:// or postgresql://');
  if (!ssl) return url;
  if (ssl.sslrootcert ?? ssl.sslcert ?? ssl.sslkey) {
    throw invalid('certificates in ssl_configuration are not supported; name their files in the database_url');
  }
  return `${url}${url.includes('?') ? '&' : '?'}uselibpqcompat=true&sslmode=${ssl.sslmode}`;
}

const connections = new Memo<ConnectionOptions>();

/** Errors never quote the URL. */
export function resolveConnection({ configuration }: SourceEntry, environment: Environment): ConnectionOptions {
  return connections.of(configuration, [environment], () => {
    // Ignoring it would send every caller to the primary database, which the template may exist to keep them from.
    if (configuration.connection_template) throw invalid('connection_template is not supported');
    const info = configuration.connection_info;
    const pool = info.pool_settings;
    return {
      url: urlOf(info, environment),
      maxConnections: Math.min(pool?.max_connections ?? MAX_CONNECTIONS, pool?.total_max_connections ?? Infinity),
      idleTimeoutSeconds: timerFor(pool?.idle_timeout ?? IDLE_TIMEOUT_SECONDS),
      lifetimeSeconds: timerFor(pool?.connection_lifetime ?? LIFETIME_SECONDS),
      poolTimeoutSeconds: timerFor(pool?.pool_timeout ?? 0),
      usePreparedStatements: info.use_prepared_statements,
      isolationLevel: info.isolation_level,
    };
  });
}
