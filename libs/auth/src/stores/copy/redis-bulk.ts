import type { Ticket } from '../../accounts/users/account.store.js';
import { RecentMap } from '../../common/recent-map.js';
import { UNFINISHED_COPY } from '../auth.store.js';
import { READ } from '../redis/account-scripts.js';
import { MARK } from '../redis/loss-scripts.js';
import { toRecord } from '../redis/redis-records.js';
import { type RedisStore, SCHEMA_VERSION } from '../redis/redis.store.js';
import { toRevocation, toSession } from '../redis/replies.js';
import { type Batch, BATCH_SIZE, type Bulk, type StoreState } from './bulk.js';

type Entry = [name: string, value: string];

/**
 * Key: the start of the names wanted. Arguments: cursor, count. Returns the cursor and the names'
 * ends. As a script it runs on the node that has the keys, and sees a client's `keyPrefix`.
 */
const SCAN = `
local pattern = string.gsub(KEYS[1], '[%*%?%[%]\\\\]', '\\\\%0') .. '*'
local cursor, names = unpack(redis.call('SCAN', ARGV[1], 'MATCH', pattern, 'COUNT', ARGV[2]))
for i, name in ipairs(names) do names[i] = string.sub(name, #KEYS[1] + 1) end
return { cursor, names }`;

/** Keys: the state hash, then those that must not exist. Argument: the run. */
const CLAIM = `
if redis.call('HGET', KEYS[1], 'schemaVersion') ~= '${UNFINISHED_COPY}' and redis.call('EXISTS', unpack(KEYS, 2)) > 0 then return 0 end
redis.call('HSET', KEYS[1], 'schemaVersion', ${UNFINISHED_COPY}, 'signingKey', ARGV[1])
return 1`;

/** Key: the state hash. Arguments: the run, and the signing key if there is one. */
const FINISH = `
if redis.call('HGET', KEYS[1], 'signingKey') ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'schemaVersion', ${SCHEMA_VERSION}, 'signingKey', ARGV[2] or '')
if not ARGV[2] then redis.call('HDEL', KEYS[1], 'signingKey') end
return 1`;

export class RedisBulk implements Bulk {
  constructor(private readonly store: RedisStore) {}

  /**
   * Redis has no snapshot to read from. Records go first, so that a user who is deleted meanwhile
   * cannot come out with an account and without their second factor.
   */
  async read(take: (batch: Batch) => Promise<void>): Promise<StoreState> {
    const { store } = this;
    const { redis } = store;
    const { head } = await store.readRevocations(0, 1);
    await store.records.prepare(false);
    for await (const entries of this.entries('records')) {
      const items = entries.flatMap(([name, stored]) => (name === MARK ? [] : toRecord(stored)));
      if (items.length > 0) await take({ kind: 'records', items });
    }
    for await (const ids of this.names('account:'))
      await take({ kind: 'accounts', items: await store.readAccounts(ids) });
    for await (const entries of this.entries('sessions'))
      await take({ kind: 'sessions', items: entries.map(([, stored]) => toSession(stored)) });
    for await (const entries of this.entries('revocations'))
      await take({ kind: 'revocations', items: entries.map(toRevocation) });
    for await (const keys of this.names('ticket:')) {
      const found = await redis.send((client) => client.mget(this.keys('ticket:', keys)));
      const items = keys.flatMap((key, index) =>
        found[index] ? { ...(JSON.parse(found[index]) as Ticket), key } : [],
      );
      await take({ kind: 'tickets', items });
    }
    for await (const keys of this.names('counter:')) {
      const found = await redis.run<string[][]>(READ, this.keys('counter:', keys), []);
      const items = keys.flatMap((key, index) => {
        const { count, resetAt } = Object.fromEntries(pairs(found[index] ?? []));
        return resetAt ? { key, count: Number(count), resetAt: Math.round(Number(resetAt)) } : [];
      });
      await take({ kind: 'counters', items });
    }
    return { head, signingKey: await store.signingKey() };
  }

  async claim(run: string): Promise<boolean> {
    const { redis } = this.store;
    const keys = this.keys('', ['state', 'accounts:email', 'sessions', 'revocations', 'records']);
    if (Number(await redis.run(CLAIM, keys, [run])) !== 1) return false;
    for await (const names of this.names('')) {
      const left = names.filter((name) => name !== 'state');
      if (left.length > 0) await redis.send((client) => client.unlink(this.keys('', left)));
    }
    return true;
  }

  write({ kind, items }: Batch): Promise<unknown> {
    const { store } = this;
    const now = Date.now();
    switch (kind) {
      case 'records':
        return Promise.all(items.map((record) => store.records.insert(record, 0)));
      case 'accounts':
        return store.createAccounts(items);
      case 'sessions':
        return Promise.all(items.map((session) => store.createSession(session)));
      case 'revocations':
        return store.revoke({ entries: items });
      case 'tickets':
        return Promise.all(items.map(({ key, ...ticket }) => store.saveTicket(key, ticket, now)));
      case 'counters':
        return Promise.all(
          items.map(({ key, count, resetAt }) => store.count(key, count, resetAt - now, now)),
        );
    }
  }

  async finish(run: string, signingKey: string | undefined): Promise<boolean> {
    const args = signingKey === undefined ? [run] : [run, signingKey];
    return Number(await this.store.redis.run(FINISH, this.keys('', ['state']), args)) === 1;
  }

  private entries(hash: string): AsyncGenerator<Entry[]> {
    const { store } = this;
    return scan(async (cursor) => {
      const [next, fields] = await store.redis.send((client) =>
        client.hscan(store.key(hash), cursor, 'COUNT', BATCH_SIZE),
      );
      return [next, pairs(fields)];
    });
  }

  private names(start: string): AsyncGenerator<string[]> {
    const { store } = this;
    return scan((cursor) => store.redis.run(SCAN, [store.key(start)], [cursor, BATCH_SIZE]));
  }

  private keys(start: string, names: string[]): string[] {
    return names.map((name) => this.store.key(start + name));
  }
}

/** A table that shrinks during a scan repeats what came just before. */
async function* scan<Found extends string | Entry>(
  step: (cursor: string) => Promise<[string, Found[]]>,
): AsyncGenerator<Found[]> {
  const recent = new RecentMap<true>(20 * BATCH_SIZE);
  const isNew = (found: Found): boolean => {
    const name = typeof found === 'string' ? found : found[0];
    if (recent.get(name)) return false;
    recent.set(name, true);
    return true;
  };
  let cursor = '0';
  do {
    const [next, found] = await step(cursor);
    const fresh = found.filter(isNew);
    if (fresh.length > 0) yield fresh;
    cursor = next;
  } while (cursor !== '0');
}

function pairs(fields: string[]): Entry[] {
  return fields.flatMap((name, index): Entry[] =>
    index % 2 === 0 ? [[name, fields[index + 1] as string]] : [],
  );
}
