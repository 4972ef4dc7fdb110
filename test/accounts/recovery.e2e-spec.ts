import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { ConflictException } from '@nestjs/common';
import { startTestProvider, type TestProvider, totpCode } from 'nest-gatehouse/testing';
import { startWorld } from '../support/account-world.js';
import { annsWorld, NEW_PASSWORD } from '../support/anns-world.js';
import { answer } from '../support/app.js';
import { ANN, enrol } from '../support/factors.js';
import { outcome, PASSWORD } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

const start = (how = {}) => annsWorld(provider, how);

describe('a passkey that was added before the address was verified', () => {
  test('outlasts a reset, if the link was opened while signed in', async () => {
    const app = await start();
    await app.addPasskey();
    await app.verify(app.ann.token);
    await app.reset();
    expect(await answer(app.logIn(NEW_PASSWORD))).toBe('401 second_factor_required');
    expect(app.notices).toEqual([]);
  });

  test('else goes with an event and a notice', async () => {
    const app = await start();
    await app.addPasskey();
    await app.verify();
    await app.reset();
    expect(await app.sink.events('factor.removed')).toMatchObject([
      { factor: 'passkey', subject: app.ann.id, reason: 'password.reset' },
    ]);
    expect(app.notices).toEqual([
      { email: ANN, userId: app.ann.id, removed: expect.arrayContaining(['passkey']) },
    ]);
  });

  test('cannot be, with credentialsNeedVerifiedEmail', async () => {
    const app = await start({ asGuided: true });
    for (const route of ['passkeys/register/options', 'totp/setup'])
      expect(await answer(app.to(route, {}, app.ann.token))).toBe('403 forbidden');
    await app.verify(app.ann.token);
    await app.addPasskey();
  });
});

describe('recovery codes', () => {
  test('come with a first passkey, have 120 bits, and each opens once', async () => {
    const app = await start();
    const { recovery_codes: codes } = await app.addPasskey();
    expect(codes).toEqual(Array(10).fill(expect.stringMatching(/^([a-z2-7]{4}-){5}[a-z2-7]{4}$/)));
    expect((await app.addPasskey()).recovery_codes).toBeUndefined();
    const recover = async (code: string) =>
      answer(
        app.to('recovery-codes/verify', { challenge: (await app.logIn()).body.challenge, code }),
      );
    expect([await recover(codes[0]), await recover(codes[0])]).toEqual([
      '200',
      '401 invalid_credentials',
    ]);
    expect((await app.get('/auth/recovery-codes', app.ann.token)).body).toEqual({
      recovery_codes_left: 9,
    });
    const renewed = (await app.to('recovery-codes', {}, app.ann.token)).body.recovery_codes;
    expect([await recover(codes[1]), await recover(renewed[0])]).toEqual([
      '401 invalid_credentials',
      '200',
    ]);
  });

  test('stay while any factor does, and go with the last', async () => {
    const app = await start();
    const { token, recovery } = await enrol(app, app.ann.token);
    app.ann.token = token;
    const { passkey } = await app.addPasskey();
    await app.send('delete', '/auth/totp', app.ann.token).expect(204);
    const { challenge } = (await app.logIn()).body;
    await app.to('recovery-codes/verify', { challenge, code: recovery[0] }).expect(200);
    await app.send('delete', `/auth/passkeys/${passkey.id}`, app.ann.token).expect(204);
    expect((await app.stateOf(app.ann.id)).codes).toEqual([]);
    expect(await answer(app.to('recovery-codes', {}, app.ann.token))).toBe('404 not_found');
  });

  test('are not renewed by a session that has not used the factor', async () => {
    const app = await start();
    const early = (await app.logIn()).body.access_token;
    await app.addPasskey();
    expect((await app.to('recovery-codes', {}, early).expect(401)).body.needs).toBe(
      'second_factor',
    );
  });
});

test.each([
  ['a zero-width mark', (code: string) => `\u200b${code.slice(0, 3)}\u2060${code.slice(3)}\ufeff`],
  [
    'typographic hyphens',
    (code: string) => `${code.slice(0, 3)}\u2011${code.slice(3).replaceAll('-', '\u2013')}`,
  ],
  [
    'full-width characters',
    (code: string) => code.replace(/\w/g, (one) => String.fromCharCode(one.charCodeAt(0) + 0xfee0)),
  ],
  [
    'Arabic digits and capitals',
    (code: string) =>
      code.toUpperCase().replace(/\d/g, (digit) => String.fromCharCode(0x660 + Number(digit))),
  ],
])('codes count with %s', async (_, typed) => {
  const app = await start();
  const { next, recovery } = await enrol(app, app.ann.token);
  for (const code of [next(), recovery[0]])
    await app
      .to('totp/verify', { challenge: (await app.logIn()).body.challenge, code: typed(code) })
      .expect(200);
});

test('the entry that was scanned works after the set-up page is reloaded', async () => {
  const app = await start();
  const other = (await app.logIn()).body.access_token;
  const setUp = async (token: string) => (await app.to('totp/setup', {}, token)).body.secret;
  const first = await setUp(other);
  const scanned = await setUp(app.ann.token);
  expect([scanned === first, await setUp(app.ann.token)]).toEqual([false, scanned]);
  await app.to('totp/confirm', { code: totpCode(scanned, app.clock) }, app.ann.token).expect(200);
});

