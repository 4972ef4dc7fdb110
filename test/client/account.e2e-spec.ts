import { expect, test } from '@jest/globals';
import { createAuthClient } from 'nest-gatehouse-client';
import { accountClient } from 'nest-gatehouse-client/account';
import { mailLoginClient } from 'nest-gatehouse-client/mail-login';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { holdOnce, offline } from '../support/client.js';
import { later, PASSWORD, until } from '../support/tools.js';
import { ANN, BOB, openShop } from './shop.js';

const ACCOUNT = '/auth/account';

test.each(['off', 'refresh', 'all'])(
  'with AUTH_COOKIES=%s, each tab has the current account after a change and a reload',
  async (mode) => {
    const { tab, mailed } = await openShop(mode);
    const auth = tab();
    const account = accountClient(auth);
    const { id } = await auth.register(ANN, PASSWORD, { name: 'Ann' });
    const other = tab();
    const first = { id, email: ANN, name: 'Ann', emailVerified: false, hasPassword: true };
    expect((await other.ready()).user).toMatchObject(first);
    expect(other.getState().user).not.toHaveProperty('accountRoute');

    await auth.verifyEmail(await mailed('email-verification'));
    expect(auth.getState().user?.emailVerified).toBe(true);
    await until(() => other.getState().user?.emailVerified);
    await account.changeEmail(BOB);
    await account.confirmEmail(await mailed('email-change'));
    expect(auth.getState().user?.email).toBe(BOB);
    expect(await account.update({ name: 'Bob' })).toEqual(await account.get());
    expect(auth.getState().user?.name).toBe('Bob');
    await account.update({ name: null });
    expect(auth.getState().user?.name).toBeUndefined();
    expect((await tab().ready()).user).toMatchObject({ id, email: BOB, emailVerified: true });
  },
);

test('a refresh that read the account before a verification does not have the last word', async () => {
  const { tab, mailed, hooks } = await openShop();
  const auth = tab();
  await auth.register(ANN, PASSWORD);
  const token = await mailed('email-verification');
  hooks['/auth/email/verify'] = async (send) => {
    const held = holdOnce(hooks, ACCOUNT);
    void auth.refresh();
    await held.reached;
    const response = await send();
    setTimeout(held.release, 50);
    return response;
  };
  await accountClient(auth).verifyEmail(token);
  expect(auth.getState().user?.emailVerified).toBe(true);
});

test.each([[{ register: true }], [{ register: true, account: true, except: ['account'] }]])(
  'an API with the routes %j is never asked for the account',
  async (routes) => {
    const { tab, count, mailed } = await openShop('refresh', { options: { routes } });
    const auth = tab();
    await auth.register(ANN, PASSWORD);
    await auth.verifyEmail(await mailed('email-verification'));
    expect([auth.getState().user?.email, (await tab().ready()).status, count(ACCOUNT)]).toEqual([
      ANN,
      'authenticated',
      0,
    ]);
    expect(await auth.me()).not.toHaveProperty('accountRoute');
  },
);

test("an account that cannot be read, or is someone else's, changes nothing", async () => {
  const { tab, hooks } = await openShop();
  const auth = tab();
  await auth.register(ANN, PASSWORD, { name: 'Ann' });
  for (const fault of [
    offline,
    async () => Response.json({ errorCode: 'token_expired' }, { status: 401 }),
    async () => Response.json({ id: 'bob', email: BOB }),
  ]) {
    hooks[ACCOUNT] = fault;
    expect((await auth.refresh()).user).toMatchObject({ email: ANN, name: 'Ann' });
    expect((await tab().ready()).status).toBe('authenticated');
  }
});

test('sign-up fields and CAPTCHA tokens reach their hooks, and a refusal has its reason', async () => {
  const [actions, signUps]: unknown[][] = [[], []];
  const { tab } = await openShop('refresh', {
    options: {
      features: [mailLogin()],
      accounts: {
        captcha: ({ token, action }) => token === 'human' && actions.push(action) > 0,
        beforeSignUp: ({ email, name, fields }) => void signUps.push({ email, name, fields }),
      },
    },
  });
  const auth = tab();
  const human = { captcha: 'human' };
  await expect(auth.login(ANN, PASSWORD, { captcha: 'bot' })).rejects.toMatchObject({
    reason: 'captcha_failed',
  });
  await auth.register(ANN, PASSWORD, { ...human, name: 'Ann', plan: 'pro', email: BOB });
  await auth.login(ANN, PASSWORD, human);
  await auth.forgotPassword(ANN, human);
  await auth.resendVerification(ANN, human);
  await mailLoginClient(auth).start(ANN, human);
  expect([signUps, actions]).toEqual([
    [{ email: ANN, name: 'Ann', fields: { plan: 'pro' } }],
    ['register', 'login', 'password-reset', 'email-verification', 'mail-login'],
  ]);
});

test("pageUrl returns by a path to the API's origin, and by a URL to any other", () => {
  const returnOf = (baseUrl: string, returnTo?: string) =>
    new URL(createAuthClient({ baseUrl }).pageUrl('sign-in', returnTo)).searchParams.get(
      'returnTo',
    );
  expect(
    createAuthClient({ baseUrl: 'https://api.test/v1', prefix: 'id' }).pageUrl('account'),
  ).toBe('https://api.test/v1/id/ui/account');
  Object.assign(globalThis, { location: new URL('https://shop.test/notes?a=1#top') });
  later(() => Reflect.deleteProperty(globalThis, 'location'));
  expect([
    returnOf('/api'),
    returnOf('/api', '/'),
    returnOf('https://api.test'),
    returnOf('https://api.test', '/cart'),
    returnOf('/api', 'https://shop.test//other.test'),
  ]).toEqual([
    '/notes?a=1',
    '/',
    'https://shop.test/notes?a=1',
    'https://shop.test/cart',
    'https://shop.test//other.test',
  ]);
  location.hash = '#/cart';
  expect(returnOf('/api')).toBe('/notes?a=1#/cart');
});
