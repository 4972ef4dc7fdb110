import { expect, test } from '@jest/globals';
import { safeReturnPath } from 'nest-gatehouse';
import { safeReturnPath as clientReturnPath } from '../../libs/client/src/return-path.js';
import { consent, newJar, useSocial } from '../support/social.js';

const { start } = useSocial();

test.each([
  ['/files/Q3 report', '/files/Q3%20report'],
  ['/files/Q3%20report', '/files/Q3%20report'],
  ['/a\u00a0b\u3000c?q=d e#f g', '/a%C2%A0b%E3%80%80c?q=d%20e#f%20g'],
  ['/search?q=a\\b', '/search?q=a%5Cb'],
  ['/ /evil.test', '/%20/evil.test'],
  [' //evil.test', '/'],
  ['/\t/evil.test', '/'],
  ['/\\evil.test?a', '/'],
  ['/a?b\r\nc', '/'],
  [`/${' '.repeat(700)}`, '/'],
])('return path %# is the same on the server and in the client', (given, path) =>
  expect([safeReturnPath(given), clientReturnPath(given)]).toEqual([path, path]),
);

test('a sign-in returns to a page with a space in its name', async () => {
  const app = await start('express', { settings: { AUTH_COOKIES: 'all' } });
  const jar = newJar();
  const request = await jar.go(`${app.url}/auth/social/test?returnTo=/files/Q3%20report`);
  expect((await jar.go(await consent(request))).href).toBe(
    'https://shop.example.test/files/Q3%20report',
  );
});
