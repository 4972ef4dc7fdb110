import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { configured } from '../../../../../test/support/core.js';
import { OTHER_SECRET, SECRET, tempDir } from '../../../../../test/support/tools.js';
import { parseDuration } from './duration.js';
import { SettingsError } from './settings-reader.js';
import { settingsWarnings } from './settings.js';

function file(content: string | Buffer) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, content);
  return path;
}
const fingerprint = (settings: object) =>
  configured({ JWT_SECRET: undefined, ...settings }).ring.signing!.fingerprint;

test('has the documented defaults, frozen', () => {
  const { settings } = configured();
  expect(settings.tokens).toMatchObject({
    lifetime: 900_000,
    clockTolerance: 30_000,
    maxBytes: 8192,
    allowMissingExp: false,
  });
  expect(settings.sessions).toEqual({
    idleLifetime: 7 * 86_400_000,
    maxAge: 90 * 86_400_000,
    grace: 10_000,
  });
  expect(settings.cookies).toMatchObject({ mode: 'off', secure: true, sameSite: 'lax' });
  expect([settings, settings.tokens, settings.store, settings.cookies].every(Object.isFrozen)).toBe(
    true,
  );
});

test.each(['900', 900, '15m', '"15m"', '15 minutes', ' 15M ', '0.25h'])(
  'reads the duration %p as 900 seconds',
  (value) => {
    expect(configured({ JWT_EXPIRES_IN: value }).settings.tokens.lifetime).toBe(900_000);
  },
);

test.each(['0', '-5', 'soon', '1e3', '15 parsecs', '999y', '500ms'])(
  'refuses the lifetime %p by name',
  (value) => {
    expect(() => configured({ JWT_EXPIRES_IN: value })).toThrow(
      /JWT_EXPIRES_IN is .* Set it to a duration/,
    );
  },
);

test('allows a tolerance and a grace of zero', () => {
  const { settings } = configured({ JWT_CLOCK_TOLERANCE: '0', AUTH_REFRESH_GRACE: 0 });
  expect([settings.tokens.clockTolerance, settings.sessions.grace]).toEqual([0, 0]);
});

test.each(['false', 'FALSE', '0', false])('reads %p as off', (value) => {
  expect(configured({ AUTH_COOKIE_SECURE: value }).settings.cookies.secure).toBe(false);
});

test('lists every bad setting in one error', () => {
  const bad = {
    JWT_SECRET: 'short',
    AUTH_COOKIE_SECURE: 'flase',
    AUTH_COOKIES: 'yes',
    AUTH_STORE_URL: 'mysql://u:hunter2@db',
    AUTH_STORE_PREFIX: 'a;drop',
    AUTH_TRUSTED_ORIGINS: 'https://*example.com',
    AUTH_COOKIE_DOMAIN: 'https://example.com',
    AUTH_COOKIE_KEYS: 'tiny',
    AUTH_WEBHOOK_URL: 'http://example.com/hunter2',
    AUTH_WEBHOOK_SECRET: 'whsec_',
    JWT_CLOCK_TOLERANCE: '6m',
    AUTH_MAX_SESSIONS: '0',
    AUTH_STORE_MAX_STALENESS: '900ms',
    JWT_ALGORITHM: 'none',
  };
  for (const name of Object.keys(bad)) expect(() => configured(bad)).toThrow(`- ${name} `);
  expect(() => configured(bad)).not.toThrow('hunter2');
});

test('stops for SameSite=None without Secure', () => {
  expect(() => configured({ AUTH_COOKIE_SAME_SITE: 'None', AUTH_COOKIE_SECURE: 'false' })).toThrow(
    'Browsers drop such cookies',
  );
});

