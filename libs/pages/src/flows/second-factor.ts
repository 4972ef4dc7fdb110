import { auth, AuthClientError, hasPasskeys, passkeys, totp } from '../api.js';
import { causeOf, wrongCode, wrongPasskey } from '../errors.js';
import { type Challenge, progress } from '../memory.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { group } from '../ui/dom.js';
import { codeField, recoveryCodeField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { alternatives, type Ask, type Screen } from '../ui/screen.js';

/** Ends any sign-in or step-up, with the second factor if the server asks for it. */
export async function withFactor(ask: Ask, signingIn: Promise<unknown>): Promise<void> {
  try {
    await signingIn;
  } catch (error) {
    if (!(error instanceof AuthClientError && error.errorCode === 'second_factor_required'))
      throw error;
    await askForFactor(ask, error.body as unknown as Challenge);
  }
}

export async function askForFactor(ask: Ask, { challenge, factors }: Challenge): Promise<void> {
  const hasApp = factors.includes('totp');
  const hasPasskey = factors.includes('passkey') && hasPasskeys;
  progress.set({ factor: { challenge, factors } });
  await ask(({ done, fail, show }) => {
    const answer = (sent: Promise<unknown>): Promise<void> =>
      sent.then(done, (error: unknown) => {
        if (causeOf(error) !== 'challenge_expired') throw error;
        fail(error);
      });
    const byApp = (code: string): Promise<void> =>
      answer(totp.verify(challenge, code).catch(wrongCode));
    const byPasskey = (): Promise<void> => answer(passkeys.verify(challenge).catch(wrongPasskey));
    const byRecoveryCode = (code: string): Promise<void> =>
      answer(auth.signIn('recovery-codes/verify', { challenge, code }).catch(wrongCode));
    const turnTo = (label: string, screen: () => Screen): HTMLElement =>
      group(
        'more',
        button(label, () => show(screen()), 'plain'),
      );

    const usual = (): Screen => ({
      icon: 'shield',
      title: t('factorTitle'),
      lead: t(hasApp ? 'factorAppLead' : 'factorPasskeyLead'),
      body: [
        ...alternatives(
          [hasApp && form((fields) => byApp(fields('code')), codeField(), submit(t('verify')))],
          [
            hasPasskey &&
              button([icon('key'), t('usePasskey')], byPasskey, hasApp ? 'secondary' : 'primary'),
          ],
        ),
        can('recoveryCodes') && turnTo(t('useRecoveryCode'), recovery),
      ],
    });
    const recovery = (): Screen => ({
      icon: 'shield',
      title: t('factorTitle'),
      lead: t('factorRecoveryLead'),
      body: [
        form((fields) => byRecoveryCode(fields('code')), recoveryCodeField(), submit(t('verify'))),
        (hasApp || hasPasskey) && turnTo(t('useOtherFactor'), usual),
      ],
    });
    return hasApp || hasPasskey ? usual() : recovery();
  }).finally(() => progress.set({}));
}
