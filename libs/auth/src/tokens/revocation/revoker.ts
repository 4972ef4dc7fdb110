import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { type Clock, MINUTE, NEVER } from '../../common/clock.js';
import type { TokenSettings } from '../../common/config/settings.js';
import type { Entry, Records } from '../../common/records/records.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import { undoing } from '../../common/undo.js';
import type { RevocationMirror } from './revocation-mirror.js';
import { EVERYONE, FOR_GOOD, type Revocation, sessionKey, userKey } from './revocation.store.js';
import { MARK_LIFETIME } from './security-writes.js';
import type { Survivors } from './survivors.js';
import { apiKeyKey, KEY_KIND, type KeyData, MANDATE } from './user-keys.js';

export interface RevocationCause {
  reason: string;
  subject?: string;
  info?: RequestInfo;
  /** For a user: a routine act, such as a logout, which leaves their API keys working. */
  sparesKeys?: boolean;
}

/** Writes a revocation to the store, then to this process's mirror, then to the audit trail. */
export class Revoker {
  constructor(
    private readonly parts: {
      monitor: StoreMonitor;
      mirror: RevocationMirror;
      survivors: Survivors;
      records: Records;
      audit: AuditService;
      settings: Pick<TokenSettings, 'lifetime' | 'maxAge'>;
      clock: Clock;
      grace: number;
      /** What the app's own tokens call a user, where that is not the id. */
      aliasesOf: (userId: string) => Promise<string[]>;
    },
  ) {}

  /** An app's own refresh may read an expired token, so revocations outlast expiry by this long. */
  get grace(): number {
    return this.parts.grace;
  }

  hasEnded(sessionId: string): boolean {
    return this.parts.mirror.table.has(sessionKey(sessionId));
  }

  /** A session that is about to be saved outlives every cut-off known so far. */
  sessionBegins(userId: string, sessionId: string): void {
    const cutoff = this.parts.mirror.revokedAt(userId);
    if (cutoff > this.parts.clock.now() - MINUTE) this.parts.survivors.note(sessionId, cutoff);
  }

  /** Works even if the record is gone, as after a restart on the memory store. */
  async session(
    sessionId: string,
    { reason, subject, info }: RevocationCause,
    knownExpiry = 0,
  ): Promise<void> {
    const expiresAt = Math.max(knownExpiry, this.parts.clock.now() + this.parts.settings.lifetime);
    await this.parts.mirror.write({
      sessionId,
      entries: [{ key: sessionKey(sessionId), expiresAt, cutoff: 0 }],
    });
    this.parts.audit.record({ type: 'session.revoked', subject, sessionId, reason }, info);
  }

  async token(
    key: string,
    expiresAt: number,
    { reason, subject, info }: RevocationCause,
    tokenDigest: string,
  ): Promise<void> {
    await this.parts.mirror.write({
      entries: [{ key, expiresAt: Math.min(expiresAt + this.grace, NEVER), cutoff: 0 }],
    });
    this.parts.audit.record({ type: 'token.revoked', subject, reason, tokenDigest }, info);
  }

  async user(
    userId: string,
    { reason, info, sparesKeys }: RevocationCause,
    exceptSessionId?: string,
  ): Promise<void> {
    const { audit } = this.parts;
    await this.userUnrecorded(userId, exceptSessionId);
    audit.record({ type: 'user.revoked', subject: userId, reason }, info);
    // After the sessions, so that none is left to make another key.
    if (!sparesKeys) await this.keysOf(userId, { reason, info });
    await this.names(await this.aliasesOf(userId));
  }

  async keysOf(userId: string, cause: RevocationCause): Promise<void> {
    const { records } = this.parts;
    if (!(await records.prepare(false))) return;
    await this.keys(await records.list<KeyData>(userId, KEY_KIND), cause);
    await records.take(MANDATE, userId);
  }

  /** The record goes first. The log's entry is for instances that have the key cached, so it can expire. */
  async keys(keys: Entry<object>[], { reason, info }: RevocationCause): Promise<void> {
    const { records, audit, clock } = this.parts;
    if (keys.length === 0) return;
    const taken: Entry<object>[] = [];
    const latest = clock.now() + MARK_LIFETIME;
    await undoing(async (onFailure) => {
      for (const key of keys) {
        if (!(await records.take(KEY_KIND, key.id))) continue;
        taken.push(key);
        onFailure(() => records.putBack(key));
      }
      await this.parts.mirror.write({
        entries: keys.map(({ id, expiresAt }) => ({
          key: apiKeyKey(id),
          expiresAt: Math.min(expiresAt, latest),
          cutoff: 0,
        })),
      });
    });
    for (const { id, owner } of taken)
      audit.record({ type: 'api_key.revoked', subject: owner, keyId: id, reason }, info);
  }

  async userUnrecorded(userId: string, exceptSessionId?: string): Promise<void> {
    const entry = this.userCutoff(userId);
    if (exceptSessionId !== undefined) this.parts.survivors.note(exceptSessionId, entry.cutoff);
    await this.parts.mirror.write({ userId, exceptSessionId, entries: [entry] });
    // Another instance may have ended one of the sessions a moment ago.
    await this.parts.mirror.sync();
  }

  /** Ends every session and token of every user, but no API key. */
  async everyone({ reason, info }: RevocationCause): Promise<void> {
    const { mirror, monitor, clock } = this.parts;
    const cutoff = mirror.table.nextCutoff(EVERYONE, Math.max(monitor.now(), clock.now()));
    await mirror.write({ entries: [{ key: EVERYONE, cutoff, expiresAt: cutoff + FOR_GOOD }] });
    this.parts.audit.record({ type: 'everyone.revoked', reason }, info);
  }

  /** Ends the tokens without a session that call their user by one of these names. */
  async names(names: readonly string[], before = Infinity): Promise<void> {
    if (names.length > 0)
      await this.parts.mirror.write({
        entries: names.map((name) => this.userCutoff(name, before)),
      });
  }

  /** Ask before a user is deleted. */
  aliasesOf(userId: string): Promise<string[]> {
    return this.parts.aliasesOf(userId);
  }

  private userCutoff(name: string, before = Infinity): Revocation {
    const {
      mirror,
      clock,
      settings: { maxAge },
    } = this.parts;
    const key = userKey(name);
    const cutoff = Math.min(mirror.table.nextCutoff(key, clock.now()), before);
    // Tokens signed elsewhere can have any lifetime, so only JWT_MAX_AGE lets a cut-off expire.
    return { key, cutoff, expiresAt: maxAge === undefined ? NEVER : cutoff + maxAge + this.grace };
  }
}
