import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { ClassSerializerInterceptor, VERSION_NEUTRAL, VersioningType } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { admin } from 'nest-gatehouse/admin';
import { organizations } from 'nest-gatehouse/organizations';
import { PAGE_TEXTS, pages } from 'nest-gatehouse/pages';
import { map } from 'rxjs';
import { ADAPTERS } from '../../support/app.js';
import { configured } from '../../support/core.js';
import { startPages } from '../../support/pages.js';

const dataOf = ({ text }: { text: string }) =>
  JSON.parse(/id="page-data">(.*?)<\/script>/.exec(text)![1]);
const assetsOf = ({ text }: { text: string }) =>
  [...text.matchAll(/"(\/[^"]*pages\.\w+\?v=\w+)"/g)].map(([, url]) => url);

describe.each(ADAPTERS)('on %s', (adapter) => {
  test("pages and assets come whole under a prefix, a version, an envelope and the app's own headers", async () => {
    const { http, app } = await startPages(
      {},
      {
        before(app) {
          app.setGlobalPrefix('api');
          app.enableVersioning({ type: VersioningType.URI, defaultVersion: '2' });
          app.useGlobalInterceptors(
            { intercept: (_, next) => next.handle().pipe(map((result) => ({ result }))) },
            new ClassSerializerInterceptor(app.get(Reflector), { strategy: 'excludeAll' }),
          );
          app.use((_: unknown, response: any, next: () => void) => {
            response.setHeader('Content-Security-Policy', "default-src 'self'");
            response.setHeader('Referrer-Policy', 'unsafe-url');
            next();
          });
        },
      },
      adapter,
    );
    const page = await http.get('/api/v2/auth/ui/sign-in').set('Host', 'evil.test').expect(200);
    const nonce = /nonce="([\w-]{24})"/.exec(page.text)![1];
    expect(page.headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      'x-content-type-options': 'nosniff',
      'content-security-policy': `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; img-src 'self' data:; font-src 'self'; connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'`,
    });
    expect(page.text).toMatch(/^<!doctype html>/);
    expect(page.text).not.toMatch(/evil\.test|https?:/);
    expect((await http.get('/api/v2/auth/ui/sign-in')).text).not.toContain(nonce);
    expect(dataOf(page).base).toBe('/api/v2/auth/');

    const [style, script] = assetsOf(page);
    await http
      .get(style)
      .expect(200, /--auth-accent:#/)
      .expect('Content-Type', /^text\/css/);
    await http
      .get(script)
      .expect('Content-Type', /^text\/javascript/)
      .expect('Cache-Control', /immutable/);
    await http.get(`${script}0`).expect(200).expect('Cache-Control', 'no-store');
    await http.get('/api/v2/auth/ui/probe').expect(200, { result: { gatehouse: true } });
    const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
    expect(Object.keys(paths).filter((path) => path.includes('/ui/'))).toEqual([]);
  });

  test('a page exists only with what it needs', async () => {
    const options = { routes: { prefix: 'id' }, accounts: { deliver: undefined } };
    const settings = { AUTH_PUBLIC_URL: 'https://example.test/shop/' };
    const { http } = await startPages({}, { options, settings }, adapter);
    for (const name of [
      'sign-up',
      'forgot-password',
      'users',
      'mail-login',
      'social',
      'organizations',
      'invitation',
      'consent',
      'other',
    ])
      await http.get(`/id/ui/${name}`).expect(404);
    expect(dataOf(await http.get('/id/ui/account').expect(200))).toMatchObject({
      base: '/shop/id/',
      abilities: ['changePassword', 'sessions', 'endSession', 'logoutAll', 'stepUp'],
    });
  });
});

