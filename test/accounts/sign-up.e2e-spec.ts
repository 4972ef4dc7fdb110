import { describe, expect, jest, test } from '@jest/globals';
import { ForbiddenException } from '@nestjs/common';
import { AccountService } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { totp } from 'nest-gatehouse/totp';
import { ADAPTERS, answer } from '../support/app.js';
import { configured, directory } from '../support/core.js';
import { DATA_KEYS, enrol, mailbox } from '../support/factors.js';
import { ANN, useSocial } from '../support/social.js';
import { PASSWORD } from '../support/tools.js';

const social = useSocial();
const { email } = ANN;

function table() {
  const users: any = directory();
  users.create = jest.fn(
    (user: any) => users.rows[users.rows.push({ id: users.rows.length + 1, ...user }) - 1],
  );
  users.update = (id: string, changes: any) => Object.assign(users.findById(id), changes);
  users.deleteAccount = (id: string) =>
    users.rows.splice(users.rows.indexOf(users.findById(id)), 1);
  return users;
}

async function start(accounts: object = {}, options: object = {}, adapter = 'fastify') {
  const mail = mailbox();
  const app = await social.start(adapter, {
    settings: DATA_KEYS,
    options: {
      routes: { register: true, account: true },
      accounts: { deliver: mail.deliver, ...accounts },
      features: [mailLogin({ signUp: true }), totp({ issuer: 'Shop' }), admin({ role: 'admin' })],
      ...options,
    },
  });
  return {
    ...app,
    mail,
    accounts: app.app.get(AccountService),
    register: (more = {}) => app.post('/auth/register', { email, password: PASSWORD, ...more }),
    rename: (name: unknown, token: string) =>
      app.http.patch('/auth/account').auth(token, { type: 'bearer' }).send({ name }),
  };
}
type App = Awaited<ReturnType<typeof start>>;

describe.each([
  ...ADAPTERS.map((adapter) => [adapter, undefined] as const),
  ['fastify', table] as const,
])('a name, on %s with %p', (adapter, users) => {
  test('goes from sign-up to the login, the mail and the account, and can be changed', async () => {
    const app = await start({}, { users: users?.() }, adapter);
    const name = "Zoë O'Neil <b>";
    const { body } = await app.register({ name: ` ${name} ` }).expect(201);
    const token = body.access_token;
    expect([body.user.name, (await app.mail.next('email-verification')).name]).toEqual([
      name,
      name,
    ]);
    expect((await app.get('/auth/account', token)).body).toEqual({
      ...body.user,
      hasPassword: true,
    });
    expect((await app.rename('Ann', token).expect(200)).body.name).toBe('Ann');
    expect((await app.post('/auth/login', { email, password: PASSWORD })).body.user.name).toBe(
      'Ann',
    );
    expect((await app.rename(null, token).expect(200)).body).not.toHaveProperty('name');
  });
});

test('a name that is no line of text is refused, and changes nothing', async () => {
  const app = await start();
  const wrong = ['a\nb', 'a\0', '\ud800', 'a\u202eb', 'x'.repeat(101), 7, ['Ann']];
  for (const name of wrong)
    expect((await app.register({ name }).expect(400)).body.reason).toBe('name_invalid');
  const { access_token: token } = (await app.register({ name: 'Ann' }).expect(201)).body;
  for (const name of [...wrong, undefined]) await app.rename(name, token).expect(400);
  expect((await app.get('/auth/account', token)).body.name).toBe('Ann');
});

test("a minted token neither reads nor renames the account that has its subject's id", async () => {
  const app = await start();
  const { id: subject } = (await app.register({ name: 'Ann' })).body.user;
  const { accessToken } = await app.tokens.mint({ subject, expiresIn: '1h', operator: 'ops' });
  await app.get('/auth/account', accessToken).expect(404);
  await app.rename('Eve', accessToken).expect(403);
});

test('a directory that drops the name does not pass for one that kept it', async () => {
  const app = await start({}, { users: { ...table(), update: () => undefined } });
  await app.rename('Ann', (await app.register()).body.access_token).expect(500);
});

const WAYS: Record<string, (app: App) => PromiseLike<any>> = {
  password: (app) => app.register({ name: 'Ann', plan: 'pro', captcha: 'x' }),
  async mail(app) {
    await app.post('/auth/mail/start', { email });
    return app.post('/auth/mail/verify', { token: (await app.mail.next()).token });
  },
  social: (app) => app.login({ ...ANN, name: 'Ann' }),
};

describe.each(Object.keys(WAYS))('signing up by %s', (way) => {
  test('passes both hooks, in order, before any verification mail', async () => {
    const [users, seen] = [table(), [] as unknown[]];
    const app: App = await start(
      {
        beforeSignUp: (signUp: any, { ip }: any) => (seen.push([signUp, ip]), { team: 7 }),
        async afterSignUp({ id }: any) {
          await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
          seen.push([id, app.mail.messages.length]);
        },
      },
      { users },
    );
    expect((await WAYS[way](app)).ok).toBe(true);
    const signUp = {
      email,
      ...(way !== 'mail' && { name: 'Ann' }),
      fields: way === 'password' ? { plan: 'pro' } : {},
      way: way === 'social' ? 'test' : way,
    };
    expect(seen).toEqual([
      [signUp, '127.0.0.1'],
      ['1', 0],
    ]);
    expect(users.create.mock.calls).toMatchObject([[{ fields: { team: 7 } }]]);
  });

  test.each([
    ['beforeSignUp', new ForbiddenException('By invitation only.'), 403],
    ['afterSignUp', new Error('the database is down'), 503],
  ])('leaves no account if %s throws, and can be tried again', async (name, error, status) => {
    const hook = jest.fn(async () => undefined).mockRejectedValueOnce(error);
    const app = await start({ [name]: hook });
    expect((await WAYS[way](app)).status).toBe(status);
    expect([await app.accounts.find(email), app.mail.messages]).toEqual([undefined, []]);
    expect((await WAYS[way](app)).ok).toBe(true);
  });
});

