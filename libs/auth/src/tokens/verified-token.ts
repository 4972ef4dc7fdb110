import type { RequestInfo } from '../common/audit/audit-event.js';
import type { Claims, Principal } from '../common/principal.js';
import type { OutsideIssuer } from './issuers/outside-issuer.js';
import type { Lifetime } from './jwt/claim-rules.js';
import type { Proof } from './jwt/proof.js';
import type { VerificationKey } from './keys/algorithms.js';

/** A token whose signature and fixed claims have passed. Its time and revocation are still open. */
export interface VerifiedToken {
  /** Shared between requests: hand out only `principalOf(token)`. */
  readonly principal: Readonly<Principal>;
  readonly lifetime: Lifetime;
  readonly minted: boolean;
  /** The revocation keys: of this token, and of its session or, without one, its user. */
  readonly tokenKey: string;
  readonly ownerKey: string;
  /** How the session began, where the sign-in gate or a trusted issuer says so. */
  readonly proof: Proof | undefined;
  /** Unset for a JWT; else the name of its `CredentialKind`, which has no `key`. */
  readonly kind: string | undefined;
  /** Names such a credential in audit events. */
  readonly keyId?: string;
  readonly key: VerificationKey | undefined;
  readonly issuer: OutsideIssuer | undefined;
  /** Its key came from the app's `secretOrKeyProvider`, which is asked for every request. */
  readonly isProvided?: true;
  /** The version of the revocation table in which it was last found not to be revoked. */
  clearAt: number;
  /** The revocation key of a session token's user, once a cut-off has made it worth working out. */
  userKey?: string;
  /** The claims that hold lists or objects, once `principalOf` has looked. */
  nested?: string[];
}

/** Adds who or what acts for the user, so that every event of the call names it. */
export function withActor(info: RequestInfo, token: VerifiedToken | undefined): RequestInfo {
  if (token?.keyId) return { ...info, keyId: token.keyId };
  return token?.proof?.actor ? { ...info, actor: token.proof.actor } : info;
}

/** A deep copy of parsed JSON, many times faster than `structuredClone`. */
function copy(value: object): object {
  if (Array.isArray(value)) {
    const items: unknown[] = value.slice();
    for (let index = 0; index < items.length; index++) {
      const item = items[index];
      if (typeof item === 'object' && item !== null) items[index] = copy(item);
    }
    return items;
  }
  const result: Claims = { ...value };
  for (const name in result) {
    const item = result[name];
    if (typeof item === 'object' && item !== null) result[name] = copy(item);
  }
  return result;
}

/** The proof is no app's to change, so it is frozen once rather than copied for each request. */
function nestedClaims({ principal: { claims }, proof }: VerifiedToken): string[] {
  Object.freeze(Object.freeze(proof)?.amr);
  return Object.keys(claims).filter((name) => {
    const value = claims[name];
    return typeof value === 'object' && value !== null && value !== proof;
  });
}

export function principalOf(token: VerifiedToken): Principal {
  const { principal } = token;
  const claims = { ...principal.claims };
  for (const name of (token.nested ??= nestedClaims(token)))
    claims[name] = copy(claims[name] as object);
  return {
    id: principal.id,
    roles: principal.roles.slice(),
    permissions: principal.permissions.slice(),
    scopes: principal.scopes.slice(),
    tenant: principal.tenant,
    sessionId: principal.sessionId,
    claims,
  };
}
