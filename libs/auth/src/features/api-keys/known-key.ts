import type { Kit } from '../kit/contracts.js';
import { type Entry, KEY_KIND, type KeyData, type VerifiedToken } from '../kit/data.js';
import {
  AuthError,
  type AuthErrorCode,
  MINUTE,
  NEVER,
  sameDigest,
  SECOND,
  unavailable,
  YEAR,
} from '../kit/helpers.js';
import { storedDigest } from './key-format.js';
import { keyToken } from './key-token.js';

export type KeyParts = Pick<Kit, 'app' | 'requests' | 'records' | 'users' | 'access'>;

/** A key in use is read again this often, off the request path. */
const REFRESH_AFTER = 30 * SECOND;
/** An app's own directory changes without telling us, so an older reading of it is not used. */
const MAX_AGE = MINUTE;
const MAX_READS = 3;

interface Refusal {
  code: AuthErrorCode;
  reason: string;
  subject?: string;
}

interface Reading {
  at: number;
  usableUntil: number;
  token?: VerifiedToken;
  refusal?: Refusal;
  /** The owner, and the version of their rights when they were read. */
  owner?: { id: string; version: number | undefined };
}

/** What this instance knows of one key that the store once made. It is read in one flight at a time. */
export class KnownKey {
  private reading: Reading = { at: 0, usableUntil: 0 };
  private flight: Promise<void> | undefined;
  private refreshAt = 0;
  private hasFailed = false;
  /** The version of the revocations at which the owner's was last compared. */
  private comparedAt = -1;

  constructor(
    private readonly id: string,
    private readonly digest: string,
    private readonly parts: KeyParts,
    private readonly byToken: WeakMap<VerifiedToken, KnownKey>,
  ) {}

  /** The token, if it can be given with no wait. */
  current(): VerifiedToken | undefined {
    const now = this.parts.app.clock.now();
    const { token } = this.reading;
    if (!token || !this.isUsable(now) || !this.parts.access.revocations.isCurrent(now))
      return undefined;
    if (now >= this.refreshAt) this.refresh(now);
    return token;
  }

  async read(): Promise<VerifiedToken> {
    const [{ clock }, { revocations }] = [this.parts.app, this.parts.access];
    // A demotion may be among what this instance has yet to hear.
    if (!revocations.isCurrent(clock.now())) await revocations.catchUp();
    if (this.isRevoked()) throw this.error({ code: 'token_revoked', reason: 'token_revoked' });
    for (let reads = 0; !this.isUsable(clock.now()); reads++) {
      if (reads === MAX_READS) throw unavailable('key_contended', "the key's owner keeps changing");
      await this.load();
    }
    const { token, refusal } = this.reading;
    if (!token) throw this.error(refusal as Refusal);
    if (clock.now() >= this.refreshAt) this.refresh(clock.now());
    return token;
  }

  /** A connection keeps the rights that it came with, so it ends when they change. */
  recheck(held: VerifiedToken): AuthError | undefined {
    const now = this.parts.app.clock.now();
    const { token, refusal } = this.reading;
    if (refusal) return this.error(refusal);
    if (token !== held) return this.error({ code: 'token_revoked', reason: 'rights_changed' });
    const isStale = !this.isUsable(now);
    if (now >= this.refreshAt || (isStale && !this.hasFailed)) this.refresh(now);
    return isStale && this.hasFailed
      ? unavailable('key_stale', 'the key or its owner could not be read again')
      : undefined;
  }

  private isRevoked(): boolean {
    return this.parts.access.revocations.hasKey(this.id);
  }

  private isUsable(now: number): boolean {
    const { at, usableUntil, owner } = this.reading;
    const { revocations } = this.parts.access;
    if (now >= usableUntil || now < at - REFRESH_AFTER) return false;
    if (!owner || this.comparedAt === revocations.version()) return true;
    if (revocations.versionOf(owner.id) !== owner.version) return false;
    this.comparedAt = revocations.version();
    return true;
  }

  private refresh(now: number): void {
    // For the case that it fails.
    this.refreshAt = now + SECOND;
    if (!this.flight) this.parts.requests.background(this.load());
  }

  private load(): Promise<void> {
    return (this.flight ??= this.fetch()
      .then(
        (reading) => this.keep(reading),
        (error: unknown) => {
          this.hasFailed = true;
          throw error;
        },
      )
      .finally(() => (this.flight = undefined)));
  }

  private keep(reading: Reading): void {
    const [old, next] = [this.reading.token, reading.token];
    const isSame = old && JSON.stringify(old.principal) === JSON.stringify(next?.principal);
    this.reading = isSame ? { ...reading, token: old } : reading;
    if (next && !isSame) this.byToken.set(next, this);
    this.refreshAt = reading.at + REFRESH_AFTER;
    this.comparedAt = -1;
    this.hasFailed = false;
  }

  private async fetch(): Promise<Reading> {
    const { records, users, access } = this.parts;
    const { clock, maxTokenAge = NEVER } = this.parts.app;
    const at = clock.now();
    const refused = (refusal: Refusal): Reading => ({
      at,
      usableUntil: at + REFRESH_AFTER,
      refusal,
    });
    const entry = await records.get<KeyData>(KEY_KIND, this.id);
    const expected = storedDigest(this.digest, entry?.data.organization !== undefined);
    if (!entry || !sameDigest(expected, entry.data.digest))
      return refused({ code: 'token_invalid', reason: 'api_key_unknown' });
    const { owner: subject, data } = entry;
    if (at >= data.expiresAt)
      return refused({ code: 'token_expired', reason: 'token_expired', subject });
    const version = access.revocations.versionOf(subject);
    const owner = await users.findById(subject);
    if (!owner || owner.disabled)
      return refused({ code: 'token_revoked', reason: 'user_inactive', subject });
    if ((owner.tenant ?? undefined) !== data.tenant)
      return refused({ code: 'token_revoked', reason: 'rights_changed', subject });
    const token = keyToken(entry, owner, access);
    this.noteUse(entry);
    // A revocation, or a cut-off under JWT_MAX_AGE, can come and go while a key lies idle.
    const age = Math.min(users.isAppsOwn ? MAX_AGE : YEAR / 2, maxTokenAge);
    const usableUntil = Math.min(clock.now() + age, data.expiresAt);
    return { at, usableUntil, token, owner: { id: subject, version } };
  }

  /** A write that loses a race, to another instance or to a revocation, is dropped. */
  private noteUse(entry: Entry<KeyData>): void {
    const { records, requests } = this.parts;
    const lastUsedAt = records.now();
    if (lastUsedAt - (entry.data.lastUsedAt ?? 0) >= REFRESH_AFTER && !this.isRevoked())
      requests.background(records.replace(entry, { data: { ...entry.data, lastUsedAt } }));
  }

  private error({ code, reason, subject = this.reading.token?.principal.id }: Refusal): AuthError {
    return new AuthError(code, { reason, subject });
  }
}
