import { expect, test } from '@jest/globals';
import { parse } from 'cookie';
import fc from 'fast-check';
import { configured } from '../../../../../test/support/core.js';
import { OTHER_SECRET, SECRET } from '../../../../../test/support/tools.js';
import { seal, unseal } from '../../common/cipher.js';
import { isTrustedOrigin, parseTrustedOrigin } from '../../common/config/trusted-origins.js';
import { bearerToken } from '../../guards/extractors.js';
import { deviceName } from '../routes/device.js';
import { cookieValues } from './cookie-header.js';
import { safeReturnPath } from './login-redirect.js';
import { SessionCookies } from './session-cookies.js';

test('the bearer parser agrees with the grammar of RFC 6750', () => {
  const header = fc
    .array(
      fc.oneof(
        fc.constantFrom('Bearer', 'bEARER', 'Bearer ', 'Digest ', ' ', 'abc.def'),
        fc.string({ maxLength: 3 }),
      ),
    )
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(
      header,
      (text) => bearerToken(text) === (/^bearer +(\S.*?) *$/i.exec(text)?.[1] ?? undefined),
    ),
    { numRuns: 2000 },
  );
  expect([bearerToken(undefined), bearerToken(['Bearer x'])]).toEqual([undefined, undefined]);
});

test('a return path never leaves the site', () => {
  const path = fc
    .array(
      fc.oneof(
        fc.constantFrom(
          '/',
          '//',
          '\\',
          '\t',
          '\n',
          ' ',
          '..',
          '.',
          '%2e',
          'evil.example',
          'https:',
          '@',
          '?',
          '#',
        ),
        fc.string({ maxLength: 2 }),
      ),
    )
    .map((parts) => `/${parts.join('')}`);
  fc.assert(
    fc.property(fc.oneof(path, fc.anything()), (value) => {
      const url = new URL(safeReturnPath(value), 'https://app.example/login');
      return url.origin === 'https://app.example' && !url.pathname.startsWith('//');
    }),
    { numRuns: 2000 },
  );
  expect(safeReturnPath('/notes/1?tab=a%20b')).toBe('/notes/1?tab=a%20b');
});

const { cookies } = configured({
  AUTH_COOKIES: 'all',
  AUTH_COOKIE_KEYS: `${SECRET},${OTHER_SECRET}`,
}).settings;

test('a sealed value opens with any listed key, in its own role, and unaltered only', () => {
  fc.assert(
    fc.property(fc.string(), fc.nat(), fc.integer({ min: 1, max: 255 }), (value, at, flip) => {
      const sealed = seal(value, 'access', cookies.keys[1]);
      const bytes = Buffer.from(sealed.slice(3), 'base64url');
      bytes[at % bytes.length] ^= flip;
      expect(unseal(sealed, 'access', cookies.keys)).toBe(value);
      expect([
        unseal(sealed, 'refresh', cookies.keys),
        unseal(sealed, 'access', [cookies.keys[0]]),
        unseal(`v1.${bytes.toString('base64url')}`, 'access', cookies.keys),
      ]).toEqual([undefined, undefined, undefined]);
    }),
  );
});

test('no Cookie header throws or yields a value that was not sealed, and ours is found among any others', () => {
  const jar = new SessionCookies(cookies, { refreshLifetime: 1000, cacheSize: 10 });
  const noise = fc
    .array(
      fc.oneof(
        fc.constantFrom(';', '=', '%', '"', '__Host-access_token=', 'v1.', 'A'.repeat(40)),
        fc.string(),
      ),
    )
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(noise, (text) => {
      expect(jar.read({ cookie: text }, 'access')).toBeUndefined();
      expect(
        jar.read(
          {
            cookie: `${text}; __Host-refresh_token=${seal('ours', 'refresh', cookies.keys[0])}; ${text}`,
          },
          'refresh',
        ),
      ).toBe('ours');
    }),
  );
});

