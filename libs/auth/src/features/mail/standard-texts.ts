import { durationInWords, MINUTE } from '../kit/helpers.js';
import type { MailDetails, MailPurpose, MailText } from './mail.options.js';

interface Words extends Pick<MailText, 'subject' | 'heading' | 'paragraphs' | 'footer'> {
  button?: string;
}

const ITEMS = new Map([
  ['totp', { one: 'An authenticator app', all: 'authenticator app' }],
  ['passkey', { one: 'A passkey', all: 'passkeys' }],
  ['recovery-codes', { one: 'A recovery code', all: 'recovery codes' }],
  ['social', { one: 'A linked account', all: 'linked accounts' }],
  ['password', { one: 'A password', all: 'password' }],
]);

const factor = ({ items: [item = ''] }: MailDetails): string =>
  ITEMS.get(item)?.one ?? 'A second factor';

const listed = ({ items }: MailDetails): string =>
  items.map((item) => ITEMS.get(item)?.all ?? item).join(', ');

const newAddress = ({ newEmail }: MailDetails): string => newEmail ?? 'another address';

const lifetime = ({ expiresInMinutes = 0 }: MailDetails): string =>
  `The link works once, and expires in ${durationInWords(expiresInMinutes * MINUTE)}.`;

const ifNotYou = ({ appName }: MailDetails): string =>
  `If this was you, there is nothing more to do. If not, reset your password now and contact ${appName}.`;

/** The quotes show that the name is a user's text, and not the app's. */
function invitationWords(details: MailDetails): Words {
  const { organizationName, inviterName, role } = details.invitation ?? {};
  const organization = organizationName ? `"${organizationName}"` : 'an organization';
  const join = `to join ${organization} on ${details.appName}`;
  const invited = inviterName ? `${inviterName} has invited you` : 'You are invited';
  return {
    subject: `You are invited ${join}`,
    heading: `Join ${organization}`,
    paragraphs: [`${invited} ${join}, with the role ${role}.`, lifetime(details)],
    button: 'View invitation',
    footer:
      'Do not forward this email: the link is for you alone. If you did not expect it, you can ignore it.',
  };
}

const WORDS: Record<MailPurpose, (details: MailDetails) => Words> = {
  'email-verification': (details) => ({
    subject: `Verify your email address for ${details.appName}`,
    heading: 'Verify your email address',
    paragraphs: [
      `Please confirm that this address belongs to your ${details.appName} account.`,
      lifetime(details),
    ],
    button: 'Verify email address',
    footer: 'If you did not sign up, do not use the link. You can ignore this email.',
  }),
  'password-reset': (details) => ({
    subject: `Reset your ${details.appName} password`,
    heading: 'Reset your password',
    paragraphs: [
      `We received a request to reset the password of your ${details.appName} account.`,
      lifetime(details),
    ],
    button: 'Choose a new password',
    footer:
      'If you did not ask for this, you can ignore this email. Your password has not changed.',
  }),
  'email-change': (details) => ({
    subject: `Confirm your new email address for ${details.appName}`,
    heading: 'Confirm your new email address',
    paragraphs: [
      `Please confirm that you want to use this address for your ${details.appName} account.`,
      lifetime(details),
    ],
    button: 'Confirm email address',
    footer: 'If you did not ask for this, you can ignore this email.',
  }),
  login: (details) => ({
    subject: `Sign in to ${details.appName}`,
    heading: `Sign in to ${details.appName}`,
    paragraphs: ['Use this link to sign in.', lifetime(details)],
    button: 'Sign in',
    footer:
      'Do not share the link or the code with anyone. If you did not ask for them, you can ignore this email.',
  }),
  invitation: invitationWords,
  'email-change-requested': (details) => ({
    subject: `A new email address was requested for your ${details.appName} account`,
    heading: 'A new email address was requested',
    paragraphs: [
      `We received a request to move your ${details.appName} account to ${newAddress(details)}. Nothing changes until that address is confirmed.`,
    ],
    footer: 'If this was not you, reset your password now. That also cancels the request.',
  }),
  'email-changed': (details) => ({
    subject: `Your ${details.appName} email address was changed`,
    heading: 'Your email address was changed',
    paragraphs: [
      `Your ${details.appName} account now uses ${newAddress(details)} in place of this one.`,
    ],
    footer: `If this was you, there is nothing more to do. If not, contact ${details.appName} now.`,
  }),
  'password-changed': (details) => ({
    subject: `Your ${details.appName} password was changed`,
    heading: 'Your password was changed',
    paragraphs: [`Your ${details.appName} account has a new password.`],
    footer: ifNotYou(details),
  }),
  'factor-added': (details) => ({
    subject: `${factor(details)} was added to your ${details.appName} account`,
    heading: `${factor(details)} was added`,
    paragraphs: [`It can now be used to sign in to your ${details.appName} account.`],
    footer: ifNotYou(details),
  }),
  'factor-removed': (details) => ({
    subject: `${factor(details)} was removed from your ${details.appName} account`,
    heading: `${factor(details)} was removed`,
    paragraphs: [`It can no longer be used to sign in to your ${details.appName} account.`],
    footer: ifNotYou(details),
  }),
  'recovery-codes-renewed': (details) => ({
    subject: `Your ${details.appName} account has new recovery codes`,
    heading: 'You have new recovery codes',
    paragraphs: [
      `New recovery codes were created for your ${details.appName} account. The old ones no longer work.`,
    ],
    footer: ifNotYou(details),
  }),
  'recovery-code-used': (details) => ({
    subject: `A recovery code was used for your ${details.appName} account`,
    heading: 'A recovery code was used',
    paragraphs: [
      `One of your recovery codes was used to sign in to ${details.appName}. That code no longer works.`,
    ],
    footer: ifNotYou(details),
  }),
  'credentials-removed': (details) => ({
    subject: `Sign-in methods were removed from your ${details.appName} account`,
    heading: 'Sign-in methods were removed',
    paragraphs: [
      `These were removed from your ${details.appName} account: ${listed(details)}.`,
      'This happens when an account is recovered, by email or by an administrator. You can set them up again after you sign in.',
    ],
    footer: `If you did not expect this, reset your password now and contact ${details.appName}.`,
  }),
};

export const PURPOSES = Object.keys(WORDS);

export function standardText(details: MailDetails): MailText {
  const { paragraphs, button = '', ...words } = WORDS[details.purpose](details);
  const greeting = details.name ? [`Hello ${details.name},`] : [];
  return {
    ...words,
    paragraphs: [...greeting, ...paragraphs],
    button,
    codeLabel: 'Or enter this code:',
    lang: 'en',
  };
}
