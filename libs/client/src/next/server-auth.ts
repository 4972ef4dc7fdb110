import { createApi, toUser } from '../api.js';
import { isUnauthorized, rethrowAsOwn } from '../errors.js';
import type { Me } from '../exchange.js';
import type { ApiOptions, AuthUser } from '../types.js';
import { cookiesNamed } from './cookies.js';
import { createProxy, type ProxyOptions, type Visitor } from './proxy.js';

type Incoming = Pick<Headers, 'get'>;

export interface ServerAuthOptions extends ApiOptions {
  /** `headers` from `next/headers`. */
  headers: () => Incoming | Promise<Incoming>;
  /** If the API has `AUTH_COOKIE_ACCESS_NAME` or `AUTH_COOKIE_REFRESH_NAME`. */
  cookieNames?: { access?: string; refresh?: string };
}

/** It keeps nothing about a user, so one serves all users. No member needs `this`. */
export interface ServerAuth {
  /** Makes the function for `proxy.ts`, which renews the cookies and redirects. */
  proxy: (options?: ProxyOptions) => (request: Request) => Promise<Response>;
  /** Asks the API. Null for nobody; rejects if the API cannot say. It never refreshes. */
  getUser: () => Promise<AuthUser | null>;
  /** Calls the API as the visitor, uncached. It never refreshes, and other origins get no cookie. */
  fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
}

const TIME_LIMIT = 8000;
/** For the API's limits, audit events and list of sessions. */
const ABOUT_THE_VISITOR = ['user-agent', 'x-forwarded-for', 'x-request-id'];
/** For its CSRF check: Next.js has none for route handlers. A navigation has no Origin. */
const ABOUT_THE_PAGE = ['origin', 'sec-fetch-site', 'x-forwarded-host'];

export function createServerAuth(options: ServerAuthOptions): ServerAuth {
  if (!/^https?:/.test(options.baseUrl))
    throw new TypeError("baseUrl must be the API's whole URL, as this server reaches it.");
  if (typeof options.headers !== 'function')
    throw new TypeError('headers must be the function of that name from next/headers.');
  const api = createApi(options);
  const { access = 'access_token', refresh = 'refresh_token' } = options.cookieNames ?? {};
  let warned = false;

  function onBehalf(incoming: Incoming, cookie: string, own?: HeadersInit): Headers {
    const headers = new Headers(own);
    for (const name of [...ABOUT_THE_VISITOR, ...(incoming.get('origin') ? ABOUT_THE_PAGE : [])]) {
      const value = incoming.get(name);
      if (value && !headers.has(name)) headers.set(name, value);
    }
    if (cookie && !headers.has('cookie')) headers.set('cookie', cookie);
    return headers;
  }

  /** Without the refresh cookie, or the API would renew it where no cookie can be set. */
  const accessOnly = (incoming: Incoming): string =>
    cookiesNamed(incoming.get('cookie'), access).join('; ');

  const askWho = (incoming: Incoming, cookie: string): Promise<Response> =>
    api.send(api.route('me'), {
      headers: onBehalf(incoming, cookie),
      cache: 'no-store',
      redirect: 'manual',
      signal: AbortSignal.timeout(TIME_LIMIT),
    });

  async function userOf(response: Response): Promise<AuthUser | undefined> {
    try {
      const me = await api.read<Me>(response, 'id').catch(rethrowAsOwn);
      delete me.accountRoute;
      return toUser(me);
    } catch (error) {
      if (isUnauthorized(error)) return undefined;
      throw error;
    }
  }

  /** The route's guard renews the cookies if they need it. */
  async function visit(incoming: Headers): Promise<Visitor> {
    const cookie = incoming.get('cookie') ?? '';
    let cookies: string[] = [];
    if (![access, refresh].some((name) => cookiesNamed(cookie, name).length > 0))
      return { cookies };
    try {
      const response = await askWho(incoming, cookie);
      cookies = response.headers.getSetCookie();
      const user = await userOf(response);
      // The API clears a cookie that it reads and refuses, so this one was not read at all.
      if (!user && cookies.length === 0 && !warned) {
        warned = true;
        console.warn(
          'nest-gatehouse-client: the API ignored its session cookies. Next.js needs AUTH_COOKIES=all.',
        );
      }
      return { user, cookies };
    } catch (error) {
      // A network error's own message may quote a header.
      const { status, name } = error as { status?: number; name: string };
      console.error(`nest-gatehouse-client: GET ${api.route('me')} failed with ${status ?? name}.`);
      return { cookies, unknown: true };
    }
  }

  return {
    proxy: (proxyOptions = {}) => createProxy(visit, access, proxyOptions),
    async getUser() {
      const incoming = await options.headers();
      const cookie = accessOnly(incoming);
      return cookie ? ((await userOf(await askWho(incoming, cookie))) ?? null) : null;
    },
    async fetch(input, init) {
      const [url, own] = api.locate(input);
      const request = input instanceof Request ? input : undefined;
      if (!own) return api.send(request ?? url, init);
      const incoming = await options.headers();
      const headers = onBehalf(incoming, accessOnly(incoming), init?.headers ?? request?.headers);
      return api.send(request ?? url, { ...init, headers, cache: 'no-store' });
    },
  };
}
