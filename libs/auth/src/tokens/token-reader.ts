import { AuthError, invalidToken } from '../common/auth-error.js';
import { NEVER, SECOND } from '../common/clock.js';
import { shortDigest } from '../common/digest.js';
import { isSessionId, type Claims, type Principal, toUserId } from '../common/principal.js';
import { type MaybePromise, quote, toArray } from '../common/values.js';
import type { Warnings } from '../common/warnings.js';
import type { Issuers } from './issuers/issuers.js';
import type { OutsideIssuer } from './issuers/outside-issuer.js';
import { claimAt, type ClaimMapping, mapPrincipal } from './jwt/claim-mapping.js';
import { ID_CLAIMS } from './jwt/claim-names.js';
import {
  checkClaims,
  type ClaimRules,
  type KeyProvider,
  lifetimeOf,
  type OwnTokenSettings,
} from './jwt/claim-rules.js';
import { checkHeader, checkSignature, type DecodedJwt, decodeJwt } from './jwt/jwt.js';
import { outsideProof, proofIn } from './jwt/proof.js';
import { sameAlgorithm, type VerificationKey } from './keys/algorithms.js';
import type { KeyRing } from './keys/key-ring.js';
import { sessionKey, tokenKey, userKey } from './revocation/revocation.store.js';
import type { VerifiedToken } from './verified-token.js';

/** Tokens that `TokenService` made have one layout, whatever the app maps for older ones. */
export const SESSION_MAPPING: ClaimMapping = { permissions: 'permissions' };

/** `token_use` is what tells these from an older token that happens to have a `sid`. */
export function isSessionToken(claims: Claims): claims is Claims & { sid: string; jti: string } {
  return (
    (claims.token_use === 'access' ||
      claims.token_use === 'service' ||
      claims.token_use === 'impersonation') &&
    isSessionId(claims.sid) &&
    typeof claims.jti === 'string'
  );
}

const NOBODY = 'token#';

export function ownRules({ audience, requiredClaims, recipe }: OwnTokenSettings): ClaimRules {
  return {
    audience,
    audiences: recipe?.audiences,
    audienceClaim: 'aud',
    isOwn: true,
    required: [...requiredClaims.map((name) => [name, true] as const), ...(recipe?.required ?? [])],
  };
}

/** Checks what never changes about a token: its form, its signature and its fixed claims. */
export class TokenReader {
  private rules: ClaimRules | undefined;

  constructor(
    private readonly ring: KeyRing,
    private readonly issuers: Issuers,
    private readonly mapping: ClaimMapping,
    private readonly settings: OwnTokenSettings,
    private readonly warnings: Warnings,
  ) {}

  /** Synchronous for this app's own tokens. `iss` picks the keys, and no other issuer's are tried. */
  read(token: string, request?: object): MaybePromise<VerifiedToken> {
    const jwt = decodeJwt(token);
    const kid = checkHeader(jwt.header);
    const issuer = this.issuers.named(jwt.claims.iss);
    if (issuer) return this.readOutside(jwt, kid, issuer);
    const provider = this.settings.recipe?.provider;
    if (!provider) return this.readOwn(jwt, kid);
    const isSpared =
      (provider.sparesSessions || !request) &&
      isSessionToken(jwt.claims) &&
      this.ring.keys.some((key) => key.kid === kid);
    if (!isSpared) return this.readProvided(token, jwt, provider, request);
    const verified = this.readOwn(jwt, kid);
    return provider.sparesSessions ? verified : { ...verified, isProvided: true };
  }

  /** With the keys that the module holds, and no other. */
  readOwn(jwt: DecodedJwt, kid: string | undefined): VerifiedToken {
    const { claims } = jwt;
    const { recipe } = this.settings;
    this.checkIssuer(claims);
    const key = this.ownSigner(jwt, kid);
    checkClaims(claims, (this.rules ??= ownRules(this.settings)));

    const hasSession = isSessionToken(claims);
    if (recipe && !hasSession) return this.readRecipe(jwt, key);
    const principal = mapPrincipal(claims, hasSession ? SESSION_MAPPING : this.mapping);
    if (this.issuers.ownsId(principal.id))
      throw invalidToken(
        'subject_reserved',
        "its subject starts with an outside issuer's idPrefix",
      );
    if (!hasSession) return this.sessionless(jwt, principal, key, undefined);

    principal.sessionId = claims.sid;
    const minted = claims.token_use === 'service';
    return {
      principal,
      lifetime: lifetimeOf(claims, this.settings, minted ? 'minted' : 'own'),
      minted,
      tokenKey: tokenKey(claims.jti),
      ownerKey: sessionKey(claims.sid),
      proof: proofIn(claims),
      kind: undefined,
      key,
      issuer: undefined,
      clearAt: -1,
    };
  }

