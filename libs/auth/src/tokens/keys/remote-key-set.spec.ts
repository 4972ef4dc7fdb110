import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { openCore } from '../../../../../test/support/core.js';
import {
  captureLogs,
  jwk,
  keyPair,
  outcome,
  SECRET,
  serve,
  times,
  until,
} from '../../../../../test/support/tools.js';
import { fetchJson } from './fetch-json.js';
import { parseKeySet } from './key-set.js';

const [first, second, rsa] = [keyPair('ES256'), keyPair('ES256'), keyPair('RS256')];

async function setUp(entry = {}) {
  const state: any = { keys: [jwk(first.publicKey, { kid: 'first' })], fetches: 0, metadata: {} };
  const keysUrl = await serve((_, response) => {
    state.fetches++;
    if (state.fault) state.fault(response);
    else response.end(JSON.stringify({ keys: state.keys }));
  });
  const issuer: string = await serve((_, response) =>
    response.end(JSON.stringify({ issuer, jwks_uri: keysUrl, ...state.metadata })),
  );
  const core = await openCore({}, { issuers: [{ issuer, audience: 'api', ...entry }] });
  const token = (kid: string | undefined, key = first.privateKey, alg = 'ES256') =>
    core.signed({ iss: issuer, aud: 'api', exp: 4e9 }, { key, header: { alg, kid } });
  const check = async (...args: Parameters<typeof token>) =>
    outcome(core.tokens.verify(await token(...args)));
  return { ...core, state, token, check, keysUrl };
}

test('unknown kids share one refetch per cool-down, and a new key works within one', async () => {
  const { state, check, clock } = await setUp();
  expect(new Set(await times(10, () => check('first')))).toEqual(new Set(['ok']));
  expect(state.fetches).toBe(1);
  clock.advance(10);
  const mixed = await times(100, (index) => check(index % 2 ? 'first' : `unknown${index}`));
  expect(mixed).toEqual(mixed.map((_, index) => (index % 2 ? 'ok' : 'token_invalid/unknown_key')));
  expect(state.fetches).toBe(2);

  state.keys.push(jwk(second.publicKey, { kid: 'second' }));
  clock.advance('9999ms');
  expect(await check('second', second.privateKey)).toBe('token_invalid/unknown_key');
  clock.advance('1ms');
  expect(await check('second', second.privateKey)).toBe('ok');
  expect(await check('first', second.privateKey)).toBe('token_invalid/bad_signature');
  expect(state.fetches).toBe(3);
});

test.each([
  ['ages', '10m'],
  ['is refetched for another kid', '10s'],
])('a retired key stops its cached tokens once the set %s', async (_, wait) => {
  const { state, token, tokens, clock, check } = await setUp();
  const cached = await token('first');
  for (let use = 0; use < 2; use++) await tokens.verify(cached);
  state.keys = [jwk(second.publicKey, { kid: 'second' })];
  expect(await outcome(tokens.verify(cached))).toBe('ok');
  clock.advance(wait);
  if (wait === '10s') await check('second', second.privateKey);
  expect(await outcome(tokens.verify(cached))).toBe('token_invalid/unknown_key');
});

test.each<[string, (response: any) => unknown]>([
  ['500', (response) => response.writeHead(500).end('{"keys":[]}')],
  ['HTML', (response) => response.end('<html>')],
  ['other JSON', (response) => response.end('{}')],
  ['a redirect', (response) => response.writeHead(302, { location: '/elsewhere' }).end()],
  ['too much', (response) => response.end(JSON.stringify({ keys: [], pad: 'x'.repeat(600_000) }))],
])(
  'an endpoint that answers %s leaves the last good keys for an hour, then 503, then recovers',
  async (_, fault) => {
    const { state, check, clock } = await setUp();
    await check('first');
    state.fault = fault;
    clock.advance('3599s');
    expect(await check('first')).toBe('ok');
    expect(await check('other')).toBe('auth_unavailable/issuer_unavailable');
    expect(state.fetches).toBe(2);
    clock.advance('1s');
    expect(await check('first')).toBe('auth_unavailable/issuer_unavailable');
    state.fault = undefined;
    clock.advance('10s');
    expect([await check('first'), await check('other')]).toEqual([
      'ok',
      'token_invalid/unknown_key',
    ]);
  },
);

test('an endpoint that hangs is given up on, and once it is known to be down nobody waits for it', async () => {
  const { state, check, clock, keysUrl } = await setUp();
  await check('first');
  state.fault = (response: any) => response.writeHead(500).end();
  clock.advance('10m');
  await check('first');
  let hanging: any;
  state.fault = (response: any) => (hanging = response).write('{');
  clock.advance('10s');
  expect(await check('first')).toBe('ok');
  expect((await until(() => hanging)).destroyed).toBe(false);
  await expect(fetchJson(new URL(keysUrl), fetch, 50)).rejects.toMatchObject({
    name: 'TimeoutError',
  });
});

test.each([
  [{ issuer: 'https://other.example' }, 'must be the same to the letter'],
  [{ jwks_uri: 'file:///keys.json' }, 'no HTTPS jwks_uri'],
])('discovery that says %j is not followed', async (metadata, detail) => {
  const { state, tokens, token } = await setUp();
  state.metadata = metadata;
  await expect(tokens.verify(await token('first'))).rejects.toMatchObject({
    code: 'auth_unavailable',
    details: { detail: expect.stringContaining(detail) },
  });
  expect(state.fetches).toBe(0);
});

