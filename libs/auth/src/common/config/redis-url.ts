import { StoreUrl, wholeNumber } from './store-url.js';

export interface RedisTarget {
  mode: 'single' | 'sentinel' | 'cluster';
  /** The server, the sentinels, or some of the cluster's nodes. None with a socket's `path`. */
  nodes: { host: string; port: number }[];
  tls: boolean;
  /** These have ioredis's names. */
  options: {
    db: number;
    username?: string;
    password?: string;
    family?: number;
    path?: string;
    keyPrefix?: string;
    connectionName?: string;
    name?: string;
    sentinelUsername?: string;
    sentinelPassword?: string;
  };
  ignored: string[];
}

const TUNING = [
  ...['connectTimeout', 'commandTimeout', 'socketTimeout', 'keepAlive', 'noDelay', 'protocol'],
  ...['maxRetriesPerRequest', 'enableOfflineQueue', 'enableReadyCheck', 'lazyConnect', 'timeout'],
];

/** `redis://HOST/DB`, `redis+sentinel://HOST,HOST/MASTER/DB` or `redis+cluster://HOST,HOST`. */
export function parseRedisUrl(text: string): RedisTarget {
  const url = new StoreUrl(text);
  const mode = (/[+-](sentinel|cluster)$/.exec(url.scheme)?.[1] ?? 'single') as RedisTarget['mode'];
  const path = mode === 'single' ? url.take('path') : undefined;
  const nodes = path === undefined ? nodesOf(url, mode) : [];
  const name = mode === 'sentinel' ? url.path.shift() : undefined;
  if (mode === 'sentinel' && name === undefined)
    throw new Error('must name the master, as in redis+sentinel://one:26379,two:26379/mymaster.');
  const db = either('database', url.path.join('/'), url.take('db')) ?? '0';
  const secure = url.scheme.startsWith('rediss');
  const tls = url.takeChoice(secure ? ['true'] : ['true', 'false'], 'tls', 'ssl');
  const family = url.takeChoice(['0', '4', '6'], 'family');
  const options = {
    db: wholeNumber(db, 0, mode === 'cluster' ? 0 : 2 ** 31 - 1, 'database'),
    username: either('user', url.username, url.take('username')),
    password: either('password', url.password, url.take('password')),
    family: family === undefined ? undefined : Number(family),
    path,
    keyPrefix: url.take('keyPrefix'),
    connectionName: url.take('connectionName'),
    ...(mode === 'sentinel' && {
      name,
      sentinelUsername: url.take('sentinelUsername'),
      sentinelPassword: url.take('sentinelPassword'),
    }),
  };
  return { mode, nodes, tls: secure || tls === 'true', options, ignored: url.finish(TUNING) };
}

function nodesOf({ hosts }: StoreUrl, mode: RedisTarget['mode']): RedisTarget['nodes'] {
  const list = hosts.split(',');
  if (mode === 'single' && list.length > 1)
    throw new Error('names several hosts, which takes redis+sentinel:// or redis+cluster://.');
  return list.map((address) => {
    if (address === '') throw new Error('names no host.');
    const { hostname, port } = new URL(`x://${address}`);
    const usual = mode === 'sentinel' ? 26_379 : 6379;
    return {
      host: hostname.replace(/^\[|\]$/g, ''),
      port: port === '' ? usual : wholeNumber(port, 1, 65_535, 'port'),
    };
  });
}

function either(what: string, inPlace: string, inQuery: string | undefined): string | undefined {
  if (inPlace !== '' && inQuery !== undefined && inQuery !== inPlace)
    throw new Error(`gives its ${what} twice.`);
  return inPlace || inQuery;
}
