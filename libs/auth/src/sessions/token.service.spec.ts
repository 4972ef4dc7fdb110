import { createHash } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { decodeJwt, jwtVerify } from 'jose';
import { faultyStore, openCore } from '../../../../test/support/core.js';
import { keyPair, OTHER_SECRET, outcome, pem, SECRET } from '../../../../test/support/tools.js';

describe('issue', () => {
  test('writes the registered claims, and records the session without any token', async () => {
    const { tokens, clock, store, sink } = await openCore({
      JWT_ISSUER: 'us',
      JWT_AUDIENCE: 'api',
    });
    const issued = await tokens.issue(
      { id: 'ann', roles: ['a'], permissions: ['p'], tenant: 5, claims: { plan: 'pro' } },
      { ip: '192.0.2.1', userAgent: 'curl' },
    );
    const iat = clock.now() / 1000;
    expect(issued).toEqual({
      accessToken: expect.any(String),
      refreshToken: expect.any(String),
      expiresIn: 900,
      sessionId: expect.any(String),
    });
    expect((await jwtVerify(issued.accessToken, Buffer.from(SECRET))).payload).toEqual({
      iss: 'us',
      aud: 'api',
      sub: 'ann',
      iat,
      exp: iat + 900,
      jti: expect.any(String),
      sid: issued.sessionId,
      token_use: 'access',
      roles: ['a'],
      permissions: ['p'],
      tenant: '5',
      plan: 'pro',
    });
    expect(await tokens.listSessions('ann')).toEqual([
      {
        id: issued.sessionId,
        kind: 'issued',
        createdAt: new Date(clock.now()),
        refreshedAt: new Date(clock.now()),
        expiresAt: new Date(clock.now() + 7 * 86_400_000),
        ip: '192.0.2.1',
        userAgent: 'curl',
      },
    ]);
    const next = await tokens.refresh(issued.refreshToken);
    const kept = JSON.stringify([await store.findSession(issued.sessionId), await sink.events()]);
    for (const part of [issued, next].flatMap(({ refreshToken }) =>
      refreshToken.slice(4).split('.'),
    ))
      expect(kept).not.toContain(part);
    expect((await sink.events()).map(({ type, subject }) => [type, subject])).toEqual([
      ['token.issued', 'ann'],
      ['token.refreshed', 'ann'],
    ]);
  });

  test.each<[object, string]>([
    ...[
      'iss',
      'sub',
      'aud',
      'exp',
      'nbf',
      'iat',
      'jti',
      'sid',
      'token_use',
      'roles',
      'permissions',
      'tenant',
      'constructor',
    ].map((name): [object, string] => [{ claims: { [name]: 'x' } }, 'is reserved']),
    [{ claims: { toJSON: () => ({ sub: 'root' }) } }, 'is reserved'],
    [{ claims: { big: 1n } }, 'that JSON can hold'],
    [{ claims: [] }, 'that JSON can hold'],
    [{ claims: { type: 'refresh' } }, 'would refuse the token'],
    [{ claims: { pad: 'x'.repeat(8192) } }, 'over the limit of 8192'],
    [{ id: undefined }, 'A user id must be'],
    [{ id: 'a\0' }, 'A user id must be'],
    [{ tenant: {} }, 'A tenant must be'],
    [{ roles: 'admin' }, 'Roles must be'],
    [{ roles: ['a', ''] }, 'Roles must be'],
    [{ permissions: [1] }, 'Permissions must be'],
  ])('refuses %p and starts no session', async (grant, message) => {
    const { tokens } = await openCore();
    await expect(tokens.issue({ id: 'ann', ...grant })).rejects.toMatchObject({
      code: 'invalid_request',
      message: expect.stringContaining(message),
    });
    expect(await tokens.listSessions('ann')).toEqual([]);
  });

  test('adds an ID token on request, which is never an access token', async () => {
    const { tokens } = await openCore(
      { JWT_AUDIENCE: 'api,web' },
      { idToken: async (id) => ({ name: `Name of ${id}` }) },
    );
    const issued = await tokens.issue({ id: 'ann', roles: ['admin'] });
    const { idToken, accessToken } = await tokens.refresh(issued.refreshToken);
    const { iat, exp, aud } = decodeJwt(accessToken);
    expect(aud).toEqual(['api', 'web']);
    expect((await jwtVerify(idToken!, Buffer.from(SECRET), { typ: 'id+jwt' })).payload).toEqual({
      sub: 'ann',
      name: 'Name of ann',
      iat,
      exp,
      sid: issued.sessionId,
      token_use: 'id',
      aud: 'urn:nest-gatehouse:id-token',
    });
    expect(await outcome(tokens.verify(idToken!))).toBe('token_invalid/wrong_type');
  });
});

