import { AuthError, type AuthErrorCode, unavailable } from '../../common/auth-error.js';
import { MINUTE, NEVER, SECOND, YEAR } from '../../common/clock.js';
import { sameDigest } from '../../common/digest.js';
import type { Entry } from '../../common/records/records.js';
import { userKey } from '../../tokens/revocation/revocation.store.js';
import { apiKeyKey, KEY_KIND, type KeyData } from '../../tokens/revocation/user-keys.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { FeatureKit } from '../kit/feature-kit.js';
import { keyToken } from './key-token.js';

export type KeyParts = Pick<
  FeatureKit,
  'records' | 'users' | 'roles' | 'mirror' | 'monitor' | 'clock' | 'audit' | 'settings'
>;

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
  /** The owner's cut-off when they were read. Every change of their rights moves it. */
  cutoff?: number;
}

/** What this instance knows of one key that the store once made. It is read in one flight at a time. */
export class KnownKey {
  private reading: Reading = { at: 0, usableUntil: 0 };
  private flight: Promise<void> | undefined;
  private refreshAt = 0;
  private hasFailed = false;
  /** The version of the revocation table at which the cut-off was last compared. */
  private comparedAt = -1;

  constructor(
    private readonly id: string,
    private readonly digest: string,
    private readonly parts: KeyParts,
    private readonly byToken: WeakMap<VerifiedToken, KnownKey>,
  ) {}

  /** The token, if it can be given with no wait. */
  current(): VerifiedToken | undefined {
    const now = this.parts.clock.now();
    const { token } = this.reading;
    if (!token || !this.isUsable(now) || !this.parts.mirror.isCurrent(now)) return undefined;
    if (now >= this.refreshAt) this.refresh(now);
    return token;
  }

  async read(): Promise<VerifiedToken> {
    const { mirror, clock } = this.parts;
    // A demotion may be among what the mirror has yet to hear.
    if (!mirror.isCurrent(clock.now())) await mirror.catchUp();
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
    const now = this.parts.clock.now();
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
    return this.parts.mirror.table.has(apiKeyKey(this.id));
  }

  private isUsable(now: number): boolean {
    const { at, usableUntil, token, cutoff } = this.reading;
    const { table } = this.parts.mirror;
    if (now >= usableUntil || now < at - REFRESH_AFTER) return false;
    if (!token || this.comparedAt === table.version) return true;
    if (table.cutoffOf(token.ownerKey) !== cutoff) return false;
    this.comparedAt = table.version;
    return true;
  }

  private refresh(now: number): void {
    // For the case that it fails.
    this.refreshAt = now + SECOND;
    if (!this.flight) this.parts.audit.pending.add(this.load());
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
    const { records, users, roles, mirror, clock, settings } = this.parts;
    const at = clock.now();
    const refused = (refusal: Refusal): Reading => ({
      at,
      usableUntil: at + REFRESH_AFTER,
      refusal,
    });
    const entry = await records.get<KeyData>(KEY_KIND, this.id);
    if (!entry || !sameDigest(this.digest, entry.data.digest))
      return refused({ code: 'token_invalid', reason: 'api_key_unknown' });
    const { owner: subject, data } = entry;
    if (at >= data.expiresAt)
      return refused({ code: 'token_expired', reason: 'token_expired', subject });
    const cutoff = mirror.table.cutoffOf(userKey(subject));
    const owner = await users.findById(subject);
    if (!owner || owner.disabled)
      return refused({ code: 'token_revoked', reason: 'user_inactive', subject });
    if ((owner.tenant ?? undefined) !== data.tenant)
      return refused({ code: 'token_revoked', reason: 'rights_changed', subject });
    const token = keyToken(entry, owner, roles);
    this.noteUse(entry);
    // A revocation, or a cut-off under JWT_MAX_AGE, can come and go while a key lies idle.
    const age = Math.min(users.isAppsOwn ? MAX_AGE : YEAR / 2, settings.tokens.maxAge ?? NEVER);
    return { at, usableUntil: Math.min(clock.now() + age, data.expiresAt), token, cutoff };
  }

  /** A write that loses a race, to another instance or to a revocation, is dropped. */
  private noteUse(entry: Entry<KeyData>): void {
    const { records, monitor, audit } = this.parts;
    const lastUsedAt = monitor.now();
    if (lastUsedAt - (entry.data.lastUsedAt ?? 0) >= REFRESH_AFTER && !this.isRevoked())
      audit.pending.add(records.replace(entry, { data: { ...entry.data, lastUsedAt } }));
  }

  private error({ code, reason, subject = this.reading.token?.principal.id }: Refusal): AuthError {
    return new AuthError(code, { reason, subject });
  }
}
