import { loginAddress } from '../return-path.js';
import { hasRole } from '../roles.js';
import { afterSetting, cookiesNamed } from './cookies.js';
import { placeOf } from './place.js';
import { compileRules, type Rule } from './rules.js';

export interface ProxyOptions {
  /** Paths, each with all that is below it. `true`: any user. A list: any of these roles. `false`: anyone. */
  protect?: Record<string, Rule>;
  /**
   * The first segments that are languages, as with `app/[lang]`. Rules and redirects then hold in each.
   * By default, a segment that looks like one cannot get round a rule. `[]`: the app has none.
   */
  locales?: readonly string[];
  /** Default `/login`. It is always open, and is given `?returnTo=`. */
  loginPath?: string;
  /** Where a user without the role goes. Default: a bare 403. */
  forbiddenPath?: string;
  /**
   * Checks an access token's signature, issuer, audience and expiry, and gives its claims or
   * throws. That spares a call to the API, which alone knows of revocations.
   */
  verify?: (token: string) => Promise<Record<string, unknown>>;
}

export interface Visitor {
  /** Absent for nobody. */
  user?: { roles: string[] };
  /** Set-Cookie lines. */
  cookies: string[];
  /** The API could not say. */
  unknown?: boolean;
}

export function createProxy(
  askApi: (headers: Headers) => Promise<Visitor>,
  accessCookie: string,
  { protect = {}, loginPath = '/login', forbiddenPath, locales, verify, ...others }: ProxyOptions,
): (request: Request) => Promise<Response> {
  for (const name in others) throw new TypeError(`"${name}" is no option of the proxy.`);
  const open = [loginPath, forbiddenPath].flatMap((path) => path?.replace(/\?.*/, '') ?? []);
  if (open.some((path) => !/^\/(?!\/)/.test(path)))
    throw new TypeError('loginPath and forbiddenPath must be paths of this app.');
  const isSegment = (locale: unknown): boolean =>
    typeof locale === 'string' && /^[\w-]+$/.test(locale);
  if (locales !== undefined && !(Array.isArray(locales) && locales.every(isSegment)))
    throw new TypeError('locales must be a list such as ["en", "pt-BR"].');
  const rulesFor = compileRules(protect, locales);

  async function bySignature(headers: Headers): Promise<Visitor | undefined> {
    const [pair, namesake] = cookiesNamed(headers.get('cookie'), accessCookie);
    if (!verify || !pair || namesake) return undefined;
    try {
      const { token_use, roles } = await verify(pair.slice(pair.indexOf('=') + 1));
      // The same key signs ID tokens, which open nothing.
      if (token_use !== 'access' || !Array.isArray(roles)) return undefined;
      return { user: { roles: roles.map(String) }, cookies: [] };
    } catch {
      return undefined;
    }
  }

  return async (request) => {
    const { origin, basePath, locale, pathname, page, address } = placeOf(request, locales);
    const isOpen = open.some((path) =>
      [pathname, page].some((asked) => asked === path || asked === `${path}/`),
    );
    const rules = isOpen ? [] : rulesFor(pathname);
    const { user, cookies, unknown } =
      (await bySignature(request.headers)) ?? (await askApi(request.headers));

    const headers = new Headers(cookies.map((line): [string, string] => ['set-cookie', line]));
    // Next.js lets shared caches keep a static page for a year, with whatever cookies it has.
    if (cookies.length > 0 || rules.length > 0) headers.set('cache-control', 'private, no-store');
    const redirect = (path: string): Response => {
      const hasLocale = locales?.includes(path.split(/[/?]/)[1] ?? '');
      const to = hasLocale ? path : locale + path;
      // An action's fetch would follow a redirect to HTML, and throw. Its router adds the base path.
      if (request.method === 'POST' && request.headers.has('next-action')) {
        headers.set('x-action-redirect', `${encodePath(to)};push`);
        return new Response(null, { headers });
      }
      headers.set('location', origin + basePath + to);
      // After a 307 the browser would post its form again.
      return new Response(null, {
        status: /^(GET|HEAD)$/.test(request.method) ? 307 : 303,
        headers,
      });
    };

    if (rules.length > 0) {
      if (unknown) {
        headers.set('retry-after', '1');
        return new Response('Authentication is unavailable. Try again shortly.', {
          status: 503,
          headers,
        });
      }
      if (!user) return redirect(loginAddress(loginPath, address));
      if (!rules.every((rule) => rule === true || hasRole(user, rule))) {
        return forbiddenPath
          ? redirect(forbiddenPath)
          : new Response('You are not allowed to see this.', { status: 403, headers });
      }
    }
    return passOn(request, cookies, headers);
  };
}

/** For a header in which ";" ends the path. */
function encodePath(path: string): string {
  return path.replace(/[^!-:<-~]+/g, encodeURIComponent);
}

/** What `NextResponse.next({ request: { headers } })` makes, so that Next.js need not be imported. */
function passOn(request: Request, cookies: string[], headers: Headers): Response {
  headers.set('x-middleware-next', '1');
  if (cookies.length > 0) {
    const forwarded = new Headers(request.headers);
    forwarded.set('cookie', afterSetting(request.headers.get('cookie'), cookies));
    for (const [name, value] of forwarded) headers.set(`x-middleware-request-${name}`, value);
    headers.set('x-middleware-override-headers', [...forwarded.keys()].join());
  }
  return new Response(null, { headers });
}
