// Turns an error into the user's words.
import { AuthClientError } from './api.js';
import { inAbout } from './formats.js';
import { t, type TextKey } from './site.js';

/** A fault that the page itself has found. */
export class Problem extends Error {
  constructor(
    readonly key: TextKey,
    readonly field?: string,
  ) {
    super(key);
  }
}

type Meaning = [key: TextKey, field?: string];

const BY_REASON: Record<string, Meaning> = {
  already_member: ['errorAlreadyMember', 'email'],
  captcha_failed: ['errorCaptcha'],
  challenge_expired: ['errorChallengeExpired'],
  email_invalid: ['errorEmail', 'email'],
  email_unverified: ['errorEmailUnverified'],
  last_admin: ['errorLastAdmin'],
  last_login_method: ['errorLastMethod'],
  last_owner: ['errorLastOwner'],
  link_expired: ['linkExpiredLead'],
  name_invalid: ['errorName', 'name'],
  password_breached: ['errorPasswordBreached', 'new-password'],
  password_too_easy: ['errorPasswordEasy', 'new-password'],
  password_too_short: ['errorPasswordShort', 'new-password'],
};

const BY_CODE: Record<string, Meaning> = {
  account_exists: ['errorAccountExists', 'email'],
  csrf_rejected: ['errorForbidden'],
  forbidden: ['errorForbidden'],
  insufficient_user_authentication: ['stepUpLead'],
  invalid_credentials: ['errorInvalid'],
  invalid_request: ['errorInvalid'],
  not_found: ['errorNotFound'],
  rate_limited: ['errorRateLimited'],
};

const BY_NAME: Record<string, Meaning> = {
  InvalidStateError: ['errorPasskeyExists'],
  NotAllowedError: ['errorPasskeyCancelled'],
  SecurityError: ['passkeysUnsupported'],
  TypeError: ['errorNetwork'],
};

export const cancelled = (): Error => new DOMException('Cancelled', 'AbortError');

/** The refusal's `reason`, or else its `errorCode`. */
export function causeOf(error: unknown): string | undefined {
  if (!(error instanceof AuthClientError)) return undefined;
  return error.reason ?? error.errorCode;
}

/** For `catch`: says what a refusal means here. */
export function meaning(cause: string, key: TextKey, field?: string): (error: unknown) => never {
  return (error) => {
    throw causeOf(error) === cause ? new Problem(key, field) : error;
  };
}

export const wrongCode = meaning('invalid_credentials', 'errorCode', 'code');
export const wrongPassword = meaning('invalid_credentials', 'errorPassword', 'password');
export const wrongPasskey = meaning('invalid_credentials', 'errorPasskey');

export function meaningOf(error: unknown): Meaning {
  if (error instanceof Problem) return [error.key, error.field];
  if (!(error instanceof AuthClientError))
    return BY_NAME[(error as Error | undefined)?.name ?? ''] ?? ['errorUnavailable'];
  const { errorCode = '', status } = error;
  if (/^(token|refresh)_/.test(errorCode)) return ['errorSessionEnded'];
  const fallback: Meaning = [status === 429 ? 'errorRateLimited' : 'errorUnavailable'];
  return BY_REASON[causeOf(error) ?? ''] ?? BY_CODE[errorCode] ?? fallback;
}

/** Undefined for what the user has cancelled. */
export function explain(error: unknown): { text: string; field?: string } | undefined {
  if ((error as Error | undefined)?.name === 'AbortError') return undefined;
  const refusal = error instanceof AuthClientError ? error : undefined;
  // A hook of the app's has refused in its own words.
  if (refusal && !refusal.errorCode && refusal.status < 500 && refusal.status !== 429)
    if (typeof refusal.body.message === 'string') return { text: refusal.body.message };
  const [key, field] = meaningOf(error);
  if (!refusal && !(error instanceof Problem)) console.warn(error);
  return { text: t(key, { when: inAbout(refusal?.retryAfter ?? 60) }), field };
}
