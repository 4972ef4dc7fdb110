import { once } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { All, Controller } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { WebSocketGateway } from '@nestjs/websockets';
import { CurrentUser, RequestAuthenticator } from 'nest-gatehouse';
import WebSocket from 'ws';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { later, OTHER_SECRET, PASSWORD, SECRET } from '../support/tools.js';

@Controller()
class Site {
  @All(['page', 'mounted']) page(@CurrentUser('id') id: string) {
    return { id };
  }
}
@WebSocketGateway({ path: '/live' })
class Live {}

const jar = (response: any): string =>
  (response.headers['set-cookie'] ?? []).map((line: string) => line.split(';')[0]).join('; ');
const refreshOnly = (cookies: string) => cookies.split('; ')[1];

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function start(settings = {}, { trustProxy = false as any, options = {} } = {}) {
    const site = await startApp(adapter, {
      controllers: [Site],
      providers: [Live],
      settings: { AUTH_COOKIES: 'all', ...settings },
      options: { routes: { register: true }, ...options },
      trustProxy,
      before: (app) =>
        app
          .useWebSocketAdapter(new WsAdapter(app))
          .use('/mounted', app.get(RequestAuthenticator).middleware()),
    });
    const signUp = async (email: string) => {
      const response = await site.post('/auth/register', { email, password: PASSWORD });
      return { id: response.body.user.id, cookies: jar(response) };
    };
    const opens = (headers: Record<string, string>) => {
      const socket = new WebSocket(`${site.url.replace('http', 'ws')}/live`, { headers });
      later(() => socket.terminate());
      return once(socket, 'open').then(
        () => '200',
        (error) => /\d{3}/.exec(error.message)![0],
      );
    };
    const ann = await signUp('ann@example.com');
    /** The status of a write through a guard, through middleware, to a login and on a socket. */
    const writes = async (sent: Record<string, string>) => {
      const headers = { ...sent, Cookie: ann.cookies };
      const statuses = [await opens(headers)];
      for (const path of ['/page', '/mounted', '/auth/refresh'])
        statuses.push(String((await site.post(path).set(headers)).status).replace('201', '200'));
      return [...new Set(statuses)].join();
    };
    return { ...site, ann, signUp, opens, writes };
  }

  test('origins of apps and extensions, and subdomains, can be trusted', async () => {
    const { writes } = await start({
      AUTH_TRUSTED_ORIGINS:
        'capacitor://localhost, chrome-extension://abcdef, safari-web-extension://3F2A, https://*.shop.example.test',
    });
    const expected = {
      'capacitor://localhost': '200',
      'chrome-extension://abcdef': '200',
      'safari-web-extension://3F2A': '200',
      'https://eu.shop.example.test': '200',
      'https://a.b.shop.example.test': '200',
      'ionic://localhost': '403',
      'chrome-extension://other': '403',
      null: '403',
      'https://shop.example.test': '403',
      'https://evilshop.example.test': '403',
      'http://eu.shop.example.test': '403',
      'https://eu.shop.example.test:8443': '403',
      'https://eu.shop.example.test.evil.test': '403',
    };
    for (const [Origin, status] of Object.entries(expected))
      expect([Origin, await writes({ Origin, 'Sec-Fetch-Site': 'cross-site' })]).toEqual([
        Origin,
        status,
      ]);
  });

  test.each([
    [true, '200'],
    ['127.0.0.1', '200'],
    ['192.0.2.1', '403'],
    [false, '403'],
  ])('with the proxy trusted as %s, X-Forwarded-Host gives %s', async (trustProxy, status) => {
    const { writes } = await start({}, { trustProxy });
    const via = (Origin: string, host: string, more = {}) =>
      writes({ Origin, 'X-Forwarded-Host': host, ...more });
    expect([
      await via('https://shop.test', 'shop.test'),
      await via('https://shop.test', 'Shop.test:443'),
      await via('http://127.0.0.1:8080', '127.0.0.1:8080'),
      await via('https://shop.test', 'shop.test, shop.test'),
    ]).toEqual([status, status, status, status]);
    // Express believes the first entry, and Fastify the last.
    const disbelieved = adapter === 'express' ? 'shop.test, evil.test' : 'evil.test, shop.test';
    expect([
      await via('https://evil.test', 'shop.test'),
      await via('https://evil.test', disbelieved),
      await via('https://shop.test:8443', 'shop.test'),
      await via('https://shop.test', 'shop.test', { 'Sec-Fetch-Site': 'same-site' }),
    ]).toEqual(['403', '403', '403', '403']);
  });

  describe.each([
    ['other keys', { JWT_SECRET: OTHER_SECRET }, {}],
    ['the same signing key', {}, {}],
    ['other cookie keys', { AUTH_COOKIE_KEYS: OTHER_SECRET }, { AUTH_COOKIE_KEYS: SECRET }],
    ['the same cookie keys', { AUTH_COOKIE_KEYS: SECRET }, { AUTH_COOKIE_KEYS: SECRET }],
  ])("beside a parent domain's cookies, made with %s", (_, theirs, ours) => {
    test.each(['first', 'last'])('an app finds its own when they come %s', async (place) => {
      const production = await start({ AUTH_COOKIE_DOMAIN: 'example.test', ...theirs });
      const { ann, get, post, clock, opens, tokens } = await start({
        AUTH_COOKIE_DOMAIN: 'staging.example.test',
        ...ours,
      });
      const beside = (own: string, other = production.ann.cookies) => ({
        Cookie: place === 'first' ? `${own}; ${other}` : `${other}; ${own}`,
      });
      expect(jar(await get('/page').set(beside(ann.cookies)).expect(200, { id: ann.id }))).toBe('');
      expect(await opens(beside(ann.cookies))).toBe('200');
      clock.advance('16m');
      const renewed = await get('/page')
        .set(beside(refreshOnly(ann.cookies)))
        .expect(200, { id: ann.id });
      const refreshed = await post('/auth/refresh')
        .set(beside(jar(renewed)))
        .expect(200);
      await post('/auth/logout')
        .set(beside(refreshOnly(jar(refreshed)), refreshOnly(production.ann.cookies)))
        .expect(204);
      expect(await tokens.listSessions(ann.id)).toEqual([]);
    });
  });

  test('after a change of domain, the cookies left behind neither win nor look like theft', async () => {
    const { ann, signUp, get, post, clock, tokens } = await start();
    const newer = jar(await post('/auth/refresh').set('Cookie', ann.cookies));
    clock.advance('1m');
    await post('/auth/refresh').set('Cookie', `${ann.cookies}; ${newer}`).expect(200);
    const bob = await signUp('bob@example.com');
    const both = `${newer}; ${bob.cookies}`;
    await get('/page').set('Cookie', both).expect(200, { id: bob.id });
    await post('/auth/logout').set('Cookie', both).expect(204);
    expect([await tokens.listSessions(ann.id), await tokens.listSessions(bob.id)]).toEqual([
      [],
      [],
    ]);
  });

  test('an outage while telling cookies apart keeps them', async () => {
    const { store, faults } = faultyStore();
    const { ann, signUp, get, post } = await start({}, { options: { store } });
    const bob = await signUp('bob@example.com');
    faults.down = 'findSession';
    for (const request of [() => get('/page'), () => post('/auth/refresh')]) {
      const response = await request().set('Cookie', `${ann.cookies}; ${bob.cookies}`);
      expect([response.status, jar(response), response.headers['retry-after']]).toEqual([
        503,
        '',
        '1',
      ]);
    }
  });

  test('the cookies can be named', async () => {
    const { ann, get } = await start({
      AUTH_COOKIE_ACCESS_NAME: 'staging.at',
      AUTH_COOKIE_REFRESH_NAME: 'staging.rt',
    });
    expect(ann.cookies).toMatch(/^__Host-staging\.at=eyJ\S+; __Host-staging\.rt=rt1_/);
    expect([
      await answer(get('/page').set('Cookie', ann.cookies)),
      await answer(get('/page').set('Cookie', ann.cookies.replace('staging.at', 'access_token'))),
      await answer(get('/page').set('Cookie', ann.cookies.replaceAll('staging.', 'other.'))),
    ]).toEqual(['200', '200', '401 token_missing']);
  });
});