describe('revocation', () => {
  test('by token ends that token alone; by refresh token or session, the session', async () => {
    const { tokens, sink } = await openCore();
    const [one, two, three] = [
      await tokens.issue({ id: 'ann' }),
      await tokens.issue({ id: 'ann' }),
      await tokens.issue({ id: 'ann' }),
    ];
    const states = () =>
      Promise.all([one, two, three].map(({ accessToken }) => outcome(tokens.verify(accessToken))));
    expect(await states()).toEqual(['ok', 'ok', 'ok']);
    await tokens.revokeToken(one.accessToken);
    expect(await states()).toEqual(['token_revoked', 'ok', 'ok']);
    expect(await outcome(tokens.verify((await tokens.refresh(one.refreshToken)).accessToken))).toBe(
      'ok',
    );
    await tokens.revokeToken(two.refreshToken);
    await tokens.revokeToken(two.refreshToken);
    await tokens.revokeSession(three.sessionId);
    expect(await states()).toEqual(['token_revoked', 'token_revoked', 'token_revoked']);
    expect((await tokens.listSessions('ann')).map(({ id }) => id)).toEqual([one.sessionId]);
    expect(await sink.events('session.revoked')).toMatchObject(
      [two, three].map(({ sessionId }) => ({ sessionId, subject: 'ann', reason: 'requested' })),
    );
    expect(await sink.events('token.revoked')).toMatchObject([
      {
        subject: 'ann',
        tokenDigest: createHash('sha256').update(one.accessToken).digest('hex').slice(0, 16),
      },
    ]);
  });

  test('issue, revoke the user, issue again, all in one instant', async () => {
    const { tokens, sink } = await openCore();
    const [before, other] = [await tokens.issue({ id: 42 }), await tokens.issue({ id: 43 })];
    await tokens.revokeUser(42);
    const after = await tokens.issue({ id: 42 });
    expect(
      await Promise.all(
        [before, after, other].map(({ accessToken }) => outcome(tokens.verify(accessToken))),
      ),
    ).toEqual(['token_revoked', 'ok', 'ok']);
    expect(await sink.events('user.revoked')).toMatchObject([{ subject: '42' }]);
    expect(await sink.events('authentication.failed')).toMatchObject([
      { subject: '42', sessionId: before.sessionId, errorCode: 'token_revoked' },
    ]);
  });

  test("a user's cut-off outlives their longest token, whatever sid it has, and spares later ones", async () => {
    const { tokens, signed, clock, store } = await openCore();
    const forged = [
      { sid: 'a'.repeat(32), jti: 'j' },
      { sid: 'theirs', jti: 'j', token_use: 'access' },
      { sid: 'a'.repeat(32), token_use: 'access' },
    ];
    const old = await Promise.all(
      [{}, { iat: undefined }, ...forged].map((claims) => signed({ exp: 4e9, ...claims })),
    );
    await tokens.revokeUser('ann');
    clock.advance(1);
    const fresh = await signed({ exp: 4e9 });
    clock.advance('10y');
    await store.prune(clock.now());
    for (const instance of [tokens, (await openCore({}, { store, clock })).tokens]) {
      for (const token of old) expect(await outcome(instance.verify(token))).toBe('token_revoked');
      expect(await outcome(instance.verify(fresh))).toBe('ok');
    }
    await tokens.revokeUser('ann');
    expect(await outcome(tokens.verify(fresh))).toBe('token_revoked');
  });

  test('under JWT_MAX_AGE a cut-off lasts just that long', async () => {
    const { tokens, store, clock } = await openCore({ JWT_MAX_AGE: '1h' });
    await tokens.revokeUser('ann');
    expect((await store.readRevocations(0, 9)).entries).toMatchObject([
      { cutoff: clock.now(), expiresAt: clock.now() + 3_600_000 },
    ]);
  });

  test('both valid ECDSA signatures of a token are one token', async () => {
    const { privateKey } = keyPair('ES256');
    const { tokens, signed } = await openCore({
      JWT_SECRET: undefined,
      JWT_PRIVATE_KEY: pem(privateKey),
    });
    const [token, other] = await Promise.all(
      [{}, { n: 2 }].map((claims) => signed(claims, { key: privateKey, header: { alg: 'ES256' } })),
    );
    const signature = Buffer.from(token.split('.')[2], 'base64url').toString('hex');
    const mirrored =
      0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n -
      BigInt(`0x${signature.slice(64)}`);
    const twin = token.replace(
      /[^.]+$/,
      Buffer.from(signature.slice(0, 64) + mirrored.toString(16).padStart(64, '0'), 'hex').toString(
        'base64url',
      ),
    );
    expect(await outcome(tokens.verify(twin))).toBe('ok');
    await tokens.revokeToken(token);
    expect([await outcome(tokens.verify(twin)), await outcome(tokens.verify(other))]).toEqual([
      'token_revoked',
      'ok',
    ]);
  });

  test('refuses to revoke what it cannot identify', async () => {
    const { tokens, signed } = await openCore();
    expect(await outcome(tokens.revokeToken(await signed({}, { key: OTHER_SECRET })))).toBe(
      'token_invalid/bad_signature',
    );
    expect(await outcome(tokens.revokeToken(undefined as any))).toBe('token_missing');
    for (const id of [undefined, `${'a'.repeat(32)}0`, `-${'a'.repeat(32)}`])
      expect(await outcome(tokens.revokeSession(id as any))).toBe('invalid_request');
    expect(await outcome(tokens.revokeUser(undefined as any))).toBe('invalid_request');
  });

  test('works for tokens whose record the store has lost', async () => {
    const before = await openCore();
    const session = await before.tokens.issue({ id: 'ann' });
    const minted = await before.tokens.mint({ subject: 'ci', expiresIn: 'never', operator: 'ops' });
    const { tokens, store } = await openCore({}, { clock: before.clock });
    await tokens.revokeSession(session.sessionId);
    await tokens.revokeToken(minted.accessToken);
    expect((await store.readRevocations(0, 9)).entries.map(({ expiresAt }) => expiresAt)).toEqual([
      8.64e15, 8.64e15,
    ]);
    for (const { accessToken } of [session, minted])
      expect(await outcome(tokens.verify(accessToken))).toBe('token_revoked');
  });

  test('that the store did not take is a 503, not a success', async () => {
    const { store, faults } = faultyStore();
    const { tokens, sink } = await openCore({}, { store });
    const { accessToken, sessionId } = await tokens.issue({ id: 'ann' });
    faults.down = 'revoke';
    for (const attempt of [
      tokens.revokeSession(sessionId),
      tokens.revokeUser('ann'),
      tokens.revokeToken(accessToken),
    ].map(outcome))
      expect(await attempt).toBe('auth_unavailable/store_unavailable');
    expect((await sink.events()).map(({ type }) => type)).toEqual(['token.issued']);
  });
});

