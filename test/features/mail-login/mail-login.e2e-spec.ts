import { describe, expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { mailLoginClient } from 'nest-gatehouse-client/mail-login';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { MemoryStore } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { AuthLifecycle } from '../../../libs/auth/src/module/auth-lifecycle.js';
import { ADAPTERS, answer, startApp } from '../../support/app.js';
import { device } from '../../support/client.js';
import { configured, directory } from '../../support/core.js';
import { ANN, claimsOf, DATA_KEYS, enrol, mailbox } from '../../support/factors.js';
import { gate, keyPair, OTHER_SECRET, PASSWORD, pem, times } from '../../support/tools.js';

const WRONG = '401 invalid_credentials';
const [BOB, NOBODY] = ['bob@example.com', 'nobody@example.com'];
const BUILT_IN = { users: undefined };

async function start({ adapter = 'express', feature = {}, options = {}, settings = {} } = {}) {
  const { rows, findByLogin, findById } = directory({ id: 1, email: ANN }, { id: 2, email: BOB });
  const [mail, users] = [mailbox(), { findByLogin, findById } as any];
  const app = await startApp(adapter, {
    settings,
    options: {
      routes: { register: true },
      features: [mailLogin(feature)],
      accounts: { deliver: mail.deliver, defaultRoles: ['member'] },
      users,
      ...options,
    },
  });
  const { core } = app.app.get(AuthLifecycle);
  return {
    ...app,
    core,
    rows,
    users,
    mail,
    accounts: app.app.get(AccountService),
    ask: async (email = ANN) => (
      await app.post('/auth/mail/start', { email }).expect(202),
      mail.next()
    ),
    verify: (body: object) => answer(app.post('/auth/mail/verify', body)),
  };
}

test.each(ADAPTERS)('a mail signs in once, by its link or its code, on %s', async (adapter) => {
  const { ask, verify, post, get, clock, sink } = await start({ adapter });
  const first = await ask(' Ann@Example.com');
  expect(first).toEqual({
    purpose: 'login',
    email: ANN,
    userId: '1',
    token: expect.stringMatching(/^[\w-]{43}$/),
    code: expect.stringMatching(/^\d{6}$/),
    expiresAt: new Date(clock.now() + 600_000),
  });
  const { token, code } = first;
  await get(`/auth/mail/verify?token=${token}`).expect(404);
  const { body } = await post('/auth/mail/verify', { token }).expect(200);
  expect(claimsOf(body.access_token)).toMatchObject({ sub: '1', amr: ['email'] });
  expect([await verify({ token }), await verify({ email: ANN, code })]).toEqual([WRONG, WRONG]);

  const second = await ask();
  expect(await verify({ email: BOB, code: second.code })).toBe(WRONG);
  const answers = await times(4, (n) =>
    verify(n % 2 ? { token: second.token } : { email: 'ANN@example.com', code: second.code }),
  );
  expect(answers.sort()).toEqual(['200', WRONG, WRONG, WRONG]);
  expect(JSON.stringify(await sink.events())).not.toContain(token);
});

test('a mail dies with a newer one, with time, and with the address', async () => {
  const { ask, verify, clock, rows } = await start({ feature: { lifetime: '2m' } });
  const [old, late] = [await ask(), await ask()];
  expect(await verify({ token: old.token })).toBe(WRONG);
  clock.advance('2m');
  expect(await verify({ token: late.token })).toBe(WRONG);
  const [link, code] = [await ask(), await ask(BOB)];
  [rows[0].email, rows[1].email] = [BOB, ANN];
  expect([
    await verify({ token: link.token }),
    await verify({ email: BOB, code: code.code }),
  ]).toEqual([WRONG, WRONG]);
});

describe('whether an address is known', () => {
  test('shows in no answer, limit included', async () => {
    const { post, mail, rows, core } = await start();
    rows[1].disabled = true;
    const seen = [];
    for (const email of [ANN, BOB, NOBODY]) {
      const answers = [];
      for (let n = 0; n < 17; n++) {
        const [path, more] = n < 6 ? ['start', {}] : ['verify', { code: 'wrong' }];
        const { status, text, headers } = await post(`/auth/mail/${path}`, { email, ...more });
        answers.push([status, text, headers['retry-after']]);
      }
      seen.push(answers);
    }
    expect(seen[0].map(([status]) => status)).toEqual([
      ...Array(5).fill(202),
      429,
      ...Array(10).fill(401),
      429,
    ]);
    expect(seen.slice(1)).toEqual([seen[0], seen[0]]);
    await core.outbox.flush();
    expect(new Set(mail.messages.map(({ email }) => email))).toEqual(new Set([ANN]));
  });

  test('is not looked up before the answer', async () => {
    const { post, verify, users, mail } = await start();
    const [held, { findByLogin }] = [gate(), users];
    users.findByLogin = (login: string) => held.opened.then(() => findByLogin(login));
    await post('/auth/mail/start', { email: ANN }).expect(202);
    expect(await verify({ email: ANN, code: 'wrong' })).toBe(WRONG);
    held.open();
    expect((await mail.next()).email).toBe(ANN);
  });
});

describe('guessing', () => {
  test('new mails bring no new guesses, and the link still works', async () => {
    const { ask, verify } = await start();
    for (let mails = 0; mails < 2; mails++) {
      await ask();
      expect(await times(5, () => verify({ email: ANN, code: 'wrong' }))).toEqual(
        Array(5).fill(WRONG),
      );
    }
    const { code, token } = await ask();
    expect([await verify({ email: ANN, code }), await verify({ token })]).toEqual([
      '429 rate_limited',
      '200',
    ]);
  });

  test('a day has thirty guesses', async () => {
    const { ask, verify, clock } = await start();
    for (let hours = 0; hours < 3; hours++) {
      expect(await times(10, () => verify({ email: ANN, code: 'wrong' }))).toEqual(
        Array(10).fill(WRONG),
      );
      clock.advance('1h');
    }
    expect(await verify({ email: ANN, code: (await ask()).code })).toBe('429 rate_limited');
  });

  test('spellings that the database takes for one user bring no more guesses or mails', async () => {
    const { ask, post, verify, users, rows, mail, core } = await start();
    users.findByLogin = () => rows[0];
    const { code, email } = await ask('änn@example.com');
    expect([email, await verify({ email: 'änn@example.com', code })]).toEqual([ANN, WRONG]);
    expect(await verify({ email, code })).toBe('200');
    for (let n = 0; n < 8; n++) {
      await post('/auth/mail/start', { email: `ann+${n}@example.com` }).expect(202);
      await core.outbox.flush();
    }
    expect(mail.messages).toHaveLength(4);
  });

  const signingKey = () => ({ JWT_SECRET: '', JWT_PRIVATE_KEY: pem(keyPair('ES256').privateKey) });
  const sameKey = signingKey();
  test.each([
    ['another secret', {}, { JWT_SECRET: OTHER_SECRET }, WRONG],
    ['another private key', signingKey(), signingKey(), WRONG],
    ['the same private key', sameKey, sameKey, '200'],
    ['no data key', DATA_KEYS, {}, WRONG],
    [
      'the data key in second place',
      DATA_KEYS,
      { AUTH_DATA_KEYS: `${[...OTHER_SECRET].reverse().join('')},${OTHER_SECRET}` },
      '200',
    ],
  ])('the store alone cannot check a code: with %s', async (_, own, others, expected) => {
    const store = new MemoryStore();
    const one = await start({ options: { store }, settings: own });
    const two = await start({ options: { store, clock: one.clock }, settings: others });
    const { code, token } = await one.ask();
    const copy = JSON.stringify(await store.records.scan(undefined, 99));
    for (const text of [`"${code}"`, token]) expect(copy).not.toContain(text);
    expect(await two.verify({ email: ANN, code })).toBe(expected);
  });
});

test('bad input is a 400, and spends nothing', async () => {
  const { ask, post, verify } = await start();
  const { token, code } = await ask();
  for (const email of [undefined, 7, 'ann', `${ANN}, ${BOB}`, `${ANN}\r\nBcc: x`])
    expect(await answer(post('/auth/mail/start', { email }))).toBe('400 invalid_request');
  for (const body of [
    {},
    { code },
    { email: ANN, code: 123456 },
    { token: [token] },
    { token, code },
    { token: token.repeat(2) },
  ])
    expect(await verify(body)).toBe('400 invalid_request');
  expect(await verify({ email: ANN, code: code!.replace(/^.../, '$& ') })).toBe('200');
});

describe('accounts', () => {
  test('a table that keeps capitals, and whose findById gives only the id, will do', async () => {
    const { ask, verify, users, rows } = await start();
    Object.assign(rows[0], { email: 'Ann@Example.com', passwordHash: 'x' });
    users.findById = (id: string) => ({ id });
    const { email, code } = await ask('Ann@Example.com');
    expect([email, await verify({ email: ANN, code })]).toEqual(['Ann@Example.com', '200']);
  });

  test("an unverified one is claimed: the stranger's password, factor and session end", async () => {
    const features = [mailLogin({ signUp: true }), totp({ issuer: 'Shop' })];
    const all = await start({ options: { ...BUILT_IN, features }, settings: DATA_KEYS });
    const { post, get, ask } = all;
    const { token } = await ask();
    const eve = await post('/auth/register', { email: ANN, password: PASSWORD });
    await enrol(all, eve.body.access_token);
    const { body } = await post('/auth/mail/verify', { token }).expect(200);
    expect(body.user).toMatchObject({ id: eve.body.user.id, emailVerified: true });
    expect([
      await answer(get('/auth/me', body.access_token)),
      await answer(get('/auth/me', eve.body.access_token)),
      await answer(post('/auth/login', { email: ANN, password: PASSWORD })),
    ]).toEqual(['200', '401 token_revoked', WRONG]);
  });

  test('with signUp, one is made when the mail is used, and not before', async () => {
    const { post, ask, accounts } = await start({ options: BUILT_IN, feature: { signUp: true } });
    const { userId, code } = await ask();
    expect([userId, await accounts.find(ANN)]).toEqual(['', undefined]);
    const { body } = await post('/auth/mail/verify', { email: ANN, code }).expect(200);
    expect(body.user).toMatchObject({ email: ANN, roles: ['member'], emailVerified: true });
    expect((await ask()).userId).toBe(body.user.id);
  });

  test('signUp with a directory that cannot create sends nothing, and says why', async () => {
    const { post, mail, sink, core } = await start({ feature: { signUp: true } });
    await post('/auth/mail/start', { email: NOBODY }).expect(202);
    await core.outbox.flush();
    expect(mail.messages).toEqual([]);
    expect((await sink.events()).find(({ type }) => type === 'message.failed')!.detail).toMatch(
      'no create()',
    );
  });

  test('an address counts as a way in, unless it is unproven', async () => {
    const { openFeatures } = (await start()).core;
    const count = (user: any) => openFeatures.countWays(user);
    const users = [{ email: ANN }, { email: ANN, emailVerified: false }, { email: null }];
    expect(await Promise.all(users.map((user) => count({ id: '1', ...user })))).toEqual([1, 0, 0]);
  });
});

describe('as a step-up', () => {
  test("it takes only the caller's own mail, and claims nothing", async () => {
    const { ask, post, verify, accounts, rows, clock } = await start();
    rows[0].emailVerified = false;
    const { accessToken, sessionId } = await accounts.signIn(1);
    clock.advance('5m');
    const stepUp = (body: object) => post('/auth/mail/step-up', body, accessToken);
    const bobs = await ask(BOB);
    expect(await answer(stepUp({ token: bobs.token }))).toBe(WRONG);
    expect(await verify({ token: bobs.token })).toBe('200');
    const { token } = await ask();
    expect(await answer(post('/auth/mail/step-up', { token }))).toBe('401 token_missing');
    const { body } = await stepUp({ token }).expect(200);
    expect(claimsOf(body.access_token)).toMatchObject({
      sid: sessionId,
      auth_time: clock.now() / 1000,
    });
    expect(await answer(stepUp({ token }))).toBe(WRONG);
  });

  test.each(['off', 'refresh', 'all'])('through the client, with cookies %s', async (mode) => {
    const { url, clock, mail } = await start({ settings: { AUTH_COOKIES: mode } });
    const auth = device(url, clock).tab();
    const client = mailLoginClient(auth);
    await client.start(BOB);
    expect((await client.verifyLink((await mail.next()).token)).id).toBe('2');
    await client.start(ANN);
    expect((await client.verifyCode(ANN, (await mail.next()).code!)).id).toBe('1');
    const { sessionId } = auth.getState().user!;
    clock.advance('11m');
    await client.startStepUp();
    await client.stepUp({ code: (await mail.next()).code! });
    const expected = { sessionId, claims: { auth_time: clock.now() / 1000 } };
    expect(auth.getState().user).toMatchObject(expected);
    expect((await auth.refresh()).user).toMatchObject(expected);
  });
});

test.each([
  [{}, {}, 'needs accounts.deliver'],
  [{ signup: true }, mailbox(), 'has no option "signup"'],
  [{ signUp: 'false' }, mailbox(), 'must be true or false'],
  [{ lifetime: '2h' }, mailbox(), "from '1m' to '1h'"],
  [{ lifetime: 'soon' }, mailbox(), "from '1m' to '1h'"],
])('mailLogin(%j) does not start', (options: any, { deliver }: any, problem) => {
  expect(() => configured({}, { accounts: { deliver }, features: [mailLogin(options)] })).toThrow(
    problem,
  );
});

test('a sign-up by mail that races with one under the other spelling of its domain makes no second account', async () => {
  const store = new MemoryStore();
  const { ask, verify, accounts } = await start({
    feature: { signUp: true },
    options: { ...BUILT_IN, store },
  });
  const { code } = await ask('ada@bücher.example');
  const createAccount = store.createAccount.bind(store);
  let raced;
  store.createAccount = async (account) => {
    store.createAccount = createAccount;
    raced = await verify({ email: 'ada@bücher.example', code });
    return createAccount(account);
  };
  await accounts.create({ email: 'ada@xn--bcher-kva.example' });
  expect([raced, (await accounts.list()).users.length]).toEqual([WRONG, 1]);
});
