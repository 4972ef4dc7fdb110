import { describe, expect, test } from '@jest/globals';
import { hashSync } from 'bcryptjs';
import { AccountService } from 'nest-gatehouse';
import { accountClient } from 'nest-gatehouse-client/account';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { device } from '../support/client.js';
import { restorableStore } from '../support/core.js';
import { PASSWORD, until } from '../support/tools.js';

const [OLD, NEW] = ['ann@example.com', 'new@example.com'];
const passwordHash = hashSync(PASSWORD, 4);
const STEP_UP = '401 insufficient_user_authentication';

async function start(
  adapter = 'express',
  { settings = {}, accounts: more = {}, ...options }: any = {},
) {
  const messages: any[] = [];
  const deliver = (message: any) => messages.push(message);
  const app = await startApp(adapter, {
    settings,
    options: {
      routes: { account: true },
      accounts: { deliver, upgradeHashes: false, ...more },
      ...options,
    },
  });
  const accounts = app.app.get(AccountService);
  const { id } = await accounts.create({ email: OLD, passwordHash });
  const mail = async (purpose: string) => {
    const index = () => messages.findIndex((message) => message.purpose === purpose);
    await until(() => index() >= 0);
    return messages.splice(index(), 1)[0];
  };
  const { accessToken: token } = await accounts.login(OLD, PASSWORD);
  const call = (route: string, body?: object, bearer?: string) =>
    answer(app.post(`/auth/${route}`, body, bearer));
  const changeLink = async (email = NEW, bearer = token) => {
    expect(await call('email/change', { email }, bearer)).toBe('202');
    return (await mail('email-change')).token;
  };
  return { ...app, accounts, id, token, messages, mail, call, changeLink };
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('deleting takes a recent login or the password', async () => {
    const { call, token, clock, accounts, id, get, tokens } = await start(adapter);
    expect(await call('account/delete')).toBe('401 token_missing');
    expect(await call('account/delete', {}, (await tokens.issue({ id })).accessToken)).toBe(
      STEP_UP,
    );
    clock.advance('11m');
    expect(await call('account/delete', undefined, token)).toBe(STEP_UP);
    expect(await call('account/delete', { password: 'wrong' }, token)).toBe(
      '401 invalid_credentials',
    );
    expect(await accounts.findById(id)).toBeDefined();
    expect(await call('account/delete', { password: PASSWORD }, token)).toBe('204');
    expect(await accounts.findById(id)).toBeUndefined();
    expect(await answer(get('/auth/me', token))).toBe('401 token_revoked');
  });

  test('a new address is proven by mail, and the old one is told', async () => {
    const { call, token, mail, accounts, id } = await start(adapter);
    await call('password/forgot', { email: OLD });
    const reset = await mail('password-reset');
    expect(await call('email/change', { email: 'New@example.com' }, token)).toBe('202');
    const link = await mail('email-change');
    expect(link.email).toBe(NEW);
    const notice = { email: OLD, newEmail: NEW, token: '' };
    expect(await mail('email-change-requested')).toMatchObject(notice);
    expect(await accounts.findById(id)).toMatchObject({ email: OLD });
    const stranger = await accounts.signIn(
      (await accounts.create({ email: 'eve@example.com' })).id,
    );
    for (const bearer of [undefined, stranger.accessToken])
      expect(await call('email/confirm', { token: link.token }, bearer)).toBe('403 forbidden');
    expect(await call('email/confirm', { token: link.token }, token)).toBe('204');
    expect(await accounts.findById(id)).toMatchObject({ email: NEW, emailVerified: true });
    expect(await mail('email-changed')).toMatchObject(notice);
    expect(await call('email/confirm', { token: link.token }, token)).toBe('400 invalid_request');
    expect(await call('password/reset', { token: reset.token, password: PASSWORD })).toBe(
      '400 invalid_request',
    );
  });

  test('with verificationNeedsLogin, the link alone verifies nothing', async () => {
    const { call, token, mail, accounts, id } = await start(adapter, {
      accounts: { verificationNeedsLogin: true },
    });
    await call('email/resend', { email: OLD });
    const link = { token: (await mail('email-verification')).token };
    expect(await call('email/verify', link)).toBe('403 forbidden');
    expect(await call('email/verify', { ...link, userId: id })).toBe('403 forbidden');
    expect(await call('email/verify', { ...link, password: 'wrong' })).toBe(
      '401 invalid_credentials',
    );
    expect(await accounts.findById(id)).toMatchObject({ emailVerified: false });
    const [body, bearer] =
      adapter === 'express' ? [link, token] : [{ ...link, password: PASSWORD }];
    expect(await call('email/verify', body, bearer)).toBe('204');
    expect(await accounts.findById(id)).toMatchObject({ emailVerified: true });
  });
});

