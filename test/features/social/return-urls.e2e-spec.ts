import { describe, expect, test } from '@jest/globals';
import { oidc, social } from 'nest-gatehouse/social';
import { createAuthClient } from 'nest-gatehouse-client';
import { socialClient } from 'nest-gatehouse-client/social';
import { ADAPTERS, answer } from '../../support/app.js';
import { configured } from '../../support/core.js';
import {
  ANN,
  codeOf,
  consent,
  errorOf,
  EVE,
  newJar,
  PAGE,
  useSocial,
} from '../../support/social.js';
import { later } from '../../support/tools.js';

const { start } = useSocial();
const APP = 'shopapp://signed-in';
const CANCEL = { method: 'POST', body: new URLSearchParams({ cancel: '' }) };

function newStorage() {
  const items = new Map<string, string>();
  return {
    getItem: async (key: string) => items.get(key),
    setItem: async (key: string, value: string) => items.set(key, value),
    removeItem: async (key: string) => items.delete(key),
  };
}

/** The client, with a browser whose cookies it cannot read. */
function newDevice(baseUrl: string, returnUrl?: string) {
  const auth = createAuthClient({ baseUrl });
  later(auth.close);
  const browser = newJar();
  const device = {
    auth,
    browser,
    request: new URL(baseUrl),
    comeBack: async (user = ANN) => browser.go(await consent(device.request, user)),
    cancel: async () => browser.go(await newJar().go(device.request, CANCEL)),
    social: socialClient(auth, {
      returnUrl,
      storage: newStorage(),
      open: async (url): Promise<unknown> => (device.request = await browser.go(url)),
    }),
  };
  return device;
}

describe.each(ADAPTERS)('a return to an app, on %s', (adapter) => {
  test.each([APP, 'com.example.shop:/signed-in'])(
    'at %s gives a code that only the app that began can use',
    async (returnUrl) => {
      const app = await start(adapter, { settings: { AUTH_COOKIES: 'refresh' } }, { returnUrl });
      const [mine, rival] = [newDevice(app.url), newDevice(app.url)];
      await mine.social.signIn('test', { returnTo: '/cart' });
      const back = await mine.comeBack();
      expect(back.href.split('#')[0]).toBe(returnUrl);
      expect(mine.browser.cookies.size).toBe(0);
      await rival.social.signIn('test');
      await expect(rival.social.finish(back.href)).rejects.toMatchObject({
        errorCode: 'invalid_request',
      });
      expect(
        await answer(mine.browser.post(`${app.url}/auth/social/login`, { code: codeOf(back) })),
      ).toBe('400 invalid_request');
      const links = [`${APP}/elsewhere`, back.href].map((link) => mine.social.finish(link));
      expect(await Promise.all(links)).toEqual([undefined, { intent: 'login', returnTo: '/cart' }]);
      expect(mine.auth.getState().user?.email).toBe(ANN.email);
    },
  );
});

test('a return to an app needs a challenge, and cannot be silent', async () => {
  const app = await start('express', { settings: { AUTH_COOKIES: 'all' } }, { returnUrl: APP });
  for (const [query, reason] of [
    ['', 'challenge_missing'],
    [`challenge=${'a'.repeat(43)}&prompt=none`, 'wrong_hint'],
  ]) {
    const { href } = await newJar().go(`${app.url}/auth/social/test?${query}`);
    expect([href, await app.lastReason()]).toEqual([`${APP}?social_error=invalid_request`, reason]);
  }
});

test('a site and an app share one API, and only a listed address is returned to', async () => {
  const app = await start('express', {
    settings: { AUTH_SOCIAL_OTHER_RETURN_URLS: `/other, ${APP}` },
  });
  const device = newDevice(app.url, APP);
  await device.social.signIn('test', { prompt: 'consent', loginHint: ANN.email });
  expect(Object.fromEntries(device.request.searchParams)).toMatchObject({
    prompt: 'consent',
    login_hint: ANN.email,
  });
  const cancelled = await device.cancel();
  expect(cancelled.href).toBe(`${APP}?social_error=access_denied`);
  await expect(device.social.finish(cancelled.href)).rejects.toMatchObject({
    errorCode: 'access_denied',
  });
  await device.social.signIn('test');
  expect((await newJar().go(await consent(device.request))).href).toBe(
    `${APP}?social_error=invalid_request`,
  );
  await device.social.signIn('test');
  await device.social.finish((await device.comeBack()).href);
  await device.social.link('other');
  expect(await device.social.finish((await device.comeBack(EVE)).href)).toMatchObject({
    intent: 'link',
  });
  await device.social.stepUp('test', { prompt: 'consent' });
  expect(device.request.searchParams.get('prompt')).toBe('login');

  const begin = (returnUrl: string) =>
    newJar().go(`${app.url}/auth/social/test?${new URLSearchParams({ returnUrl })}`);
  expect([errorOf(await begin(APP)), await app.lastReason()]).toEqual([
    'invalid_request',
    'challenge_missing',
  ]);
  for (const unlisted of [`${APP}/x`, 'evilapp://signed-in', 'https://evil.test/']) {
    expect((await begin(unlisted)).href).toBe(`${PAGE}?social_error=invalid_request`);
    expect(await app.lastReason()).toBe('return_url_unlisted');
  }
});

test.each(['#/signed-in', '#!/signed-in?tab=1'])(
  'a hash router keeps its route %s',
  async (route) => {
    const returnUrl = `https://shop.example.test/app/${route}`;
    const app = await start('express', {}, { returnUrl });
    const device = newDevice(app.url);
    const page = { href: '', pathname: '/app/', search: '', hash: '#/settings' };
    const history = { replaceState: (_: unknown, __: string, url: URL) => (page.href = url.href) };
    Object.assign(globalThis, { location: page, history });
    later(() => ['location', 'history'].map((name) => Reflect.deleteProperty(globalThis, name)));
    const finishAt = (back: URL) => {
      expect([back.search, back.href.slice(0, returnUrl.length)]).toEqual(['', returnUrl]);
      page.href = back.href;
      return device.social.finish();
    };

    await device.social.signIn('test', { returnTo: '/app/#/cart?a=1' });
    expect(await finishAt(await device.comeBack())).toEqual({
      intent: 'login',
      returnTo: '/app/#/cart?a=1',
    });
    expect([page.href, await device.social.finish()]).toEqual([returnUrl, undefined]);
    await device.social.link('other');
    await expect(finishAt(await device.cancel())).rejects.toMatchObject({
      errorCode: 'access_denied',
      body: { returnTo: '/app/#/settings' },
    });
    expect(page.href).toBe(returnUrl);
    expect(await answer(app.login())).toBe('200');
    await expect(app.prove({ ...ANN, aud: 'another' })).rejects.toThrow('invalid_credentials');
  },
);

test.each([
  ...[
    'javascript://x/%0Aalert(1)',
    'data:/x',
    'file:///x',
    'intent://x',
    'http://shop.example.test',
  ],
  ...['localhost:3000/back', 'htps://shop.example.test', 'shop.example.test/back', '//a'],
])('start-up stops for the return URL %s', (url) => {
  const providers = [
    oidc({ name: 'a', issuer: 'https://a.test', clientId: 'a', clientSecret: 'a' }),
  ];
  const configure = (more: object) => () =>
    configured({}, { features: [social({ providers, baseUrl: 'https://a.test', ...more })] });
  expect(configure({ returnUrl: url })).toThrow('social.returnUrl');
  for (const otherReturnUrls of [[APP, url], url])
    expect(configure({ otherReturnUrls })).toThrow('social.otherReturnUrls');
});
