import { accountPage } from './account/page.js';
import { consentPage } from './consent/page.js';
import { forgotPasswordPage } from './entry/forgot-password.js';
import { mailLoginPage } from './entry/mail-login.js';
import { confirmEmailPage, verifyEmailPage } from './entry/prove-email.js';
import { resetPasswordPage } from './entry/reset-password.js';
import { signInPage } from './entry/sign-in.js';
import { signUpPage } from './entry/sign-up.js';
import { socialReturnPage } from './entry/social-return.js';
import { stepUpPage } from './entry/step-up.js';
import { explain } from './errors.js';
import { invitationPage } from './invitation/page.js';
import { organizationsPage } from './organizations/page.js';
import { type PageName, site, t } from './site.js';
import { button } from './ui/buttons.js';
import { showCard } from './ui/card.js';
import { element, link } from './ui/dom.js';
import { usersPage } from './users/page.js';

const PAGES: Record<PageName, () => unknown> = {
  'sign-in': signInPage,
  'sign-up': signUpPage,
  'forgot-password': forgotPasswordPage,
  'step-up': stepUpPage,
  social: socialReturnPage,
  account: accountPage,
  users: usersPage,
  organizations: organizationsPage,
  invitation: invitationPage,
  consent: consentPage,
  'verify-email': verifyEmailPage,
  'reset-password': resetPasswordPage,
  'confirm-email': confirmEmailPage,
  'mail-login': mailLoginPage,
};

// A page from the back-forward cache would show a session that may have begun or ended since.
addEventListener('pageshow', ({ persisted }) => persisted && location.reload());

const waiting = element('div', { class: 'waiting', role: 'status', 'aria-label': t('loading') });
document.body.prepend(element('main', { class: 'centered' }, waiting));
try {
  await PAGES[site.page]();
} catch (error) {
  document.body.replaceChildren();
  showCard({
    icon: 'alert',
    title: t('errorTitle'),
    lead: explain(error)?.text,
    body: [button(t('retry'), () => location.reload(), 'primary')],
    footer: [link(site.home, t('backToApp'))],
  });
}
