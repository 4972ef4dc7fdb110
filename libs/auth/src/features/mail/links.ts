import type { App } from '../kit/contracts.js';
import type { OptionReader } from '../kit/feature.js';
import { isProtected, isRecord, parseUrl, quote } from '../kit/helpers.js';
import type { LinkPurpose, MailOptions, MailPurpose } from './mail.options.js';

type OwnLinks = NonNullable<MailOptions['links']>;

/** The routes of `pages()`. */
const PAGES: Record<LinkPurpose, string> = {
  'email-verification': 'ui/verify-email',
  'password-reset': 'ui/reset-password',
  'email-change': 'ui/confirm-email',
  login: 'ui/mail-login',
  invitation: 'ui/invitation',
};
const PURPOSES = Object.keys(PAGES) as LinkPurpose[];
const PLACEHOLDER = '{token}';

const hasLink = (purpose: string): purpose is LinkPurpose => Object.hasOwn(PAGES, purpose);

/** Builds links from settings and options alone. It never sees a request. */
export class Links {
  constructor(
    private readonly own: OwnLinks,
    private readonly baseUrl: string,
    private readonly app: Pick<App, 'pathOf'>,
  ) {}

  to(purpose: MailPurpose, token: string): string | undefined {
    if (!hasLink(purpose)) return undefined;
    const page = this.own[purpose] ?? this.app.pathOf(PAGES[purpose]);
    const url = page.startsWith('/') ? this.baseUrl + page : page;
    // A fragment reaches no server, so the token stays out of access logs and Referer headers.
    const pattern = url.includes(PLACEHOLDER) ? url : `${url}#token=${PLACEHOLDER}`;
    return pattern.replaceAll(PLACEHOLDER, encodeURIComponent(token));
  }
}

export function readLinks(given: unknown, reader: OptionReader): OwnLinks {
  const problem = (text: string): void => reader.problem('mail({ links })', text);
  if (!isRecord(given)) {
    if (given !== undefined) problem("must be an object, as in { 'password-reset': '/reset' }.");
    return {};
  }
  for (const [purpose, page] of Object.entries(given))
    if (!hasLink(purpose)) problem(`has no ${quote(purpose)}, only ${PURPOSES.join(', ')}.`);
    else if (!isPage(page))
      problem(
        `needs a path such as /reset, or an https URL, for ${purpose}. One with a # also needs ${PLACEHOLDER}.`,
      );
  return given;
}

function isPage(page: unknown): boolean {
  if (typeof page !== 'string' || /[\s\p{C}\\]/u.test(page)) return false;
  if (page.includes('#') && !page.includes(PLACEHOLDER)) return false;
  if (page.startsWith('/')) return !page.startsWith('//');
  const url = /^https?:\/\//.test(page) ? parseUrl(page) : undefined;
  return url !== undefined && isProtected(url) && !url.username && !url.host.includes(PLACEHOLDER);
}

/** The emails that this app sends, and for whose links it has no page. */
export function purposesWithoutPage(own: OwnLinks, app: App): LinkPurpose[] {
  if (app.features.includes('pages')) return [];
  const isSent: Partial<Record<LinkPurpose, boolean>> = {
    'email-change': app.hasRoute('email/change'),
    login: app.features.includes('mail-login'),
    invitation: app.hasRoute('organizations/:id/invitations'),
  };
  return PURPOSES.filter((purpose) => (isSent[purpose] ?? true) && own[purpose] === undefined);
}
