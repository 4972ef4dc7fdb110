import { createHmac } from 'node:crypto';
import { describe, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { decodeJwt } from 'jose';
import { openCore } from '../../../../test/support/core.js';
import {
  encode,
  jwk,
  keyPair,
  OTHER_SECRET,
  outcome,
  pem,
  SECRET,
} from '../../../../test/support/tools.js';

test('accepts a token of the passport recipe, and issues the id 42 as "42"', async () => {
  const { tokens, signed } = await openCore();
  expect(
    await tokens.verify(
      await signed({
        sub: 1,
        role: 'Super Admin',
        scope: 'read  write *',
        iss: 'any',
        type: 'admin',
      }),
    ),
  ).toMatchObject({
    id: '1',
    roles: ['Super Admin'],
    permissions: ['read', 'write'],
    scopes: ['read', 'write', '*'],
    sessionId: undefined,
    claims: { sub: 1 },
  });
  expect(decodeJwt((await tokens.issue({ id: 42 })).accessToken).sub).toBe('42');
});

test('a type claim that is an object is only a claim', async () => {
  const { tokens, signed } = await openCore();
  expect(await outcome(tokens.verify(await signed({ type: { toString: 1 } })))).toBe('ok');
});

test.each([null, 'admin', ['admin']])('a dotted path through %j finds nothing', async (realm) => {
  const { tokens, signed } = await openCore({}, { claims: { roles: 'realm.0' } });
  expect((await tokens.verify(await signed({ realm }))).roles).toEqual([]);
});

test.each(['a', 'a.b', 'a.b.c.d'])(
  'the audit event says that %s is not three parts',
  async (text) => {
    await expect((await openCore()).tokens.verify(text)).rejects.toMatchObject({
      details: { detail: expect.stringContaining('three parts') },
    });
  },
);

describe('a valid token with one thing changed', () => {
  test.each<[object, string]>([
    [{ exp: undefined }, 'expiry_missing'],
    [{ exp: undefined, token_use: 'service' }, 'expiry_missing'],
    [{ exp: undefined, token_use: 'access', sid: 'a'.repeat(32), jti: 'j' }, 'expiry_missing'],
    [{ exp: '9999999999' }, 'malformed'],
    [{ exp: null }, 'malformed'],
    [{ nbf: 'now' }, 'malformed'],
    [{ iat: {} }, 'malformed'],
    ...[undefined, '', null, 1.5, 2 ** 53, ['ann'], 'a\nb', 'x'.repeat(513)].map(
      (sub): [object, string] => [{ sub }, 'subject_missing'],
    ),
    [{ aud: 'other' }, 'wrong_audience'],
    [{ aud: [] }, 'wrong_audience'],
    [{ type: 'refresh' }, 'wrong_type'],
    [{ typ: 'ID' }, 'wrong_type'],
    [{ token_type: 'id_token' }, 'wrong_type'],
    [{ tokenType: 'resetPassword' }, 'wrong_type'],
    [{ purpose: 'email-verification' }, 'wrong_type'],
    [{ type: 'verifyEmail' }, 'wrong_type'],
    [{ token_use: 'id' }, 'wrong_type'],
    [{ cnf: { jkt: 'x' } }, 'wrong_type'],
    [{ nbf: 4e9 }, 'not_yet_valid'],
    [{ iat: 4e9 }, 'not_yet_valid'],
  ])('claims %j: %s', async (claims, reason) => {
    const { tokens, signed } = await openCore();
    expect(await outcome(tokens.verify(await signed(claims)))).toBe(`token_invalid/${reason}`);
  });

  test.each<[object, string]>([
    [{ typ: 'at+jwt' }, 'ok'],
    [{ typ: 'application/AT+JWT' }, 'ok'],
    [{ typ: 'jwt' }, 'ok'],
    [{ jku: 'https://keys.invalid/', x5u: 'https://keys.invalid/' }, 'ok'],
    [{ typ: 'logout+jwt' }, 'token_invalid/wrong_type'],
    [{ typ: 'jwt+other' }, 'token_invalid/wrong_type'],
    [{ typ: ['jwt'] }, 'token_invalid/wrong_type'],
    [{ crit: ['odd'], odd: 1 }, 'token_invalid/critical_header'],
    [{ kid: 7 }, 'token_invalid/malformed'],
    [{ alg: 'HS512' }, 'token_invalid/algorithm_mismatch'],
  ])('header %j: %s', async (header, expected) => {
    const { tokens, signed } = await openCore();
    expect(await outcome(tokens.verify(await signed({}, { header })))).toBe(expected);
  });

  test('signature, payload or form', async () => {
    const { tokens, signed } = await openCore();
    const token = await signed();
    const [head, body, signature] = token.split('.');
    const withMac = (input: string) =>
      `${input}.${createHmac('sha256', SECRET).update(input).digest('base64url')}`;
    for (let use = 0; use < 2; use++) await tokens.verify(token);
    const cases = [
      [await signed({}, { key: OTHER_SECRET }), 'bad_signature'],
      [await signed({}, { key: OTHER_SECRET, header: { kid: 'gone' } }), 'unknown_key'],
      [
        `${head}.${encode({ ...decodeJwt(token), roles: ['admin'] })}.${signature}`,
        'bad_signature',
      ],
      [`${head}.${body}.`, 'bad_signature'],
      ...['none', 'None', undefined].map((alg) => [
        `${encode({ alg })}.${body}.`,
        'algorithm_refused',
      ]),
      [withMac(`${encode({ alg: 'HS384' })}.${body}`), 'algorithm_mismatch'],
      ...[
        `${token}=`,
        `${token} `,
        `${token}.`,
        `${head}.${body}`,
        head,
        withMac(`${head}.${encode([])}`),
        withMac(`${encode(null)}.${body}`),
      ].map((text) => [text, 'malformed']),
    ];
    for (const [text, reason] of cases)
      expect([text, await outcome(tokens.verify(text))]).toEqual([text, `token_invalid/${reason}`]);
    for (const nothing of ['', undefined, 7])
      expect(await outcome(tokens.verify(nothing as any))).toBe('token_missing');
  });

  test.each<[object, string]>([
    [{}, 'ok'],
    [{ aud: ['else', 'web'] }, 'ok'],
    [{ iss: undefined }, 'wrong_issuer'],
    [{ iss: 'https://us.example/' }, 'wrong_issuer'],
    [{ aud: undefined }, 'wrong_audience'],
    [{ aud: 'ap' }, 'wrong_audience'],
    [{ org: {} }, 'claim_missing'],
    [{ org: { id: null } }, 'claim_missing'],
    [{ iat: undefined }, 'claim_missing'],
  ])('under strict settings, %j: %s', async (claims, expected) => {
    const { tokens, signed } = await openCore({
      JWT_ISSUER: 'https://us.example',
      JWT_AUDIENCE: 'api, web',
      JWT_REQUIRED_CLAIMS: 'org.id',
      JWT_MAX_AGE: '1h',
    });
    const result = await outcome(
      tokens.verify(
        await signed({ iss: 'https://us.example', aud: 'api', org: { id: 0 }, ...claims }),
      ),
    );
    expect(result).toBe(expected === 'ok' ? 'ok' : `token_invalid/${expected}`);
  });
});

test('a public key is no HMAC secret, and a key in the header is no key', async () => {
  const [ours, theirs] = [keyPair('ES256'), keyPair('ES256')];
  const { tokens, signed } = await openCore({
    JWT_SECRET: undefined,
    JWT_PUBLIC_KEY: pem(ours.publicKey),
  });
  expect(await outcome(tokens.verify(await signed({}, { key: pem(ours.publicKey) })))).toBe(
    'token_invalid/algorithm_mismatch',
  );
  expect(
    await outcome(
      tokens.verify(
        await signed(
          {},
          { key: theirs.privateKey, header: { alg: 'ES256', jwk: jwk(theirs.publicKey) } },
        ),
      ),
    ),
  ).toBe('token_invalid/bad_signature');
});

test.each<[string, object, object, number, string, string]>([
  ['exp', {}, {}, 630_000, 'ok', 'token_expired'],
  ['exp without tolerance', { JWT_CLOCK_TOLERANCE: 0 }, {}, 600_000, 'ok', 'token_expired'],
  ['maximum age', { JWT_MAX_AGE: 100 }, {}, 130_000, 'ok', 'token_expired/too_old'],
  ['nbf', {}, { nbf: 100 }, 70_000, 'token_invalid/not_yet_valid', 'ok'],
])(
  '%s is checked on a cached token, to the millisecond',
  async (_, settings, { nbf }: any, edge, before, after) => {
    const { tokens, signed, clock } = await openCore(settings as any);
    const token = await signed({ nbf: nbf && clock.now() / 1000 + nbf });
    clock.advance(`${edge - 1}ms`);
    for (let use = 0; use < 3; use++) expect(await outcome(tokens.verify(token))).toBe(before);
    clock.advance('1ms');
    expect(await outcome(tokens.verify(token))).toBe(after);
  },
);

test('the migration setting lets a token without exp in, still revocable', async () => {
  const { tokens, signed, clock } = await openCore({ JWT_UNSAFE_ALLOW_MISSING_EXP: 'true' });
  const token = await signed({ exp: undefined });
  expect(await outcome(tokens.verify(token))).toBe('ok');
  await tokens.revokeToken(token);
  clock.advance('20y');
  expect(await outcome(tokens.verify(token))).toBe('token_revoked');
});

test('the size limit holds one byte either side', async () => {
  const token = await (await openCore()).signed({ pad: 'x'.repeat(600) });
  expect(
    await outcome((await openCore({ JWT_MAX_TOKEN_BYTES: token.length })).tokens.verify(token)),
  ).toBe('ok');
  expect(
    await outcome((await openCore({ JWT_MAX_TOKEN_BYTES: token.length - 1 })).tokens.verify(token)),
  ).toBe('token_invalid/too_large');
});

test("changing one request's principal leaves the next one's alone", async () => {
  const { tokens } = await openCore();
  const { accessToken } = await tokens.issue({
    id: 'ann',
    roles: ['a'],
    permissions: ['p'],
    claims: { scope: 's', deep: { list: [{ n: 1 }, null], none: null } },
  });
  const pristine = JSON.stringify(await tokens.verify(accessToken));
  for (let round = 0; round < 3; round++) {
    const user: any = await tokens.verify(accessToken);
    expect(JSON.stringify(user)).toBe(pristine);
    for (const list of [user.roles, user.permissions, user.scopes, user.claims.roles])
      list.push('admin');
    user.claims.deep.list[0].n = user.claims.exp = user.id = 0;
  }
  expect(JSON.parse(pristine).claims.deep).toEqual({ list: [{ n: 1 }, null], none: null });
});

test('a "__proto__" claim stays a claim', async () => {
  const { tokens, signed } = await openCore();
  const user = await tokens.verify(await signed(JSON.parse('{"__proto__":{"roles":["admin"]}}')));
  expect([user.roles, user.claims.roles]).toEqual([[], undefined]);
});

test.each([
  [0, 4],
  [3, 2],
])(
  'a cache of %i checks a signature %i times in four, and forgets old tokens',
  async (size, checks) => {
    const { tokens, signed, core } = await openCore({ JWT_CACHE_SIZE: size });
    const verify = jest.spyOn(core.configuration.ring.keys[0], 'verify');
    const [token, ...others] = await Promise.all([1, 2, 3, 4].map((sub) => signed({ sub })));
    for (const text of [token, token, token, token]) await tokens.verify(text);
    expect(verify).toHaveBeenCalledTimes(checks);
    for (const text of [...others, ...others, token]) await tokens.verify(text);
    expect(verify).toHaveBeenCalledTimes(checks + 7);
  },
);

test('no edit of a valid token passes, and no text gives anything but a refusal', async () => {
  const { tokens } = await openCore();
  const { accessToken } = await tokens.issue({ id: 'ann' });
  for (let use = 0; use < 2; use++) await tokens.verify(accessToken);
  const edited = fc
    .tuple(fc.nat(accessToken.length), fc.nat(2), fc.string({ unit: 'binary', maxLength: 2 }))
    .map(([at, cut, text]) => accessToken.slice(0, at) + text + accessToken.slice(at + cut));
  const fields = (...names: string[]) =>
    fc.dictionary(
      fc.constantFrom(...names),
      fc.oneof(fc.jsonValue(), fc.constantFrom('HS256', 'service', { toString: 1 })),
    );
  const shaped = fc
    .tuple(fields('alg', 'kid', 'typ', 'crit'), fields('iss', 'exp', 'sid', 'token_use'))
    .map(([header, claims]) => `${encode({ alg: 'HS256', ...header })}.${encode(claims)}.AAAA`);
  await fc.assert(
    fc.asyncProperty(fc.oneof(edited, shaped, fc.string()), async (text) => {
      fc.pre(text !== accessToken);
      expect(await outcome(tokens.verify(text))).toMatch(/^token_(invalid|missing)/);
    }),
    { numRuns: 1500 },
  );
});

test.each<[object, object, object]>([
  [{ roles: 'rol' }, { rol: 'Admin', roles: ['ignored'] }, { roles: ['Admin'] }],
  [{ roles: 'a.b' }, { 'a.b': ['literal'], a: { b: ['path'] } }, { roles: ['literal'] }],
  [
    { roles: ['a.b', 'c.my.app.roles', 'absent'] },
    { a: { b: 'x' }, c: { 'my.app': { roles: ['x', 'y', 3, null, {}, ''] } } },
    { roles: ['x', 'y', '3'] },
  ],
  [{ roles: 'constructor.name', tenant: 'toString' }, {}, { roles: [], tenant: undefined }],
  [
    { subject: ['uid', 'user.id'], tenant: 'org' },
    { user: { id: 7 }, org: 9 },
    { id: '7', tenant: '9' },
  ],
  [
    { permissions: ['perms', 'scp', 'scope'] },
    { perms: 'a:* b', scp: ['c', 'd:*'], scope: '*' },
    { permissions: ['a:*', 'b', 'c'] },
  ],
  [
    {},
    { permissions: [], scope: 'a', tenant: 't' },
    { permissions: [], scopes: ['a'], tenant: 't' },
  ],
  [{}, { scp: ['a'] }, { permissions: ['a'], scopes: ['a'] }],
])('the mapping %j reads %j', async (claims, payload, expected) => {
  const { tokens, signed } = await openCore({}, { claims });
  expect(await tokens.verify(await signed(payload))).toMatchObject(expected as any);
  expect(
    await tokens.verify((await tokens.issue({ id: 'new', roles: ['r'], tenant: 't' })).accessToken),
  ).toMatchObject({ id: 'new', roles: ['r'], tenant: 't' });
});
