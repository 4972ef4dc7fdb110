import { hash, pbkdf2Sync, scryptSync } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { hashSync as argon2 } from '@node-rs/argon2';
import { hashSync as bcrypt } from 'bcryptjs';
import fc from 'fast-check';
import { directory, openCore } from '../../../../../test/support/core.js';
import { outcome, PASSWORD } from '../../../../../test/support/tools.js';
import { readHash } from './hash-formats.js';
import { parseNewPassword } from './password-rules.js';

const EMAIL = 'ann@example.com';
const SALT = 'saltsaltsaltsalt';
const KEY = 'A'.repeat(43);
const pbkdf2 = (password: string, rounds = 10, salt: string | Buffer = SALT) =>
  pbkdf2Sync(password, salt, rounds, 32, 'sha256');
const django = (password: string) =>
  `pbkdf2_sha256$10$${SALT}$${pbkdf2(password).toString('base64')}`;
const WEAK_ARGON2 = argon2('password', { memoryCost: 64 });

async function withHash(passwordHash: string, accounts = {}) {
  const users = directory({ id: 1, email: EMAIL, passwordHash });
  const core = await openCore({}, { users, accounts });
  return {
    row: users.rows[0],
    login: (typed: string) => outcome(core.accounts.login(EMAIL, typed)),
  };
}

describe('hashes from other systems', () => {
  // prettier-ignore
  test.each([
    // Published with Django, Passlib, Spring Security and ASP.NET Core.
    ['lètmein', 'scrypt$16384$seasalt$8$1$Qj3+9PPyRjSJIebHnG81TMjsqtaIGxNQG/aEB/NYafTJ7tibgfYz71m0ldQESkXFRkdVCBhhY8mx7rQwite/Pw=='],
    ['password', '$scrypt$ln=8,r=8,p=1$WKs1xljLudd6z9kbY0wpJQ$yCR4iDZYDKv+iEJj6yHY0lv/epnfB6f/w1EbXrsJOuQ'],
    ['password', '{bcrypt}$2a$10$dXJ3SW6G7P50lGmMkkmwe.20cQQubK3.HZWzG3YB1tlRy.fqvM/BG'],
    ['password', '{pbkdf2}5d923b44a6d129f3ddf3e3c8d29412723dcbde72445e8ef6bf3b508fbf17fa4ed4d6b99ca763d8dc'],
    ['password', '{scrypt}$e0801$8bWJaSu2IKSn9Z9kM+TPXfOc/9bdYSrN1oD9qfVThWEwdRTnO7re7Ei+fUZRJ68k9lTyuTeUp4of4g24hHnazw==$OAOec05+bXxvuu/1qZ6NUR+xQYvYv7BeL1QxwRpY5Pc='],
    ['my password', 'AAABAgMEBQYHCAkKCwwNDg+ukCEMDf0yyQ29NYubggHIVY0sdEUfdyeM+E1LtH1uJg=='],
    ['my password', 'AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw=='],
    ['my password', 'AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4B6pZWND6zgESBuWiHw'],
    ['my password', 'AQAAAAAAAAD6AAAAEAhftMyfTJylOlZT+eEotFXd1elee8ih5WsjXaR3PA9M'],
    // Made here, to each format's description.
    ['password', django('password')],
    ['password', `bcrypt$${bcrypt('password', 4)}`],
    ['password', `bcrypt_sha256$${bcrypt(hash('sha256', 'password'), 4)}`],
    ['password', `argon2${WEAK_ARGON2}`],
    ['password', `{argon2}${WEAK_ARGON2}`],
    ['password', `pbkdf2:sha256:10$${SALT}$${pbkdf2('password').toString('hex')}`],
    ['password', `scrypt:16:8:1$${SALT}$${scryptSync('password', SALT, 64, { N: 16 }).toString('hex')}`],
    ['password', `$pbkdf2-sha256$10$....$${pbkdf2('password', 10, Buffer.from('++++', 'base64')).toString('base64')}`],
  ])('%p opens %s', async (password, stored) => {
    expect(await readHash(stored)!.matches(password)).toBe(true);
    expect(await readHash(stored)!.matches(`${password}!`)).toBe(false);
  });

  test('are upgraded at login, also when they are over text that was not normalised', async () => {
    const typed = 'crème ﬁne'.normalize('NFD');
    const { row, login } = await withHash(django(typed));
    expect(await login('wrong')).toBe('invalid_credentials/wrong_password');
    expect(await login(typed)).toBe('ok');
    expect(row.passwordHash).toMatch(/^\$argon2id\$/);
    expect(await login(typed)).toBe('ok');
  });

  test.each([
    [`$2b$17$${'a'.repeat(53)}`, `$2b$18$${'a'.repeat(53)}`],
    [`$2b$10$${'a'.repeat(53)}`, `$2b$10$${'a'.repeat(52)}`],
    [
      `$argon2id$v=19$m=2097152,t=4,p=1$${SALT}$${KEY}`,
      `$argon2id$v=19$m=2097152,t=5,p=1$${SALT}$${KEY}`,
    ],
    [
      `$argon2id$v=19$m=64,p=1,t=1$${SALT}$${KEY}`,
      `$argon2id$v=19$m=64,t=1,m=99999999$${SALT}$${KEY}`,
    ],
    [`pbkdf2_sha256$10000000$s$${KEY}`, `pbkdf2_sha256$10000001$s$${KEY}`],
    [`pbkdf2_sha1$5000000$s$${KEY}`, `pbkdf2_sha1$5000001$s$${KEY}`],
    [`pbkdf2_sha256$1$s$${KEY}`, `pbkdf2_sha256$0$s$${KEY}`],
    [`pbkdf2_sha256$1$s$${'A'.repeat(22)}`, 'pbkdf2_sha256$1$s$=='],
    [`scrypt$262144$s$8$1$${KEY}`, `scrypt$524288$s$8$1$${KEY}`],
    [`scrypt$16384$s$8$128$${KEY}`, `scrypt$16384$s$8$129$${KEY}`],
    [`scrypt$16384$s$8$1$${KEY}`, `scrypt$16383$s$8$1$${KEY}`],
  ])('%s is within the limits, and %s is not', (within, beyond) => {
    expect([Boolean(readHash(within)), Boolean(readHash(beyond))]).toEqual([true, false]);
  });

  test('no bytes make the reader throw', () => {
    fc.assert(
      fc.property(fc.uint8Array({ minLength: 30, maxLength: 80 }), fc.nat(1), (bytes, version) => {
        readHash(Buffer.from([version, ...bytes]).toString('base64'));
      }),
      { seed: 1 },
    );
  });

  test('verifyHash takes other formats, and only its true lets anyone in', async () => {
    const verifyHash = (password: string, stored: string) =>
      stored === 'odd'
        ? 'yes'
        : stored.startsWith('md5:')
          ? stored === `md5:${hash('md5', password)}`
          : undefined;
    const { row, login } = await withHash('odd', { verifyHash });
    expect(await login(PASSWORD)).toBe('invalid_credentials/password_hash_unknown');
    row.passwordHash = `md5:${hash('md5', PASSWORD)}`;
    expect(await login('wrong')).toBe('invalid_credentials/wrong_password');
    expect(await login(PASSWORD)).toBe('ok');
    expect(row.passwordHash).toMatch(/^\$argon2id\$/);
  });
});

