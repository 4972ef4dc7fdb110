/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous; each act here is atomic because it never waits */
import type { Counter } from '../common/throttling/counter.store.js';
import type { SessionPage, SessionRecord } from '../sessions/session.store.js';
import {
  type Revocation,
  type RevocationPage,
  type RevokeCommand,
  sessionKey,
} from '../tokens/revocation/revocation.store.js';
import type { AuthStore } from './auth.store.js';
import { copy, MemoryAccounts } from './memory-accounts.js';
import { MemoryLog } from './memory-log.js';
import { MemoryRecords } from './memory-records.js';

const VISITS_PER_TURN = 2000;

/** For development and tests. Several apps in one process can share one through the `store` option. */
export class MemoryStore extends MemoryAccounts implements AuthStore {
  readonly records = new MemoryRecords();
  private readonly sessions = new Map<string, SessionRecord>();
  private readonly sessionsByUser = new Map<string, Map<string, number>>();
  /** Each of a user's sessions has its place in the order of creation. */
  private created = 0;
  private readonly log = new MemoryLog();
  private readonly watchers: (() => void)[] = [];
  private readonly counters = new Map<string, Counter>();
  private fingerprint: string | undefined;

  async createSession(session: SessionRecord): Promise<void> {
    this.sessions.set(session.id, copy(session));
    const places = this.sessionsByUser.get(session.userId) ?? new Map<string, number>();
    if (!places.has(session.id)) places.set(session.id, ++this.created);
    this.sessionsByUser.set(session.userId, places);
  }

  async findSession(id: string): Promise<SessionRecord | undefined> {
    return copy(this.sessions.get(id));
  }

  async listSessions(userId: string): Promise<SessionRecord[]> {
    return [...(this.sessionsByUser.get(userId)?.keys() ?? [])].map((id) =>
      copy(this.sessions.get(id) as SessionRecord),
    );
  }

  async pageSessions(userId: string, cursor = '0', limit: number): Promise<SessionPage> {
    const sessions: SessionRecord[] = [];
    let last = Number(cursor);
    for (const [id, place] of this.sessionsByUser.get(userId) ?? []) {
      if (!(place > last)) continue;
      if (sessions.length === limit) return { sessions, next: String(last) };
      sessions.push(copy(this.sessions.get(id) as SessionRecord));
      last = place;
    }
    return { sessions };
  }

  async rotateSession(expectedDigest: string, next: SessionRecord): Promise<boolean> {
    if (this.sessions.get(next.id)?.tokenDigest !== expectedDigest) return false;
    this.sessions.set(next.id, copy(next));
    return true;
  }

  async revoke({
    sessionId,
    userId,
    exceptSessionId,
    entries,
  }: RevokeCommand): Promise<Revocation[]> {
    const ofUser = userId === undefined ? [] : [...(this.sessionsByUser.get(userId)?.keys() ?? [])];
    const logged = [...entries];
    for (const id of [sessionId, ...ofUser.filter((other) => other !== exceptSessionId)]) {
      const session = id === undefined ? undefined : this.sessions.get(id);
      if (!session) continue;
      this.deleteSession(session);
      logged.push({ key: sessionKey(session.id), expiresAt: session.accessExpiresAt, cutoff: 0 });
    }
    for (const entry of logged) this.log.append(entry);
    for (const wake of this.watchers) wake();
    return logged;
  }

  async readRevocations(cursor: number, limit: number): Promise<RevocationPage> {
    return this.log.read(cursor, limit);
  }

  limitCutoffs(maxAge: number): Promise<number> {
    return countInTurns(this.log.limitSteps(maxAge));
  }

  watchRevocations(wake: () => void): void {
    this.watchers.push(wake);
  }

  async count(key: string, amount: number, window: number, now: number): Promise<Counter> {
    const old = this.counters.get(key);
    const { count, resetAt } = old && old.resetAt > now ? old : { count: 0, resetAt: now + window };
    const counter = { count: Math.max(0, count + amount), resetAt };
    this.counters.set(key, counter);
    return { ...counter };
  }

  async clearCount(key: string): Promise<void> {
    this.counters.delete(key);
  }

  async signingKey(): Promise<string | undefined> {
    return this.fingerprint;
  }

  async swapSigningKey(fingerprint: string): Promise<string | undefined> {
    const previous = this.fingerprint;
    this.fingerprint = fingerprint;
    return previous;
  }

  /** There is no index to find a batch by, so this makes one whole pass, in turns. */
  prune(time: number): Promise<number> {
    return countInTurns(this.pruneSteps(time));
  }

  private *pruneSteps(time: number): Generator<boolean> {
    for (const session of this.sessions.values())
      yield session.keepUntil < time && this.deleteSession(session);
    for (const [key, { expiresAt }] of this.tickets)
      yield expiresAt < time && this.tickets.delete(key);
    for (const [key, { resetAt }] of this.counters)
      yield resetAt < time && this.counters.delete(key);
    yield* this.log.pruneSteps(time);
  }

  private deleteSession({ id, userId }: SessionRecord): boolean {
    const ids = this.sessionsByUser.get(userId);
    ids?.delete(id);
    if (ids?.size === 0) this.sessionsByUser.delete(userId);
    return this.sessions.delete(id);
  }
}

async function countInTurns(steps: Generator<boolean>): Promise<number> {
  let [visits, count] = [0, 0];
  for (const counts of steps) {
    if (counts) count++;
    if (++visits % VISITS_PER_TURN === 0) await new Promise((resolve) => setImmediate(resolve));
  }
  return count;
}
