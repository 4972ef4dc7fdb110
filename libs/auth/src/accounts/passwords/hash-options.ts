import { invalidRequest } from '../../common/auth-error.js';
import type { MaybePromise } from '../../common/values.js';
import { MAX_HASH_LENGTH, readHash } from './hash-formats.js';

/** The least that the OWASP Password Storage Cheat Sheet allows. */
const MIN_BCRYPT_COST = 10;
export const MAX_BCRYPT_BYTES = 72;

/** For hashes that other code reads or wrote. */
export interface HashOptions {
  /** Default true. False: a login writes nothing, and a user with a bcrypt hash gets another on a change or reset. */
  upgradeHashes?: boolean;
  /** Default `argon2id`. With `bcrypt`, every hash written is one that `bcrypt.compare` takes, and none is upgraded. */
  hashWith?: 'argon2id' | 'bcrypt';
  /** Checks a hash of a format that the module does not read. Return nothing if you do not know it either. */
  verifyHash?: (password: string, hash: string) => MaybePromise<boolean | undefined>;
}

/** A hash made elsewhere. Text that nothing could check may be a password, so it is neither stored nor quoted. */
export function parseHash(value: unknown, { verifyHash }: HashOptions): string {
  const isText =
    typeof value === 'string' &&
    value.length <= MAX_HASH_LENGTH &&
    /^[^\p{Cc}\p{Cs}]+$/u.test(value);
  if (isText && (verifyHash || readHash(value))) return value;
  throw invalidRequest(
    'The password hash is of an unknown format, is damaged or costs too much to check. accounts.verifyHash takes other formats.',
  );
}

export function upgradesHashes({ upgradeHashes, hashWith }: HashOptions): boolean {
  return upgradeHashes !== false && hashWith !== 'bcrypt';
}

/** The bcrypt cost for a hash that takes the place of `stored`, or undefined for Argon2id. */
export function bcryptCostFor(options: HashOptions, stored?: string | null): number | undefined {
  const cost = /^\$2[aby]\$(\d\d)\$/.exec(stored ?? '')?.[1];
  if (options.hashWith !== 'bcrypt' && (upgradesHashes(options) || !cost)) return undefined;
  return Math.max(MIN_BCRYPT_COST, Number(cost ?? 0));
}

/** bcrypt would ignore the rest of a longer password. */
export function checkFitsHash(
  password: string,
  options: HashOptions,
  stored?: string | null,
): void {
  if (bcryptCostFor(options, stored) && Buffer.byteLength(password) > MAX_BCRYPT_BYTES)
    throw invalidRequest(`The password must have at most ${MAX_BCRYPT_BYTES} bytes.`);
}
