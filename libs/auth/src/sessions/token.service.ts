import type { RequestInfo } from '../common/audit/audit-event.js';
import { type RefusalRecorder, tokenDigest } from '../common/audit/refusal-recorder.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import { NEVER } from '../common/clock.js';
import { isSessionId, type IdInput, type Principal } from '../common/principal.js';
import { confinedRefusal, limitedRefusal } from '../tokens/assurance.js';
import { tryDecodeJwt } from '../tokens/jwt/jwt.js';
import type { KeyRing, PublicKeySet } from '../tokens/keys/key-ring.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import type { TokenVerifier } from '../tokens/token-verifier.js';
import { principalOf, type VerifiedToken, withActor } from '../tokens/verified-token.js';
import { checkedId, type GrantInput } from './grant.js';
import { GRANT_PREFIX, hasFormat, isRefreshToken, sessionIdOf } from './refresh-token.js';
import type { Refresh } from './refresh.js';
import type { MintedToken, MintInput, ServiceTokens } from './service-tokens.js';
import { SESSIONS_PER_TURN } from './session-list.js';
import type { IssuedTokens } from './session-tokens.js';
import type { SessionRecord } from './session.store.js';
import type { Sessions } from './sessions.js';

export interface SessionInfo {
  id: string;
  /** `login`: begun by signing in. `issued`: by the app's code. `service`: by `mint`. */
  kind: 'login' | 'issued' | 'service';
  createdAt: Date;
  refreshedAt: Date;
  /** Null for a minted token that never expires. */
  expiresAt: Date | null;
  /** As of the last refresh. */
  ip?: string;
  userAgent?: string;
  operator?: string;
}

const REQUESTED = 'requested';

/**
 * Every method rejects with `AuthError`. The optional `info` goes into the audit event and the
 * session list; `requestInfo(request)` makes one.
 */
export class TokenService {
  /** @internal */
  constructor(
    private readonly parts: {
      verifier: TokenVerifier;
      issue: (grant: GrantInput, info?: RequestInfo) => Promise<IssuedTokens>;
      refresh: Refresh;
      serviceTokens: ServiceTokens;
      sessions: Sessions;
      revoker: Revoker;
      refusals: RefusalRecorder;
      ring: KeyRing;
    },
  ) {}

  /**
   * Starts a session, and does not ask for a second factor; `AccountService.signIn` does. With
   * `secondFactor.strict` it rejects with `second_factor_required` for a user who has one.
   */
  issue(grant: GrantInput, info?: RequestInfo): Promise<IssuedTokens> {
    return this.parts.issue(grant, info);
  }

  async verify(accessToken: string, info?: RequestInfo): Promise<Principal> {
    try {
      const verified = await this.parts.verifier.verify(accessToken);
      if (verified.proof?.limited) throw limitedRefusal(verified);
      const refusal = confinedRefusal(verified);
      if (refusal) throw refusal;
      return principalOf(verified);
    } catch (error) {
      const token = typeof accessToken === 'string' ? accessToken : undefined;
      if (error instanceof AuthError) this.parts.refusals.record(error, info, { token });
      throw error;
    }
  }

  /** Rotates the refresh token. Presenting an old one ends the session. */
  refresh(refreshToken: string, info?: RequestInfo): Promise<IssuedTokens> {
    return this.parts.refresh.run(refreshToken, info);
  }

  /** Makes a recorded, revocable token for a service. */
  mint(request: MintInput, info?: RequestInfo): Promise<MintedToken> {
    return this.parts.serviceTokens.mint(request, info);
  }

  async revokeSession(sessionId: string, info?: RequestInfo): Promise<void> {
    if (!isSessionId(sessionId)) throw invalidRequest('A session id is 32 hexadecimal digits.');
    const subject = (await this.parts.sessions.find(sessionId))?.userId;
    // With no record, nothing says when its tokens expire.
    const lost = subject === undefined && !this.parts.revoker.hasEnded(sessionId);
    await this.parts.revoker.session(
      sessionId,
      { reason: REQUESTED, subject, info },
      lost ? NEVER : 0,
    );
  }

  /** Ends all of a user's sessions, minted tokens and API keys, and their older tokens from any source. */
  async revokeUser(userId: IdInput, info?: RequestInfo): Promise<void> {
    await this.parts.revoker.user(checkedId(userId), { reason: REQUESTED, info });
  }

