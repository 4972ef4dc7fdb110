import { hash } from 'node:crypto';
import type { StoreSettings } from '../../common/config/store-settings.js';
import { withTimeout } from '../../common/timeout.js';
import { isRecord, messageOf } from '../../common/values.js';
import { IdleWatch } from '../idle-watch.js';
import {
  clientsFromUrl,
  clientsLike,
  connect,
  type NewClient,
  type RedisClient,
} from './clients.js';
import { keepSubscribed } from './subscription.js';

const ignore = (): void => undefined;

/**
 * A client that hangs, or turns out to talk to a replica, is replaced at the next call. The app's
 * own is never closed: a copy of it takes over.
 */
export class RedisConnection {
  private readonly digests = new Map<string, string>();
  private readonly closing = new AbortController();
  private readonly calls: IdleWatch;
  private own: Promise<RedisClient> | undefined;
  private appsReady: Promise<RedisClient> | undefined;
  private appsFailed = false;

  private constructor(
    private readonly newClient: NewClient,
    private readonly apps: RedisClient | undefined,
    private readonly settings: StoreSettings,
  ) {
    this.calls = new IdleWatch(() => {
      if (!settings.serverless) return;
      this.reconnect();
      this.appsFailed = false;
    });
  }

  /** `source` is a URL, or the app's own `Redis` or `Cluster`. */
  static async open(source: string | object, settings: StoreSettings): Promise<RedisConnection> {
    if (typeof source === 'string')
      return new RedisConnection(await clientsFromUrl(source, settings), undefined, settings);
    const client = source as RedisClient;
    return new RedisConnection(clientsLike(client, settings), client, settings);
  }

  /** The longest that a call may take. */
  get timeout(): number {
    return this.settings.timeout;
  }

  send<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    return this.calls.during(() =>
      this.attempt(command).catch((error: unknown) => {
        // A replica has written nothing, and after a failover the same address can lead to the master.
        if (!isReadOnly(error)) throw error;
        return this.attempt(command);
      }),
    );
  }

  run<T>(script: string, keys: readonly string[], args: readonly (string | number)[]): Promise<T> {
    const digest = this.digests.get(script) ?? hash('sha1', script, 'hex');
    this.digests.set(script, digest);
    const all = keys.concat(args.map(String));
    return this.send((client) =>
      client.evalsha(digest, keys.length, all).catch((error: unknown) => {
        if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
        return client.eval(script, keys.length, all);
      }),
    ) as Promise<T>;
  }

  listen(channel: string, hear: (message: string) => void): void {
    const { timeout } = this.settings;
    void keepSubscribed(this.newClient, channel, hear, { timeout, signal: this.closing.signal });
  }

  reconnect(): void {
    this.own?.then((client) => client.disconnect(), ignore);
    this.own = undefined;
    this.appsFailed = true;
  }

  close(): void {
    this.closing.abort();
    this.reconnect();
  }

  private async attempt<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    if (this.closing.signal.aborted) throw new Error('the connection is closed');
    const { apps } = this;
    const client = apps && !this.appsFailed ? this.ready(apps) : this.connected();
    try {
      return await withTimeout(command(await client), this.settings.timeout);
    } catch (error) {
      const hung = isRecord(error) && error.name === 'TimeoutError';
      if ((hung || isReadOnly(error)) && (!this.own || this.own === client)) this.reconnect();
      throw error;
    }
  }

  private connected(): Promise<RedisClient> {
    if (this.own) return this.own;
    const client = this.newClient();
    const own = (this.own = connect(client, this.settings.timeout));
    const forget = (): void => void (this.own === own && (this.own = undefined));
    client.once('end', forget);
    own.catch(forget);
    return own;
  }

  /** The app's client may be lazy, or still connecting with no queue to wait in. */
  private ready(client: RedisClient): Promise<RedisClient> {
    if (client.status === 'ready') return Promise.resolve(client);
    if (client.status === 'end')
      return Promise.reject(new Error("the app's Redis client has been closed"));
    if (client.status === 'wait') client.connect().catch(ignore);
    let listener = ignore;
    return (this.appsReady ??= withTimeout(
      new Promise<RedisClient>((resolve) =>
        client.once('ready', (listener = (): void => resolve(client))),
      ),
      this.settings.timeout,
    ).finally(() => {
      client.off('ready', listener);
      this.appsReady = undefined;
    }));
  }
}

function isReadOnly(error: unknown): boolean {
  return /(^|-)READONLY /.test(messageOf(error));
}
