import { AuthError, invalidToken, unavailable } from '../common/auth-error.js';
import { type Clock, isoTime } from '../common/clock.js';
import { MAX_CLOCK_TOLERANCE, type TokenSettings } from '../common/config/settings.js';
import { TextCache } from '../common/text-cache.js';
import { andThen, type MaybePromise } from '../common/values.js';
import { audienceOf } from './audiences.js';
import type { CredentialKind } from './credential-kind.js';
import { timeRefusal } from './jwt/claim-rules.js';
import type { RevocationMirror } from './revocation/revocation-mirror.js';
import { EVERYONE, sessionKey, userKey } from './revocation/revocation.store.js';
import type { Survivors } from './revocation/survivors.js';
import type { Finding, Question, TokenCheck } from './token-check.js';
import type { TokenReader } from './token-reader.js';
import type { VerifiedToken } from './verified-token.js';

export class TokenVerifier {
  /** For metrics. */
  readonly counts = { accepted: 0, hits: 0, misses: 0 };
  /** It saves parsing and the signature, and nothing else. */
  private readonly cache: TextCache<VerifiedToken>;

  constructor(
    private readonly reader: TokenReader,
    private readonly mirror: RevocationMirror,
    private readonly survivors: Survivors,
    private readonly lastCheck: TokenCheck,
    private readonly settings: TokenSettings,
    private readonly clock: Clock,
    private readonly features: {
      readonly credentialKinds: readonly CredentialKind[];
      readonly resourceIds: readonly string[];
    },
  ) {
    this.cache = new TextCache(settings.cacheSize);
  }

  get kinds(): readonly CredentialKind[] {
    return this.features.credentialKinds;
  }

  /** Every check. Synchronous unless a key or the store has to be asked. Throws `AuthError`. */
  verify(token: unknown, request?: object): MaybePromise<VerifiedToken> {
    return andThen(this.read(token, request), (verified) => this.admit(verified));
  }

  /** The signature and the fixed claims only: the token may be expired or revoked. */
  read(token: unknown, request?: object): MaybePromise<VerifiedToken> {
    if (typeof token !== 'string' || token === '') throw new AuthError('token_missing');
    if (token.length > this.settings.maxBytes) {
      throw invalidToken(
        'too_large',
        `it is longer than JWT_MAX_TOKEN_BYTES (${this.settings.maxBytes})`,
      );
    }
    const cached = this.cache.get(token);
    if (cached && isVouchedFor(cached)) {
      this.counts.hits++;
      return cached;
    }
    const kind = this.kindOf(token);
    if (kind) return kind.read(token);
    this.counts.misses++;
    return andThen(this.reader.read(token, request), (verified) => this.keep(token, verified));
  }

  kindOf(credential: string): CredentialKind | undefined {
    return this.kinds.find(({ prefix }) => credential.startsWith(prefix));
  }

  /** A credential in its kind's own header. Other values there are left to the app. */
  credentialIn(headers: Readonly<Record<string, unknown>> | undefined): string | undefined {
    for (const { header, prefix } of this.kinds) {
      const value = header && headers?.[header];
      if (typeof value === 'string' && value.startsWith(prefix)) return value;
    }
    return undefined;
  }

  /** Why a token that passed earlier no longer does. What needs the store is asked, for the next call. */
  recheck(token: VerifiedToken): AuthError | undefined {
    const now = this.clock.now();
    if (!this.mirror.isCurrent(now)) void this.mirror.catchUp();
    const finding = this.examine(token, now);
    if (finding instanceof AuthError) return finding;
    finding?.().catch(() => undefined);
    const kind = this.kinds.find(({ name }) => name === token.kind);
    return kind?.recheck(token) ?? this.mirror.outage(now);
  }

  /** `admit` for a caller that cannot wait. What needs the store is asked, and refused until it answers. */
  refusalNow(token: VerifiedToken): AuthError | undefined {
    const refusal = this.recheck(token);
    const isSettled = token.clearAt === this.mirror.table.version;
    if (refusal || (isSettled && this.mirror.isFresh(this.clock.now()))) return refusal;
    return unavailable(
      'cannot_wait',
      'the store has to be asked about it, and verify() cannot wait',
    );
  }

