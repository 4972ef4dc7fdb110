import { invalidRequest } from '../../common/auth-error.js';
import { callApp } from '../../common/timeout.js';
import type { MaybePromise } from '../../common/values.js';
import { isBreached } from './breaches.js';
import type { HashOptions } from './hash-options.js';
import { isObvious } from './obvious-passwords.js';

export const MAX_PASSWORD_BYTES = 1024;
/** NIST SP 800-63B-4 3.1.1.2: 15 for a password used alone, and 8 beside a second factor. */
export const DEFAULT_MIN_PASSWORD_LENGTH = 15;
export const LOWEST_MIN_PASSWORD_LENGTH = 8;

export interface PasswordOptions extends HashOptions {
  /** In characters, from 8. Default 15. */
  minPasswordLength?: number;
  /** True for a password that is breached, common or otherwise too easy to guess. */
  isPasswordBlocked?: (password: string) => MaybePromise<boolean>;
  /** Rejects repeats, runs of the alphabet or a keyboard, and passwords that are mostly the user's address. */
  rejectObviousPasswords?: boolean;
  /** Rejects passwords from known breaches. Five characters of a hash go to Pwned Passwords, or to `url`. */
  rejectBreachedPasswords?: boolean | { url: string };
}

/** What any password must be, old or new. */
export function parsePassword(value: unknown): string {
  if (typeof value === 'string' && value !== '' && Buffer.byteLength(value) <= MAX_PASSWORD_BYTES)
    return value;
  throw invalidRequest(`The password must be text of 1 to ${MAX_PASSWORD_BYTES} bytes.`);
}

/** Length and a block list; NIST forbids composition rules. */
export async function parseNewPassword(
  value: unknown,
  options: PasswordOptions,
  email?: string | null,
): Promise<string> {
  const password = parsePassword(value);
  const normal = password.normalize('NFKC');
  const { minPasswordLength = DEFAULT_MIN_PASSWORD_LENGTH, isPasswordBlocked } = options;
  // Normalising can make 18 characters of one, and one of several. Neither may add to the length.
  const forms = [password, normal, password.normalize('NFC')];
  if (forms.some((form) => [...form].length < minPasswordLength))
    throw invalidRequest(
      `The password must have at least ${minPasswordLength} characters.`,
      'password_too_short',
    );
  if (
    normal.toLowerCase() === email?.toLowerCase() ||
    (options.rejectObviousPasswords && isObvious(normal, email)) ||
    (await callApp('isPasswordBlocked', () => isPasswordBlocked?.(normal)))
  ) {
    throw invalidRequest(
      'This password is too easy to guess. Choose another.',
      'password_too_easy',
    );
  }
  const breaches = options.rejectBreachedPasswords;
  if (breaches && (await isBreached(password, breaches === true ? undefined : breaches.url)))
    throw invalidRequest(
      'This password has appeared in a data breach. Choose another.',
      'password_breached',
    );
  return password;
}
