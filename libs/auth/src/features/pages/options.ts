import type { App } from '../kit/contracts.js';
import { knownOptions, type OptionReader } from '../kit/feature.js';
import { isProtected, isRecord, parseUrl } from '../kit/helpers.js';
import { type Languages, readLanguages } from './languages.js';
import { returnAddress, sitePath } from './return-address.js';
import type { PageTexts } from './texts.js';
import { type PageVariables, readTheme } from './theme.js';

export interface PagesOptions {
  /** Shown in headings and titles. */
  appName: string;
  /** A path on this site, or a `data:image/…` URL. */
  logo?: string;
  /** Where users go without a valid `returnTo`: a path, or a URL on `AUTH_TRUSTED_ORIGINS`. Default `/`. */
  home?: string;
  /** Colours, corners and the font, as in `{ '--auth-accent': '#0f766e' }`. */
  variables?: PageVariables;
  /** The same, for dark mode. */
  darkVariables?: PageVariables;
  /** Default `auto`, which follows the user's system. */
  colorScheme?: 'auto' | 'light' | 'dark';
  /** Added to the end of the style sheet. */
  css?: string;
  /** By language tag; the first is the default. A text that is left out stays English. */
  texts?: Record<string, Partial<PageTexts>>;
  /** Linked under the sign-in and sign-up forms. */
  termsUrl?: string;
  privacyUrl?: string;
  /** A page of yours. The users page links to it with `#impersonate=USER_ID`. */
  impersonationUrl?: string;
  /** Required with `accounts.captcha`. */
  captcha?: {
    /** The path of an ES module on this site. Its default export is `(action, element) => Promise<string>`. */
    script: string;
    /** The CAPTCHA service's origins, for the content security policy. */
    origins?: readonly string[];
  };
}

/** @internal */
export interface PageSettings {
  readonly shown: Pick<
    PagesOptions,
    'appName' | 'logo' | `${'terms' | 'privacy' | 'impersonation'}Url`
  >;
  readonly home: string;
  readonly theme: string;
  readonly languages: Languages;
  readonly captcha: Required<PagesOptions>['captcha'] | undefined;
  /** Those that `returnTo` may lead to. */
  readonly origins: readonly string[];
}

const NAMES = [
  'appName',
  'logo',
  'home',
  'variables',
  'darkVariables',
  'colorScheme',
  'css',
  'texts',
  'termsUrl',
  'privacyUrl',
  'impersonationUrl',
  'captcha',
] as const;
const RETURN_ADDRESS = 'a path on this site, or a URL on AUTH_TRUSTED_ORIGINS';
/** A host source of CSP 3, without a path. */
const ORIGIN = /^https?:\/\/(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*(:\d+)?$/;

/** @internal */
export function readOptions(options: unknown, reader: OptionReader, app: App): PageSettings {
  const given = knownOptions('pages', options, NAMES, reader);
  const origins = [
    ...app.trustedOrigins,
    ...(app.publicUrl ? [new URL(app.publicUrl).origin] : []),
  ];
  function optional(
    name: (typeof NAMES)[number],
    parse: (value: unknown) => string | undefined,
    expected: string,
  ): string | undefined {
    if (given[name] === undefined) return undefined;
    const value = parse(given[name]);
    if (value === undefined) reader.problem(`pages({ ${name} })`, `must be ${expected}.`);
    return value;
  }
  const ownAddress = (value: unknown): string | undefined => returnAddress(value, origins);
  const { appName } = given;
  if (typeof appName !== 'string' || !/^(?=.*\S)\P{Cc}{1,100}$/u.test(appName))
    reader.problem('pages({ appName })', "needs the app's name, as in pages({ appName: 'Shop' }).");
  return {
    shown: {
      appName: appName as string,
      logo: optional('logo', image, 'a path on this site, or a data:image/ URL'),
      termsUrl: optional('termsUrl', webAddress, 'a path or an https URL'),
      privacyUrl: optional('privacyUrl', webAddress, 'a path or an https URL'),
      impersonationUrl: optional('impersonationUrl', ownAddress, RETURN_ADDRESS),
    },
    home: optional('home', ownAddress, RETURN_ADDRESS) ?? '/',
    theme: readTheme(given, reader),
    languages: readLanguages(given.texts, reader),
    captcha: readCaptcha(given.captcha, reader, app),
    origins,
  };
}

function image(value: unknown): string | undefined {
  return typeof value === 'string' && value.startsWith('data:image/') ? value : sitePath(value);
}

function webAddress(value: unknown): string | undefined {
  const url = parseUrl(value);
  return url && isProtected(url) ? url.href : sitePath(value);
}

function readCaptcha(given: unknown, reader: OptionReader, app: App): PageSettings['captcha'] {
  const problem = (text: string): void => reader.problem('pages({ captcha })', text);
  const example = "{ script: '/captcha.js', origins: ['https://challenges.cloudflare.com'] }";
  if (given === undefined) {
    if (app.forms.needsCaptcha)
      problem(`is needed with accounts.captcha, or nobody could sign in. Pass ${example}.`);
    return undefined;
  }
  if (!app.forms.needsCaptcha) problem('needs accounts.captcha, or no answer would be checked.');
  const { script, origins = [], ...rest } = isRecord(given) ? given : ({} as Record<string, never>);
  const path = sitePath(script);
  const isOrigin = (one: unknown): one is string => typeof one === 'string' && ORIGIN.test(one);
  if (path && Array.isArray(origins) && origins.every(isOrigin) && Object.keys(rest).length === 0)
    return { script: path, origins };
  problem(`must have a path on this site and whole origins, as in ${example}.`);
  return undefined;
}
