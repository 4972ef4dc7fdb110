import type { AccountRecord } from '../../accounts/users/account.store.js';
import { NEVER } from '../../common/clock.js';
import { randomText, shortDigest } from '../../common/digest.js';
import type { Counter, CountStep } from '../../common/throttling/counter.store.js';
import type { SessionPage, SessionRecord } from '../../sessions/session.store.js';
import type {
  Revocation,
  RevocationPage,
  RevokeCommand,
} from '../../tokens/revocation/revocation.store.js';
import { type AuthStore, checkSchemaVersion, PRUNE_BATCH, UNFINISHED_COPY } from '../auth.store.js';
import type { RedisConnection } from './connection.js';
import { diagnoseRedis, evictionProblems } from './diagnosis.js';
import { Losses } from './losses.js';
import { RedisAccounts } from './redis-accounts.js';
import { RedisRecords } from './redis-records.js';
import {
  type Integer,
  stepArguments,
  type StoredCounter,
  type StoredEntry,
  type StoredPage,
  toAccount,
  toCounter,
  toPage,
  toRevocation,
  toSession,
} from './replies.js';
import * as scripts from './scripts.js';

export const SCHEMA_VERSION = 1;

/** The store on Redis or Valkey. Nothing that a guarantee rests on has a TTL. */
export class RedisStore extends RedisAccounts implements AuthStore {
  readonly records: RedisRecords;
  readonly losses: Losses;
  private readonly sharedKeys: string[];
  private readonly sender = randomText(9);

  constructor(redis: RedisConnection, prefix: string) {
    super(redis, prefix);
    this.losses = new Losses(redis, (name) => this.key(name));
    this.records = new RedisRecords(redis, (name) => this.key(name), this.losses);
    this.sharedKeys = scripts.SHARED_KEYS.map((name) => this.key(name));
  }

  async ensureSchema(migrate: boolean, unfinished = false): Promise<void> {
    const found = Number((await this.field('state', 'schemaVersion')) ?? 0);
    if (unfinished && found === UNFINISHED_COPY) return;
    checkSchemaVersion(found, SCHEMA_VERSION, migrate);
    if (found === 0)
      await this.redis.send((client) =>
        client.hsetnx(this.key('state'), 'schemaVersion', SCHEMA_VERSION),
      );
  }

  async createSession(session: SessionRecord): Promise<void> {
    await this.rotateSession('', session);
  }

  async findSession(id: string): Promise<SessionRecord | undefined> {
    const stored = await this.field('sessions', id);
    return stored === undefined ? undefined : toSession(stored);
  }

  async countAndFindSession(
    step: CountStep | undefined,
    now: number,
    id: string,
  ): Promise<{ counter?: Counter; session?: SessionRecord; account?: AccountRecord }> {
    const [counter, stored, fields] = await this.runCounted<
      [StoredCounter | null, string | null, string[] | null]
    >(scripts.FIND_SESSION, [id], step, now);
    const session = stored ? toSession(stored) : undefined;
    const account = toAccount(fields ?? []);
    return {
      counter: counter ? toCounter(counter) : undefined,
      session,
      account: account?.id === session?.userId ? account : undefined,
    };
  }

  async pageSessions(userId: string, cursor = '', limit: number): Promise<SessionPage> {
    const found = await this.losses.run<(string | null)[]>(scripts.PAGE_SESSIONS, this.sharedKeys, [
      shortDigest(userId),
      cursor,
      limit + 1,
    ]);
    const sessions = found.slice(0, limit).flatMap((stored) => (stored ? toSession(stored) : []));
    return { sessions, next: found.length > limit ? sessions.at(-1)?.id : undefined };
  }

  async listSessions(userId: string): Promise<SessionRecord[]> {
    return (
      await this.losses.run<string[]>(scripts.LIST_SESSIONS, this.sharedKeys, [shortDigest(userId)])
    ).map(toSession);
  }

  async rotateSession(expectedDigest: string, next: SessionRecord): Promise<boolean> {
    return (await this.countAndRotateSession(undefined, 0, expectedDigest, next)).rotated;
  }

