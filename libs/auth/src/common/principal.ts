import { types } from 'node:util';

/**
 * Extend this to have role names checked by the compiler:
 * `declare module 'nest-gatehouse' { interface AuthTypes { role: 'admin' | 'editor' } }`
 * `role` can also be an enum, of strings or of numbers.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps add its members
export interface AuthTypes {}

type DeclaredRole<Otherwise> = AuthTypes extends { role: infer Name extends string | number }
  ? Name
  : Otherwise;

/** Text unless `AuthTypes` says otherwise, so that an app can use one as a string. */
export type RoleName = DeclaredRole<string>;

/** A role as an argument. A number stands for its decimal digits, which is what tokens carry. */
export type RoleInput = DeclaredRole<string | number>;

/** An id as databases and ORMs give one. An object must be bytes, or print as an id, as an ObjectId does. */
export type IdInput = string | number | bigint | object;

export type Claims = Record<string, unknown>;

/** Who is calling. Each request has its own copy. */
export interface Principal {
  /** Unique across issuers: the subject of an outside issuer has that issuer's prefix. */
  id: string;
  /** As the token has them. Ask `Authorizer.hasRole` to take inheritance into account. */
  roles: string[];
  permissions: string[];
  /** OAuth scopes, from `scope` or `scp`. */
  scopes: string[];
  tenant?: string;
  /** Present on tokens that `TokenService` made. */
  sessionId?: string;
  claims: Claims;
}

export const MAX_ID_LENGTH = 512;

/** A role as tokens carry it, or undefined unless `value` is a name or a whole number. */
export function toRoleName(value: unknown): string | undefined {
  if (typeof value === 'string') return value === '' ? undefined : value;
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : undefined;
}

/** A user id as text, or undefined if no store could keep it apart from other ids. */
export function toUserId(value: unknown): string | undefined {
  const id = typeof value === 'object' && value !== null ? printedId(value) : toRoleName(value);
  return id === undefined || id.length > MAX_ID_LENGTH || /[\p{Cc}\p{Cs}]/u.test(id)
    ? undefined
    : id;
}

/** Rows, dates and promises print with spaces or brackets, and many of them print alike. */
function printedId(value: { toHexString?: unknown; toString?: unknown }): string | undefined {
  if (types.isUint8Array(value)) return Buffer.from(value).toString('hex') || undefined;
  if (Array.isArray(value) || types.isNativeError(value)) return undefined;
  const print = value.toHexString ?? value.toString;
  const text: unknown = typeof print === 'function' ? print.call(value) : undefined;
  return typeof text === 'string' && /^(?!(undefined|null|NaN)$)[^\s[\]{}]+$/.test(text)
    ? text
    : undefined;
}

export function isSessionId(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{32}$/.test(value);
}
