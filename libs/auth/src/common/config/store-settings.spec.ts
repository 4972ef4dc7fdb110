import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { configured } from '../../../../../test/support/core.js';
import { parsePostgresUrl } from './postgres-url.js';
import { parseRedisUrl } from './redis-url.js';
import { settingsWarnings } from './settings.js';

const read = (url: string, more = {}) => configured({ AUTH_STORE_URL: url, ...more }).settings;

test.each([
  ['postgres://u:hunter2@db/app?shema=prod', 'the parameter "shema"'],
  ['postgres://u:hunter2@db/app?schema=a&schema=b', 'schema more than once'],
  ['postgres://u:hunter2@db/app?schema=a&search_path=b', 'schema more than once'],
  ['postgres://u:hunter2@db/app?schema=', 'one schema'],
  ['postgres://u:hunter2@db/app?schema=a";--', 'one schema'],
  ['postgres://u:hunter2@db/app?search_path=a,b', 'one schema'],
  ['postgres://u:hunter2@db/app?dbname=other', 'two databases'],
  ['postgres://u:hunter2@db/app?sslmode=requier', 'sslmode'],
  ['postgres://u:hunter2@db/app?port=abc', 'port'],
  ['postgres://u:hunter2@db/app#prod', 'not a valid URL'],
  ['postgres://u:hunter2@one,two/app', 'several hosts'],
  ['postgres://u:123?hunter2@db/app', 'a parameter that'],
  ['redis://:hunter2@cache/prod', 'database'],
  ['redis://:hunter2@cache/1/2', 'database'],
  ['redis://:hunter2@cache/1?db=2', 'database twice'],
  ['redis://:hunter2@cache?password=other', 'password twice'],
  ['redis://:hunter2@cache?prefix=a', 'the parameter "prefix"'],
  ['redis://:hunter2@cache:0', 'port'],
  ['redis:///0', 'no host'],
  ['redis://:hunter2@one:1,two:2', 'redis+sentinel'],
  ['rediss://:hunter2@cache?tls=false', 'tls'],
  ['redis+sentinel://:hunter2@one,two', 'name the master'],
  ['redis+cluster://:hunter2@one,two/1', 'database'],
])('%s is refused', (url, cause) => {
  expect(() => read(url)).toThrow(cause);
  expect(() => read(url)).not.toThrow('hunter2');
});

test("PostgreSQL's parameters are honoured under libpq's and Prisma's names", () => {
  const query = 'sslmode=require&schema=shop&channel_binding=require&connect_timeout=9&dbname=app';
  expect(parsePostgresUrl(`postgresql://u:p@db:5433?${query}`)).toMatchObject({
    connectionString: 'postgresql://u:p@db:5433/app?sslmode=require',
    schema: 'shop',
    channelBinding: true,
    connectTimeout: 9000,
  });
  expect(parsePostgresUrl('postgres://u@/app?host=/run/pg').connectionString).toBe(
    'postgres://u@/app?host=%2Frun%2Fpg',
  );
  const url = 'postgres://db/app?pgbouncer=true&connection_limit=2&pool_timeout=5';
  expect(read(url).store).toMatchObject({ push: false, poolSize: 2 });
  expect(settingsWarnings(read(url))).toEqual([
    expect.stringMatching(/no effect here: pool_timeout/),
  ]);
  expect(() => read(url, { AUTH_STORE_POOL_SIZE: 3 })).toThrow('Keep one');
});

test('a Sentinel URL gives all its parts', () => {
  expect(
    parseRedisUrl('rediss+sentinel://u:p@one,[::1]:7/main/2?sentinelPassword=s&family=6'),
  ).toEqual({
    mode: 'sentinel',
    nodes: [
      { host: 'one', port: 26_379 },
      { host: '::1', port: 7 },
    ],
    tls: true,
    options: {
      db: 2,
      username: 'u',
      password: 'p',
      name: 'main',
      sentinelPassword: 's',
      family: 6,
    },
    ignored: [],
  });
});

test('any encoded password comes through, and any unknown parameter is refused', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), (text) => {
      const encoded = encodeURIComponent(text);
      expect(parseRedisUrl(`redis+cluster://:${encoded}@a:1,b:2`).options.password).toBe(text);
      for (const scheme of ['redis', 'postgres'])
        expect(() => read(`${scheme}://db/1?x${encoded}=1`)).toThrow('would ignore');
    }),
  );
});
