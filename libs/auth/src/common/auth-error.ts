import { STATUS_CODES } from 'node:http';
import { HttpException } from '@nestjs/common';

const ANSWERS = {
  invalid_request: [400, 'The request is not valid.'],
  token_missing: [401, 'An access token is required.'],
  token_invalid: [401, 'The access token is not valid.'],
  token_expired: [401, 'The access token has expired.'],
  token_revoked: [401, 'The access token has been revoked.'],
  refresh_invalid: [401, 'The refresh token is not valid.'],
  refresh_reused: [401, 'The refresh token was already used, so its session has ended.'],
  invalid_credentials: [401, 'The login or the password is wrong.'],
  second_factor_required: [401, 'A second factor is needed to finish signing in.'],
  insufficient_user_authentication: [401, 'Sign in again, or use a second factor, to do this.'],
  forbidden: [403, 'You are not allowed to do this.'],
  csrf_rejected: [403, 'This request came from another site.'],
  not_found: [404, 'Not found.'],
  account_exists: [409, 'An account with this address already exists.'],
  rate_limited: [429, 'Too many attempts. Try again later.'],
  auth_unavailable: [503, 'Authentication is unavailable. Try again shortly.'],
} as const;

export type AuthErrorCode = keyof typeof ANSWERS;

/** The causes that a client is told, by their names in audit events. None says more than its message does. */
const TOLD = {
  email_unverified: 'email_unverified',
  already_verified: 'already_verified',
  challenge_invalid: 'challenge_expired',
  one_time_token_invalid: 'link_expired',
  account_not_proven: 'login_needed',
  captcha_failed: 'captcha_failed',
  last_way_in: 'last_login_method',
  last_admin: 'last_admin',
  last_owner: 'last_owner',
  already_member: 'already_member',
  wrong_account: 'wrong_account',
} as const;

type WrongInput =
  | 'password_too_short'
  | 'password_too_easy'
  | 'password_breached'
  | 'name_invalid'
  | 'email_invalid';

export interface AuthErrorBody {
  statusCode: number;
  error: string;
  message: string;
  errorCode: AuthErrorCode;
  /** Where a page can act on more than the code. Later releases may add values. */
  reason?: (typeof TOLD)[keyof typeof TOLD] | WrongInput | (string & {});
  /** With `second_factor_required`: what to send back with the factor, and the factors to choose from. */
  challenge?: string;
  factors?: string[];
  /** With `insufficient_user_authentication`: what is missing, and in how many seconds past it counts. */
  needs?: 'recent_login' | 'second_factor';
  max_age?: number;
}

export interface AuthErrorDetails {
  /** Replaces the fixed text that the client sees. */
  message?: string;
  /** The cause as a short name, for the audit event. Only a few of the module's own are sent to the client. */
  reason?: string;
  /** The cause as a sentence, for the audit event. Never sent to the client. */
  detail?: string;
  /** Seconds, for `Retry-After`. */
  retryAfter?: number;
  /** Whose credential this was. Set only once that is proven. */
  subject?: string;
  sessionId?: string;
  /** Who was acting in the subject's name. */
  actor?: string;
  /** All that the rule asks for, when one is missing. @internal */
  lackedScopes?: readonly string[];
  /** More parameters for `WWW-Authenticate`. @internal */
  challenge?: string;
  /** More for the client. */
  body?: Pick<AuthErrorBody, 'challenge' | 'factors' | 'needs' | 'max_age' | 'reason'>;
}

/** Every refusal. It is an `HttpException`, so an app's own exception filters see it as one. */
export class AuthError extends HttpException {
  readonly reason: string;

  constructor(
    readonly code: AuthErrorCode,
    readonly details: AuthErrorDetails = {},
  ) {
    const [statusCode, fixedText] = ANSWERS[code];
    const message = details.message ?? fixedText;
    const error = STATUS_CODES[statusCode];
    const { reason = code } = details;
    const told = Object.hasOwn(TOLD, reason) && { reason: TOLD[reason as keyof typeof TOLD] };
    // Anyone can cause these by the thousand, and a stack costs more than the rest of the refusal.
    const { stackTraceLimit } = Error;
    if (code.startsWith('token_')) Reflect.set(Error, 'stackTraceLimit', 0);
    super({ statusCode, error, message, errorCode: code, ...told, ...details.body }, statusCode);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    this.reason = reason;
  }

  override getResponse(): AuthErrorBody {
    return super.getResponse() as AuthErrorBody;
  }

  /** Keeps the cause out of an answer when a transport serialises the error whole. */
  toJSON(): AuthErrorBody {
    return this.getResponse();
  }
}

/** A 401 after which the credential is of no more use. One that asks for a step-up leaves it good. */
export function voidsCredential(error: AuthError): boolean {
  return error.getStatus() === 401 && error.code !== 'insufficient_user_authentication';
}

export function invalidToken(reason: string, detail: string): AuthError {
  return new AuthError('token_invalid', { reason, detail });
}

export function invalidRequest(message: string, reason?: WrongInput): AuthError {
  return new AuthError('invalid_request', { message, ...(reason && { body: { reason } }) });
}

export function unavailable(reason: string, detail: string): AuthError {
  return new AuthError('auth_unavailable', { reason, detail, retryAfter: 1 });
}
