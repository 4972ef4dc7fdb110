import { causeOf, wrongCode } from '../errors.js';
import { t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { group } from '../ui/dom.js';
import { codeField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { say } from '../ui/messages.js';
import type { Ask } from '../ui/screen.js';

interface MailCode {
  lead: string;
  send: () => Promise<unknown>;
  verify: (code: string) => Promise<unknown>;
}

/** For a code that has been sent. Like any first step, it may reject with `second_factor_required`. */
export function askForMailCode(ask: Ask, { lead, send, verify }: MailCode): Promise<unknown> {
  return ask(({ done, fail }) => {
    const check = (code: string): Promise<void> =>
      verify(code).then(done, (error: unknown) =>
        causeOf(error) === 'second_factor_required' ? fail(error) : wrongCode(error),
      );
    const resend = (): Promise<void> => send().then(() => say(t('codeResent')));
    return {
      icon: 'mail',
      title: t('checkEmailTitle'),
      lead,
      body: [
        form((fields) => check(fields('code')), codeField(), submit(t('continue'))),
        group('more', button(t('resendCode'), resend, 'plain')),
      ],
    };
  });
}
