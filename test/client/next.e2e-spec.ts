import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Post } from '@nestjs/common';
import fc from 'fast-check';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { CurrentUser, safeReturnPath as serverReturnPath } from 'nest-gatehouse';
import { createServerAuth, type ProxyOptions, safeReturnPath } from 'nest-gatehouse-client/next';
import { ADAPTERS, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { keyPair, later, PASSWORD, pem, SECRET, serve } from '../support/tools.js';

@Controller()
class Notes {
  @Post('notes') add(@CurrentUser('id') id: string) {
    return { id };
  }
}

const pairs = (lines: string[]) => lines.map((line) => line.split(';')[0]).join('; ');
const protect = { '/account': true, '/admin': ['admin'], '/account/help': false, '/café': true };
/** "next", or the status and where it leads. */
const verdict = ({ headers, status }: Response) =>
  headers.has('x-middleware-next')
    ? 'next'
    : `${status} ${headers.get('location') ?? ''}`.replace('https://shop.test', '').trim();

async function start(adapter: string, settings = {}, options = {}, more = {}) {
  const api = await startApp(adapter, {
    controllers: [Notes],
    settings: { AUTH_COOKIES: 'all', ...settings },
    options: { routes: { register: true }, ...options },
  });
  let incoming = new Headers();
  const auth = createServerAuth({ baseUrl: api.url, headers: async () => incoming, ...more });
  return {
    ...api,
    /** The helpers, as a render with these request headers has them. */
    during: (headers: Record<string, string>) => ((incoming = new Headers(headers)), auth),
    visit: (path: string, cookie = '', rules = {}, method = 'GET') =>
      auth.proxy({ protect, ...rules })(
        new Request(`https://shop.test${path}`, {
          method,
          headers: { cookie, accept: 'text/html' },
        }),
      ),
    async signUp(email = 'ann@example.com') {
      const { body, headers } = await api.post('/auth/register', { email, password: PASSWORD });
      return { id: body.user.id, cookie: pairs(headers['set-cookie'] as any), body };
    },
  };
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('the proxy redirects by path and role', async () => {
    const { visit, signUp } = await start(
      adapter,
      {},
      { loginPage: '/elsewhere', accounts: { defaultRoles: ['member'] } },
    );
    const { cookie } = await signUp();
    const cases: [Parameters<typeof visit>, string][] = [
      [['/'], 'next'],
      [['/accounting'], 'next'],
      [['/account/help/faq'], 'next'],
      [['/account/a?b=c'], '307 /login?returnTo=%2Faccount%2Fa%3Fb%3Dc'],
      [['/account', '__Host-access_token=forged'], '307 /login?returnTo=%2Faccount'],
      [['/account', '', {}, 'POST'], '303 /login?returnTo=%2Faccount'],
      [['//account'], '307 /login?returnTo=%2F'],
      [['/login', '', { protect: { '/': true } }], 'next'],
      [['/account', cookie], 'next'],
      [['/admin/users', cookie], '403'],
      [['/admin', cookie, { forbiddenPath: '/no' }], '307 /no'],
      [['/admin', cookie, { protect: { '/admin': ['admin', 'member'] } }], 'next'],
      [['/admin', cookie, { protect: { '/admin': [] } }], '403'],
    ];
    for (const [args, expected] of cases)
      expect([args[0], verdict(await visit(...args))]).toEqual([args[0], expected]);
    for (const path of [
      '/ACCOUNT/',
      '/%61ccount',
      '/account%2Fa',
      '/account/help/..%2Fa',
      '/account/HELP',
      '/account/%ff',
      '/x/..%2Faccount',
      '/caf%c3%a9',
    ])
      expect([path, (await visit(path)).status]).toEqual([path, 307]);
  });

  test("the proxy renews each user's own cookies, for the browser and for the render", async () => {
    const { visit, signUp, clock, during } = await start(adapter, { AUTH_COOKIE_KEYS: SECRET });
    const users = [await signUp(), await signUp('bob@example.com')];
    expect([...(await visit('/', users[0].cookie)).headers.keys()]).toEqual(['x-middleware-next']);
    clock.advance('16m');
    const answers = await Promise.all(
      users.map(({ cookie }) => visit('/', `theme=dark; ${cookie}`)),
    );
    for (const [index, { headers }] of answers.entries()) {
      const cookie = headers.get('x-middleware-request-cookie')!;
      expect([
        cookie,
        headers.get('cache-control'),
        headers.get('x-middleware-override-headers'),
      ]).toEqual([
        `theme=dark; ${pairs(headers.getSetCookie())}`,
        'private, no-store',
        'accept,cookie',
      ]);
      expect((await during({ cookie }).getUser())?.id).toBe(users[index].id);
    }
    const refused = await visit('/admin', (await signUp('eve@example.com')).cookie.split('; ')[1]);
    expect([refused.status, refused.headers.getSetCookie().length]).toEqual([403, 2]);
  });

  test('a render with an expired token never refreshes', async () => {
    const { signUp, clock, during, sink } = await start(adapter);
    const auth = during({ cookie: (await signUp()).cookie });
    clock.advance('16m');
    expect([
      await auth.getUser(),
      (await auth.fetch('/auth/me')).status,
      await sink.events('token.refreshed'),
    ]).toEqual([null, 401, []]);
  });

  test("the server's fetch writes for the app's own pages only, and keeps the cookie from other origins", async () => {
    const { signUp, during } = await start(
      adapter,
      { AUTH_COOKIE_ACCESS_NAME: 'at' },
      {},
      { cookieNames: { access: 'at' } },
    );
    const { cookie } = await signUp();
    const write = async (headers: object) =>
      (await during({ cookie, ...headers }).fetch('/notes', { method: 'POST' })).status;
    expect([
      await write({ origin: 'https://shop.test', 'sec-fetch-site': 'same-origin' }),
      await write({ 'sec-fetch-site': 'cross-site' }),
      await write({ origin: 'https://blog.shop.test', 'sec-fetch-site': 'same-site' }),
    ]).toEqual([201, 201, 403]);
    const other = await serve(({ headers }, response) => response.end(headers.cookie ?? 'none'));
    expect(await (await during({ cookie }).fetch(other)).text()).toBe('none');
  });

  test('an outage is a 503 that keeps the cookies; a revocation clears them', async () => {
    const logged = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    later(() => logged.mockRestore());
    const { store, faults } = faultyStore();
    const { visit, signUp, tokens, during, close } = await start(adapter, {}, { store });
    const { id, cookie } = await signUp();
    faults.down = 'findSession';
    const during503 = await visit('/account', cookie.split('; ')[1]);
    expect([verdict(during503), during503.headers.getSetCookie()]).toEqual(['503', []]);
    faults.down = false;
    await tokens.revokeUser(id);
    const { headers } = await visit('/', `${cookie}; theme=dark`);
    expect([headers.getSetCookie().length, headers.get('x-middleware-request-cookie')]).toEqual([
      2,
      'theme=dark',
    ]);
    await close();
    expect([verdict(await visit('/account', cookie)), verdict(await visit('/', cookie))]).toEqual([
      '503',
      'next',
    ]);
    await expect(during({ cookie }).getUser()).rejects.toThrow('fetch failed');
  });
});