test('afterSignUp also removes an account whose create returned only the id', async () => {
  const users = table();
  const create = (user: any) => ({ id: users.create(user).id });
  const afterSignUp = () => Promise.reject(new ForbiddenException());
  const app = await start({ afterSignUp }, { users: { ...users, create } });
  await app.register().expect(403);
  expect(users.rows).toEqual([]);
});

test("a provider's name reaches built-in accounts, but no directory that has not asked for sign-ups", async () => {
  const users = table();
  expect((await WAYS.social(await start())).body.user.name).toBe('Ann');
  await WAYS.social(await start({}, { users }));
  expect(Object.keys(users.rows[0])).not.toContain('name');
});

test('a session that began while afterSignUp ran ends with the account', async () => {
  let token: string | undefined;
  const app: App = await start({
    async afterSignUp() {
      token = (await app.post('/auth/login', { email, password: PASSWORD }).expect(200)).body
        .access_token;
      throw new Error('the database is down');
    },
  });
  await app.register().expect(503);
  expect(await answer(app.get('/auth/me', token))).toBe('401 token_revoked');
});

test("a body's other fields reach no directory by themselves, and a taken address no hook", async () => {
  const [users, beforeSignUp] = [table(), jest.fn()];
  const app = await start({ beforeSignUp }, { users });
  await app
    .register({ roles: ['admin'], fields: { isAdmin: true }, emailVerified: true })
    .expect(201);
  await app.register().expect(409);
  await app.accounts.create({ email: 'bob@example.com' });
  expect(users.rows[0]).toEqual({
    id: 1,
    email,
    passwordHash: expect.any(String),
    roles: [],
    emailVerified: false,
  });
  expect(beforeSignUp).toHaveBeenCalledTimes(1);
});

test('beforeDelete can refuse, and is not asked about the last administrator', async () => {
  const beforeDelete = jest
    .fn(async () => undefined)
    .mockRejectedValueOnce(new ForbiddenException('Orders are open.'));
  const app = await start({ beforeDelete });
  const { id } = await app.accounts.create({ email: 'ada@example.com', roles: ['admin'] });
  await expect(app.accounts.delete(id)).rejects.toThrow('last administrator');
  const { access_token: token, user } = (await app.register()).body;
  expect((await app.post('/auth/account/delete', {}, token).expect(403)).body.message).toBe(
    'Orders are open.',
  );
  await app.post('/auth/account/delete', {}, token).expect(204);
  expect(beforeDelete.mock.calls).toEqual([[user.id], [user.id]]);
});

test('a login page is told the reasons that it can act on, and no others', async () => {
  const app = await start({ requireVerifiedEmail: true });
  const reasonOf = async (route: string, body: object) =>
    (await app.post(`/auth/${route}`, body)).body.reason;
  const login = { email, password: PASSWORD };
  expect(await reasonOf('register', { email, password: 'short' })).toBe('password_too_short');
  await app.register();
  expect(await reasonOf('login', { email, password: 'wrong' })).toBeUndefined();
  expect(await reasonOf('login', login)).toBe('email_unverified');
  const { token } = await app.mail.next('email-verification');
  await app.post('/auth/email/verify', { token }).expect(204);
  for (let visit = 0; visit < 2; visit++)
    expect(await reasonOf('email/verify', { token })).toBe('already_verified');
  expect(await reasonOf('password/reset', { token, password: PASSWORD })).toBe('link_expired');
  const { next } = await enrol(app, (await app.post('/auth/login', login)).body.access_token);
  const { challenge } = (await app.post('/auth/login', login)).body;
  expect(await reasonOf('totp/verify', { challenge, code: '000000' })).toBeUndefined();
  app.clock.advance('6m');
  expect(await reasonOf('totp/verify', { challenge, code: next() })).toBe('challenge_expired');
});

describe('a CAPTCHA', () => {
  const ROUTES = {
    register: 'register',
    login: 'login',
    'password/forgot': 'password-reset',
    'email/resend': 'email-verification',
    'mail/start': 'mail-login',
  };

  test.each(ADAPTERS)('guards each open route, on %s', async (adapter) => {
    const app = await start(
      { captcha: ({ token, action }: any) => token === `solved ${action}` },
      {},
      adapter,
    );
    for (const [route, action] of Object.entries(ROUTES)) {
      const send = (captcha?: unknown) =>
        app.post(`/auth/${route}`, { email, password: PASSWORD, captcha });
      for (const wrong of [undefined, 'guess', [`solved ${action}`]])
        expect((await send(wrong).expect(403)).body.reason).toBe('captcha_failed');
      expect((await send(`solved ${action}`)).ok).toBe(true);
    }
  });

  test.each([
    ['an answer that is not true', async () => ({ success: false }), '403 forbidden'],
    ['an outage', () => Promise.reject(new Error('down')), '503 auth_unavailable'],
  ])('lets nobody pass on %s, and spends no guess', async (_, captcha, expected) => {
    const app = await start({ captcha });
    for (let tries = 0; tries < 7; tries++)
      expect(await answer(app.post('/auth/login', { email, password: PASSWORD }))).toBe(expected);
  });
});

test.each(['beforeSignUp', 'afterSignUp', 'beforeDelete', 'captcha'])(
  '%s must be a function',
  (name) => {
    expect(() => configured({}, { accounts: { [name]: true } })).toThrow(
      `accounts.${name} must be a function`,
    );
  },
);