test('returnTo is a path on this site or a URL on a trusted origin', async () => {
  const settings = {
    AUTH_TRUSTED_ORIGINS:
      'https://app.example.test,https://*.shops.example.test,capacitor://localhost',
    AUTH_PUBLIC_URL: 'https://id.example.test',
  };
  const { http } = await startPages({ home: 'https://app.example.test/start' }, { settings });
  const read = async (returnTo: string) =>
    dataOf(await http.get('/auth/ui/sign-in').query({ returnTo }));
  for (const good of [
    '/',
    '/files/Q3%20report?tab=1#top',
    '/a?b=</script><script>',
    'https://app.example.test/a?b=c#d',
    'https://acme.shops.example.test/',
    'https://id.example.test/a',
    'capacitor://localhost/a',
  ])
    expect((await read(good)).returnTo).toBe(good);
  for (const bad of [
    '',
    'orders',
    '//evil.test',
    '/\\evil.test',
    '/\t/evil.test',
    '/.//evil.test',
    'https://evil.test',
    'https://app.example.test.evil.test/',
    'https://app.example.test@evil.test/',
    'https://evil.test\\@app.example.test/',
    'https://ann:pw@app.example.test/',
    'https://app.example.test:8443/',
    'http://app.example.test/',
    'https://shops.example.test/',
    'javascript:alert(1)',
    'javascript://app.example.test/%0aalert(1)',
    'blob:https://app.example.test/1',
    `https://app.example.test/${'a'.repeat(2000)}`,
  ]) {
    const { returnTo, home } = await read(bad);
    expect([bad, returnTo, home]).toEqual([bad, undefined, 'https://app.example.test/start']);
  }
});

test("the language is the query's, then the browser's, then the first; texts stay text", async () => {
  const texts = { de: { signIn: '</script>Anmelden' }, 'pt-BR': {}, 'pt-PT': {}, en: {}, ar: {} };
  const { http } = await startPages({ appName: '<b>"$&', texts });
  const page = (header: string, query = '') =>
    http.get(`/auth/ui/sign-in${query}`).set('Accept-Language', header);
  for (const [header, query, expected] of [
    ['fr', '', 'lang="de" dir="ltr"'],
    ['fr, de;q=0.2, en-GB;q=0.9', '', 'lang="en"'],
    ['en;q=0, pt-pt', '', 'lang="pt-PT"'],
    ['en', '?lang=ar', 'lang="ar" dir="rtl"'],
    ['en', '?lang="><b>', 'lang="en"'],
  ])
    expect((await page(header, query)).text).toContain(`<html ${expected}`);
  const german = await page('de');
  expect(german.text).not.toContain('<b>');
  expect(dataOf(german)).toMatchObject({
    appName: '<b>"$&',
    texts: { signIn: '</script>Anmelden', signUp: 'Sign up' },
  });
});

