import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import { parseRedisUrl } from '../../common/config/redis-url.js';
import type { StoreSettings } from '../../common/config/store-settings.js';
import { loadPeer } from '../../common/optional-peer.js';
import { withTimeout } from '../../common/timeout.js';
import { messageOf } from '../../common/values.js';

export type RedisClient = Redis | Cluster;

/** Makes a client that has not connected yet, and that ends with its connection. */
export type NewClient = () => RedisClient;

const never = (): null => null;

/** A command whose caller was told 503 must not be sent later, so nothing is queued or sent again. */
function strictOptions({ timeout, serverless }: StoreSettings): {
  single: RedisOptions;
  cluster: ClusterOptions;
} {
  const common = { lazyConnect: true, enableOfflineQueue: false };
  // A node or a sentinel that hangs must leave time to ask another.
  const patience = Math.ceil(timeout / 2);
  return {
    single: {
      ...common,
      connectTimeout: timeout,
      disconnectTimeout: 50,
      retryStrategy: never,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      sentinelRetryStrategy: never,
      sentinelCommandTimeout: patience,
      // In a planned failover the old master goes on answering, and what it takes is thrown away.
      failoverDetector: !serverless,
    },
    cluster: { ...common, clusterRetryStrategy: never, slotsRefreshTimeout: patience },
  };
}

export async function clientsFromUrl(url: string, settings: StoreSettings): Promise<NewClient> {
  const driver = await loadPeer('ioredis', 'The Redis store', () => import('ioredis'));
  const { mode, nodes, tls, options } = parseRedisUrl(url);
  const { single, cluster } = strictOptions(settings);
  const given = Object.fromEntries(
    Object.entries({ ...options, tls: tls ? {} : undefined }).filter(([, v]) => v !== undefined),
  );
  let turn = 0;
  return () => {
    // Each new client starts with another node.
    const first = turn++ % nodes.length;
    const order = [...nodes.slice(first), ...nodes.slice(0, first)];
    if (mode === 'cluster')
      return new driver.Cluster(order, {
        ...cluster,
        ...(options.keyPrefix && { keyPrefix: options.keyPrefix }),
        redisOptions: { ...given, connectTimeout: settings.timeout, disconnectTimeout: 50 },
        // A certificate names the host, not its address.
        ...(tls && { dnsLookup: (host, done) => done(null, host) }),
      });
    const where =
      mode === 'sentinel'
        ? { sentinels: order, ...(tls && { enableTLSForSentinelMode: true, sentinelTLS: {} }) }
        : order[0];
    return new driver.Redis({ ...single, ...given, ...where } as object);
  };
}

export function clientsLike(client: RedisClient, settings: StoreSettings): NewClient {
  const { single, cluster } = strictOptions(settings);
  return () =>
    client.isCluster
      ? (client as Cluster).duplicate([], cluster)
      : (client as Redis).duplicate(single as object);
}

/** Connects a new client, or ends it and throws. */
export async function connect(client: RedisClient, timeout: number): Promise<RedisClient> {
  let cause: unknown;
  client.on('error', (error) => (cause = error)).once('end', () => client.disconnect());
  try {
    await withTimeout(client.connect(), timeout);
    // ioredis reports a database that does not exist, and then goes on in database 0.
    const db = client.isCluster ? 0 : (client as Redis).options.db;
    if (db && cause) await withTimeout(client.select(db), timeout);
    return client;
  } catch (error) {
    client.disconnect();
    // eslint-disable-next-line preserve-caught-error -- the driver's error carries the AUTH command's arguments
    throw new Error(messageOf(cause ?? error));
  }
}
