import type { App } from '../kit/contracts.js';
import type { OptionReader } from '../kit/feature.js';
import { appFault } from '../kit/helpers.js';
import type { SocialOptions } from './options.js';
import { isPlainUrl } from './providers/settings.js';
import { isReturnUrl, ReturnPage } from './return-page.js';

const BASE =
  'must be where browsers reach this API, with any global prefix, as in https://api.example.com/v1. Only loopback may have http.';
const RETURN =
  "a path, an https URL, or one with an app's own scheme, as in com.example.app:/signed-in. Only loopback may have http.";
/** Stands for the return page of `pages()`, whose path is not known until the app is created. */
const PAGES = 'pages';

/** Every address that a browser is sent to. None comes from a request's headers. */
export class Addresses {
  constructor(
    private readonly baseUrl: string | (() => string),
    private readonly returnUrls: readonly [string, ...string[]],
    private readonly prefix: string,
  ) {}

  get isSecure(): boolean {
    return this.base().protocol === 'https:';
  }

  start(provider: string): string {
    return this.route(`social/${provider}`).href;
  }

  callback(provider: string): string {
    return `${this.start(provider)}/callback`;
  }

  /** The first return URL, unless `asked` is exactly one of the others. */
  returnPage(asked?: string): ReturnPage {
    const url = this.returnUrls.find((listed) => listed === asked) ?? this.returnUrls[0];
    return new ReturnPage(url === PAGES ? this.route('ui/social') : new URL(url, this.base()));
  }

  isListed(returnUrl: string): boolean {
    return this.returnUrls.includes(returnUrl);
  }

  private route(name: string): URL {
    const { origin, pathname } = this.base();
    return new URL(origin + `${pathname}/${this.prefix}/${name}`.replace(/\/+/g, '/'));
  }

  private base(): URL {
    const text = typeof this.baseUrl === 'string' ? this.baseUrl : this.baseUrl();
    if (!isPlainUrl(text)) throw appFault(`What social.baseUrl returns ${BASE}`);
    return new URL(text);
  }
}

export function readAddresses(
  options: SocialOptions,
  reader: OptionReader,
  app: App,
): () => Addresses {
  const baseUrl = options.baseUrl ?? reader.text('AUTH_SOCIAL_BASE_URL');
  if (baseUrl === undefined) {
    if (!app.publicUrl) reader.problem('AUTH_SOCIAL_BASE_URL', `${BASE} Or set AUTH_PUBLIC_URL.`);
  } else if (typeof baseUrl !== 'function' && !isPlainUrl(baseUrl))
    reader.problem(options.baseUrl === undefined ? 'AUTH_SOCIAL_BASE_URL' : 'social.baseUrl', BASE);
  const returnUrl = options.returnUrl ?? reader.text('AUTH_SOCIAL_RETURN_URL');
  if (returnUrl !== undefined && !isReturnUrl(returnUrl))
    reader.problem(
      options.returnUrl === undefined ? 'AUTH_SOCIAL_RETURN_URL' : 'social.returnUrl',
      `must be ${RETURN}`,
    );
  const others = options.otherReturnUrls ?? reader.list('AUTH_SOCIAL_OTHER_RETURN_URLS');
  if (!Array.isArray(others) || !others.every(isReturnUrl))
    reader.problem(
      options.otherReturnUrls === undefined
        ? 'AUTH_SOCIAL_OTHER_RETURN_URLS'
        : 'social.otherReturnUrls',
      `must be a list, and each entry ${RETURN}`,
    );
  return () => {
    const pages = app.features.includes('pages') ? [PAGES] : [];
    const returnUrls = [returnUrl ?? pages[0] ?? '/', ...others, ...pages] as const;
    if (baseUrl !== undefined) return new Addresses(baseUrl, returnUrls, app.routePrefix);
    const withPrefixes = (): string => app.publicUrl + app.pathOf('social').replace(/social$/, '');
    return new Addresses(withPrefixes, returnUrls, '');
  };
}
