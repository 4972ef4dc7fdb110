import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuthError } from '../common/auth-error.js';
import { NEVER, SECOND } from '../common/clock.js';
import type { Claims } from '../common/principal.js';
import type { MaybePromise } from '../common/values.js';
import { mapPrincipal } from './jwt/claim-mapping.js';
import type { Proof } from './jwt/proof.js';
import { sessionKey, tokenKey, userKey } from './revocation/revocation.store.js';
import { apiKeyKey, KEY_KIND, type KeyData } from './revocation/user-keys.js';
import { SESSION_MAPPING } from './token-reader.js';
import type { VerifiedToken } from './verified-token.js';

/** A bearer credential that is no JWT. What it gives then meets the same checks of time and revocation. */
export interface CredentialKind {
  /** The `kind` of what it reads. */
  readonly name: string;
  /** How each one starts. No JWT does. */
  readonly prefix: string;
  /** In lower case: where one may come in place of `Authorization`. */
  readonly header?: string;
  /** Throws `AuthError`. It is asked on every request, so it keeps its own cache. */
  read(credential: string): MaybePromise<VerifiedToken>;
  /** For an open connection: why what `read` gave no longer holds. It never waits. */
  recheck(token: VerifiedToken): AuthError | undefined;
  revoke(credential: string, info: RequestInfo | undefined): Promise<void>;
}

/** An API key as the guards see it. */
export function keyCaller(
  id: string,
  owner: string,
  claims: Claims,
  { expiresAt, organization, isNarrowed, permissions }: KeyData,
): VerifiedToken {
  return {
    principal: mapPrincipal(claims, SESSION_MAPPING),
    // No cut-off of its user reaches it. One that is meant to also revokes it by name.
    lifetime: { issuedAt: NEVER, notBefore: 0, expiresAt, notAfter: expiresAt },
    minted: false,
    tokenKey: apiKeyKey(id),
    ownerKey: userKey(owner),
    proof: undefined,
    kind: KEY_KIND,
    keyId: id,
    keyLimits: { organization, permissions: isNarrowed ? permissions : undefined },
    key: undefined,
    issuer: undefined,
    clearAt: -1,
  };
}

/** The `token_use` of an OAuth grant's access token. */
export const GRANT_USE = 'oauth';

/** What the access token of an OAuth grant says. Times are in seconds. */
export interface GrantClaims extends Claims {
  aud: string;
  client_id: string;
  sid: string;
  jti: string;
  iat: number;
  exp: number;
  /** The user's. Rules read them, and the app's code does not get them. */
  roles: string[];
}

/** The access token of an OAuth grant, as the guards see it. It ends with its session. */
export function grantCaller(
  { roles, ...claims }: GrantClaims,
  proof: Proof | undefined,
): VerifiedToken {
  const [issuedAt, expiresAt] = [claims.iat * SECOND, claims.exp * SECOND];
  return {
    principal: {
      ...mapPrincipal({ ...claims, token_use: GRANT_USE }, SESSION_MAPPING),
      roles,
      sessionId: claims.sid,
    },
    lifetime: { issuedAt, notBefore: issuedAt, expiresAt, notAfter: expiresAt },
    minted: false,
    tokenKey: tokenKey(claims.jti),
    ownerKey: sessionKey(claims.sid),
    proof,
    kind: GRANT_USE,
    audience: { resources: [claims.aud], isExclusive: true },
    clientId: claims.client_id,
    key: undefined,
    issuer: undefined,
    clearAt: -1,
  };
}
