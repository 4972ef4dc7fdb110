import { expect, jest, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { totp } from 'nest-gatehouse/totp';
import { ADAPTERS, answer, startApp } from '../../support/app.js';
import { configured } from '../../support/core.js';
import { ANN, DATA_KEYS, enrol, mailbox } from '../../support/factors.js';
import { PASSWORD } from '../../support/tools.js';
import { badges } from './badges.js';

async function start(adapter: string, options: object = {}, passwordless = false) {
  const [mail, notices] = [mailbox(), [] as unknown[]];
  const app = await startApp(adapter, {
    settings: DATA_KEYS,
    options: {
      routes: true,
      accounts: { deliver: mail.deliver, notifyRemoval: (notice) => void notices.push(notice) },
      features: [badges(), totp({ issuer: 'Shop' })],
      ...options,
    },
  });
  const accounts = app.app.get(AccountService);
  const { id } = await accounts.create({
    email: ANN,
    password: passwordless ? undefined : PASSWORD,
  });
  const { accessToken: token } = await accounts.signIn(id);
  const { badge } = (await app.post('/auth/badges', {}, token).expect(201)).body;
  const logIn = () => answer(app.post('/auth/badges/login', { badge }));
  return { ...app, accounts, mail, notices, id, token, logIn };
}

test.each(ADAPTERS)(
  'a new way to log in meets the second factor and a reset, on %s',
  async (adapter) => {
    const app = await start(adapter);
    expect(await app.logIn()).toBe('201');
    await enrol(app, app.token);
    expect(await app.logIn()).toBe('401 second_factor_required');

    await app.accounts.requestPasswordReset(ANN);
    await app.accounts.resetPassword(
      (await app.mail.next('password-reset')).token,
      `${PASSWORD} again`,
    );
    expect(await app.logIn()).toBe('401 invalid_credentials');
    expect(await app.sink.events('credential.removed')).toMatchObject([{ credential: 'badge' }]);
    expect(app.notices).toMatchObject([{ removed: expect.arrayContaining(['badge', 'totp']) }]);
  },
);

test('it counts as the last way to log in', async () => {
  const app = await start('fastify', {}, true);
  expect(await answer(app.send('delete', '/auth/badges', app.token))).toBe('400 invalid_request');
  expect(await app.logIn()).toBe('201');
});

test('an app sets its limit in throttle, but only with the feature', async () => {
  const throttle = { badgePerAddress: { limit: 1 } };
  const app = await start('fastify', { throttle });
  expect([await app.logIn(), await app.logIn()]).toEqual(['201', '429 rate_limited']);
  expect(() => configured({}, { throttle })).toThrow('throttle.badgePerAddress is not one of');
});

test("a feature cannot replace one of the core's limits", () => {
  const feature = { ...badges(), limits: { login: { limit: 1000, window: '1m' } } } as any;
  expect(() => configured({}, { features: [feature] })).toThrow('second throttle rule named login');
});

test("one feature's objection takes back another's consent to a removal", async () => {
  const checkRemoval = jest.fn(async () => undefined).mockRejectedValueOnce(new Error('owner'));
  const close = jest.fn(async () => undefined);
  const app = await start('fastify', {
    features: [admin({ role: 'admin' }), badges({ checkRemoval, close })],
  });
  const [ada, bea] = await Promise.all(
    ['ada', 'bea'].map((name) =>
      app.accounts.create({ email: `${name}@example.com`, roles: ['admin'] }),
    ),
  );
  await expect(app.accounts.delete(ada.id)).rejects.toThrow('owner');
  await app.accounts.delete(bea.id);
  await expect(app.accounts.delete(ada.id)).rejects.toThrow('last administrator');
  await app.close();
  expect(close).toHaveBeenCalledTimes(1);
});
