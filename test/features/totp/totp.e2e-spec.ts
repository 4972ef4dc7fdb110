import { describe, expect, test } from '@jest/globals';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import jsQR from 'jsqr';
import { AccountService } from 'nest-gatehouse';
import { totpClient } from 'nest-gatehouse-client/totp';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { MemoryStore, totpCode } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { ADAPTERS, answer, startApp } from '../../support/app.js';
import { device } from '../../support/client.js';
import { configured, directory } from '../../support/core.js';
import { ANN, challengeOf, claimsOf, DATA_KEYS, enrol } from '../../support/factors.js';
import { gate, PASSWORD, times } from '../../support/tools.js';

const WRONG = '401 invalid_credentials';
const STEP_UP = '401 insufficient_user_authentication';

async function start(adapter = 'express', options = {}, settings = {}) {
  const { findByLogin, findById } = directory({ id: 1, email: ANN }, { id: 2, username: 'bob' });
  const store = new MemoryStore();
  const app = await startApp(adapter, {
    settings: { ...DATA_KEYS, ...settings },
    options: {
      routes: true,
      features: [totp({ issuer: 'Shop' })],
      users: { findByLogin, findById },
      store,
      ...options,
    },
  });
  const accounts = app.app.get(AccountService);
  const challenge = (id = 1) => challengeOf(accounts.signIn(id));
  return {
    ...app,
    accounts,
    records: store.records,
    challenge,
    signIn: async (id = 1) => (await accounts.signIn(id)).accessToken,
    verify: async (code: unknown, id = 1) =>
      answer(app.post('/auth/totp/verify', { challenge: await challenge(id), code })),
  };
}

async function enrolled(options = {}) {
  const app = await start('express', options);
  return { ...app, app: await enrol(app, await app.signIn()) };
}

