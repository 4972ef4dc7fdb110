import { AuthError, invalidToken } from '../../common/auth-error.js';
import { type Clock, NEVER } from '../../common/clock.js';
import type { TokenSettings } from '../../common/config/settings.js';
import { TextCache } from '../../common/text-cache.js';
import { statedUse, timeRefusal } from '../../tokens/jwt/claim-rules.js';
import { checkHeader, type DecodedJwt, decodeJwt } from '../../tokens/jwt/jwt.js';
import { isSessionToken, type TokenReader } from '../../tokens/token-reader.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';

/** Where the app's own code has verified a token: a guard or middleware, a second passport-jwt strategy, or neither. */
export type Place = 'guard' | 'strategy' | 'elsewhere';

/**
 * The app's code has accepted a token. This says as what the module sees it, so that revocations and
 * the second factor apply. A token that opens a route always counts. One that is verified elsewhere
 * counts if the key of access tokens signed it and it is not from a mail.
 */
export class Screening {
  private readonly cache: TextCache<VerifiedToken>;

  constructor(
    private readonly reader: TokenReader,
    private readonly settings: TokenSettings,
    private readonly clock: Clock,
    /** How long after a token's expiry its revocation is still known. */
    private readonly grace: number,
  ) {
    this.cache = new TextCache(settings.cacheSize);
  }

  /** The token as one of the app's access tokens, or why it is none. Its time is not checked. */
  asAccessToken(token: string): VerifiedToken | AuthError {
    const { maxBytes } = this.settings;
    if (token.length > maxBytes)
      return invalidToken('too_large', `it is longer than JWT_MAX_TOKEN_BYTES (${maxBytes})`);
    try {
      const cached = this.cache.get(token);
      if (cached) return cached;
      const jwt = decodeJwt(token);
      const verified = this.reader.readOwn(jwt, checkHeader(jwt.header));
      this.cache.set(token, verified);
      return verified;
    } catch (error) {
      if (error instanceof AuthError) return error;
      throw error;
    }
  }

  hasOwnKey(token: string, jwt: DecodedJwt): boolean {
    return (
      !(this.asAccessToken(token) instanceof AuthError) || this.reader.signerOf(jwt) !== undefined
    );
  }

  hasExpired({ claims: { exp } }: DecodedJwt): boolean {
    return typeof exp === 'number' && exp * 1000 <= this.clock.now();
  }

  /** Undefined for a token that is left to the app. Throws `AuthError`. */
  screen(token: string, place: Place, read = this.asAccessToken(token)): VerifiedToken | undefined {
    if (!(read instanceof AuthError)) return this.inTime(read, place);
    // This throws for another spelling of a signature, which would else pass for another key's.
    const jwt = decodeJwt(token);
    const [key, use] = [this.reader.signerOf(jwt), statedUse(jwt)];
    const isModules = jwt.header.typ === 'id+jwt' || isSessionToken(jwt.claims);
    // A guard may pass an issuer or an audience of its own to verify().
    const isGuardsChoice = use !== 'access' || /^wrong_(issuer|audience)$/.test(read.reason);
    if (key && (isModules || (place === 'guard' && !isGuardsChoice))) throw read;
    const isLeft = place === 'elsewhere' ? !key || use === 'once' : !key && use === 'once';
    return isLeft ? undefined : this.reader.describe(jwt, key);
  }

  /** A refresh of the app's own may read an expired access token, unless a session ended with it. */
  private inTime(read: VerifiedToken, place: Place): VerifiedToken {
    const { lifetime, principal } = read;
    const now = this.clock.now();
    const isExcused = place !== 'guard' && principal.sessionId === undefined;
    if (isExcused && now < lifetime.notAfter + this.grace)
      return { ...read, lifetime: { ...lifetime, notBefore: 0, notAfter: NEVER } };
    if (timeRefusal(lifetime, now, this.settings.clockTolerance)?.reason !== 'token_expired')
      return read;
    const reason = isExcused ? 'expired_long_ago' : 'expiry_ignored';
    throw new AuthError('token_expired', {
      reason,
      detail: 'it has expired',
      subject: principal.id,
    });
  }
}