test('usable keys work, and the others are skipped one by one', async () => {
  const { state, check } = await setUp();
  state.keys = [
    null,
    { kty: 'future' },
    { kty: 'oct', kid: 'oct', k: Buffer.from(SECRET).toString('base64url') },
    jwk(second.publicKey, { kid: 'enc', use: 'enc' }),
    jwk(second.publicKey, { kid: 'ops', key_ops: ['deriveKey'] }),
    jwk(second.privateKey, { kid: 'leaked' }),
    jwk(rsa.publicKey, { kid: 'oaep', alg: 'RSA-OAEP' }),
    jwk(generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey),
    jwk(rsa.publicKey, { kid: 'bare' }),
    jwk(first.publicKey, { key_ops: ['verify'] }),
  ];
  expect(parseKeySet(state, undefined).map(({ kid, algorithm }) => [kid, algorithm])).toEqual([
    ['bare', 'RS256'],
    [undefined, 'ES256'],
  ]);
  expect([
    await check('bare', rsa.privateKey, 'RS256'),
    await check(undefined),
    await check('any'),
  ]).toEqual(['ok', 'ok', 'ok']);
  expect(await check('bare', rsa.privateKey, 'PS256')).toBe('token_invalid/algorithm_mismatch');
  expect(await check('oct', SECRET as any, 'HS256')).toMatch(/^token_invalid/);
});

test('"algorithms" widens a key without alg, and shuts out the rest', async () => {
  const { state, check } = await setUp({ algorithms: ['PS256'] });
  state.keys.push(
    jwk(rsa.publicKey, { kid: 'bare' }),
    jwk(rsa.publicKey, { kid: 'named', alg: 'RS256' }),
  );
  expect(await check('bare', rsa.privateKey, 'PS256')).toBe('ok');
  for (const refused of [
    check('bare', rsa.privateKey, 'RS256'),
    check('named', rsa.privateKey, 'RS256'),
    check('first'),
  ])
    expect(await refused).toMatch(/^token_invalid/);
});

test('no damage to other entries hides a good key or yields a secret one', () => {
  const fields = fc.dictionary(
    fc.constantFrom('kty', 'crv', 'x', 'y', 'n', 'e', 'd', 'k', 'alg', 'use', 'key_ops', 'kid'),
    fc.oneof(fc.jsonValue(), fc.constantFrom('RSA', 'oct', 'OKP', 'HS256', 'AQAB', SECRET)),
  );
  const damaged = fc
    .tuple(fc.constantFrom(jwk(rsa.publicKey), jwk(second.publicKey), {}), fields)
    .map(([key, changes]) => ({ ...key, ...changes }));
  fc.assert(
    fc.property(fc.array(fc.oneof(damaged, fc.jsonValue())), (others) => {
      const keys = parseKeySet(
        { keys: [...others, jwk(first.publicKey, { kid: 'good' })] },
        undefined,
      );
      return (
        keys.at(-1)?.kid === 'good' && keys.every(({ material }) => material.type === 'public')
      );
    }),
  );
});

test.each([
  ['neither it nor its tokens have a kid', undefined, undefined],
  ['only its tokens have a kid', undefined, 'new'],
  ["it takes an old key's kid", 'first', 'first'],
])('a new key works after the cool-down when %s', async (_, published, kid) => {
  const { state, check, clock } = await setUp();
  state.keys = [jwk(first.publicKey, { kid: published })];
  expect(await check(kid)).toBe('ok');
  state.keys.push(jwk(second.publicKey, { kid: published }));
  clock.advance('9999ms');
  expect(await check(kid, second.privateKey)).toBe('token_invalid/bad_signature');
  clock.advance('1ms');
  expect(await times(5, () => check(kid, second.privateKey))).toEqual(Array(5).fill('ok'));
  expect(state.fetches).toBe(2);

  clock.advance('10s');
  const stranger = keyPair('ES256').privateKey;
  for (let round = 0; round < 5; round++)
    expect(await check(kid, stranger)).toBe('token_invalid/bad_signature');
  expect(state.fetches).toBe(3);
});

test.each([
  [[], 'publishes no keys. If it signs with a shared secret'],
  [[jwk(first.publicKey, { use: 'enc' })], 'publishes no keys that can be used'],
])('the set %j is named as having no keys, until it has one', async (keys, phrase) => {
  const { state, check, clock, sink } = await setUp();
  const logs = captureLogs();
  state.keys = keys;
  for (let round = 0; round < 2; round++, clock.advance('10s'))
    expect(await check('first')).toBe('token_invalid/unknown_key');
  expect((await sink.events())[0].detail).toContain(phrase);
  expect(logs).toEqual([expect.stringContaining(phrase)]);
  state.keys = [jwk(first.publicKey, { kid: 'first' })];
  expect(await check('first')).toBe('ok');
});

test("discovery and keys both go through the app's own fetch", async () => {
  const asked: string[] = [];
  const { check, keysUrl } = await setUp({
    fetch: (url: string, init: any) => (asked.push(url), fetch(url, init)),
  });
  expect(await check('first')).toBe('ok');
  expect(asked).toEqual([expect.stringMatching(/openid-configuration$/), `${keysUrl}/`]);
});

test("the app's own fetch cannot lift the limits", async () => {
  const target = await serve((_, response) => response.end('{}'));
  const url = new URL(
    await serve((_, response) => response.writeHead(302, { location: target }).end()),
  );
  await expect(fetchJson(url, (place) => fetch(place))).rejects.toThrow('redirect');
  await expect(fetchJson(url, () => new Promise(() => {}), 20)).rejects.toThrow('no answer');
});
