import { auth } from '../api.js';
import { awaited } from '../memory.js';
import { pageUrl, t } from '../site.js';
import { submit } from '../ui/buttons.js';
import { newPasswordField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { doneScreen, showLinkPage } from './mail-link.js';

export function resetPasswordPage(): void {
  showLinkPage({
    ask: (spend) => ({
      title: t('resetTitle'),
      lead: t('resetLead'),
      body: [
        form(
          (fields) => spend((token) => auth.resetPassword(token, fields('new-password'))),
          newPasswordField(t('newPassword')),
          submit(t('changePassword')),
        ),
      ],
    }),
    done: () => doneScreen('resetDoneTitle', 'signIn'),
    renewal: pageUrl('forgot-password', awaited.get()),
  });
}
