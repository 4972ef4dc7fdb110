import { describe, expect, test } from '@jest/globals';
import { All, Controller, Get, Header, Post, Req, Res, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import {
  CurrentUser,
  HttpSessionService,
  OptionalAuth,
  Public,
  RequestAuthenticator,
} from 'nest-gatehouse';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { gate, OTHER_SECRET, outcome, PASSWORD, SECRET, times } from '../support/tools.js';

@Controller()
class Site {
  constructor(private readonly sessions: HttpSessionService) {}
  @All('page') @UseGuards(AuthGuard('jwt')) page(@CurrentUser('id') id: string) {
    return { id };
  }
  @Get('slow') @Header('Cache-Control', 'public, max-age=600') slow() {
    return this.onSlow();
  }
  onSlow: () => unknown = () => undefined;
  @Get('theme') theme(@Req() { query }: any, @Res() response: any) {
    const raw = response.raw ?? response;
    const ways: any = {
      replace: () => raw.setHeader('Set-Cookie', 'theme=dark'),
      object: () => raw.writeHead(200, 'OK', { 'set-cookie': 'theme=dark' }),
      list: () => raw.writeHead(200, ['Set-Cookie', 'a=1', 'Set-Cookie', 'theme=dark']),
    };
    ways[query.way]().end();
  }
  @Get('home') @OptionalAuth() home() {}
  @Get('sso') @Public() sso(@Req() request: any, @Res({ passthrough: true }) response: any) {
    response.header('Set-Cookie', 'state=; Max-Age=0');
    return this.sessions.start(request, response, {
      id: 'ann',
      roles: Array.from(
        { length: Number(request.query.roles ?? 0) },
        (_, index) => `a-rather-long-role-${index}`,
      ),
    });
  }
  @Post('saml') @Public() saml(@Req() request: any, @Res({ passthrough: true }) response: any) {
    return this.sessions.start(request, response, { id: 'ann' });
  }
}

const ann = { email: 'ann@example.com', password: PASSWORD };
const lines = (response: any): string[] =>
  (response.headers['set-cookie'] ?? []).filter((line: string) => line.includes('_token='));
const jar = (response: any) =>
  lines(response)
    .map((line) => line.split(';')[0])
    .join('; ');

describe.each(ADAPTERS)('on %s', (adapter) => {
  const start = (settings = {}, options = {}, before?: any) =>
    startApp(adapter, {
      controllers: [Site],
      settings: { AUTH_COOKIES: 'all', ...settings },
      options: { routes: { register: true }, ...options },
      before,
    });

  test('"refresh" keeps the refresh token in a cookie alone, wherever the routes are', async () => {
    const { post, get } = await start({ AUTH_COOKIES: 'refresh' }, {}, (app: any) =>
      app.setGlobalPrefix('api/v2'),
    );
    const first = await post('/api/v2/auth/register', ann);
    expect(Object.keys(first.body)).toEqual(['access_token', 'token_type', 'expires_in', 'user']);
    expect(lines(first)).toEqual([
      expect.stringMatching(
        /^__Host-refresh_token=rt1_[\w.-]+; Max-Age=604800; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
      ),
    ]);
    expect(
      await answer(
        get('/api/v2/page').set(
          'Cookie',
          `${jar(first)}; __Host-access_token=${first.body.access_token}`,
        ),
      ),
    ).toBe('401 token_missing');
    const second = await post('/api/v2/auth/refresh').set('Cookie', jar(first)).expect(200);
    expect(jar(await post('/api/v2/auth/logout').set('Cookie', jar(second)).expect(204))).toBe(
      '__Host-refresh_token=',
    );
    expect(await answer(get('/api/v2/page', second.body.access_token))).toBe('401 token_revoked');
    expect(jar(await post('/api/v2/auth/refresh').set('Cookie', jar(second)).expect(401))).toBe(
      '__Host-refresh_token=',
    );
  });

  test.each([
    [{ AUTH_COOKIE_DOMAIN: 'example.com' }, /^__Secure-access_token=.*Domain=example.com/],
    [
      { AUTH_COOKIE_SECURE: false, AUTH_COOKIE_SAME_SITE: 'strict' },
      /^access_token=.*HttpOnly; SameSite=Strict$/,
    ],
  ])('%j names and marks the cookies to fit', async (settings, pattern) => {
    expect(lines(await (await start(settings)).get('/sso'))[0]).toMatch(pattern);
  });

  test('"all" refreshes unseen, for racing requests too, and drops cookies that are dead', async () => {
    const { get, clock, tokens } = await start();
    const login = await get('/sso');
    expect([login.body, login.headers['set-cookie'].length]).toEqual([{ expires_in: 900 }, 3]);
    expect(lines(await get('/page').set('Cookie', jar(login)).expect(200))).toEqual([]);
    clock.advance('16m');
    const racers = await times(3, (index) =>
      get('/page')
        .set('Cookie', index ? jar(login) : jar(login).split('; ')[1])
        .expect(200, { id: 'ann' })
        .expect('Cache-Control', 'no-store'),
    );
    expect(new Set(racers.map((response) => lines(response)[1])).size).toBe(1);
    await tokens.revokeUser('ann');
    const dead = await get('/home').set('Cookie', jar(racers[0]));
    expect([dead.body.errorCode, jar(dead)]).toEqual([
      'token_revoked',
      '__Host-access_token=; __Host-refresh_token=',
    ]);
  });

  test('a rendering server that drops the renewed cookies logs nobody out', async () => {
    const { get, post, clock } = await start();
    const cookie = jar(await get('/sso'));
    for (const wait of ['16m', '15s', '1h']) {
      clock.advance(wait);
      const page = await get('/slow').set('Cookie', cookie).expect(200);
      expect([lines(page).length, page.headers['cache-control']]).toEqual([2, 'no-store']);
    }
    await post('/auth/refresh').set('Cookie', cookie).expect(200);
    clock.advance('11s');
    expect(await answer(post('/auth/refresh').set('Cookie', cookie))).toBe('401 refresh_reused');
  });

  test.each([
    ['after another tab has refreshed', '30s', false, 2],
    ['minutes late', '3m', false, 0],
    ['after a logout', '1s', true, 0],
  ])('a slow answer that comes %s does no harm', async (_, delay, logsOut, cookiesSent) => {
    const { get, post, clock, app } = await start();
    let cookie = jar(await get('/sso'));
    clock.advance('16m');
    const [reached, held] = [gate(), gate()];
    app.get(Site).onSlow = () => (reached.open(), held.opened);
    const slow = get('/slow').set('Cookie', cookie).then();
    await reached.opened;
    for (let tab = 0; tab < 2; tab++)
      cookie = jar(await post('/auth/refresh').set('Cookie', cookie).expect(200));
    if (logsOut) {
      await post('/auth/logout').set('Cookie', cookie).expect(204);
      cookie = jar(await get('/sso'));
    }
    clock.advance(delay);
    held.open();
    const late = await slow;
    expect([late.status, lines(late).length]).toEqual([200, cookiesSent]);
    clock.advance('16m');
    await get('/page')
      .set('Cookie', jar(late) || cookie)
      .expect(200);
  });

  test.each(['replace', 'object', 'list'])(
    'a renewal reaches the browser although the handler sets its own cookie (%s)',
    async (way) => {
      const { get, clock } = await start();
      const cookies = jar(await get('/sso'));
      clock.advance('16m');
      const themed = await get(`/theme?way=${way}`)
        .set('Cookie', cookies)
        .expect('Cache-Control', 'no-store');
      expect([lines(themed).length, themed.headers['set-cookie'].slice(2)]).toEqual([
        2,
        way === 'list' ? ['a=1', 'theme=dark'] : ['theme=dark'],
      ]);
      clock.advance('16m');
      expect(await answer(get('/page').set('Cookie', jar(themed)))).toBe('200');
    },
  );

  test("logout ends the cookie's session whatever the body says", async () => {
    const { get, post, tokens } = await start({ AUTH_COOKIES: 'refresh' });
    for (const sent of ['', (await tokens.issue({ id: 'ann' })).refreshToken]) {
      const cookies = jar(await get('/sso'));
      await post('/auth/logout', { refresh_token: sent }).set('Cookie', cookies).expect(204);
    }
    expect(await tokens.listSessions('ann')).toEqual([]);
  });

  test('a WebSocket upgrade by cookie, outside a gateway, is refused from another origin', async () => {
    const { get, app, url } = await start();
    const cookie = jar(await get('/sso'));
    const upgrade = (site: string) =>
      outcome(
        app
          .get(RequestAuthenticator)
          .authenticate(
            new Request(url, { headers: { cookie, upgrade: 'WebSocket', 'sec-fetch-site': site } }),
          ),
      );
    expect([await upgrade('same-origin'), await upgrade('same-site')]).toEqual([
      'ok',
      'csrf_rejected',
    ]);
  });

  test('middleware and a guard on one request renew once', async () => {
    const { get, clock, sink } = await start({}, {}, (app: any) =>
      app.use('/page', app.get(RequestAuthenticator).middleware()),
    );
    const cookies = jar(await get('/sso'));
    clock.advance('16m');
    expect([
      lines(await get('/page').set('Cookie', cookies).expect(200)).length,
      (await sink.events('token.refreshed')).length,
    ]).toEqual([2, 1]);
  });

  test('an outage keeps the cookies', async () => {
    const { store, faults } = faultyStore();
    const { get, post, clock } = await start({}, { store });
    const cookies = jar(await get('/sso'));
    clock.advance('16m');
    faults.down = true;
    for (const request of [
      () => get('/page'),
      () => post('/auth/refresh'),
      () => post('/auth/logout'),
    ])
      expect(lines(await request().set('Cookie', cookies).expect(503))).toEqual([]);
  });

  test('cookies are encrypted, and survive a change of cookie key and of signing key', async () => {
    const { store } = faultyStore();
    const cookies = jar(await (await start({ AUTH_COOKIE_KEYS: SECRET }, { store })).get('/sso'));
    expect(cookies).not.toMatch(/=(eyJ|rt1_)/);
    const during = await start(
      { AUTH_COOKIE_KEYS: `${OTHER_SECRET},${SECRET}`, JWT_SECRET: OTHER_SECRET },
      { store },
    );
    const renewed = jar(await during.get('/page').set('Cookie', cookies).expect(200));
    const after = await start(
      { AUTH_COOKIE_KEYS: OTHER_SECRET, JWT_SECRET: OTHER_SECRET },
      { store },
    );
    expect([
      await answer(after.get('/page').set('Cookie', renewed)),
      await answer(after.get('/page').set('Cookie', cookies)),
    ]).toEqual(['200', '401 token_missing']);
  });

  test('150 roles are a loud error, with no cookie and no session', async () => {
    const { get, tokens } = await start();
    const response = await get('/sso?roles=150').expect(500);
    expect([response.body.message, lines(response), await tokens.listSessions('ann')]).toEqual([
      expect.stringContaining('browsers keep only 4096'),
      [],
      [],
    ]);
  });

  test('writes by cookie, and logins, are refused from other origins', async () => {
    const { get, post, url, token, sink } = await start({
      AUTH_TRUSTED_ORIGINS: 'https://App.example.com/',
    });
    const cookies = jar(await post('/auth/register', ann));
    const cases: [Record<string, string>, boolean][] = [
      [{}, true],
      [{ Origin: url }, true],
      [{ 'Sec-Fetch-Site': 'same-origin', Origin: 'https://behind-proxy.example' }, true],
      [{ 'Sec-Fetch-Site': 'none' }, true],
      [{ 'Sec-Fetch-Site': 'cross-site', Origin: 'https://app.example.com' }, true],
      [{ 'Sec-Fetch-Site': 'cross-site' }, false],
      [{ 'Sec-Fetch-Site': 'same-site', Origin: url }, false],
      [{ Origin: 'null' }, false],
      [{ Origin: 'http://127.0.0.1:1' }, false],
      [{ Origin: 'https://app.example.com.evil.example' }, false],
    ];
    for (const [headers, allowed] of cases) {
      for (const path of ['/page', '/auth/login', '/saml'])
        expect([
          headers,
          path,
          (await post(path, ann).set(headers).set('Cookie', cookies)).body.errorCode,
        ]).toEqual([headers, path, allowed ? undefined : 'csrf_rejected']);
    }
    expect(await sink.events('authorization.denied')).toHaveLength(15);
    const foreign = { 'Sec-Fetch-Site': 'cross-site', Cookie: cookies };
    for (const path of ['refresh', 'logout', 'logout-all', 'register'])
      expect(await answer(post(`/auth/${path}`, ann).set(foreign))).toBe('403 csrf_rejected');
    expect([
      await answer(get('/page').set(foreign)),
      await answer(post('/page', {}, await token()).set(foreign)),
    ]).toEqual(['200', '200']);
  });

  test('with cookies off, any origin may log in', async () => {
    const { post } = await start({ AUTH_COOKIES: 'off' });
    expect(
      lines(await post('/auth/register', ann).set('Sec-Fetch-Site', 'cross-site').expect(201)),
    ).toEqual([]);
  });

  test('a page request is sent to the login page, an API request is not, and refusals keep CORS', async () => {
    const Origin = 'https://other.example';
    const { get, post } = await start({}, { loginPage: '/login' }, (app: any) =>
      app.enableCors({ origin: Origin, credentials: true }),
    );
    await get('/page?tab=a&b')
      .accept('text/html')
      .expect(302)
      .expect('Location', '/login?returnTo=%2Fpage%3Ftab%3Da%26b');
    await post('/page').accept('text/html').expect(401);
    await get('/page').set({ Origin }).expect(401).expect('Access-Control-Allow-Origin', Origin);
    await post('/auth/login', ann)
      .set({ Origin })
      .expect(403)
      .expect('Access-Control-Allow-Origin', Origin);
  });
});
