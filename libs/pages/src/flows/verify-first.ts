import { auth, loadProfile } from '../api.js';
import { cancelled, causeOf } from '../errors.js';
import { can, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { askInDialog } from '../ui/dialog.js';
import { say } from '../ui/messages.js';
import type { Screen } from '../ui/screen.js';
import { withCaptcha } from './captcha.js';
import { withStepUp } from './step-up.js';

export async function resendLink(email: string): Promise<void> {
  await auth.request('POST', 'email/resend', await withCaptcha('email-verification', { email }));
  say(t('linkSent', { email }));
}

export const verifyFirstScreen = (email: string): Screen => ({
  icon: 'mail',
  title: t('verifyFirstTitle'),
  lead: t('verifyFirstLead', { email }),
  body: [can('resendLink') && button(t('resendLink'), () => resendLink(email))],
});

/** An app may let no factor, link or key be added until the address is verified. */
export async function addCredential<T>(action: () => Promise<T>): Promise<T> {
  try {
    return await withStepUp(action);
  } catch (error) {
    const email = causeOf(error) === 'email_unverified' && (await loadProfile()).email;
    if (!email) throw error;
    await askInDialog(() => verifyFirstScreen(email));
    throw cancelled();
  }
}
