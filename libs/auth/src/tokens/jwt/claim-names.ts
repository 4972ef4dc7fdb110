import { isRecord } from '../../common/values.js';

/** What apps call things in their own tokens. */

/** Where they put the user's id, the likeliest first. */
export const ID_CLAIMS: readonly string[] = [
  'sub',
  'userId',
  'user_id',
  'uid',
  'user.id',
  'user._id',
  'id',
  '_id',
  'user.sub',
];

/** A name that the user logs in with, such as `email` or `userName`. */
export function isLoginClaim(path: string): boolean {
  return /(^|\.)((user_?)?(e?mail|login)|user_?name)$/i.test(path);
}

/** Such as `companyId`: the app may look rows up by it. */
export function isKeyClaim(name: string): boolean {
  return /([a-z\d](Id|ID)|_id|^uuid)$/.test(name);
}

/** Such as `role` or `isAdmin`: the app's own guards may grant access by it. */
export function isRightClaim(name: string): boolean {
  const mayGrant = /admin|super_?user|staff|scope|permission|privilege|^(scp|rol|perms|groups)$/i;
  return /role/i.test(name) || (mayGrant.test(name) && !isKeyClaim(name));
}

/** This module's `roles` and `permissions` are lists of names. The app's own, in any shape, travel beside them. */
export const CARRIED: Readonly<Record<string, string>> = {
  roles: 'gh_roles',
  permissions: 'gh_permissions',
};

/** Tokens get these whether or not the directory gives them. */
export const IMPLIED_CLAIMS: readonly string[] = ['id', 'email', 'username'];

/** A directory's `claims` as they go into a token. Where nothing else would show that it gave them, `gh_claims` does. */
export function carried(claims: unknown): unknown {
  if (!isRecord(claims)) return claims;
  if (Object.keys(claims).every((name) => name === 'sub' || IMPLIED_CLAIMS.includes(name)))
    return Object.keys(claims).length > 0 ? { ...claims, gh_claims: true } : claims;
  if (!Object.keys(CARRIED).some((name) => name in claims)) return claims;
  return Object.fromEntries(
    Object.entries(claims).map(([name, value]) => [
      Object.hasOwn(CARRIED, name) ? CARRIED[name] : name,
      value,
    ]),
  );
}
