import type { InvitationPreview } from '../api.js';
import { roleName } from '../formats.js';
import { can, destination, organizationUrl, pageUrl, t, type TextKey } from '../site.js';
import { button, linkButton, submit } from '../ui/buttons.js';
import { type Child, element, link } from '../ui/dom.js';
import { fact, facts } from '../ui/facts.js';
import { accountHint, newPasswordField, ownNameField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import type { Screen } from '../ui/screen.js';

type Action = () => unknown;

const invitationScreen = (
  { organization, email, role }: InvitationPreview,
  ...body: Child[]
): Screen => ({
  icon: 'people',
  title: t('invitationTitle', { organization: organization.name }),
  lead: t('invitationLead'),
  body: [facts(fact('invitedEmail', email), fact('role', roleName(role))), ...body],
});

export const acceptScreen = (invitation: InvitationPreview, accept: Action): Screen => ({
  ...invitationScreen(invitation, form(accept, submit(t('acceptInvitation')))),
  footer: [link(destination, t('notNow'))],
});

export const wrongAccountScreen = (
  invitation: InvitationPreview,
  email: string | undefined,
  signOut: Action,
): Screen => ({
  ...invitationScreen(
    invitation,
    email && element('p', { class: 'more' }, t('signedInAs', { email })),
    button(t('signOutAndContinue'), signOut, 'primary'),
  ),
  lead: t('wrongAccountLead'),
  footer: [link(destination, t('notNow'))],
});

export const signInScreen = (invitation: InvitationPreview, signIn: Action): Screen =>
  invitationScreen(invitation, button(t('signInToAccept'), signIn, 'primary'));

export const signUpScreen = (
  invitation: InvitationPreview,
  signUp: (fields: Fields) => Promise<unknown>,
  signIn: Action,
): Screen => ({
  ...invitationScreen(
    invitation,
    form(
      signUp,
      ownNameField(),
      accountHint(invitation.email),
      newPasswordField(t('password')),
      submit(t('signUpAndJoin')),
    ),
  ),
  footer: [t('haveAccount'), ' ', button(t('signInToAccept'), signIn, 'plain')],
});

/** It goes on by way of the sign-in page, which sets up a second factor if the app requires one. */
export const joinedScreen = ({ id, name }: InvitationPreview['organization']): Screen => ({
  icon: 'check',
  title: t('joinedTitle', { organization: name }),
  body: [linkButton(pageUrl('sign-in'), t('continue'))],
  footer: [can('organizationsPage') && link(organizationUrl(id), t('viewOrganization'))],
});

export const deadEndScreen = (title: TextKey, lead: TextKey): Screen => ({
  icon: 'alert',
  title: t(title),
  lead: t(lead),
  body: [linkButton(destination, t('backToApp'), 'secondary')],
});