const LONG = 'x'.repeat(72);
test.each([
  ['the 73rd byte', `${LONG}a`, `${LONG}b`, bcrypt(`${LONG}a`, 4)],
  ['a missing 73rd byte', `${LONG}a`, LONG, `{bcrypt}${bcrypt(`${LONG}a`, 4)}`],
  ['the 37th letter', 'é'.repeat(37), `${'é'.repeat(36)}è`, bcrypt('é'.repeat(37), 4)],
  ['a NUL', 'secret', 'secret\0', django('secret')],
])('a typo that the old hash cannot see, in %s, is not stored', async (_, truth, typo, stored) => {
  const { login } = await withHash(stored);
  expect([await login(typo), await login(truth)]).toEqual(['ok', 'ok']);
});

test.each([
  ['\uFDFA', false],
  ['\uFB03'.repeat(14), false],
  ['\uFB2C'.repeat(14), false],
  ['é'.normalize('NFD').repeat(14), false],
  [`\uFDFA${'é'.normalize('NFD').repeat(7)}`, false],
  ['\uFB03'.repeat(15), true],
])('normalising adds nothing to the length of %s', async (password, isLongEnough) => {
  expect(await outcome(parseNewPassword(password, {}))).toBe(
    isLongEnough ? 'ok' : 'invalid_request',
  );
});
