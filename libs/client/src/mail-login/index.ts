import type { Account, AuthClient, CaptchaOptions } from '../types.js';

/** A user with a second factor gets `second_factor_required` from the methods that give an account. */
export interface MailLoginClient {
  /** Resolves alike whether or not the address is known. */
  start: {
    (email: string, options?: CaptchaOptions): Promise<void>;
    (email: string): Promise<void>;
  };
  verifyCode: (email: string, code: string) => Promise<Account>;
  /** Call it on a click, never as the page loads: mail scanners open links and run their scripts. */
  verifyLink: (token: string) => Promise<Account>;
  /** Sends a mail to the address of the user who is signed in. */
  startStepUp: () => Promise<void>;
  stepUp: (proof: { code: string } | { token: string }) => Promise<Account>;
}

export function mailLoginClient(auth: AuthClient): MailLoginClient {
  return {
    start: (email: string, options?: CaptchaOptions) =>
      auth.request('POST', 'mail/start', { email, captcha: options?.captcha }),
    verifyCode: (email, code) => auth.signIn('mail/verify', { email, code }),
    verifyLink: (token) => auth.signIn('mail/verify', { token }),
    startStepUp: () => auth.request('POST', 'mail/step-up/start'),
    stepUp: (proof) => auth.getAccessToken().then(() => auth.signIn('mail/step-up', proof)),
  };
}
