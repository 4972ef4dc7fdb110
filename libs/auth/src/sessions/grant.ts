import { invalidRequest } from '../common/auth-error.js';
import { attempt } from '../common/config/attempt.js';
import {
  type Claims,
  type IdInput,
  MAX_ID_LENGTH,
  type RoleInput,
  type RoleName,
  toRoleName,
  toUserId,
} from '../common/principal.js';
import { isRecord, quote } from '../common/values.js';
import { PROOF_CLAIM } from '../tokens/jwt/proof.js';
import type { SessionGrant } from './session.store.js';

/** Who a token is for, and what it says about them. */
export interface Grant {
  id: string | number;
  roles?: readonly RoleName[];
  permissions?: readonly string[];
  tenant?: string | number;
  /** More claims. Anyone who holds the token can read them. */
  claims?: Claims;
}

export type RolesInput = readonly (RoleInput | { name: RoleInput })[];

/** A `Grant` with its values as databases and ORMs give them. */
export interface GrantInput {
  id: IdInput;
  roles?: RolesInput | null;
  permissions?: readonly string[] | null;
  tenant?: IdInput | null;
  claims?: Claims;
}

export const RESERVED_CLAIMS: readonly string[] = [
  'iss',
  'sub',
  'aud',
  'exp',
  'nbf',
  'iat',
  'jti',
  'sid',
  'token_use',
  'roles',
  'permissions',
  'tenant',
];

export function checkedId(value: unknown, what = 'A user id'): string {
  const id = toUserId(value);
  if (id !== undefined) return id;
  throw invalidRequest(
    `${what} must be a whole number, an id object such as an ObjectId, or text of 1 to ${MAX_ID_LENGTH} characters without control characters.`,
  );
}

export function checkedNames(value: unknown, what: string): string[] {
  const list = value ?? [];
  const names = Array.isArray(list)
    ? Array.from(list, (item: unknown) => toRoleName(isRecord(item) ? item.name : item))
    : undefined;
  if (names?.every((name) => name !== undefined)) return names;
  throw invalidRequest(
    `${what} must be a list of names, of whole numbers or of objects with a "name".`,
  );
}

function checkedPermissions(value: unknown): string[] {
  const list = value ?? [];
  if (Array.isArray(list) && list.every((item) => typeof item === 'string' && item !== ''))
    return [...(list as string[])];
  throw invalidRequest('Permissions must be a list of names.');
}

/** `sub` may repeat `userId`, so that an app whose tokens have a number there keeps it. */
export function checkedClaims(value: unknown, userId?: string): Claims {
  const claims = attempt((): unknown => JSON.parse(JSON.stringify(value ?? {})));
  if (!isRecord(claims))
    throw invalidRequest('Custom claims must be an object that JSON can hold.');
  // Not refused, since apps pass on the claims of one token to the next.
  delete claims[PROOF_CLAIM];
  const isOwnSubject = userId !== undefined && toRoleName(claims.sub) === userId;
  const taken = Object.keys(claims).find(
    (name) =>
      (RESERVED_CLAIMS.includes(name) && !(name === 'sub' && isOwnSubject)) ||
      name in Object.prototype,
  );
  if (taken === 'sub' && userId !== undefined)
    throw invalidRequest('The claim "sub" is reserved: it can only repeat the id of the user.');
  if (taken !== undefined)
    throw invalidRequest(
      `The claim ${quote(taken)} is reserved and cannot be set as a custom claim.`,
    );
  return claims;
}

export function checkedGrant(
  { roles, permissions, tenant, claims }: Omit<GrantInput, 'id'>,
  userId: string,
): SessionGrant {
  return {
    roles: checkedNames(roles, 'Roles'),
    permissions: checkedPermissions(permissions),
    // A database gives null for a column without a value.
    tenant: (tenant ?? undefined) === undefined ? undefined : checkedId(tenant, 'A tenant'),
    claims: checkedClaims(claims, userId),
  };
}