test.each([
  ['auto', /@media \(prefers-color-scheme:dark\)\{:root\{color-scheme:dark/],
  ['dark', /\n:root\{color-scheme:dark/],
  ['light', /^(?![^]*color-scheme:dark)/],
] as const)('colorScheme: %s', async (colorScheme, css) => {
  await (await startPages({ colorScheme })).get('/auth/ui/pages.css').expect(200, css);
});

test('a CAPTCHA opens the policy to this site and its own origins alone', async () => {
  const { get } = await startPages(
    { captcha: { script: '/captcha.js', origins: ['https://captcha.example.test'] } },
    { options: { accounts: { captcha: () => true } } },
  );
  const { headers } = await get('/auth/ui/sign-in').expect('Referrer-Policy', 'strict-origin');
  const both = "'self' https://captcha.example.test";
  expect(headers['content-security-policy'].replace(/'nonce-\S+ /g, '')).toBe(
    `default-src 'none'; script-src ${both}; style-src ${both}; img-src 'self' data: https://captcha.example.test; font-src 'self'; connect-src ${both}; frame-src ${both}; form-action 'none'; base-uri 'none'; frame-ancestors 'none'`,
  );
});

test('the browser code uses every text', () => {
  const source = (readdirSync('libs/pages/src', { recursive: true }) as string[])
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(`libs/pages/src/${file}`, 'utf8'))
    .join();
  expect(Object.keys(PAGE_TEXTS).filter((key) => !source.includes(`'${key}'`))).toEqual([
    'needsScript',
  ]);
});

test('of organizations, the pages offer only what is mounted', async () => {
  const except = ['ui/organizations', 'organizations/:id/transfer'];
  const { get } = await startPages(
    {},
    {
      options: {
        routes: { except },
        accounts: { deliver: undefined },
        features: [organizations()],
      },
    },
  );
  await get('/auth/ui/organizations').expect(404);
  const { abilities } = dataOf(await get('/auth/ui/invitation').expect(200));
  expect(
    ['organizations', 'organizationsPage', 'transfer', 'invite'].filter((name) =>
      abilities.includes(name),
    ),
  ).toEqual(['organizations']);
});

test('only an administrator is told the names of the roles', async () => {
  const roles = { member: {}, staff: {}, boss: { inherits: ['staff'] } };
  const { get, token } = await startPages(
    {},
    { options: { roles, features: [admin({ role: 'staff' })] } },
  );
  await get('/auth/ui/viewer').expect(401);
  await get('/auth/ui/viewer', await token({ roles: ['member'] })).expect(200, {
    isAdmin: false,
    roles: [],
  });
  await get('/auth/ui/viewer', await token({ roles: ['boss'] })).expect(200, {
    isAdmin: true,
    roles: Object.keys(roles),
  });
  expect((await get('/auth/ui/users').expect(200)).text).not.toContain('boss');
});

describe('start-up stops', () => {
  const captcha = { accounts: { captcha: () => true } };
  test.each<[string, object, object?, object?]>([
    ['Set AUTH_COOKIES=refresh', {}, {}, { AUTH_COOKIES: 'off' }],
    ['needs these routes: login, refresh, logout, me', {}, { routes: false }],
    ['needs these routes: login.', {}, { routes: { login: false } }],
    ['needs these routes: ui/pages.js', {}, { routes: { except: ['ui/pages.js'] } }],
    ['is needed with accounts.captcha', {}, captcha],
    ['needs accounts.captcha', { captcha: { script: '/c.js' } }],
    ['a path on this site and whole', { captcha: { script: 'https://c.test/c.js' } }, captcha],
    [
      'whole origins',
      { captcha: { script: '/c.js', origins: ['https://c.test; script-src *'] } },
      captcha,
    ],
    ["needs the app's name", { appName: ' ' }],
    ['has no option "colour"', { colour: 'red' }],
    ['pages({ logo })', { logo: 'https://cdn.example.test/logo.svg' }],
    ['pages({ home })', { home: 'https://app.example.test' }],
    ['pages({ termsUrl })', { termsUrl: 'javascript:alert(1)' }],
    ['pages({ impersonationUrl })', { impersonationUrl: '//evil.test' }],
    ['pages({ colorScheme })', { colorScheme: 'night' }],
    ['has no "--accent"', { variables: { '--accent': 'red' } }],
    ['needs one CSS value', { darkVariables: { '--auth-accent': 'red}' } }],
    ['texts by language', { texts: { signIn: 'Anmelden' } }],
    ['not a key of PAGE_TEXTS', { texts: { de: { logIn: 'Anmelden' } } }],
    ['{name} is not one of {appName}, {provider}', { texts: { de: { link: 'Mit {name}' } } }],
  ])('with "%s"', (message, own, options = {}, settings = {}) => {
    const features = [pages({ appName: 'Shop', ...own })];
    expect(() =>
      configured({ AUTH_COOKIES: 'refresh', ...settings }, { routes: true, features, ...options }),
    ).toThrow(message);
  });

  test('if routes need a version header', async () => {
    const start = (defaultVersion: any) =>
      startPages(
        {},
        {
          before: (app) =>
            app.enableVersioning({ type: VersioningType.HEADER, header: 'V', defaultVersion }),
        },
      );
    await expect(start('1')).rejects.toThrow('Add VERSION_NEUTRAL');
    await (await start(['1', VERSION_NEUTRAL])).get('/auth/ui/sign-in').expect(200);
  });
});
