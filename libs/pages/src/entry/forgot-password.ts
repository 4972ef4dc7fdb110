import { auth } from '../api.js';
import { withCaptcha } from '../flows/captcha.js';
import { pageUrl, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { showCard } from '../ui/card.js';
import { link } from '../ui/dom.js';
import { emailField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { say } from '../ui/messages.js';
import { expectLink } from './arrival.js';

const footer = (): Node[] => [link(pageUrl('sign-in'), t('backToSignIn'))];

async function send(email: string): Promise<void> {
  await auth.request('POST', 'password/forgot', await withCaptcha('password-reset', { email }));
  expectLink();
  const lead = t('resetSentLead', { email });
  const again = button(t('resendLink'), () => send(email).then(() => say(t('linkResent'))));
  showCard({ icon: 'mail', title: t('checkEmailTitle'), lead, body: [again], footer: footer() });
}

export function forgotPasswordPage(): void {
  showCard({
    title: t('forgotTitle'),
    lead: t('forgotLead'),
    body: [
      form(
        (fields) => send(fields('email')),
        emailField(t('email'), 'username'),
        submit(t('sendLink')),
      ),
    ],
    footer: footer(),
  });
}