test('the cookie scanner agrees with the cookie library on every pair', () => {
  const piece = fc.constantFrom(...'id|id=|; |;| |\t|=|"|%41|%|x|xid='.split('|'));
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 14 }), (parts) => {
      const header = parts.join('');
      expect(cookieValues(header, 'id')).toEqual(
        header.split(';').flatMap((pair) => parse(pair).id || []),
      );
    }),
    { numRuns: 3000 },
  );
});

test('a wildcard admits what a URL parser calls a subdomain, and nothing else', () => {
  const trusted = [parseTrustedOrigin('https://*.shop.test')];
  const piece = fc.constantFrom('a', 'evil', '.', '-', '/', '@', ':', '#', '?', '\\', '*', ' ');
  const origin = fc
    .tuple(
      fc.constantFrom('https://', 'https://', 'http://', 'https:'),
      fc.array(piece, { maxLength: 3 }).map((parts) => parts.join('')),
      fc.constantFrom('.shop.test', '.shop.test', 'shop.test', '.shop.test:8443', '.shop.test.a'),
    )
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(origin, (text) => {
      const url = URL.canParse(text) ? new URL(text) : undefined;
      const isSubdomain =
        url?.origin === text &&
        url.protocol === 'https:' &&
        /^([a-z-]+\.)+shop\.test$/.test(url.host);
      return isTrustedOrigin(text, trusted) === isSubdomain;
    }),
    { numRuns: 3000 },
  );
});

test.each([
  ['capacitor://localhost/', 'capacitor://localhost'],
  ['safari-web-extension://3F2A-B1', 'safari-web-extension://3f2a-b1'],
  ['app://-', 'app://-'],
  ['HTTPS://*.Bücher.example:443/', 'https://*.xn--bcher-kva.example'],
  ['http://*.localhost:3000', 'http://*.localhost:3000'],
])('the trusted origin %s is read as %s', (text, origin) =>
  expect(parseTrustedOrigin(text)).toBe(origin),
);

test.each([
  ...['*', 'null', 'file://', 'file://host', 'localhost:3000', 'example.com', 'wss://example.com'],
  ...['https://*', 'https://*.com', 'https://*.com.', 'https://*.10.0.0.1', '*.example.com'],
  ...['https://*example.com', 'https://a.*.example.com', 'https://*.*.example.com'],
  ...['https://%2A.com', 'moz-extension://*', 'capacitor://', 'capacitor://localhost/app'],
  ...['https://ann@example.com', 'https://example.com?', 'https://*.example.com/app'],
])('%s is no trusted origin', (text) =>
  expect(() => configured({ AUTH_TRUSTED_ORIGINS: text })).toThrow('AUTH_TRUSTED_ORIGINS has'),
);

test.each([
  ['__Host-session', 'without __Host-'],
  ['a;b', 'letters, digits'],
  ['refresh_token', 'must differ'],
])('%s is no name for the access cookie', (name, message) =>
  expect(() => configured({ AUTH_COOKIE_ACCESS_NAME: name })).toThrow(message),
);

test('the last eight cookies of one name are read', () => {
  const jar = new SessionCookies(configured({ AUTH_COOKIES: 'all' }).settings.cookies, {
    refreshLifetime: 1000,
    cacheSize: 10,
  });
  const cookie = [...'0123456789'].map((value) => `__Host-access_token=${value}`).join('; ');
  expect(jar.readAll({ cookie }, 'access').join('')).toBe('23456789');
});

test.each([
  [
    'Mozilla/5.0 (Windows NT 10.0) AppleWebKit/537.36 Chrome/130.0 Safari/537.36 Edg/130.0',
    'Edge on Windows',
  ],
  [
    'Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1',
    'Safari on iOS',
  ],
  ['curl/8.5.0', 'curl'],
  ['<img src=x>', 'Unknown client'],
])('the device of %s is %s', (userAgent, name) => expect(deviceName(userAgent)).toBe(name));
