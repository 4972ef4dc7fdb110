import type { Duration, MaybePromise } from '../kit/helpers.js';

/** The emails that have a link. */
export type LinkPurpose =
  'email-verification' | 'password-reset' | 'email-change' | 'login' | 'invitation';

/** Later releases may add values. */
export type MailPurpose =
  | LinkPurpose
  | 'email-change-requested'
  | 'email-changed'
  | 'password-changed'
  | 'factor-added'
  | 'factor-removed'
  | 'recovery-codes-renewed'
  | 'recovery-code-used'
  | 'credentials-removed';

export interface MailOptions {
  /** In every subject, and the sender's name unless `AUTH_MAIL_FROM` has one. */
  appName: string;
  /**
   * Your own pages, in place of those of `pages()`: a path under `AUTH_PUBLIC_URL`, or a URL.
   * `#token=…` is appended, unless it has `{token}` somewhere.
   */
  links?: Partial<Record<LinkPurpose, string>>;
  /** Replaces words of an email. What you leave out stays. */
  texts?: Partial<
    Record<
      MailPurpose,
      | Partial<MailText>
      | ((details: MailDetails, standard: MailText) => MaybePromise<Partial<MailText>>)
    >
  >;
  /** Returns the whole HTML document. */
  layout?: (parts: MailLayoutParts) => MaybePromise<string>;
  /** Sends in place of `AUTH_SMTP_URL`. */
  transport?: MailTransport;
  /** The wait before each retry. Default `['5s', '15s', '45s', '1m']`, or `['1s']` with `AUTH_SERVERLESS`. */
  retryDelays?: readonly Duration[];
}

/** The words of an email, as plain text. They are escaped for HTML. */
export interface MailText {
  subject: string;
  heading: string;
  paragraphs: readonly string[];
  /** The label of the link, in an email that has one. */
  button: string;
  /** The line above the code, in an email that has one. */
  codeLabel: string;
  footer: string;
  /** A language tag, such as `en`. */
  lang: string;
}

/** What an email is about. */
export interface MailDetails {
  purpose: MailPurpose;
  appName: string;
  /** Empty in an `invitation`, and in a `login` email to an address that has no account yet. */
  userId: string;
  /** Only for a verified address, and never one that looks like a link. */
  name?: string;
  /** In a notice of a change of address, if the old one is verified. */
  newEmail?: string;
  /** The factors or credentials concerned, such as `totp` and `passkey`. */
  items: readonly string[];
  /** How long the link works. */
  expiresInMinutes?: number;
  /** In an `invitation`. Users chose the two names, so one that looks like a link is left out. */
  invitation?: {
    organizationId: string;
    organizationName?: string;
    role: string;
    inviterName?: string;
  };
}

/** Every string is already escaped for HTML. */
export interface MailLayoutParts extends MailText {
  purpose: MailPurpose;
  appName: string;
  link?: string;
  code?: string;
}

/** A finished email. */
export interface Mail {
  purpose: MailPurpose;
  /** The same in every attempt, so it can serve as an idempotency key. */
  messageId: string;
  /** As in `"Shop" <no-reply@shop.example.com>`. */
  from: string;
  /** Exactly one address. */
  to: string;
  subject: string;
  text: string;
  html: string;
  /** These three are secrets, which `text` and `html` also contain. */
  link?: string;
  token?: string;
  code?: string;
}

/**
 * Throw to have the email retried, unless the error has `permanent: true` or an SMTP `responseCode`
 * of 500 or more. `signal` aborts when the attempt is over: done, timed out or ended by shutdown.
 */
export type MailTransport = (mail: Mail, attempt: { signal: AbortSignal }) => unknown;
