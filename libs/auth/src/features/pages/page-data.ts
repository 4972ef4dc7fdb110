// What the server tells the browser code in libs/pages, which imports this file too.
import type { PageTexts } from './texts.js';

export type PageName =
  | 'sign-in'
  | 'sign-up'
  | 'forgot-password'
  | 'step-up'
  | 'social'
  | 'account'
  | 'users'
  | 'organizations'
  | 'invitation'
  | 'consent'
  | 'verify-email'
  | 'reset-password'
  | 'confirm-email'
  | 'mail-login';

/** What the pages offer if the app has mounted its route. */
export const ABILITY_ROUTES = {
  signUp: 'register',
  account: 'account',
  deleteAccount: 'account/delete',
  changeEmail: 'email/change',
  resendLink: 'email/resend',
  changePassword: 'password/change',
  setPassword: 'password/set',
  resetPassword: 'password/forgot',
  sessions: 'sessions',
  endSession: 'sessions/:id',
  logoutAll: 'logout-all',
  stepUp: 'step-up',
  totp: 'totp/setup',
  passkeys: 'passkeys',
  passkeyLogin: 'passkeys/login',
  recoveryCodes: 'recovery-codes',
  mailLogin: 'mail/start',
  mailStepUp: 'mail/step-up',
  social: 'social',
  apiKeys: 'api-keys',
  admin: 'admin/users',
  organizations: 'organizations',
  organizationsPage: 'ui/organizations',
  transfer: 'organizations/:id/transfer',
  invite: 'organizations/:id/invitations',
  resendInvitation: 'organizations/:id/invitations/:invitationId/resend',
  cancelInvitation: 'organizations/:id/invitations/:invitationId',
  acceptInvitation: 'organizations/invitations/accept',
  signUpInvited: 'organizations/invitations/sign-up',
  consent: 'oauth/consent/:token',
  connectedApps: 'oauth/grants',
  disconnectApp: 'oauth/grants/:id',
} as const;

export type Ability = keyof typeof ABILITY_ROUTES;

export interface PageData {
  page: PageName;
  /** The path of the module's routes as browsers see it, with a slash at its end. */
  base: string;
  appName: string;
  logo?: string;
  home: string;
  /** The query's `returnTo`, if it passed the check. */
  returnTo?: string;
  /** The query's `lang`, if the app has that language. */
  lang?: string;
  texts: PageTexts;
  abilities: Ability[];
  minPasswordLength: number;
  termsUrl?: string;
  privacyUrl?: string;
  impersonationUrl?: string;
  captchaScript?: string;
}

/** The answer of `ui/viewer`. Only an administrator learns the names of the roles. */
export interface Viewer {
  isAdmin: boolean;
  roles: string[];
}

/** The answer of `ui/probe` has this key, which shows where an app's interceptor puts an answer. */
export const PROBE = 'gatehouse';