test('after ten minutes, removing the app asks for the factor', async () => {
  const app = await start();
  const { token } = await enrol(app, app.ann.token);
  app.clock.advance('11m');
  expect((await app.send('delete', '/auth/totp', token).expect(401)).body.needs).toBe(
    'second_factor',
  );
});

describe('whichever call to the store or the directory fails, the same request then works', () => {
  type App = Awaited<ReturnType<typeof start>>;
  const PROOFS: Record<string, (app: App) => Promise<() => Promise<[string, object]>>> = {
    async 'a code'(app) {
      const { next } = await enrol(app, app.ann.token);
      return async () => ['totp/verify', { challenge: await challengeOf(app), code: next() }];
    },
    async 'a recovery code'(app) {
      await app.addPasskey();
      return async () => [
        'recovery-codes/verify',
        { challenge: await challengeOf(app), code: (await app.core.recovery.issue(app.ann.id))[0] },
      ];
    },
    'a mailed link': async (app) => async () => {
      await app.to('mail/start', { email: ANN });
      return ['mail/verify', { token: (await app.mail.next()).token }];
    },
  };
  const challengeOf = ({ accounts, ann }: App) =>
    accounts.signIn(ann.id).catch((error) => error.getResponse().challenge);

  test.each(Object.keys(PROOFS))('for %s', async (name) => {
    const app = await start({ ownUsers: true });
    await app.verify(app.ann.token);
    const prepare = await PROOFS[name](app);
    const repeats: string[] = [];
    for (let call = 0, isReached = true; isReached; call++) {
      const [route, body] = await prepare();
      await app.settle();
      app.faults.failsIn = call;
      const first = await answer(app.to(route, body));
      isReached = app.faults.failsIn < 0;
      app.faults.failsIn = undefined;
      if (first !== '200') repeats.push(`${first}, ${await answer(app.to(route, body))}`);
    }
    expect(new Set(repeats)).toEqual(new Set(['503 auth_unavailable, 200']));
  });
});

test('resetFactors lets a user in who has lost everything, and has locked herself out by guessing', async () => {
  const app = await start();
  const { token } = await enrol(app, app.ann.token);
  const guess = async () =>
    answer(
      app.to('totp/verify', {
        challenge: await app.accounts
          .signIn(app.ann.id)
          .catch((error) => error.getResponse().challenge),
        code: '000000',
      }),
    );
  while (!(await guess()).startsWith('429'));
  await app.accounts.resetFactors(app.ann.id);
  await app.get('/auth/me', token).expect(401);
  const { next } = await enrol(app, (await app.logIn().expect(200)).body.access_token);
  await app
    .to('totp/verify', { challenge: (await app.logIn()).body.challenge, code: next() })
    .expect(200);
  expect(app.notices).toMatchObject([{ removed: ['totp'] }]);
});

test("a new user with a reused id has neither the old user's sessions nor her factor", async () => {
  const app = await start({ ownUsers: true });
  const { refresh_token } = (await app.logIn()).body;
  const { token } = await enrol(app, app.ann.token);
  app.rows.length = 0;
  const zoe = { email: 'zoe@example.com', password: PASSWORD };
  const { body } = await app.to('register', zoe).expect(201);
  expect(body.user.id).toBe(app.ann.id);
  await app.get('/auth/me', token).expect(401);
  await app.to('refresh', { refresh_token }).expect(401);
  await app.get('/auth/me', body.access_token).expect(200);
  await app.to('login', zoe).expect(200);
});

test.each([new ConflictException('Orders are open.'), new Error('violates foreign key')])(
  'a deletion that the directory refuses changes nothing: %s',
  async (refusal) => {
    const app = await start({ ownUsers: true });
    const { token } = await enrol(app, app.ann.token);
    const before = await app.stateOf(app.ann.id);
    app.users.deleteAccount = () => Promise.reject(refusal);
    expect((await app.to('account/delete', { password: PASSWORD }, token)).ok).toBe(false);
    expect(await app.stateOf(app.ann.id)).toEqual(before);
    await app.get('/auth/me', token).expect(200);
  },
);

test('an account that was made by mail leaves its address nowhere', async () => {
  const app = await startWorld(provider);
  await app.post('/auth/mail/start', { email: ANN });
  const { body } = await app.post('/auth/mail/verify', { token: (await app.mail.next()).token });
  await app.post('/auth/mail/start', { email: ANN });
  await app.mail.next();
  await app.accounts.delete(body.user.id);
  const left: unknown[] = [];
  for await (const entry of app.core.records.all()) left.push(entry);
  expect(JSON.stringify(left)).not.toContain(ANN);
});

test('revokeAll ends every session and token, and users can log in again at once', async () => {
  const app = await start();
  const [session, minted] = [
    await app.tokens.issue({ id: 'bob' }),
    await app.tokens.mint({ subject: 'job', expiresIn: '1h', operator: 'ops' }),
  ];
  await app.tokens.revokeAll();
  for (const token of [app.ann.token, session.accessToken, minted.accessToken])
    expect(await outcome(app.tokens.verify(token))).toBe('token_revoked');
  expect(await outcome(app.tokens.refresh(session.refreshToken))).toMatch(/^refresh_invalid/);
  await app.get('/auth/me', (await app.logIn()).body.access_token).expect(200);
  expect(await app.sink.events('everyone.revoked')).toHaveLength(1);
});
