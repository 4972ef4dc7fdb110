/** What Next.js adds to a request. Its `pathname` has no base path, and no locale of the `i18n` setting. */
interface NextUrl {
  pathname: string;
  basePath?: string;
  locale?: string;
  defaultLocale?: string;
}

/** Where in the app a request is. */
export interface Place {
  origin: string;
  basePath: string;
  /** `/de`, or nothing. */
  locale: string;
  /** As Next.js routes it. */
  pathname: string;
  /** Without the locale. */
  page: string;
  /** The path and query as the browser shows them. */
  address: string;
}

export function placeOf(request: Request, locales: readonly string[] = []): Place {
  const url = new URL(request.url);
  const next: NextUrl = (request as { nextUrl?: NextUrl }).nextUrl ?? url;
  const { pathname, basePath = '' } = next;
  const hidden = next.locale && next.locale !== next.defaultLocale ? `/${next.locale}` : '';
  const first = pathname.split('/')[1] ?? '';
  const shown = !hidden && locales.includes(first) ? `/${first}` : '';
  return {
    origin: url.origin,
    basePath,
    locale: hidden + shown,
    pathname,
    page: pathname.slice(shown.length) || '/',
    address: basePath + hidden + pathname + url.search,
  };
}
