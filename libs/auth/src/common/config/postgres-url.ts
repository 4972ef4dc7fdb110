import { SECOND } from '../clock.js';
import { StoreUrl } from './store-url.js';

export interface PostgresTarget {
  /** With only the parameters that `pg` honours. */
  connectionString: string;
  schema?: string;
  poolSize?: number;
  connectTimeout?: number;
  channelBinding: boolean;
  /** A transaction pooler is in between, so LISTEN hears nothing. */
  pooled: boolean;
  ignored: string[];
}

const DRIVERS_OWN = [
  ...['host', 'user', 'password', 'options', 'client_encoding'],
  ...['sslcert', 'sslkey', 'sslrootcert', 'sslnegotiation', 'uselibpqcompat'],
  ...['application_name', 'fallback_application_name', 'query_timeout', 'statement_timeout'],
  ...['lock_timeout', 'idle_in_transaction_session_timeout'],
];
const SSL_MODES = [
  'disable',
  'allow',
  'prefer',
  'require',
  'verify-ca',
  'verify-full',
  'no-verify',
];
const TUNING = [
  ...['pool_timeout', 'socket_timeout', 'statement_cache_size', 'supa', 'serverVersion', 'charset'],
  ...['keepalives', 'keepalives_idle', 'keepalives_interval', 'keepalives_count'],
  ...['tcp_user_timeout', 'target_session_attrs'],
];

/** Takes libpq's and Prisma's names for what `pg` would pass over. */
export function parsePostgresUrl(text: string): PostgresTarget {
  const url = new StoreUrl(text);
  if (url.hosts.includes(','))
    throw new Error('names several hosts. Give one, whose address follows the primary.');
  const kept = Object.entries({
    ...Object.fromEntries(DRIVERS_OWN.map((name) => [name, url.take(name)])),
    port: url.takeInteger(1, 65_535, 'port')?.toString(),
    ssl: url.takeChoice(['true', '1', 'false', '0', 'no-verify'], 'ssl')?.replace('false', '0'),
    sslmode: url.takeChoice(SSL_MODES, 'sslmode'),
  }).flatMap(([name, value]) => (value ? [`${name}=${encodeURIComponent(value)}`] : []));

  const schema = url.take('schema', 'currentSchema', 'search_path');
  if (
    schema !== undefined &&
    !(/^[\p{L}\p{N}_-]+$/u.test(schema) && Buffer.byteLength(schema) < 64)
  )
    throw new Error('must name one schema, with up to 63 letters, digits, "_" and "-".');
  const database = url.take('dbname', 'database');
  if (database !== undefined && url.path.length > 0 && url.path.join('/') !== database)
    throw new Error('names two databases.');
  const base =
    database === undefined || url.path.length > 0
      ? url.base
      : `${url.base.replace(/(?<!\/)\/$/, '')}/${encodeURI(database)}`;
  const seconds = url.takeInteger(0, 3600, 'connect_timeout');
  const binding = url.takeChoice(['disable', 'prefer', 'require'], 'channel_binding');
  return {
    connectionString: kept.length > 0 ? `${base}?${kept.join('&')}` : base,
    schema,
    poolSize: url.takeInteger(1, 1000, 'connection_limit', 'pool_max_conns'),
    connectTimeout: seconds ? seconds * SECOND : undefined,
    channelBinding: binding !== undefined && binding !== 'disable',
    pooled: url.takeChoice(['true', 'false'], 'pgbouncer') === 'true',
    ignored: url.finish(TUNING),
  };
}
