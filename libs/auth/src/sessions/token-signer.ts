import { JwtService, type JwtSignOptions } from '@nestjs/jwt';
import { type AuthError, invalidRequest } from '../common/auth-error.js';
import { type Clock, NEVER, SECOND } from '../common/clock.js';
import type { TokenSettings } from '../common/config/settings.js';
import { randomText } from '../common/digest.js';
import type { Claims } from '../common/principal.js';
import type { Issuers } from '../tokens/issuers/issuers.js';
import { checkClaims } from '../tokens/jwt/claim-rules.js';
import { createSignature } from '../tokens/keys/algorithms.js';
import type { KeyRing, SigningKey } from '../tokens/keys/key-ring.js';
import { ownRules } from '../tokens/token-reader.js';
import type { SessionGrant } from './session.store.js';

/** No API has this audience, so other verifiers of the same key refuse an ID token too. */
const ID_TOKEN_AUDIENCE = 'urn:nest-gatehouse:id-token';

export interface TokenContent {
  userId: string;
  sessionId: string;
  grant: SessionGrant;
}

export interface SignedToken {
  token: string;
  /** The `exp` in milliseconds, or `NEVER`. */
  expiresAt: number;
  /** Seconds. */
  expiresIn: number;
}

export class TokenSigner {
  private readonly jwt = new JwtService();

  constructor(
    private readonly ring: KeyRing,
    private readonly issuers: Issuers,
    private readonly settings: TokenSettings,
    private readonly clock: Clock,
  ) {}

  /** Refuses to make a token that this app would refuse to take. `lifetime` may be `Infinity`. */
  accessToken(
    { userId, sessionId, grant }: TokenContent,
    use: 'access' | 'service' | 'impersonation',
    lifetime: number,
  ): SignedToken {
    const { audience, maxBytes } = this.settings;
    const key = this.signingKey();
    if (this.issuers.ownsId(userId))
      throw invalidRequest("This id starts with an outside issuer's idPrefix.");
    const iat = Math.floor(this.clock.now() / SECOND);
    const expiresIn = Math.floor(lifetime / SECOND);
    const claims = {
      ...grant.claims,
      iss: this.settings.issuer,
      sub: grant.claims.sub ?? userId,
      aud: audience.length > 1 ? audience : audience[0],
      iat,
      exp: lifetime === Infinity ? undefined : iat + expiresIn,
      jti: randomText(12),
      sid: sessionId,
      token_use: use,
      roles: grant.roles,
      permissions: grant.permissions.length > 0 ? grant.permissions : undefined,
      tenant: grant.tenant,
    };
    try {
      checkClaims(claims, ownRules(this.settings));
    } catch (error) {
      throw invalidRequest(
        `This app would refuse the token: ${(error as AuthError).details.detail}.`,
      );
    }
    const token = this.sign(key, claims, 'JWT');
    if (token.length > maxBytes) {
      throw invalidRequest(
        `The token would be ${token.length} bytes, over the limit of ${maxBytes} (JWT_MAX_TOKEN_BYTES). Give it fewer roles or claims.`,
      );
    }
    return { token, expiresIn, expiresAt: Math.min((iat + expiresIn) * SECOND, NEVER) };
  }

  idToken({ userId, sessionId }: TokenContent, profile: Claims, access: SignedToken): string {
    const exp = access.expiresAt / SECOND;
    const registered = {
      iss: this.settings.issuer,
      sub: userId,
      aud: ID_TOKEN_AUDIENCE,
      iat: exp - access.expiresIn,
      exp,
    };
    return this.sign(
      this.signingKey(),
      { ...profile, ...registered, sid: sessionId, token_use: 'id' },
      'id+jwt',
    );
  }

  /** An API key's claims as a JWT, for code of the app's that verifies nothing else. No verifier of this module takes it. */
  standIn(claims: Claims): string {
    const { issuer: iss, audience } = this.settings;
    const iat = Math.floor(this.clock.now() / SECOND);
    const aud = audience.length > 1 ? audience : audience[0];
    return this.sign(this.signingKey(), { ...claims, iss, aud, iat }, 'JWT');
  }

  private signingKey(): SigningKey {
    if (this.ring.signing) return this.ring.signing;
    throw new Error(
      'This app can only verify tokens. To issue them, set JWT_SECRET or JWT_PRIVATE_KEY.',
    );
  }

  private sign(
    { algorithm, kid, privateMaterial }: SigningKey,
    claims: Claims,
    typ: string,
  ): string {
    const header = { alg: algorithm, typ, kid };
    const payload = Object.fromEntries(
      Object.entries(claims).filter(([, value]) => value !== undefined),
    );
    if (algorithm !== 'EdDSA' && algorithm !== 'Ed25519') {
      return this.jwt.sign(payload, {
        privateKey: privateMaterial,
        algorithm,
        header,
      } as JwtSignOptions);
    }
    // @nestjs/jwt has no EdDSA.
    const input = [header, payload]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return `${input}.${createSignature(privateMaterial, algorithm, input).toString('base64url')}`;
  }
}
