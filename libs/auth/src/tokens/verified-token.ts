import type { RequestInfo } from '../common/audit/audit-event.js';
import type { Claims, Principal } from '../common/principal.js';
import type { Audience } from './audiences.js';
import type { OutsideIssuer } from './issuers/outside-issuer.js';
import type { Lifetime } from './jwt/claim-rules.js';
import type { Proof } from './jwt/proof.js';
import type { VerificationKey } from './keys/algorithms.js';
import type { KeyData } from './revocation/user-keys.js';

export interface KeyLimits {
  /** The one organization that it is for. */
  readonly organization: KeyData['organization'];
  /** Unset for a key that was made with all of its owner's rights. */
  readonly permissions: readonly string[] | undefined;
}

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
  /** Unset unless it names an OAuth resource. */
  audience?: Audience;
  /** The OAuth client that this module issued it to. */
  readonly clientId?: string;
  /** What an API key may do in organizations. */
  readonly keyLimits?: KeyLimits;
  readonly key: VerificationKey | undefined;
  readonly issuer: OutsideIssuer | undefined;
  /** Its key came from the app's `secretOrKeyProvider`, which is asked for every request. */
  readonly isProvided?: true;
  /** The version of the revocation table in which it was last found not to be revoked. */
  clearAt: number;
  /** The revocation key of a session token's user, once a cut-off has made it worth working out. */
  userKey?: string;
}

/** Adds who or what acts for the user, so that every event of the call names it. */
export function withActor(info: RequestInfo, token: VerifiedToken | undefined): RequestInfo {
  if (token?.keyId) return { ...info, keyId: token.keyId };
  if (token?.clientId) return { ...info, clientId: token.clientId };
  return token?.proof?.actor ? { ...info, actor: token.proof.actor } : info;
}

/** A deep copy of parsed JSON, many times faster than `structuredClone`. */
function copy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copy);
  if (typeof value !== 'object' || value === null) return value;
  const result: Claims = { ...value };
  for (const name in result)
    if (typeof result[name] === 'object') result[name] = copy(result[name]);
  return result;
}

export function principalOf({ principal }: VerifiedToken): Principal {
  return {
    id: principal.id,
    roles: principal.roles.slice(),
    permissions: principal.permissions.slice(),
    scopes: principal.scopes.slice(),
    tenant: principal.tenant,
    sessionId: principal.sessionId,
    claims: copy(principal.claims) as Claims,
  };
}
