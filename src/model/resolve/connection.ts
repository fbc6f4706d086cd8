import type { Environment } from '../../config/setting.js';
import type { ConnectionInfo, SourceEntry } from '../../metadata/document/source.js';
import type { Address } from '../../postgres/client-config.js';
import type { ConnectionOptions } from '../../postgres/database.js';
import { readVariable } from '../../webhook/endpoint.js';
import { invalid } from '../inconsistency.js';
import { Memo } from './memo.js';

// Hasura's defaults.
const MAX_CONNECTIONS = 50;
const IDLE_TIMEOUT_SECONDS = 180;
const LIFETIME_SECONDS = 600;
const RETRIES = 1;

const MAX_RETRIES = 100;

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

function addressOf({ database_url, ssl_configuration: ssl }: ConnectionInfo, environment: Environment): Address {
  const url = writtenUrl(database_url, environment).trim();
  if (!/^postgres(ql)?:\/\//.test(url)) throw invalid('the database_url must start with postgres:// or postgresql://');
  if (!ssl) return { url };
  const read = (variable: { from_env: string } | undefined) => variable && readVariable(variable.from_env, environment);
  return {
    url: `${url}${url.includes('?') ? '&' : '?'}sslmode=${ssl.sslmode}`,
    sslRootCert: read(ssl.sslrootcert),
    sslCert: read(ssl.sslcert),
    sslKey: read(ssl.sslkey),
    sslPassword: read(ssl.sslpassword),
  };
}

/** Errors never quote the URL. */
export function connectionOptions(info: ConnectionInfo, environment: Environment): ConnectionOptions {
  const pool = info.pool_settings;
  return {
    ...addressOf(info, environment),
    maxConnections: Math.min(pool?.max_connections ?? MAX_CONNECTIONS, pool?.total_max_connections ?? Infinity),
    idleTimeoutSeconds: timerFor(pool?.idle_timeout ?? IDLE_TIMEOUT_SECONDS),
    lifetimeSeconds: timerFor(pool?.connection_lifetime ?? LIFETIME_SECONDS),
    poolTimeoutSeconds: timerFor(pool?.pool_timeout ?? 0),
    retries: Math.min(pool?.retries ?? RETRIES, MAX_RETRIES),
    usePreparedStatements: info.use_prepared_statements,
    isolationLevel: info.isolation_level,
  };
}

const connections = new Memo<ConnectionOptions>();

/** A source's primary connection. */
export const resolveConnection = ({ configuration }: SourceEntry, environment: Environment): ConnectionOptions =>
  connections.of(configuration, [environment], () => connectionOptions(configuration.connection_info, environment));
