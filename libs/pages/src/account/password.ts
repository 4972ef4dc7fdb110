import { account, auth } from '../api.js';
import { wrongPassword } from '../errors.js';
import { withStepUp } from '../flows/step-up.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog } from '../ui/dialog.js';
import { accountHint, newPasswordField, passwordField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { row, section } from '../ui/sections.js';
import type { Section } from './context.js';

export const passwordSection: Section = ({ profile: { email, hasPassword = true }, changed }) => {
  const title = t(hasPassword ? 'changePassword' : 'setPassword');
  const save = (fields: Fields): Promise<void> =>
    hasPassword
      ? auth.changePassword(fields('password'), fields('new-password')).catch(wrongPassword)
      : account.setPassword(fields('new-password'));
  async function edit(): Promise<void> {
    await askInDialog((step) => ({
      title,
      lead: t('passwordLead'),
      body: [
        form(
          (fields) => withStepUp(() => save(fields)).then(step.done),
          accountHint(email),
          hasPassword && passwordField(t('currentPassword')),
          newPasswordField(t('newPassword')),
          actions(step, submit(t('save'))),
        ),
      ],
    }));
    await changed('passwordSaved');
  }
  return (
    can(hasPassword ? 'changePassword' : 'setPassword') &&
    section(
      'password',
      undefined,
      row({
        picture: icon('lock'),
        title: t(hasPassword ? 'passwordIsSet' : 'noPassword'),
        actions: [button(title, edit, 'quiet')],
      }),
    )
  );
};
