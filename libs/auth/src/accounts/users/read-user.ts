import { types } from 'node:util';
import { appFault } from '../../common/app-fault.js';
import { AuthError } from '../../common/auth-error.js';
import type { Claims } from '../../common/principal.js';
import { quote } from '../../common/values.js';
import { checkedClaims, checkedId, checkedNames } from '../../sessions/grant.js';
import { type ImpliedClaims, NO_CLAIMS } from '../../sessions/implied-claims.js';
import type { SessionGrant } from '../../sessions/session.store.js';
import { carried } from '../../tokens/jwt/claim-names.js';
import type { User, UserRow } from './user-directory.js';

/** A copy of a directory's row in plain values. A field that the row leaves out stays undefined. */
export interface KnownUser extends User {
  /** Empty if the row has no usable id. */
  id: string;
  name?: string;
  roles?: string[];
  permissions?: string[];
  claims?: SessionGrant['claims'];
  /** For the user's tokens too, where `claims` has none of that name. */
  implied?: Claims;
  /** Columns that apps copy into a token, and that grant access. */
  rights?: Claims;
  /** The store lost a change to this account. It counts as disabled until it is released. */
  isHeld?: true;
  /** Null says that the user has no tenant. */
  tenant?: string | null;
  /**
   * Why no token can be made from the row. It is raised only by `usable`, so that a wrong password
   * still gets the usual answer, and the user can still be disabled or given other roles.
   */
  fault?: string;
}

const RIGHT_COLUMNS = ['role', 'isAdmin', 'is_admin'];

export function readUser(row: UserRow, imply: ImpliedClaims = NO_CLAIMS): KnownUser {
  let fault: string | undefined;
  const field = <T>(name: keyof UserRow, read: (value: unknown) => T): T | undefined => {
    try {
      return read(row[name]);
    } catch (error) {
      const why = error instanceof AuthError ? error.message : 'It could not be read.';
      fault ??= `The "users" directory gave a user whose "${name}" cannot be used. ${why}`;
      return undefined;
    }
  };
  const hash: unknown = row.passwordHash;
  const columns = row as UserRow & Claims;
  const id = field('id', (given) => checkedId(given ?? columns._id, 'It')) ?? '';
  const user = {
    id,
    email: row.email,
    name: (typeof row.name === 'string' && row.name) || undefined,
    roles: field('roles', (roles) => checkedNames(listOf(roles), 'It')),
    permissions: field('permissions', (list) =>
      list === undefined ? list : checkedNames(listOf(list), 'It'),
    ),
    tenant: field('tenant', (id) => (id === undefined || id === null ? id : checkedId(id, 'It'))),
    claims: field('claims', (claims) =>
      checkedClaims(imply === NO_CLAIMS ? claims : carried(claims), id),
    ),
    implied: imply({
      id: typeof row.id === 'number' ? row.id : id,
      email: row.email,
      username: columns.username,
    }),
    rights: Object.fromEntries(
      RIGHT_COLUMNS.map((name) => [name, columns[name]] as const).filter(
        ([, value]) => value === null || ['string', 'number', 'boolean'].includes(typeof value),
      ),
    ),
    passwordHash: types.isUint8Array(hash) ? Buffer.from(hash).toString() : row.passwordHash,
    disabled: flag(row.disabled),
    // Null is a date column that was never set. Only a row without the field says nothing.
    emailVerified: row.emailVerified === null ? false : flag(row.emailVerified),
  };
  return { ...user, fault };
}

/** Throws the user's fault, if there is one. */
export function usable(user: KnownUser): KnownUser {
  if (user.fault === undefined) return user;
  throw appFault(user.id ? `${user.fault} (User ${quote(user.id)})` : user.fault);
}

export function grantOf(user: KnownUser): SessionGrant & { id: string } {
  const { id, roles = [], permissions = [], tenant, claims, implied } = usable(user);
  return { id, roles, permissions, tenant: tenant ?? undefined, claims: { ...implied, ...claims } };
}

/** Whether a user who was read again may still have what the earlier reading gave. */
export function keepsRights(before: KnownUser, now: KnownUser): boolean {
  const rights = (user: KnownUser): string => {
    const { roles, permissions, tenant } = grantOf(user);
    return JSON.stringify([roles.toSorted(), permissions.toSorted(), tenant]);
  };
  return !now.disabled && rights(now) === rights(before);
}

function listOf(value: unknown): unknown {
  if (value === undefined || value === null || value === '') return [];
  // A list that is still text, as CSV, JSON or a PostgreSQL array, must not pass for one name.
  if (typeof value === 'string') return /,|^[[{]/.test(value) ? value : [value];
  const isList = typeof value === 'object' && Symbol.iterator in value;
  return isList && !types.isTypedArray(value) ? [...(value as Iterable<unknown>)] : [value];
}

/** MySQL gives a BIT column as a byte, and some drivers give a boolean as text. Both would be truthy. */
function flag(value: unknown): boolean | undefined {
  if (value === undefined || value === null) return undefined;
  if (types.isUint8Array(value)) return value.some((byte) => byte !== 0);
  return typeof value === 'string' ? !/^(|0|f|false|n|no)$/i.test(value) : Boolean(value);
}
