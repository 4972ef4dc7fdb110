import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, unavailable } from '../common/auth-error.js';
import type { Clock } from '../common/clock.js';
import { newProof, PROOF_CLAIM, type Proof, proofIn } from '../tokens/jwt/proof.js';
import { checkedGrant, checkedId, type GrantInput } from './grant.js';
import type { ImpliedClaims } from './implied-claims.js';
import { newRefreshToken, sessionIdOf } from './refresh-token.js';
import type { SessionGrant, SessionRecord } from './session.store.js';
import type { Sessions } from './sessions.js';
import type { AccessTokens, TokenDrafts } from './token-drafts.js';

export type { AccessTokens };

export interface IssuedTokens {
  accessToken: string;
  refreshToken: string;
  /** Seconds until the access token expires. */
  expiresIn: number;
  sessionId: string;
  /** With the `idToken` option. It describes the user to a client and opens nothing. */
  idToken?: string;
}

interface Means {
  methods: readonly string[];
  isMultiFactor?: boolean;
}

type UserGrant = SessionGrant & { id: string };

const MAX_ATTEMPTS = 3;

/** Starts sessions. Whatever can fail is done before the write. */
export class SessionTokens {
  constructor(
    private readonly parts: {
      sessions: Sessions;
      drafts: TokenDrafts;
      audit: AuditService;
      clock: Clock;
      imply: ImpliedClaims;
    },
  ) {}

  /** For the app's own code, which goes round the sign-in gate. */
  async issue(request: GrantInput, info?: RequestInfo): Promise<IssuedTokens> {
    const userId = checkedId(request.id);
    const grant = checkedGrant(request, userId);
    const claims = { ...this.parts.imply({ id: request.id }), ...grant.claims };
    const tokens = await this.start(userId, { ...grant, claims }, undefined, info);
    this.parts.audit.record(
      { type: 'token.issued', subject: userId, sessionId: tokens.sessionId },
      info,
    );
    return tokens;
  }

  /** For the sign-in gate alone. */
  signIn(user: UserGrant, means: Means, info?: RequestInfo): Promise<IssuedTokens> {
    const grant = checkedGrant(user as GrantInput, user.id);
    return this.start(user.id, grant, this.proofOf(means), info);
  }

  /**
   * For the sign-in gate alone: renews a session's proof, and gives an access token that has it.
   * `grantFor` gives the rights that a refresh would, since the app may have issued fewer than the user has.
   */
  async stepUp(
    { sessionId, userId }: { sessionId: string; userId: string },
    grantFor: (session: SessionRecord) => Promise<SessionGrant | undefined>,
    means: Means,
  ): Promise<AccessTokens> {
    const { sessions, drafts } = this.parts;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const session = await sessions.findLive(sessionId, userId);
      if (!session || session.kind === 'service')
        throw new AuthError('token_revoked', { subject: userId, sessionId });
      const grant = await grantFor(session);
      if (!grant)
        throw new AuthError('invalid_credentials', { reason: 'user_changed', subject: userId });
      const proof = this.proofOf(means, proofIn(session.grant.claims));
      const stored = withStoredProof(session.grant, proof);
      const draft = await drafts.make({ userId, sessionId, grant }, proof, session);
      if (await sessions.amend(session, draft.expiresAt, { grant: stored })) return draft.tokens;
    }
    throw unavailable('refresh_contended', 'the session changed during this step-up');
  }

  private proofOf({ methods, isMultiFactor = false }: Means, previous?: Proof): Proof {
    return newProof(methods, isMultiFactor, this.parts.clock.now(), previous);
  }

  private async start(
    userId: string,
    grant: SessionGrant,
    proof: Proof | undefined,
    info: RequestInfo | undefined,
  ): Promise<IssuedTokens> {
    const { sessions, drafts } = this.parts;
    const refreshToken = newRefreshToken();
    const sessionId = sessionIdOf(refreshToken);
    const { tokens, expiresAt } = await drafts.make({ userId, sessionId, grant }, proof);
    await sessions.start(
      refreshToken,
      {
        userId,
        kind: proof ? 'login' : 'issued',
        grant: proof ? withStoredProof(grant, proof) : grant,
        accessExpiresAt: expiresAt,
      },
      info,
    );
    return { ...tokens, refreshToken };
  }
}

/** Among the claims, since those are all that an app's own store is sure to keep as free JSON. */
function withStoredProof(grant: SessionGrant, proof: Proof): SessionGrant {
  return { ...grant, claims: { ...grant.claims, [PROOF_CLAIM]: proof } };
}
