import { grantOf } from '../../accounts/users/directory-client.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import { NEVER } from '../../common/clock.js';
import type { Claims } from '../../common/principal.js';
import type { Entry } from '../../common/records/records.js';
import { toArray } from '../../common/values.js';
import { heldOf, sharedRights } from '../../guards/rules/rights.js';
import type { RoleGraph } from '../../guards/rules/roles.js';
import { isScopeClaim, mapPrincipal } from '../../tokens/jwt/claim-mapping.js';
import { isRightClaim } from '../../tokens/jwt/claim-names.js';
import { userKey } from '../../tokens/revocation/revocation.store.js';
import { apiKeyKey, KEY_KIND, type KeyData } from '../../tokens/revocation/user-keys.js';
import { SESSION_MAPPING } from '../../tokens/token-reader.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';

export const scopesIn = (claims: object): string[] => [
  ...mapPrincipal({ ...claims, sub: '-' }, SESSION_MAPPING).scopes,
];

export const rightClaimsIn = (claims: Claims): Claims =>
  Object.fromEntries(Object.entries(claims).filter(([name]) => isRightClaim(name)));

/** What is left of the owner's claim for a key: nothing that the owner has gained since it was made. */
function sharedClaim(name: string, now: unknown, data: KeyData, graph: RoleGraph): unknown {
  if (data.isNarrowed || isScopeClaim(name)) return undefined;
  // Of a key from 0.2.0, only the roles were recorded. Its other claims follow the owner's.
  const then = data.claims ? data.claims[name] : name === 'role' ? undefined : now;
  if (JSON.stringify(then) === JSON.stringify(now)) return now;
  const held = { roles: [...data.roles, ...toArray(then).map(String)], permissions: [] };
  const wasHeld = (item: unknown): boolean =>
    typeof item === 'string' &&
    heldOf({ roles: [item], permissions: [] }, held, graph).roles.length > 0;
  if (Array.isArray(now)) return now.filter(wasHeld);
  return wasHeld(now) ? now : undefined;
}

/** The key as the guards see it: with the rights that it was given, as far as its owner still has them. */
export function keyToken(
  { id, data }: Entry<KeyData>,
  owner: KnownUser,
  graph: RoleGraph,
): VerifiedToken {
  const grant = grantOf(owner);
  const own = Object.entries(grant.claims).flatMap(([name, value]): [string, unknown][] => {
    const kept = isRightClaim(name) ? sharedClaim(name, value, data, graph) : value;
    return kept === undefined ? [] : [[name, kept]];
  });
  const scopes = scopesIn(grant.claims).filter((scope) => data.scopes.includes(scope));
  const claims = {
    ...Object.fromEntries(own),
    ...sharedRights(data, grant, graph),
    ...(grant.tenant !== undefined && { tenant: grant.tenant }),
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
    sub: grant.claims.sub ?? owner.id,
    token_use: 'api_key',
    jti: id,
  };
  return {
    principal: mapPrincipal(claims, SESSION_MAPPING),
    // No cut-off of its user reaches it. One that is meant to also revokes it by name.
    lifetime: {
      issuedAt: NEVER,
      notBefore: 0,
      expiresAt: data.expiresAt,
      notAfter: data.expiresAt,
    },
    minted: false,
    tokenKey: apiKeyKey(id),
    ownerKey: userKey(owner.id),
    proof: undefined,
    kind: KEY_KIND,
    keyId: id,
    key: undefined,
    issuer: undefined,
    clearAt: -1,
  };
}
