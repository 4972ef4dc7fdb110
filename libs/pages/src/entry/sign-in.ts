import { auth, AuthClientError, hasPasskeys, mail, passkeys, providers } from '../api.js';
import { causeOf, meaning, Problem, wrongPasskey } from '../errors.js';
import { withCaptcha } from '../flows/captcha.js';
import { askForMailCode } from '../flows/mail-code.js';
import { askForFactor, withFactor } from '../flows/second-factor.js';
import { verifyFirstScreen } from '../flows/verify-first.js';
import { progress } from '../memory.js';
import { can, pageUrl, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { askInCard, showCard } from '../ui/card.js';
import { link } from '../ui/dom.js';
import { emailField, passwordField } from '../ui/fields.js';
import { form, reportIn } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { report, sayFlash } from '../ui/messages.js';
import { alternatives } from '../ui/screen.js';
import { arrived, expectLink, whileAnonymous } from './arrival.js';
import { providerButtons } from './provider-buttons.js';

const offersPasskeys = can('passkeyLogin') && hasPasskeys;

const finish = (signingIn: Promise<unknown>): Promise<never> =>
  withFactor(askInCard, signingIn).then(arrived, meaning('token_missing', 'errorCookies'));

async function byPassword(email: string, password: string): Promise<void> {
  const body = await withCaptcha('login', { email, password });
  const refused = meaning('invalid_credentials', 'errorLogin', 'password');
  await finish(auth.signIn('login', body).catch(refused)).catch((error: unknown) => {
    if (causeOf(error) !== 'email_unverified') throw error;
    expectLink();
    return askInCard(() => verifyFirstScreen(email));
  });
}

async function sendCode(email: string): Promise<void> {
  if (!email) throw new Problem('errorRequired', 'email');
  await auth.request('POST', 'mail/start', await withCaptcha('mail-login', { email }));
  expectLink();
}

function byCode(email: string): Promise<never> {
  progress.set({ codeSentTo: email });
  const asked = askForMailCode(askInCard, {
    lead: t('codeSentLead', { email }),
    send: () => sendCode(email),
    verify: (code) => mail.verifyCode(email, code),
  });
  return finish(asked.finally(() => progress.set({})));
}

/** A browser that turns autofill down does so unasked, so only the server's refusals are shown. */
function offerAutofill(): void {
  if (!offersPasskeys) return;
  withFactor(askInCard, passkeys.autofill()).catch((error: unknown) => {
    if (causeOf(error) === 'invalid_credentials') report(new Problem('errorPasskey'));
    else if (error instanceof AuthClientError) report(error);
  });
}

const byPasskey = (): Promise<never> =>
  finish(passkeys.login().catch(wrongPasskey)).finally(offerAutofill);

export async function signInPage(): Promise<void> {
  const [offered] = await Promise.all([providers(), whileAnonymous()]);
  const { factor, codeSentTo } = progress.get();
  const forgot = can('resetPassword') && link(pageUrl('forgot-password'), t('forgotPassword'));
  const login = form(
    (fields) => byPassword(fields('email'), fields('password')),
    emailField(t('login'), offersPasskeys ? 'username webauthn' : 'username', codeSentTo),
    passwordField(t('password'), forgot),
    submit(t('signIn')),
  );
  async function byMail(): Promise<void> {
    const email = new FormData(login).get('email') as string;
    await sendCode(email)
      .then(() => byCode(email))
      .catch((error: unknown) => reportIn(login, error));
  }
  showCard({
    title: t('signInTitle'),
    lead: t('signInLead'),
    body: alternatives(providerButtons(offered), [
      login,
      can('mailLogin') && button([icon('mail'), t('emailMeCode')], byMail),
      offersPasskeys && button([icon('key'), t('usePasskey')], byPasskey),
    ]),
    footer: can('signUp') ? [t('noAccount'), ' ', link(pageUrl('sign-up'), t('signUp'))] : [],
  });
  sayFlash();
  if (factor) await askForFactor(askInCard, factor).then(arrived).catch(report);
  else if (codeSentTo) await byCode(codeSentTo).catch(report);
  offerAutofill();
}
