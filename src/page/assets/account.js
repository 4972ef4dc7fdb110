import { account, auth, get } from './api.js';
import { confirm } from './dialog.js';
import { button, card, field, form, group, hint, passwordField, say, submit, text } from './dom.js';
import { withStepUp } from './step-up.js';
import { resendLink } from './verify-first.js';

export async function addressCard() {
  const { email, emailVerified } = await get('/profile');
  const resend = () => resendLink(email);
  async function change({ address }) {
    await withStepUp(() => account.changeEmail(address));
    say(`To finish, open the link that goes to ${address}.`);
  }
  return card(
    'Address',
    text(`${email} is ${emailVerified ? 'verified' : 'not verified yet'}.`),
    form(
      change,
      field('New address', 'address', { type: 'email', autocomplete: 'email' }),
      group('row', submit('Change address'), !emailVerified && button('Resend the link', resend)),
    ),
  );
}

export function passwordCard() {
  async function save({ current, next }) {
    await withStepUp(() =>
      current ? auth.changePassword(current, next) : account.setPassword(next),
    );
    say('Your password is saved.');
  }
  return card(
    'Password',
    form(
      save,
      passwordField('Current password, if you have one', 'current', 'current', { required: false }),
      passwordField('New password', 'next', 'new'),
      hint('It needs 15 characters or more.'),
      submit('Save password'),
    ),
  );
}

export function deletionCard() {
  async function remove() {
    await confirm('Delete your account?', 'This cannot be undone.', 'Delete for good');
    await withStepUp(() => account.deleteAccount());
    say('Your account is deleted.');
  }
  return card(
    'Leave',
    text('Your sessions, passkeys, links and keys go with the account.'),
    button('Delete my account', remove, 'quiet bad'),
  );
}