describe('mint', () => {
  test('records who asked and what was signed', async () => {
    const { tokens, sink, clock } = await openCore();
    const { accessToken, sessionId } = await tokens.mint({
      subject: 'ci',
      roles: ['a', 'b'],
      expiresIn: '30d',
      operator: 'ops',
    });
    const expiresAt = new Date(clock.now() + 30 * 86_400_000);
    const payloadHash = createHash('sha256')
      .update(Buffer.from(accessToken.split('.')[1], 'base64url'))
      .digest('hex');
    expect(await sink.events()).toMatchObject([
      {
        type: 'token.minted',
        subject: 'ci',
        sessionId,
        operator: 'ops',
        roles: 'a b',
        payloadHash,
        expires: expiresAt.toISOString(),
      },
    ]);
    expect(await tokens.listSessions('ci')).toMatchObject([
      { id: sessionId, kind: 'service', operator: 'ops', expiresAt },
    ]);
    clock.advance('31d');
    expect([await outcome(tokens.verify(accessToken)), await tokens.listSessions('ci')]).toEqual([
      'token_expired',
      [],
    ]);
  });

  test.each(['user', 'session', 'token'])(
    '"never" outlasts every age limit, until revoked by %s',
    async (way) => {
      const { tokens, clock, store } = await openCore({ JWT_MAX_AGE: '1h', AUTH_MAX_SESSIONS: 1 });
      const { accessToken, sessionId } = await tokens.mint({
        subject: 'ci',
        expiresIn: 'never',
        operator: 'ops',
      });
      expect(decodeJwt(accessToken).exp).toBeUndefined();
      await tokens.issue({ id: 'ci' });
      clock.advance('5y');
      await store.prune(clock.now());
      expect(await outcome(tokens.verify(accessToken))).toBe('ok');
      expect(await tokens.listSessions('ci')).toMatchObject([{ expiresAt: null }]);
      await (way === 'user'
        ? tokens.revokeUser('ci')
        : way === 'token'
          ? tokens.revokeToken(accessToken)
          : tokens.revokeSession(sessionId));
      expect(await tokens.listSessions('ci')).toEqual([]);
      clock.advance('50y');
      await store.prune(clock.now());
      expect(await outcome((await openCore({}, { store, clock })).tokens.verify(accessToken))).toBe(
        'token_revoked',
      );
    },
  );

  test('a token can be revoked after its key is gone, but not by a look-alike', async () => {
    const { tokens, store } = await openCore();
    const { accessToken } = await tokens.mint({
      subject: 'ci',
      expiresIn: 'never',
      operator: 'ops',
    });
    const rebuilt = await openCore({ JWT_SECRET: OTHER_SECRET }, { store });
    expect(await outcome(rebuilt.tokens.revokeToken(accessToken.replace(/[^.]+$/, 'AAAA')))).toBe(
      'token_invalid/unknown_key',
    );
    await rebuilt.tokens.revokeToken(accessToken);
    expect(await outcome((await openCore({}, { store })).tokens.verify(accessToken))).toBe(
      'token_revoked',
    );
  });

  test.each([
    { expiresIn: undefined },
    { expiresIn: 0 },
    { expiresIn: '999ms' },
    { expiresIn: Infinity },
    { operator: '' },
    { subject: '' },
  ])('refuses %p', async (change) => {
    const { tokens } = await openCore();
    expect(await outcome(tokens.mint({ subject: 'ci', expiresIn: 1, operator: 'ops' }))).toBe('ok');
    expect(
      await outcome(
        tokens.mint({ subject: 'ci', expiresIn: 1, operator: 'ops', ...change } as any),
      ),
    ).toBe('invalid_request');
  });
});

test("a user's revocation reaches a minted token whose record is lost, and spares the next one", async () => {
  const before = await openCore();
  const request = { subject: 'ci', expiresIn: 'never', operator: 'ops' };
  const lost = await before.tokens.mint(request);
  const { tokens, clock } = await openCore({}, { clock: before.clock });
  clock.advance('5m');
  await tokens.revokeUser('ci');
  expect([
    await outcome(tokens.verify(lost.accessToken)),
    await outcome(tokens.verify((await tokens.mint(request)).accessToken)),
  ]).toEqual(['token_revoked', 'ok']);
});

test('ending a session twice leaves no lasting entry, and a scope on an issued token is no permission', async () => {
  const { tokens, store, clock } = await openCore();
  const { accessToken, sessionId } = await tokens.issue({
    id: 'ann',
    claims: { scope: 'user:delete' },
  });
  expect(await tokens.verify(accessToken)).toMatchObject({
    permissions: [],
    scopes: ['user:delete'],
  });
  for (let round = 0; round < 2; round++) await tokens.revokeSession(sessionId);
  expect((await store.readRevocations(0, 9)).entries).toMatchObject([
    { expiresAt: clock.now() + 900_000 },
  ]);
});
