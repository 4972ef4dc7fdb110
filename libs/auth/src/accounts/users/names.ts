import { invalidRequest } from '../../common/auth-error.js';

export const MAX_NAME_LENGTH = 100;
/** Control characters, line breaks, half of a surrogate pair, and what turns the text around it. */
export const UNFIT = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/u;

const fits = (name: string): boolean => name.length <= MAX_NAME_LENGTH && !UNFIT.test(name);

/** Undefined for none. */
export function parseName(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value === 'string' && fits(value.trim())) return value.trim() || undefined;
  throw invalidRequest(
    `The name must be one line of up to ${MAX_NAME_LENGTH} characters.`,
    'name_invalid',
  );
}

/** For a name that the user did not type, such as a provider's, which must not stop a sign-up. */
export function nameIfFit(value: unknown): string | undefined {
  return typeof value === 'string' && fits(value.trim()) ? parseName(value) : undefined;
}
