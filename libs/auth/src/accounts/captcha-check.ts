import { networkOf } from '../common/addresses.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError } from '../common/auth-error.js';
import type { Throttle } from '../common/throttling/throttle.js';
import { callApp } from '../common/timeout.js';
import type { AccountHooks, CaptchaAction } from './account-hooks.js';

const MAX_TOKEN_LENGTH = 16_384;

/** Asks `accounts.captcha`, before the request can count against an account. */
export class CaptchaCheck {
  constructor(
    private readonly parts: {
      options: AccountHooks;
      throttle: Throttle;
      refusals: RefusalRecorder;
    },
  ) {}

  async run(action: CaptchaAction, given: unknown, info: RequestInfo): Promise<void> {
    const { options, throttle, refusals } = this.parts;
    if (!options.captcha) return;
    await refusals.recording(action, info, async () => {
      // The hook calls a service that may charge for it.
      const network = networkOf(info.ip);
      await throttle.spend('signInPerAddress', network && `captcha ${network}`);
      const token = typeof given === 'string' && given.length <= MAX_TOKEN_LENGTH ? given : '';
      if (
        (await callApp('accounts.captcha', () => options.captcha?.({ token, action }, info))) ===
        true
      )
        return;
      throw new AuthError('forbidden', {
        message: 'The CAPTCHA was not solved.',
        reason: 'captcha_failed',
      });
    });
  }
}