/** Paints the SVG's squares, and reads them as a camera would. */
function scan(svg: string) {
  const size = Number(/viewBox="0 0 (\d+)/.exec(svg)![1]) / 5;
  const pixels = new Uint8ClampedArray(size * size * 4).fill(255);
  for (const [, x, y] of svg.matchAll(/M(\d+),(\d+)h10v10/g))
    for (const row of [0, 1]) {
      const at = ((Number(y) / 5 + row) * size + Number(x) / 5) * 4;
      pixels.fill(0, at, at + 8);
    }
  return (jsQR as any)(pixels, size, size)?.data;
}

test.each(ADAPTERS)('set up, sign in and remove on %s', async (adapter) => {
  const { post, get, send, clock, sink, signIn, challenge, records } = await start(adapter);
  const first = await signIn();
  const setup = await post('/auth/totp/setup', {}, first).expect(200);
  const { secret, uri, qr } = setup.body;
  expect(setup.headers['cache-control']).toBe('no-store');
  expect(secret).toMatch(/^[A-Z2-7]{32}$/);
  expect(uri).toMatch(`otpauth://totp/Shop:ann%40example.com?issuer=Shop&secret=${secret}&`);
  expect(scan(qr)).toBe(uri);
  const other = await signIn();
  expect((await get('/auth/totp', first)).body).toEqual({ enabled: false, recovery_codes_left: 0 });

  expect(await answer(post('/auth/totp/confirm', { code: 'abcdef' }, first))).toBe(WRONG);
  const { body } = await post('/auth/totp/confirm', { code: totpCode(secret, clock) }, first);
  expect(new Set(body.recovery_codes).size).toBe(10);
  expect(body.refresh_token).toBeUndefined();
  expect(claimsOf(body.access_token)).toMatchObject({
    sid: claimsOf(first).sid,
    amr: ['otp', 'mfa'],
  });
  const told = JSON.stringify([await records.scan(undefined, 99), await sink.events()]);
  for (const text of [secret, body.recovery_codes[0], body.recovery_codes[0].replaceAll('-', '')])
    expect(told).not.toContain(text);

  clock.advance(30);
  const code = totpCode(secret, clock).replace(/^.../, '$& ');
  const login = await post('/auth/totp/verify', { challenge: await challenge(), code }).expect(200);
  expect(login.body).toMatchObject({ user: { id: '1' }, refresh_token: expect.any(String) });
  const token = login.body.access_token;
  expect((await get('/auth/totp', token)).body).toEqual({ enabled: true, recovery_codes_left: 10 });

  expect(await answer(send('delete', '/auth/totp', other))).toBe(STEP_UP);
  expect(await answer(send('delete', '/auth/totp', token))).toBe('204');
  expect(await answer(send('delete', '/auth/totp', token))).toBe('404 not_found');
  await signIn();
  expect((await sink.events()).map(({ type }) => type)).toEqual(
    expect.arrayContaining([
      'totp.setup_started',
      'factor.added',
      'login.challenged',
      'factor.removed',
    ]),
  );
});

describe('a code is good once', () => {
  test("the set-up's code, a used one and an earlier one are refused", async () => {
    const { app, verify } = await enrolled();
    expect(await verify(app.code)).toBe(WRONG);
    const [earlier, code] = [app.next(), app.next()];
    expect([await verify(code), await verify(code), await verify(earlier)]).toEqual([
      '200',
      WRONG,
      WRONG,
    ]);
  });

  test('of requests at once, one wins; different recovery codes all do', async () => {
    const { app, verify, sink } = await enrolled({ throttle: { secondFactor: { limit: 99 } } });
    for (const code of [app.next(), app.recovery[0]])
      expect((await times(4, () => verify(code))).sort()).toEqual(['200', WRONG, WRONG, WRONG]);
    expect(await times(4, (n) => verify(app.recovery[n + 1].toUpperCase()))).toEqual(
      Array(4).fill('200'),
    );
    const used = (await sink.events()).filter(({ type }) => type === 'recovery_code.used');
    expect(used.map(({ left }) => left).sort()).toEqual([5, 6, 7, 8, 9]);
  });

  test('a set-up is confirmed once, and expires', async () => {
    const { post, clock, signIn } = await start();
    const confirm = (secret: string, token: string) =>
      answer(post('/auth/totp/confirm', { code: totpCode(secret, clock) }, token));
    const stale = (await post('/auth/totp/setup', {}, await signIn())).body.secret;
    clock.advance('15m');
    const token = await signIn();
    expect(await confirm(stale, token)).toBe('400 invalid_request');
    const { secret } = (await post('/auth/totp/setup', {}, token)).body;
    const answers = await times(4, () => confirm(secret, token));
    expect(answers.filter((status) => status === '200')).toHaveLength(1);
  });

  test("a challenge outlives a wrong code, and neither its use nor five minutes; it takes no other user's code", async () => {
    const all = await enrolled();
    const { app, post, clock, challenge, signIn } = all;
    const bob = await enrol(all, await signIn(2));
    const send = (challenge: unknown, code: unknown) =>
      answer(post('/auth/totp/verify', { challenge, code }));
    const [one, two] = [await challenge(), await challenge()];
    expect([await send(one, bob.next()), await send(one, bob.recovery[0])]).toEqual([WRONG, WRONG]);
    expect([await send(one, app.next()), await send(one, app.next())]).toEqual(['200', WRONG]);
    clock.advance('5m');
    expect([await send(two, app.next()), await send({}, app.next())]).toEqual([WRONG, WRONG]);
    for (const code of [123456, undefined, ['1'], '1'.repeat(65)])
      expect(await send(await challenge(), code)).toBe('400 invalid_request');
  });
});

test('guesses are counted for the account before the check, whatever the challenge', async () => {
  const { app, verify, clock } = await enrolled();
  const guesses = await times(8, () => verify('wrong'));
  expect(guesses.filter((status) => status === WRONG)).toHaveLength(5);
  expect(await verify(app.next())).toBe('429 rate_limited');
  clock.advance('15m');
  expect(await verify(app.next())).toBe('200');
});

test('an outage is a 503, and uses up no guess', async () => {
  const { app, verify, records } = await enrolled();
  const { get } = records;
  records.get = (kind, id) =>
    kind === 'factor:totp' ? Promise.reject(new Error('down')) : get.call(records, kind, id);
  const code = app.next();
  for (let n = 0; n < 6; n++) expect(await verify(code)).toBe('503 auth_unavailable');
  records.get = get;
  expect(await verify(code)).toBe('200');
});

describe('changing the factor', () => {
  test('needs a recent login and, once there is a factor, a recent use of it', async () => {
    const all = await start();
    const { post, send, clock, signIn, token } = all;
    const tryAll = (bearer?: string) =>
      Promise.all([
        answer(post('/auth/totp/setup', {}, bearer)),
        answer(post('/auth/totp/confirm', { code: '123456' }, bearer)),
        answer(post('/auth/totp/recovery-codes', {}, bearer)),
        answer(send('delete', '/auth/totp', bearer)),
      ]);
    expect(await tryAll()).toEqual(Array(4).fill('401 token_missing'));
    expect(await tryAll(await token({ id: 1 }))).toEqual(Array(4).fill(STEP_UP));
    const withoutFactor = await signIn();
    const app = await enrol(all, await signIn());
    expect(await tryAll(withoutFactor)).toEqual(Array(4).fill(STEP_UP));
    clock.advance(601);
    expect(await tryAll(app.token)).toEqual(Array(4).fill(STEP_UP));
  });

  test('the old app works until the new one is confirmed, and then neither it nor its codes do', async () => {
    const all = await enrolled();
    const { app, post, verify, clock } = all;
    const { secret } = (await post('/auth/totp/setup', {}, app.token)).body;
    expect([await verify(app.next()), await verify(totpCode(secret, clock))]).toEqual([
      '200',
      WRONG,
    ]);
    const next = await enrol(all, app.token);
    expect([
      await verify(next.code),
      await verify(app.next()),
      await verify(app.recovery[0]),
      await verify(next.next()),
    ]).toEqual([WRONG, WRONG, WRONG, '200']);
  });

  test('a confirmation that another has overtaken replaces nothing', async () => {
    const all = await start();
    const { post, clock, signIn, records, verify } = all;
    const [slow, quick] = [await signIn(), await signIn()];
    const { secret } = (await post('/auth/totp/setup', {}, slow)).body;
    const [reached, held, { insert }] = [gate(), gate(), records];
    records.insert = async (record, now) => {
      if (record.kind === 'factor:totp') {
        records.insert = insert;
        reached.open();
        await held.opened;
      }
      return insert.call(records, record, now);
    };
    const late = answer(post('/auth/totp/confirm', { code: totpCode(secret, clock) }, slow));
    await reached.opened;
    const app = await enrol(all, quick);
    held.open();
    expect([await late, await verify(app.next())]).toEqual([STEP_UP, '200']);
  });

  test('new recovery codes end the old ones', async () => {
    const { app, post, verify } = await enrolled();
    const { recovery_codes: codes } = (await post('/auth/totp/recovery-codes', {}, app.token)).body;
    expect(codes).toHaveLength(10);
    expect([await verify(app.recovery[0]), await verify(codes[0])]).toEqual([WRONG, '200']);
  });

  test('the recovery codes are given even if the step-up meets an outage', async () => {
    const store = new MemoryStore();
    const all = await start('express', { store });
    const token = await all.signIn();
    store.rotateSession = () => Promise.reject(new Error('down'));
    const app = await enrol(all, token);
    expect([app.token, await all.verify(app.recovery[0])]).toEqual([undefined, '200']);
  });
});

test("the routes are described in OpenAPI, and an API key opens none of the user's own", async () => {
  const features = [totp({ issuer: 'Shop' }), mailLogin(), apiKeys()];
  const { app, post, send, signIn } = await start('express', {
    features,
    accounts: { deliver() {} },
  });
  const { key } = (await post('/auth/api-keys', { name: 'ci' }, await signIn()).expect(201)).body;
  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  const routes = Object.entries(paths)
    .filter(([path]) => /^\/auth\/(totp|mail|step-up)/.test(path))
    .flatMap(([path, item]) =>
      Object.entries<any>(item).map(([method, { summary }]) => ({ path, method, summary })),
    );
  const refused: string[] = [];
  for (const { path, method, summary } of routes) {
    expect(summary).toEqual(expect.any(String));
    if ((await send(method as 'get', path, key)).status === 403) refused.push(path);
  }
  expect(routes).toHaveLength(11);
  expect(routes.map(({ path }) => path).filter((path) => !refused.includes(path))).toEqual([
    '/auth/totp/verify',
    '/auth/mail/start',
    '/auth/mail/verify',
  ]);
});

test.each(['off', 'refresh', 'all'])('the client, with cookies %s', async (mode) => {
  const { url, clock, accounts } = await start(
    'fastify',
    { users: undefined },
    { AUTH_COOKIES: mode },
  );
  await accounts.create({ email: ANN, password: PASSWORD });
  const { tab, count } = device(url, clock);
  const auth = tab();
  const app = totpClient(auth);
  await auth.login(ANN, PASSWORD);
  const { secret } = await app.setUp();
  await expect(app.confirm('wrong')).rejects.toMatchObject({ errorCode: 'invalid_credentials' });
  expect(count('/auth/refresh')).toBe(0);
  const [recovery] = await app.confirm(totpCode(secret, clock));
  expect(auth.getState().user!.claims.amr).toEqual(['pwd', 'otp', 'mfa']);
  await auth.logout();

  const { body } = await auth.login(ANN, PASSWORD).catch((error) => error);
  expect(body.factors).toEqual(['totp']);
  await app.verify(body.challenge, recovery);
  expect(await app.status()).toEqual({ enabled: true, recoveryCodesLeft: 9 });
  const { sessionId } = auth.getState().user!;
  clock.advance('11m');
  await expect(app.remove()).rejects.toMatchObject({ errorCode: STEP_UP.slice(4) });
  await expect(app.stepUp('wrong')).rejects.toMatchObject({ errorCode: 'invalid_credentials' });
  await app.stepUp(totpCode(secret, clock));
  expect(await app.renewRecoveryCodes()).toHaveLength(10);
  expect(count('/auth/refresh')).toBe(1);
  expect((await auth.refresh()).user!.sessionId).toBe(sessionId);
  await app.remove();
});

test.each([
  [undefined, DATA_KEYS, 'takes its options as an object'],
  [{ issuer: 'a:b' }, DATA_KEYS, 'without a colon'],
  [{ issuer: ' ' }, DATA_KEYS, "needs the app's name"],
  [{ issuer: 'Shop', digits: 8 }, DATA_KEYS, 'has no option "digits"'],
  [{ issuer: 'Shop' }, {}, 'AUTH_DATA_KEYS is needed'],
])('totp(%j) with %j does not start', (options: any, settings, problem) => {
  expect(() => configured(settings, { features: [totp(options)] })).toThrow(problem);
});

test('totpCode says so when the set-up gave no secret', () => {
  expect(() => totpCode(undefined as any)).toThrow('needs the "secret"');
});
