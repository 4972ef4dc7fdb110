import type { Claims } from '../common/principal.js';
import { callApp } from '../common/timeout.js';
import type { MaybePromise } from '../common/values.js';
import { type Proof, withProof } from '../tokens/jwt/proof.js';
import { checkedClaims } from './grant.js';
import type { SessionRecord } from './session.store.js';
import type { Sessions } from './sessions.js';
import type { TokenContent, TokenSigner } from './token-signer.js';

export type IdTokenClaims = (userId: string) => MaybePromise<Claims>;

export interface AccessTokens {
  accessToken: string;
  expiresIn: number;
  sessionId: string;
  idToken?: string;
}

export interface DraftParts {
  signer: TokenSigner;
  sessions: Sessions;
  lifetime: number;
  idToken: IdTokenClaims | undefined;
  /** The roles whose holders must have used a second factor. */
  needFactor: ReadonlySet<string>;
  /** That holds for sessions from `TokenService.issue` too. */
  strict: boolean;
}

/** Signs a session's tokens. They must not be handed out until its record covers `expiresAt`. */
export class TokenDrafts {
  constructor(private readonly parts: DraftParts) {}

  async make(
    content: TokenContent,
    proof: Proof | undefined,
    session?: SessionRecord,
  ): Promise<{ tokens: AccessTokens; expiresAt: number }> {
    const { signer, sessions, lifetime, idToken } = this.parts;
    const { userId, sessionId } = content;
    const profile = idToken && checkedClaims(await callApp('idToken', () => idToken(userId)));
    const access = signer.accessToken(
      this.withAssurance(content, proof, session ? session.kind === 'login' : proof !== undefined),
      'access',
      Math.max(0, Math.min(lifetime, sessions.timeLeft(session))),
    );
    const tokens = { accessToken: access.token, expiresIn: access.expiresIn, sessionId };
    return {
      tokens: profile ? { ...tokens, idToken: signer.idToken(content, profile, access) } : tokens,
      expiresAt: access.expiresAt,
    };
  }

  /** A limited token has no rights either, for the sake of services that do not know the mark. */
  private withAssurance(
    content: TokenContent,
    proof: Proof | undefined,
    cameThroughGate: boolean,
  ): TokenContent {
    const { grant } = content;
    const isLimited =
      (cameThroughGate || this.parts.strict) &&
      proof?.mfa === undefined &&
      grant.roles.some((role) => this.parts.needFactor.has(role));
    if (!isLimited)
      return { ...content, grant: { ...grant, claims: withProof(grant.claims, proof) } };
    const unscoped = { ...grant.claims, scope: undefined, scp: undefined };
    const claims = withProof(unscoped, { amr: [], at: 0, ...proof, limited: true });
    return { ...content, grant: { ...grant, roles: [], permissions: [], claims } };
  }
}