  async countAndRotateSession(
    step: CountStep | undefined,
    now: number,
    expectedDigest: string,
    next: SessionRecord,
  ): Promise<{ counter?: Counter; rotated: boolean }> {
    const user = shortDigest(next.userId);
    const stored = `${next.tokenDigest} ${next.accessExpiresAt} ${user} ${JSON.stringify(next)}`;
    const [saved, counter] = await this.runCounted<[Integer, StoredCounter | null]>(
      scripts.SAVE_SESSION,
      [next.id, stored, user, next.keepUntil, expectedDigest],
      step,
      now,
    );
    return { counter: counter ? toCounter(counter) : undefined, rotated: Number(saved) === 1 };
  }

  async revoke({
    sessionId,
    userId,
    exceptSessionId,
    entries,
  }: RevokeCommand): Promise<Revocation[]> {
    const logged = await this.losses.run<StoredEntry[]>(scripts.REVOKE, this.sharedKeys, [
      this.key('revoked'),
      sessionId ?? '',
      userId === undefined ? '' : shortDigest(userId),
      exceptSessionId ?? '',
      this.sender,
      ...entries.flatMap(({ key, expiresAt, cutoff }) => [key, expiresAt, cutoff]),
    ]);
    return logged.map(toRevocation);
  }

  async readRevocations(after: number, limit: number): Promise<RevocationPage> {
    return toPage(
      await this.redis.run<StoredPage>(scripts.READ_REVOCATIONS, this.sharedKeys, [after, limit]),
    );
  }

  async findRevocations(keys: string[]): Promise<Revocation[]> {
    const times = await Promise.all(keys.map((key) => this.field('revocations', key)));
    return keys.flatMap((key, index) => (times[index] ? toRevocation([key, times[index]]) : []));
  }

  async limitCutoffs(maxAge: number): Promise<number> {
    return Number(
      await this.redis.run(scripts.LIMIT_CUTOFFS, this.sharedKeys, [NEVER, maxAge, PRUNE_BATCH]),
    );
  }

  watchRevocations(wake: () => void): void {
    this.redis.listen(this.key('revoked'), (sender) => sender === this.sender || wake());
  }

  reconnect(): void {
    this.redis.reconnect();
  }

  async count(key: string, amount: number, window: number, now: number): Promise<Counter> {
    return (await this.countInTurn([{ key, amount, window }], now))[0] as Counter;
  }

  async countInTurn(steps: CountStep[], now: number): Promise<Counter[]> {
    const counters = await this.redis.run<StoredCounter[]>(
      scripts.COUNT,
      steps.map(({ key }) => this.key(`counter:${key}`)),
      [now, ...steps.flatMap((step) => stepArguments(step, now))],
    );
    return counters.map(toCounter);
  }

  async clearCount(key: string): Promise<void> {
    await this.redis.send((client) => client.del(this.key(`counter:${key}`)));
  }

  signingKey(): Promise<string | undefined> {
    return this.field('state', 'signingKey');
  }

  async swapSigningKey(fingerprint: string): Promise<string | undefined> {
    return (
      (await this.redis.run<string | null>(
        scripts.SWAP_SIGNING_KEY,
        [this.key('state')],
        [fingerprint],
      )) ?? undefined
    );
  }

  async prune(time: number): Promise<number> {
    return Number(await this.redis.run(scripts.PRUNE, this.sharedKeys, [time, PRUNE_BATCH]));
  }

  async diagnose(): Promise<string[]> {
    const { problems } = await diagnoseRedis(this.redis, this.key('revoked'));
    return [...problems, ...(await this.losses.problems())];
  }

  async advise(): Promise<string[]> {
    const { advice } = await diagnoseRedis(this.redis, this.key('revoked'));
    return [...advice, ...this.losses.rebuilt];
  }

  async startUpWarnings(): Promise<string[]> {
    return (await Promise.all([evictionProblems(this.redis), this.losses.problems()])).flat();
  }

  close(): Promise<void> {
    this.redis.close();
    return Promise.resolve();
  }

  private async field(hash: string, name: string): Promise<string | undefined> {
    return (await this.redis.send((client) => client.hget(this.key(hash), name))) ?? undefined;
  }

  private runCounted<T>(
    script: string,
    args: (string | number)[],
    step: CountStep | undefined,
    now: number,
  ): Promise<T> {
    if (!step) return this.redis.run(script, this.sharedKeys, args);
    const keys = [...this.sharedKeys, this.key(`counter:${step.key}`)];
    return this.redis.run(script, keys, [...args, now, ...stepArguments(step, now)]);
  }
}
