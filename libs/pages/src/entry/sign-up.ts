import { auth, providers } from '../api.js';
import { withCaptcha } from '../flows/captcha.js';
import { verifyFirstScreen } from '../flows/verify-first.js';
import { progress } from '../memory.js';
import { pageUrl, t } from '../site.js';
import { submit } from '../ui/buttons.js';
import { showCard } from '../ui/card.js';
import { link } from '../ui/dom.js';
import { emailField, newPasswordField, ownNameField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import { alternatives } from '../ui/screen.js';
import { arrived, expectLink, whileAnonymous } from './arrival.js';
import { providerButtons } from './provider-buttons.js';

function showLinkSent(email: string): void {
  const footer = [link(pageUrl('sign-in'), t('backToSignIn'))];
  showCard({ ...verifyFirstScreen(email), title: t('checkEmailTitle'), footer });
}

async function register(fields: Fields): Promise<void> {
  const [email, password] = [fields('email'), fields('new-password')];
  const name = fields('name').trim() || undefined;
  await auth.signIn('register', await withCaptcha('register', { email, password, name }));
  if (auth.getState().user) return arrived();
  expectLink();
  progress.set({ linkSentTo: email });
  showLinkSent(email);
}

export async function signUpPage(): Promise<void> {
  const [offered] = await Promise.all([providers(), whileAnonymous()]);
  const { linkSentTo } = progress.get();
  if (linkSentTo) return showLinkSent(linkSentTo);
  showCard({
    title: t('signUpTitle'),
    lead: t('signUpLead'),
    body: alternatives(providerButtons(offered), [
      form(
        register,
        ownNameField(),
        emailField(t('email'), 'username'),
        newPasswordField(t('password')),
        submit(t('createAccount')),
      ),
    ]),
    footer: [t('haveAccount'), ' ', link(pageUrl('sign-in'), t('signIn'))],
  });
}
