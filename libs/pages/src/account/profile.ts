import { account } from '../api.js';
import { withStepUp } from '../flows/step-up.js';
import { resendLink } from '../flows/verify-first.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { emailField, field } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { say } from '../ui/messages.js';
import { avatar, row, section } from '../ui/sections.js';
import type { Section } from './context.js';

function editName(value: string | undefined): Promise<unknown> {
  const save = (name: string): Promise<unknown> => account.update({ name: name.trim() || null });
  return askInDialog((step) => ({
    title: t('editName'),
    body: [
      form(
        (fields) => save(fields('name')).then(step.done),
        field(t('name'), { name: 'name', autocomplete: 'name', required: false, value }),
        actions(step, submit(t('save'))),
      ),
    ],
  }));
}

async function changeEmail(): Promise<void> {
  const send = (email: string): Promise<string> =>
    withStepUp(() => account.changeEmail(email)).then(() => email);
  const email = await askInDialog<string>((step) => ({
    title: t('changeEmail'),
    lead: t('changeEmailLead'),
    body: [
      form(
        (fields) => send(fields('email')).then(step.done),
        emailField(t('newEmail'), 'email'),
        actions(step, submit(t('sendLink'))),
      ),
    ],
  }));
  say(t('linkSent', { email }));
}

export const profileSection: Section = ({ profile: { name, email, emailVerified }, changed }) => {
  const rename = (): Promise<void> => editName(name).then(() => changed('nameSaved'));
  const isUnverified = emailVerified === false;
  return (
    can('account') &&
    section(
      'profile',
      undefined,
      row({
        picture: avatar(name ?? email ?? ''),
        title: name ?? t('noName'),
        actions: [button(t('editName'), rename, 'quiet')],
      }),
      email &&
        row({
          picture: icon('mail'),
          title: email,
          badges: [
            emailVerified && badge(t('verified'), 'good'),
            isUnverified && badge(t('unverified'), 'bad'),
          ],
          actions: [
            isUnverified &&
              can('resendLink') &&
              button(t('resendLink'), () => resendLink(email), 'quiet'),
            can('changeEmail') && button(t('changeEmail'), changeEmail, 'quiet'),
          ],
        }),
    )
  );
};
