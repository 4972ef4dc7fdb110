import { hash } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { configured } from '../../../../../test/support/core.js';
import { captureLogs, PASSWORD, serve } from '../../../../../test/support/tools.js';
import { isObvious } from './obvious-passwords.js';
import { parseNewPassword } from './password-rules.js';

const reasonOf = (password: string, options: object) =>
  parseNewPassword(password, options, 'annabel.lee@example.com').then(
    () => 'ok',
    (error) => error.getResponse().reason,
  );

describe('rejectObviousPasswords', () => {
  test.each([
    'aaaaaaaaaaaaaaa',
    '123456789012345',
    'qwertyuiop123456',
    'Password12345678!',
    'passwordpassword',
    '1q2w3e4r5t6y7u8i9o',
    'zyxwvutsrqponmlk',
    'annabel.lee123456',
    'dogdogdogdogdogdog',
    'ab'.repeat(500),
    '１２３４５６７８９０１２３４５',
  ])('rejects case %#, and only when it is on', async (password) => {
    expect([
      await reasonOf(password, { rejectObviousPasswords: true }),
      await reasonOf(password, {}),
    ]).toEqual(['password_too_easy', 'ok']);
  });

  test.each([
    PASSWORD,
    'correct horse battery staple',
    'Tr0ub4dor&3',
    'k7#Qz!2m',
    '山の向こうに青い海が見えるでしょう',
  ])('accepts %s', (password) => {
    expect(isObvious(password, 'annabel.lee@example.com')).toBe(false);
  });

  test('accepts what a password manager makes', () => {
    const made = (seed: number) => hash('sha256', String(seed), 'base64url').slice(0, 15);
    fc.assert(fc.property(fc.integer(), (seed) => !isObvious(made(seed))));
  });
});

describe('rejectBreachedPasswords', () => {
  const digest = hash('sha1', PASSWORD, 'hex').toUpperCase();
  const OTHER = `${'0'.repeat(35)}:3`;
  async function ask(reply: (response: any) => unknown) {
    const requests: unknown[] = [];
    const url = await serve((request: any, response: any) => {
      requests.push([request.url, request.headers['add-padding']]);
      reply(response);
    });
    return {
      requests,
      reason: await reasonOf(PASSWORD, { rejectBreachedPasswords: { url: `${url}/range` } }),
    };
  }

  test.each([
    ['listed', `${OTHER}\r\n${digest.slice(5)}:12\r\n`, 'password_breached'],
    ['listed in lower case', `${digest.slice(5).toLowerCase()}:1`, 'password_breached'],
    ['only padding', `${OTHER}\r\n${digest.slice(5)}:0`, 'ok'],
    ['not listed', OTHER, 'ok'],
  ])('a password that is %s', async (_, lines, reason) => {
    expect(await ask((response) => response.end(lines))).toEqual({
      reason,
      requests: [[`/range/${digest.slice(0, 5)}`, 'true']],
    });
  });

  test.each<[string, (response: any) => unknown]>([
    ['an error', (response) => response.writeHead(503).end()],
    ['a page', (response) => response.end('<html>')],
    ['a broken connection', (response) => response.destroy()],
    ['no answer', () => undefined],
  ])('%s blocks no sign-up, and is logged without the hash', async (_, reply) => {
    const logs = captureLogs();
    expect((await ask(reply)).reason).toBe('ok');
    expect(logs.join()).toMatch('without the check for breaches');
    expect(logs.join()).not.toMatch(digest.slice(0, 5));
  });

  test.each([
    {},
    'yes',
    { url: 'http://example.com/range' },
    { url: 'https://example.com/?key=1' },
  ])('%j stops start-up', (given: any) => {
    expect(() => configured({}, { accounts: { rejectBreachedPasswords: given } })).toThrow(
      'rejectBreachedPasswords must be',
    );
  });
});
