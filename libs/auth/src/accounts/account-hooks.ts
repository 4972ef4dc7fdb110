import type { RequestInfo } from '../common/audit/audit-event.js';
import type { MaybePromise } from '../common/values.js';
import type { Account } from './users/account.js';

export interface SignUp {
  email: string;
  name?: string;
  /** The rest of the body of a sign-up with a password, unchecked. Empty for the other ways. */
  fields: Record<string, unknown>;
  /** `password`, `mail`, `invitation`, or the name of a social provider. */
  way: string;
}

export type CaptchaAction =
  'login' | 'register' | 'password-reset' | 'email-verification' | 'mail-login';

/** An `HttpException` from a hook is the answer. Any other error, or five seconds without an answer, gives a 503. */
export interface AccountHooks {
  /** Throw to refuse a sign-up. An object that it returns reaches the directory's `create` as `fields`. */
  beforeSignUp?(signUp: SignUp, info: RequestInfo): MaybePromise<object | void>;
  /** Awaited before any mail is sent. If it throws, the account is deleted again. */
  afterSignUp?(account: Account): unknown;
  /** Throw to refuse a deletion. It may be called again for the same user after an outage. */
  beforeDelete?(userId: string): unknown;
  /** Checks `captcha` from the body of a login, a sign-up or a request for mail. Only `true` lets it pass. */
  captcha?(
    answer: { token: string; action: CaptchaAction },
    info: RequestInfo,
  ): MaybePromise<boolean>;
}

export const HOOKS = ['beforeSignUp', 'afterSignUp', 'beforeDelete', 'captcha'] as const;