  /**
   * For a token that the app's own code has verified by rules of its own, so that revocations can be
   * looked up. Nothing is checked here. `key` is the module's key that signed it, if one did.
   */
  describe(jwt: DecodedJwt, key: VerificationKey | undefined): VerifiedToken {
    const { iat } = jwt.claims;
    const issuedAt = Number.isFinite(iat) ? (iat as number) * SECOND : undefined;
    const principal = this.principalIn(jwt, [...toArray(this.mapping.subject), ...ID_CLAIMS]);
    const lifetime = { issuedAt, notBefore: 0, expiresAt: NEVER, notAfter: NEVER };
    return this.sessionless(jwt, principal, key, undefined, lifetime);
  }

  /** Undefined if no key of the module's signed it. */
  signerOf(jwt: DecodedJwt): VerificationKey | undefined {
    const { header, signingInput, signature } = jwt;
    return this.ring.keys.find(
      (key) => sameAlgorithm(key.algorithm, header.alg) && key.verify(signingInput, signature),
    );
  }

  private async readProvided(
    token: string,
    jwt: DecodedJwt,
    provider: KeyProvider,
    request: object | undefined,
  ): Promise<VerifiedToken> {
    const key = await provider.keyFor(token, jwt.header.alg, request);
    if (this.ring.keys.some(({ material }) => material.equals(key.material)))
      return { ...this.readOwn(jwt, undefined), isProvided: true };
    // Whatever it claims, it is none of this module's sessions.
    checkSignature(jwt, [key], 'the secretOrKeyProvider');
    this.checkIssuer(jwt.claims);
    const rules = ownRules(this.settings);
    // Apps on Cognito use its ID tokens, and tell them apart by the audience.
    const takesIdTokens =
      rules.audiences?.includes(jwt.claims.aud as string) && 'aud' in jwt.claims;
    checkClaims(jwt.claims, { ...rules, isOwn: false, takesIdTokens });
    return { ...this.readRecipe(jwt, key), isProvided: true };
  }

  private readRecipe(jwt: DecodedJwt, key: VerificationKey): VerifiedToken {
    const { mapping } = this;
    const principal = mapping.subject
      ? mapPrincipal(jwt.claims, mapping)
      : this.principalIn(jwt, ID_CLAIMS);
    if (principal.id.startsWith(NOBODY))
      this.warnings.once(
        'no subject',
        `A token names no user: its claims are ${quote(Object.keys(jwt.claims))}. A logout ends it, but revokeUser, a password reset and a disabling do not. Name the claim that identifies the user, as in claims: { subject: 'username' }, or add "sub" to your tokens.`,
      );
    return this.sessionless(jwt, principal, key, undefined);
  }

  /** A token that names no user stands for itself: it can be revoked, but not by its user. */
  private principalIn(jwt: DecodedJwt, paths: readonly string[]): Principal {
    const { claims, signingInput } = jwt;
    const subject = paths.find((path) => toUserId(claimAt(claims, path)) !== undefined);
    const named = subject ? claims : { ...claims, sub: NOBODY + shortDigest(signingInput) };
    return { ...mapPrincipal(named, { ...this.mapping, subject }), claims };
  }

  private checkIssuer(claims: Claims): void {
    const { issuer, recipe } = this.settings;
    const isAccepted = recipe
      ? recipe.issuers.length === 0 || recipe.issuers.includes(claims.iss as string)
      : issuer === undefined || claims.iss === issuer;
    if (!isAccepted) throw this.wrongIssuer(claims);
  }

  private ownSigner(jwt: DecodedJwt, kid: string | undefined): VerificationKey {
    const keys = this.ring.candidates(kid);
    const isStrange = this.issuers.all.length > 0 && jwt.claims.iss !== this.settings.issuer;
    if (!isStrange) return checkSignature(jwt, keys, 'this app');
    try {
      return checkSignature(jwt, keys, 'this app');
    } catch (error) {
      // A token that names an issuer nobody configured is more likely theirs than a forgery of ours.
      throw error instanceof AuthError ? this.wrongIssuer(jwt.claims) : error;
    }
  }

  private async readOutside(
    jwt: DecodedJwt,
    kid: string | undefined,
    issuer: OutsideIssuer,
  ): Promise<VerifiedToken> {
    const key = await issuer.signerOf(jwt, kid);
    checkClaims(jwt.claims, issuer.rules);
    return this.sessionless(jwt, issuer.principal(jwt.claims), key, issuer);
  }

  private sessionless(
    jwt: DecodedJwt,
    principal: Principal,
    key: VerificationKey | undefined,
    issuer: OutsideIssuer | undefined,
    lifetime = lifetimeOf(
      jwt.claims,
      this.settings,
      issuer ? 'outside' : 'own',
      issuer?.iatBackdatedBy,
    ),
  ): VerifiedToken {
    return {
      principal,
      lifetime,
      minted: false,
      // The signed content, not the signature: ECDSA has two valid ones for every token.
      tokenKey: tokenKey(shortDigest(jwt.signingInput)),
      ownerKey: userKey(principal.id),
      proof: issuer?.options.trustForStepUp === true ? outsideProof(jwt.claims) : undefined,
      kind: undefined,
      key,
      issuer,
      clearAt: -1,
    };
  }

  private wrongIssuer(claims: Claims): AuthError {
    return invalidToken('wrong_issuer', this.issuers.explain(claims.iss));
  }
}
