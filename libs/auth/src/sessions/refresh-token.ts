import { createHmac } from 'node:crypto';
import { randomText, shortDigest } from '../common/digest.js';

/** A prefix, a family of 128 bits that lasts as long as the session, and 256 bits that rotate. */
const FORMAT = /^\w{3}_[\w-]{22}\.[\w-]{43}$/;
const FAMILY_END = 26;
export const LOGIN_PREFIX = 'rt1_';
/** A session's id is a digest of its token with the prefix, so no release takes this for the token of a login. */
export const GRANT_PREFIX = 'ro1_';

export function newRefreshToken(prefix = LOGIN_PREFIX): string {
  return `${prefix}${randomText(16)}.${randomText(32)}`;
}

export function hasFormat(value: unknown, prefix: string): value is string {
  return typeof value === 'string' && value.startsWith(prefix) && FORMAT.test(value);
}

/** That of a login. */
export const isRefreshToken = (value: unknown): value is string => hasFormat(value, LOGIN_PREFIX);

/** A digest of the family, so that knowing a session's id is no help in naming its tokens. */
export function sessionIdOf(refreshToken: string): string {
  return shortDigest(refreshToken.slice(0, FAMILY_END));
}

/** Takes both the token and the stored salt: neither a thief nor a copy of the store has both. */
export function successorOf(refreshToken: string, salt: string): string {
  const secret = createHmac('sha256', salt).update(refreshToken).digest('base64url');
  return `${refreshToken.slice(0, FAMILY_END)}.${secret}`;
}