test('needs a chosen store in production, and warns elsewhere', () => {
  expect(() => configured({ NODE_ENV: 'production' })).toThrow(
    'AUTH_STORE_URL is required in production',
  );
  expect(settingsWarnings(configured().settings)).toEqual([
    expect.stringContaining('AUTH_STORE_URL is not set'),
  ]);
  const production = { NODE_ENV: 'production', AUTH_STORE_URL: 'memory:' };
  expect(settingsWarnings(configured(production).settings)).toEqual([
    expect.stringContaining('JWT_ISSUER'),
  ]);
  expect(
    settingsWarnings(configured({ ...production, JWT_ISSUER: 'a', JWT_AUDIENCE: 'b' }).settings),
  ).toEqual([]);
});

test.each([
  ['sqlite:data/a.db', 'sqlite', 'data/a.db'],
  ['sqlite:///var/a.db', 'sqlite', '/var/a.db'],
  ['"postgresql://u:p@db/app"', 'postgres', 'postgresql://u:p@db/app'],
  ['valkeys://cache:6380', 'redis', 'rediss://cache:6380'],
])('reads the store %s', (url, kind, target) => {
  expect(configured({ AUTH_STORE_URL: url }).settings.store.location).toEqual({ kind, target });
});

describe('the secret', () => {
  test.each([
    [undefined, 'JWT_SECRET is not set'],
    ['   ', 'JWT_SECRET is not set'],
    [SECRET.slice(0, 31), /is 31 bytes long and needs 32.*"#"/],
    [`"${SECRET}"`, 'has quotes around it'],
    [`'${SECRET}'`, 'has quotes around it'],
    ['change-me-to-at-least-32-random-bytes', 'is a placeholder (37 bytes)'],
    ['DO NOT USE THIS VALUE. INSTEAD, CREATE A COMPLEX SECRET', 'is a placeholder'],
    [`-----BEGIN PUBLIC KEY-----${SECRET}`, 'holds a PEM or JWK key'],
    [`${SECRET}\uFFFD`, 'is not UTF-8 text'],
  ])('%p stops start-up', (JWT_SECRET, message) => {
    expect(() => configured({ JWT_SECRET })).toThrow(message);
    expect(() => configured({ JWT_SECRET })).not.toThrow(SECRET.slice(0, 12));
  });

  test('may be exactly 32 bytes, and encoded', () => {
    const bytes = Buffer.from(SECRET.slice(0, 32));
    const plain = fingerprint({ JWT_SECRET: bytes.toString() });
    expect(fingerprint({ JWT_SECRET: bytes.toString('hex'), JWT_SECRET_ENCODING: 'hex' })).toBe(
      plain,
    );
    expect(
      fingerprint({ JWT_SECRET: bytes.toString('base64'), JWT_SECRET_ENCODING: 'base64' }),
    ).toBe(plain);
    expect(() => fingerprint({ JWT_SECRET: SECRET, JWT_SECRET_ENCODING: 'hex' })).toThrow(
      'is not valid hex',
    );
    expect(() => fingerprint({ JWT_SECRET: 'ab'.repeat(16), JWT_SECRET_ENCODING: 'hex' })).toThrow(
      'is 16 bytes',
    );
  });

  test.each([
    ['a line break', `${SECRET}\n`],
    ['a BOM and CRLF', `\uFEFF${SECRET}\r\n`],
    ['UTF-16', Buffer.from(`\uFEFF${SECRET}\r\n`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(SECRET, 'utf16le').swap16()],
  ])('is the same from a file with %s', (_, content) => {
    expect(fingerprint({ JWT_SECRET_FILE: file(content) })).toBe(
      fingerprint({ JWT_SECRET: SECRET }),
    );
  });

  test('from a file that is unusable, or given twice, stops start-up', () => {
    expect(() => configured({ JWT_SECRET_FILE: file(SECRET) })).toThrow(
      'JWT_SECRET and JWT_SECRET_FILE are both set',
    );
    expect(() => fingerprint({ JWT_SECRET_FILE: SECRET })).toThrow(
      /^(?![^]*kQ3v)[^]*does not exist/,
    );
    expect(() => fingerprint({ JWT_SECRET_FILE: file('\n') })).toThrow('is empty');
    expect(() => fingerprint({ JWT_SECRET_FILE: tempDir() })).toThrow('is not a regular file');
    expect(() => fingerprint({ JWT_SECRET_FILE: file('x'.repeat(300_000)) })).toThrow(
      'larger than 256 KiB',
    );
  });

  test('is explained from the .env file that failed to deliver it', () => {
    const missing = (content: string | Buffer) => () =>
      configured({ JWT_SECRET: undefined }, {}, file(content));
    expect(missing(Buffer.from(`\uFEFFJWT_SECRET=${SECRET}\r\n`, 'utf16le'))).toThrow(
      'saved as UTF-16',
    );
    expect(missing(`JWT_SECRET=${SECRET}`)).toThrow('Import ConfigModule.forRoot()');
    expect(missing(`JWT_SECRET=#${SECRET}`)).toThrow('starts with "#"');
    expect(() => configured({}, {}, file(`JWT_SECRET=${SECRET}#more\n`))).toThrow(
      'cut at a "#" in .env, which starts a comment: 64 bytes',
    );
    expect(configured({}, {}, file(`JWT_SECRET=${SECRET} # a comment\n`)).ring.keys).toHaveLength(
      1,
    );
  });

  test('may have predecessors with commas in them', () => {
    const withComma = `${OTHER_SECRET},x`;
    const { ring } = configured({ JWT_PREVIOUS_SECRETS: JSON.stringify([withComma]) });
    expect(ring.holds(fingerprint({ JWT_SECRET: withComma }))).toBe(true);
    expect(() => configured({ JWT_PREVIOUS_SECRETS: withComma })).toThrow(
      'JWT_PREVIOUS_SECRETS has an entry that is 1 bytes',
    );
  });
});

test('any text in any setting gives settings or a SettingsError that keeps secrets out', () => {
  const secrets = [
    'JWT_SECRET',
    'JWT_PRIVATE_KEY',
    'JWT_PUBLIC_KEY',
    'JWT_PREVIOUS_KEYS',
    'JWT_PREVIOUS_SECRETS',
    'AUTH_STORE_URL',
    'AUTH_COOKIE_KEYS',
    'AUTH_WEBHOOK_URL',
    'AUTH_WEBHOOK_SECRET',
  ];
  const others = [
    'JWT_EXPIRES_IN',
    'JWT_ALGORITHM',
    'JWT_AUDIENCE',
    'AUTH_COOKIES',
    'AUTH_TRUSTED_ORIGINS',
    'AUTH_COOKIE_DOMAIN',
    'AUTH_MAX_SESSIONS',
    'JWT_SECRET_FILE',
  ];
  const piece = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom(
      '"',
      '{"kty":"EC","d":"',
      '[',
      '-----BEGIN PRIVATE KEY-----',
      '-----END PRIVATE KEY-----',
      'redis://',
      '\\n',
      ',',
    ),
  );
  fc.assert(
    fc.property(
      fc.constantFrom(...secrets, ...others),
      fc.array(piece),
      fc.array(piece),
      (name, before, after) => {
        try {
          configured({
            [name]: [...before, secrets.includes(name) ? 'hunter2' : '', ...after].join(''),
          });
        } catch (error) {
          expect(error).toBeInstanceOf(SettingsError);
          expect((error as Error).message).not.toContain('hunter2');
        }
      },
    ),
    { numRuns: 1500 },
  );
});

test('a duration is its number times its unit', () => {
  const units = fc.constantFrom<[string, number]>(
    ['', 1000],
    ['ms', 1],
    ['s', 1000],
    [' min', 60_000],
    ['H', 3_600_000],
    [' days', 86_400_000],
    ['w', 604_800_000],
  );
  fc.assert(
    fc.property(
      fc.nat(5000),
      units,
      (count, [unit, size]) => parseDuration(`${count}${unit}`) === count * size,
    ),
  );
});