  /** The checks of time and revocation, for a token that has been read. */
  admit(token: VerifiedToken): MaybePromise<VerifiedToken> {
    const now = this.clock.now();
    const finding = this.examine(token, now);
    if (finding === undefined && this.mirror.isCurrent(now)) return token;
    if (finding instanceof AuthError) throw finding;
    return this.admitLater(token);
  }

  private async admitLater(token: VerifiedToken): Promise<VerifiedToken> {
    if (!this.mirror.isCurrent(this.clock.now())) await this.mirror.catchUp();
    for (;;) {
      const now = this.clock.now();
      const finding = this.examine(token, now);
      const refusal = finding instanceof AuthError ? finding : this.mirror.outage(now);
      if (refusal) throw refusal;
      if (!finding) return token;
      await (finding as Question)();
    }
  }

  private keep(token: string, verified: VerifiedToken): VerifiedToken {
    const { resourceIds } = this.features;
    if (resourceIds.length > 0) verified.audience = audienceOf(verified, resourceIds);
    if (!verified.isProvided) this.cache.set(token, verified);
    return verified;
  }

  private examine(token: VerifiedToken, now: number): Finding {
    const finding =
      timeRefusal(token.lifetime, now, this.settings.clockTolerance) ?? this.revocation(token);
    if (finding !== undefined && finding instanceof AuthError)
      Object.assign(finding.details, {
        subject: token.principal.id,
        sessionId: token.principal.sessionId,
        actor: token.proof?.actor,
      });
    return finding;
  }

  private revocation(token: VerifiedToken): Finding {
    const { version } = this.mirror.table;
    if (token.clearAt === version) return undefined;
    const finding = this.lookUp(token) ?? this.lookUpActor(token) ?? this.lastCheck.examine(token);
    if (!finding) token.clearAt = version;
    return finding;
  }

  /** An impersonation falls to whatever ends the administrator's own session. */
  private lookUpActor(token: VerifiedToken): Finding {
    if (token.proof?.actor === undefined) return undefined;
    const { actor: id, actorSession: sessionId = '' } = token.proof;
    const principal = { ...token.principal, id, sessionId };
    return this.lookUp({
      ...token,
      principal,
      ownerKey: sessionKey(sessionId),
      userKey: undefined,
    });
  }

  private lookUp(token: VerifiedToken): Finding {
    const { table } = this.mirror;
    const { ownerKey, principal } = token;
    const { sessionId } = principal;
    const issuedAt = token.lifetime.issuedAt ?? 0;
    if (table.has(token.tokenKey)) return revoked('this token was revoked');
    if (sessionId !== undefined && table.has(ownerKey)) return revoked('its session was ended');
    if (issuedAt > table.latestCutoff + MAX_CLOCK_TOLERANCE) return undefined;
    const key = sessionId === undefined ? ownerKey : (token.userKey ??= userKey(principal.id));
    const ofEveryone = table.cutoffOf(EVERYONE) ?? -1;
    const cutoff = Math.max(table.cutoffOf(key) ?? -1, ofEveryone);
    // Revoking everyone logs no session, so one may be refreshed just after, or by a faster clock.
    const isNear =
      sessionId !== undefined && ofEveryone >= 0 && issuedAt <= ofEveryone + MAX_CLOCK_TOLERANCE;
    if (issuedAt > cutoff && !isNear) return undefined;
    // Only a user's cut-off spares a session, and never a minted token. The margin is for a token
    // that was made just after, by a slower clock.
    const sparesNone = token.minted ? cutoff : ofEveryone;
    if (sessionId !== undefined && issuedAt + MAX_CLOCK_TOLERANCE > sparesNone) {
      const outlived = this.survivors.outlived(sessionId, cutoff);
      if (outlived !== false)
        return outlived ? undefined : () => this.survivors.ask(sessionId, cutoff);
    }
    return revoked(`its user's tokens were revoked at ${isoTime(cutoff)}`);
  }
}

/** A resolver has no key set and is asked every time, so a tenant's retired key stops at once. */
function isVouchedFor({ issuer, key }: VerifiedToken): boolean {
  return !issuer || Boolean(key && issuer.keySet?.vouchesFor(key));
}

function revoked(detail: string): AuthError {
  return new AuthError('token_revoked', { detail });
}
