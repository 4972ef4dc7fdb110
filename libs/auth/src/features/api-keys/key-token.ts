import type { Access } from '../kit/contracts.js';
import {
  type Claims,
  type Entry,
  grantOf,
  isRightClaim,
  isScopeClaim,
  keyCaller,
  type KeyData,
  type KnownUser,
  scopesIn,
  type VerifiedToken,
} from '../kit/data.js';
import { toArray } from '../kit/helpers.js';

export const rightClaimsIn = (claims: Claims): Claims =>
  Object.fromEntries(Object.entries(claims).filter(([name]) => isRightClaim(name)));

/** What is left of the owner's claim for a key: nothing that the owner has gained since it was made. */
function sharedClaim(name: string, now: unknown, data: KeyData, access: Access): unknown {
  if (data.isNarrowed || isScopeClaim(name)) return undefined;
  // Of a key from 0.2.0, only the roles were recorded. Its other claims follow the owner's.
  const then = data.claims ? data.claims[name] : name === 'role' ? undefined : now;
  if (JSON.stringify(then) === JSON.stringify(now)) return now;
  const held = { roles: [...data.roles, ...toArray(then).map(String)], permissions: [] };
  const wasHeld = (item: unknown): boolean =>
    typeof item === 'string' &&
    access.lacked({ roles: [item], permissions: [] }, held).length === 0;
  if (Array.isArray(now)) return now.filter(wasHeld);
  return wasHeld(now) ? now : undefined;
}

/** The key as the guards see it: with the rights that it was given, as far as its owner still has them. */
export function keyToken(
  { id, data }: Entry<KeyData>,
  owner: KnownUser,
  access: Access,
): VerifiedToken {
  const grant = grantOf(owner);
  const own = Object.entries(grant.claims).flatMap(([name, value]): [string, unknown][] => {
    const kept = isRightClaim(name) ? sharedClaim(name, value, data, access) : value;
    return kept === undefined ? [] : [[name, kept]];
  });
  const scopes = scopesIn(grant.claims).filter((scope) => data.scopes.includes(scope));
  const claims = {
    ...Object.fromEntries(own),
    ...access.shared(data, grant),
    ...(grant.tenant !== undefined && { tenant: grant.tenant }),
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
    sub: grant.claims.sub ?? owner.id,
    token_use: 'api_key',
    jti: id,
  };
  return keyCaller(id, owner.id, claims, data);
}