test('a taken address gets the same answer and notice, and no mail', async () => {
  const { call, token, mail, messages, accounts, changeLink } = await start();
  await accounts.create({ email: 'bob@example.com' });
  expect(await call('email/change', { email: 'bob@example.com' }, token)).toBe('202');
  expect(await mail('email-change-requested')).toMatchObject({ newEmail: 'bob@example.com' });
  const link = await changeLink();
  expect(messages.map(({ email }) => email)).toEqual([OLD]);
  await accounts.create({ email: NEW });
  expect(await call('email/confirm', { token: link }, token)).toBe('409 account_exists');
});

test('a pending change cannot be altered, and dies with a reset, a logout everywhere or an hour', async () => {
  const { call, mail, accounts, id, changeLink, clock, tokens } = await start();
  const confirm = (token: string) => call('email/confirm', { token, password: PASSWORD });
  const link = await changeLink();
  const forged = link.slice(0, 43) + Buffer.from('["eve@example.com",0]').toString('base64url');
  expect(await confirm(forged)).toBe('400 invalid_request');
  await call('password/forgot', { email: OLD });
  await accounts.resetPassword((await mail('password-reset')).token, PASSWORD);
  expect(await confirm(link)).toBe('400 invalid_request');
  for (const end of [() => tokens.revokeUser(id), () => clock.advance('60m'), undefined]) {
    const next = await changeLink(NEW, (await accounts.signIn(id)).accessToken);
    await end?.();
    expect(await confirm(next)).toBe(end ? '400 invalid_request' : '204');
  }
});

test('a mail code dies with the address that it went to', async () => {
  const { call, token, mail, changeLink } = await start('express', { features: [mailLogin()] });
  await call('mail/start', { email: OLD });
  const sent = await mail('login');
  expect(await call('email/confirm', { token: await changeLink() }, token)).toBe('204');
  for (const body of [
    { email: OLD, code: sent.code },
    { email: NEW, code: sent.code },
    { token: sent.token },
  ])
    expect(await call('mail/verify', body)).toBe('401 invalid_credentials');
  await call('mail/start', { email: NEW });
  expect(await call('mail/verify', { token: (await mail('login')).token })).toBe('200');
});

test('a first password takes a recent login, and replaces none', async () => {
  const { call, token, accounts, clock } = await start();
  const body = { password: 'a first password at last' };
  expect(await call('password/set', body, token)).toBe('400 invalid_request');
  const { id } = await accounts.create({ email: NEW });
  const stale = await accounts.signIn(id);
  clock.advance('11m');
  expect(await call('password/set', body, stale.accessToken)).toBe(STEP_UP);
  expect(await call('password/set', body, (await accounts.signIn(id)).accessToken)).toBe('204');
  expect(await call('login', { email: NEW, ...body })).toBe('200');
});

test('it works on a store without records, for users of the app’s own', async () => {
  const rows = new Map<string, any>();
  const users = {
    findById: (id: string) => rows.get(id),
    findByLogin: (email: string) => [...rows.values()].find((row) => row.email === email),
    create: (user: any) => rows.set('1', { ...user, id: 1 }).get('1'),
    changeAccountEmail: (id: string, email: string) => Object.assign(rows.get(id), { email }),
    deleteAccount: (id: string) => rows.delete(id),
  };
  const { call, token, changeLink } = await start('express', {
    users,
    store: restorableStore().store,
  });
  expect(await call('email/confirm', { token: await changeLink() }, token)).toBe('204');
  expect(rows.get('1').email).toBe(NEW);
  expect(await call('step-up', { password: PASSWORD }, token)).toBe('200');
  expect(await call('account/delete', {}, token)).toBe('204');
  expect(rows.size).toBe(0);
});

test('the routes are there only when asked for', async () => {
  const { call, token } = await start('express', { routes: true });
  for (const route of [
    'account/delete',
    'email/change',
    'email/confirm',
    'password/set',
    'step-up',
  ])
    expect(await call(route, {}, token)).toBe('404');
});

test.each(['none', 'all'])('the client does it all with AUTH_COOKIES=%s', async (mode) => {
  const settings = mode === 'all' ? { AUTH_COOKIES: mode, AUTH_COOKIE_SECURE: 'false' } : {};
  const { url, clock, mail, accounts, id } = await start('express', { settings });
  const browser = device(url, clock);
  const auth = browser.tab();
  const account = accountClient(auth);
  await auth.login(OLD, PASSWORD);
  await account.changeEmail(NEW);
  await account.confirmEmail((await mail('email-change')).token);
  expect(await accounts.findById(id)).toMatchObject({ email: NEW });
  await account.deleteAccount(PASSWORD);
  expect([auth.getState().status, browser.jar.header()]).toEqual(['anonymous', '']);
  expect(await accounts.findById(id)).toBeUndefined();
});