test('with the JWKS the proxy spares the API, and misses a revocation that getUser sees', async () => {
  const { visit, signUp, tokens, during, url, clock } = await start(
    'express',
    { JWT_SECRET: undefined, JWT_PRIVATE_KEY: pem(keyPair('ES256').privateKey) },
    { idToken: () => ({}) },
  );
  const keys = createRemoteJWKSet(new URL('/.well-known/jwks.json', url));
  const verify = async (token: string) =>
    (await jwtVerify(token, keys, { currentDate: new Date(clock.now()) })).payload;
  const [ann, bob] = [await signUp(), await signUp('bob@example.com')];
  await tokens.revokeUser(ann.id);
  expect([
    verdict(await visit('/account', ann.cookie, { verify })),
    verdict(await visit('/admin', ann.cookie, { verify })),
    (await visit('/account', `__Host-access_token=${bob.body.id_token}`, { verify })).status,
    await during({ cookie: ann.cookie }).getUser(),
  ]).toEqual(['next', '403', 307, null]);
  clock.advance('16m');
  expect((await visit('/account', bob.cookie, { verify })).headers.getSetCookie()).toHaveLength(2);
});

test('an API in another cookie mode admits nobody, and is named once', async () => {
  const warned = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  later(() => warned.mockRestore());
  const { visit, signUp } = await start('express', { AUTH_COOKIES: 'refresh' });
  const { cookie } = await signUp();
  for (const path of ['/account', '/admin']) expect((await visit(path, cookie)).status).toBe(307);
  expect(warned.mock.calls).toEqual([[expect.stringContaining('AUTH_COOKIES=all')]]);
});

/** The proxy's answer to a visitor. `nextUrl` is what Next.js has made of the address. */
function asVisitor(path: string, options: ProxyOptions = {}, nextUrl?: object, init?: RequestInit) {
  const { proxy } = createServerAuth({ baseUrl: 'http://127.0.0.1', headers: () => new Headers() });
  const request = Object.assign(new Request(`https://shop.test${path}`, init), { nextUrl });
  return proxy({ protect, ...options })(request);
}

test('a base path and a locale of the i18n setting are in the redirect and its return path', async () => {
  const nextUrl = { basePath: '/shop', pathname: '/account', defaultLocale: 'en' };
  expect([
    verdict(await asVisitor('/shop/account?a', {}, { ...nextUrl, locale: 'en' })),
    verdict(await asVisitor('/shop/de/account', {}, { ...nextUrl, locale: 'de' })),
  ]).toEqual([
    '307 /shop/login?returnTo=%2Fshop%2Faccount%3Fa',
    '307 /shop/de/login?returnTo=%2Fshop%2Fde%2Faccount',
  ]);
});

