import { invalidRequest } from '../../common/auth-error.js';
import { callApp } from '../../common/timeout.js';
import type { MaybePromise } from '../../common/values.js';
import type { HashOptions } from './hash-options.js';

export const MAX_PASSWORD_BYTES = 1024;
/** NIST SP 800-63B-4 3.1.1.2: 15 for a password used alone, and 8 beside a second factor. */
export const DEFAULT_MIN_PASSWORD_LENGTH = 15;
export const LOWEST_MIN_PASSWORD_LENGTH = 8;

export interface PasswordOptions extends HashOptions {
  /** In characters, from 8. Default 15. */
  minPasswordLength?: number;
  /** True for a password that is breached, common or otherwise too easy to guess. */
  isPasswordBlocked?: (password: string) => MaybePromise<boolean>;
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
    throw invalidRequest(`The password must have at least ${minPasswordLength} characters.`);
  if (
    normal.toLowerCase() === email?.toLowerCase() ||
    (await callApp('isPasswordBlocked', () => isPasswordBlocked?.(normal)))
  ) {
    throw invalidRequest('This password is too easy to guess. Choose another.');
  }
  return password;
}
