import { account } from '../api.js';
import { causeOf, wrongPassword } from '../errors.js';
import { here, pageUrl, t, type TextKey } from '../site.js';
import { submit } from '../ui/buttons.js';
import { showCard } from '../ui/card.js';
import { link } from '../ui/dom.js';
import { passwordField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import type { Screen } from '../ui/screen.js';
import { doneScreen, showLinkPage } from './mail-link.js';

type Prove = (token: string, password?: string) => Promise<void>;

/** The server may want the account's session or its password beside the token. */
function showProofPage(prove: Prove, [title, lead, done]: [TextKey, TextKey, TextKey]): void {
  showLinkPage({
    ask(spend) {
      const withPassword = (): Screen => ({
        icon: 'lock',
        title: t(title),
        lead: t('proofLead'),
        body: [
          form(
            (fields) => spend((token) => prove(token, fields('password')).catch(wrongPassword)),
            passwordField(t('password')),
            submit(t('continue')),
          ),
        ],
        footer: [link(pageUrl('sign-in', here()), t('signInInstead'))],
      });
      const confirm = (): Promise<void> =>
        spend(prove).catch((error: unknown) => {
          if (causeOf(error) !== 'login_needed') throw error;
          showCard(withPassword());
        });
      const body = [form(confirm, submit(t('confirm')))];
      return { icon: 'mail', title: t(title), lead: t(lead), body };
    },
    done: () => doneScreen(done),
    renewal: pageUrl('account'),
  });
}

export const verifyEmailPage = (): void =>
  showProofPage(account.verifyEmail, [
    'verifyEmailTitle',
    'verifyEmailLead',
    'verifyEmailDoneTitle',
  ]);

export const confirmEmailPage = (): void =>
  showProofPage(account.confirmEmail, [
    'confirmEmailTitle',
    'confirmEmailLead',
    'confirmEmailDoneTitle',
  ]);