const locales = ['en', 'de', 'pt-BR'];
const closed = { '/': true, '/help': false };
test.each<[string, ProxyOptions, string]>([
  ['/de/account', { locales }, '307 /de/login'],
  ['/pt-BR/admin/users', { locales }, '307 /pt-BR/login'],
  ['/account', { locales }, '307 /login'],
  ['/de/account/help', { locales }, 'next'],
  ['/%64e/account', { locales }, '307 /login'],
  ['/klingon/account', { locales }, '307 /login'],
  ['/blog/account', { locales, protect: { ...protect, '/blog': false } }, '307 /login'],
  ['/blog/news', { locales, protect: { ...protect, '/blog': false } }, 'next'],
  ['/help', { locales, protect: closed }, 'next'],
  ['/help/dashboard', { locales, protect: closed }, '307 /login'],
  ['/api/auth/login', { locales, protect: { ...closed, '/api/auth': false } }, 'next'],
  ['/de/account', { locales, loginPath: '/en/login' }, '307 /en/login'],
  ['/de', { locales, protect: closed }, '307 /de/login'],
  ['/de/login', { locales, protect: closed }, 'next'],
  ['/de/help', { locales, protect: closed }, 'next'],
  ['/fr/help', { locales, protect: closed }, '307 /login'],
  ['/fr/login', { locales, protect: closed }, '307 /login'],
  ['/de/help', { locales, protect: { '/de': true, '/help': false } }, '307 /de/login'],
  ['/de/account', {}, '307 /login'],
  ['/zh-Hant-TW/account', {}, '307 /login'],
  ['/de/help', { protect: closed }, '307 /login'],
  ['/blog/account', {}, 'next'],
  ['/de/account', { locales: [] }, 'next'],
])('%s with %j gives %s', async (path, options, expected) => {
  const answer = verdict(await asVisitor(path, options));
  expect(answer).toBe(
    expected === 'next' ? expected : `${expected}?returnTo=${encodeURIComponent(path)}`,
  );
});

test("a visitor's server action is told to go to the login page, and does not run", async () => {
  const { status, headers } = await asVisitor(
    '/shop/de/account?a;b',
    { locales },
    { basePath: '/shop', pathname: '/de/account' },
    { method: 'POST', headers: { 'next-action': '7f00' } },
  );
  expect([status, Object.fromEntries(headers)]).toEqual([
    200,
    {
      'cache-control': 'private, no-store',
      'x-action-redirect': '/de/login?returnTo=%2Fshop%2Fde%2Faccount%3Fa%3Bb;push',
    },
  ]);
});

test("a gateway's 401 is an outage, and the app's own is a visitor", async () => {
  for (const level of ['error', 'warn'] as const) {
    const logged = jest.spyOn(console, level).mockImplementation(() => undefined);
    later(() => logged.mockRestore());
  }
  const headers = new Headers({ cookie: 'access_token=a' });
  const verdictAfter = async (body: object) => {
    const fetch = async () => Response.json(body, { status: 401 });
    const { proxy } = createServerAuth({
      baseUrl: 'http://127.0.0.1',
      headers: () => headers,
      fetch,
    });
    return (await proxy({ protect })(new Request('https://shop.test/account', { headers }))).status;
  };
  expect([
    await verdictAfter({ message: 'Unauthorized' }),
    await verdictAfter({ message: 'Unauthorized', statusCode: 401 }),
  ]).toEqual([503, 307]);
});

test('wiring that would leave a page open is refused', () => {
  const options = { baseUrl: 'http://127.0.0.1', headers: () => new Headers() };
  const { proxy } = createServerAuth(options);
  for (const path of ['admin', '/admin/*', '/admin/:path*', '/users/[id]', '/(shop)/cart'])
    expect(() => proxy({ protect: { [path]: true } })).toThrow('plain path');
  for (const rule of ['admin', undefined, { roles: ['admin'] }])
    expect(() => proxy({ protect: { '/admin': rule as any } })).toThrow('list of roles');
  expect(() => proxy({ protected: { '/admin': true } } as any)).toThrow('"protected" is no option');
  for (const locales of ['de', ['/de'], ['']] as any[])
    expect(() => proxy({ locales })).toThrow('locales must be');
  expect(() => proxy({ loginPath: 'https://sso.test' })).toThrow('paths of this app');
  expect(() => createServerAuth({ ...options, baseUrl: '/api' })).toThrow('whole URL');
  expect(() => createServerAuth({ ...options, headers: undefined as any })).toThrow('next/headers');
});

test('a return path never leaves the site', () => {
  const piece = fc.constantFrom(
    '/',
    '//',
    '\\',
    '\t',
    '\n',
    '..',
    '.',
    '%2e',
    'a.test',
    ':',
    '@',
    '?',
    '#',
  );
  const path = fc.array(piece).map((parts) => `/${parts.join('')}`);
  fc.assert(
    fc.property(fc.oneof(path, fc.anything()), (value) => {
      const safe = safeReturnPath(value);
      const url = new URL(safe, 'https://shop.test/login');
      return (
        url.origin === 'https://shop.test' &&
        !url.pathname.startsWith('//') &&
        serverReturnPath(safe) === safe
      );
    }),
    { numRuns: 2000 },
  );
  expect(safeReturnPath('/notes/é?next=../a#b')).toBe('/notes/é?next=../a#b');
});