  /** For a breach: ends every session and token of every user, minted ones too. API keys stay. */
  revokeAll(info?: RequestInfo): Promise<void> {
    return this.parts.revoker.everyone({ reason: REQUESTED, info });
  }

  /** An access token or an API key is revoked alone. A refresh token or a minted token ends its session. */
  async revokeToken(token: string, info?: RequestInfo): Promise<void> {
    if (isRefreshToken(token) || hasFormat(token, GRANT_PREFIX)) {
      const session = await this.parts.sessions.find(sessionIdOf(token));
      return session && this.endSession(session, info);
    }
    const kind = typeof token === 'string' && this.parts.verifier.kindOf(token);
    if (kind) return kind.revoke(token, info);
    let verified: VerifiedToken;
    try {
      verified = await this.parts.verifier.read(token);
    } catch (error) {
      // A minted token whose key is gone would come back to life if the key did.
      const record =
        typeof token === 'string' &&
        (await this.parts.serviceTokens.recordOf(token, tryDecodeJwt(token)?.claims.sid));
      if (!record) throw error;
      return this.endSession(record, info);
    }
    return this.revokeVerified(token, verified, info);
  }

  /** `revokeToken` for a token that has been read. @internal */
  async revokeVerified(token: string, verified: VerifiedToken, info?: RequestInfo): Promise<void> {
    if (verified.kind !== undefined) return this.revokeToken(token, info);
    const { principal, lifetime, minted, tokenKey } = verified;
    const cause = {
      reason: REQUESTED,
      subject: principal.id,
      info: withActor(info ?? {}, verified),
    };
    if (minted)
      await this.parts.revoker.session(principal.sessionId as string, cause, lifetime.expiresAt);
    else await this.parts.revoker.token(tokenKey, lifetime.expiresAt, cause, tokenDigest(token));
  }

  /** Live sessions and minted tokens, the most recently used first. */
  async listSessions(userId: IdInput): Promise<SessionInfo[]> {
    return this.parts.sessions.list.all(checkedId(userId), infoOf);
  }

  /**
   * The same, `limit` (100, at most 1,000) at a time. Pass `next` as `cursor` until there is none: a
   * page can be short, or empty, before the end. Only within a page do the most recent come first.
   */
  async pageSessions(
    userId: IdInput,
    { cursor, limit = 100 }: { cursor?: string; limit?: number } = {},
  ): Promise<{ sessions: SessionInfo[]; next?: string }> {
    if (!Number.isInteger(limit) || limit < 1 || limit > SESSIONS_PER_TURN)
      throw invalidRequest(`The limit must be a whole number from 1 to ${SESSIONS_PER_TURN}.`);
    if (cursor !== undefined && !(typeof cursor === 'string' && /^[\w-]{1,64}$/.test(cursor)))
      throw invalidRequest('The cursor must come from an earlier page.');
    const { sessions, next } = await this.parts.sessions.list.page(
      checkedId(userId),
      cursor,
      limit,
    );
    return { sessions: sessions.map(infoOf), ...(next !== undefined && { next }) };
  }

  /** Whether this is a live session of the user. @internal */
  async hasSession(userId: string, sessionId: string): Promise<boolean> {
    return (await this.parts.sessions.findLive(sessionId, userId)) !== undefined;
  }

  /** What `/.well-known/jwks.json` serves, for an app that does not mount the routes. */
  publicKeys(): Promise<PublicKeySet> {
    return Promise.resolve(this.parts.ring.publicKeySet());
  }

  private endSession({ id, userId }: SessionRecord, info?: RequestInfo): Promise<void> {
    return this.parts.revoker.session(id, { reason: REQUESTED, subject: userId, info });
  }
}

function infoOf(session: SessionRecord): SessionInfo {
  const { id, kind, createdAt, refreshedAt, expiresAt, ip, userAgent, operator } = session;
  return {
    id,
    kind,
    createdAt: new Date(createdAt),
    refreshedAt: new Date(refreshedAt),
    expiresAt: expiresAt === NEVER ? null : new Date(expiresAt),
    ip,
    userAgent,
    operator,
  };
}
