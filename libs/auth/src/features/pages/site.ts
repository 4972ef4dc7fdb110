import type { Kit } from '../kit/contracts.js';
import { AuthError, randomText, shortDigest } from '../kit/helpers.js';
import type { BrowserCode } from './browser-code.js';
import { documentOf } from './document.js';
import { findLanguage, preferredLanguage } from './languages.js';
import type { PageSettings } from './options.js';
import { type Ability, ABILITY_ROUTES, type PageName, type Viewer } from './page-data.js';
import { pageHeaders } from './page-headers.js';
import { returnAddress } from './return-address.js';

export interface Answer {
  headers: Record<string, string>;
  body: string;
}

export type AssetName = 'pages.js' | 'pages.css';

const NEED_MAIL: Ability[] = ['changeEmail', 'resendLink', 'resetPassword', 'invite'];
/** The pages that exist only with an ability. */
const NEEDS: Partial<Record<PageName, Ability>> = {
  'sign-up': 'signUp',
  'forgot-password': 'resetPassword',
  'step-up': 'stepUp',
  'mail-login': 'mailLogin',
  social: 'social',
  users: 'admin',
  organizations: 'organizations',
  invitation: 'acceptInvitation',
  consent: 'consent',
};

/** The answers of one app's pages. None depends on who asks, or on the `Host` header. */
export class Site {
  private readonly abilities: Ability[];
  private readonly assets: Record<AssetName, { type: string; body: string }>;
  private readonly version: string;

  constructor(
    private readonly kit: Pick<Kit, 'app' | 'access'>,
    private readonly settings: PageSettings,
    { script, style }: BrowserCode,
  ) {
    const { app } = kit;
    const lacking = new Set<Ability>(app.canSendMail ? [] : NEED_MAIL);
    if (!app.hasRoute(ABILITY_ROUTES.organizations)) lacking.add('organizationsPage');
    this.abilities = (Object.keys(ABILITY_ROUTES) as Ability[]).filter(
      (name) => app.hasRoute(ABILITY_ROUTES[name]) && !lacking.has(name),
    );
    this.assets = {
      'pages.js': { type: 'text/javascript', body: script },
      'pages.css': { type: 'text/css', body: style + settings.theme },
    };
    this.version = shortDigest(script + style + settings.theme);
  }

  page(page: PageName, query: URLSearchParams, acceptLanguage: string | undefined): Answer {
    const { shown, home, languages, origins, captcha } = this.settings;
    const needed = NEEDS[page];
    if (needed && !this.abilities.includes(needed)) throw new AuthError('not_found');
    const chosen = findLanguage(languages, query.get('lang') ?? '');
    const language = chosen ?? preferredLanguage(languages, acceptLanguage);
    const [base, nonce] = [this.base(), randomText(18)];
    const body = documentOf({
      language,
      nonce,
      scriptUrl: `${base}ui/pages.js?v=${this.version}`,
      styleUrl: `${base}ui/pages.css?v=${this.version}`,
      data: {
        ...shown,
        page,
        base,
        home,
        returnTo: returnAddress(query.get('returnTo'), origins),
        lang: chosen?.tag,
        texts: language.texts,
        abilities: this.abilities,
        minPasswordLength: this.kit.app.forms.minPasswordLength,
        captchaScript: captcha?.script,
      },
    });
    return { headers: pageHeaders(nonce, captcha), body };
  }

  /** During a deployment, a page of one release may ask an instance of another. That answer is not kept. */
  asset(name: AssetName, query: URLSearchParams): Answer {
    const { type, body } = this.assets[name];
    const isCurrent = query.get('v') === this.version;
    const headers = {
      'Content-Type': `${type}; charset=utf-8`,
      'Cache-Control': isCurrent ? 'public, max-age=31536000, immutable' : 'no-store',
    };
    return { headers, body };
  }

  /** Decides only what is shown. The admin routes check each request themselves. */
  viewer(roles: readonly string[]): Viewer {
    const { app, access } = this.kit;
    const admins =
      app.adminRole === undefined ? new Set<string>() : access.holdersOf(app.adminRole);
    const isAdmin = roles.some((role) => admins.has(role));
    const known = new Set([...app.roleNames, ...app.defaultRoles, ...admins]);
    return { isAdmin, roles: isAdmin ? [...known] : [] };
  }

  /** A path in `AUTH_PUBLIC_URL` is one that a proxy takes off. */
  private base(): string {
    const { app } = this.kit;
    const mount = app.publicUrl ? new URL(app.publicUrl).pathname.replace(/\/$/, '') : '';
    return mount + app.pathOf('login').slice(0, -'login'.length);
  }
}
