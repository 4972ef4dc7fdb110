import { expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { MemoryStore, totpCode } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { answer } from '../support/app.js';
import { directory } from '../support/core.js';
import { DATA_KEYS, enrol, mailbox } from '../support/factors.js';
import { ANN, useSocial } from '../support/social.js';
import { PASSWORD } from '../support/tools.js';

const social = useSocial();
const { email } = ANN;
const NEW = 'another long pass phrase 42';
const EVE = { sub: 'eve' };

async function start(users?: any) {
  const [mail, store] = [mailbox(), new MemoryStore() as any];
  const app = await social.start('express', {
    settings: DATA_KEYS,
    options: {
      store,
      users,
      routes: { register: true, account: true },
      accounts: { deliver: mail.deliver },
      features: [totp({ issuer: 'Shop' }), mailLogin(), apiKeys(), admin({ role: 'admin' })],
    },
  });
  const accounts = app.app.get(AccountService);
  return {
    ...app,
    mail,
    store,
    accounts,
    keys: app.app.get(ApiKeyService),
    register: async (address = email) =>
      (await app.post('/auth/register', { email: address, password: PASSWORD })).body.access_token,
    byPassword: (password = PASSWORD) => app.post('/auth/login', { email, password }),
    async reset() {
      await accounts.requestPasswordReset(email);
      await accounts.resetPassword((await mail.next('password-reset')).token, NEW);
    },
  };
}

/** As SQLite does, it gives the id of the last row again once that is deleted. */
function table(...rows: any[]) {
  const users: any = directory(...rows);
  users.create = (user: any) =>
    users.rows[users.rows.push({ id: users.rows.length + 1, ...user }) - 1];
  users.update = (id: string, changes: any) => Object.assign(users.findById(id), changes);
  return users;
}

/** Runs `work` just before the next call of a method. */
function before(target: any, method: string, work: () => Promise<unknown>) {
  const real = target[method].bind(target);
  target[method] = async (...args: unknown[]) => {
    target[method] = real;
    await work();
    return real(...args);
  };
}

test('a reset ends the links from before a verification, and keeps an authenticator app', async () => {
  const app = await start();
  const eve = await app.register();
  expect((await app.link(eve, EVE)).status).toBeLessThan(300);
  await enrol(app, eve);
  await app.accounts.verifyEmail((await app.mail.next('email-verification')).token);
  expect(await answer(app.login(EVE))).toBe('401 second_factor_required');
  await app.reset();
  expect(await answer(app.login(EVE))).not.toMatch(/^200|second_factor_required/);
  expect(await answer(app.byPassword(NEW))).toBe('401 second_factor_required');
});

test('a claim that fails leaves the second factor before the password', async () => {
  const users = table();
  const app = await start(users);
  await enrol(app, await app.register());
  users.setPasswordHash = () => Promise.reject(new Error('down'));
  await app.post('/auth/mail/start', { email });
  await app.post('/auth/mail/verify', { token: (await app.mail.next()).token }).expect(503);
  expect(await answer(app.byPassword())).toBe('401 second_factor_required');
});

test("a new user inherits no link with a deleted user's id", async () => {
  const users = table();
  const app = await start(users);
  await app.link(await app.register('eve@example.test'), EVE);
  users.rows.pop();
  await app.register();
  expect((await app.login(EVE)).body.user?.email).not.toBe(email);
});

test('a session from before the factor changes no password, and confirms no set-up of another', async () => {
  const app = await start();
  const [ann, thief] = [await app.register(), (await app.byPassword()).body.access_token];
  const { secret } = (await app.post('/auth/totp/setup', {}, thief)).body;
  await app.post('/auth/totp/confirm', { code: totpCode(secret, app.clock) }, ann).expect(400);
  const { token } = await enrol(app, ann);
  const change = (as: string) =>
    answer(
      app.post('/auth/password/change', { current_password: PASSWORD, new_password: NEW }, as),
    );
  expect([await change(thief), await change(token)]).toEqual([
    '401 insufficient_user_authentication',
    '204',
  ]);
});

test('a key that is made during a reset or a disabling does not outlive it', async () => {
  const { accounts, store, keys, post, get, byPassword, reset } = await start();
  const { id } = await accounts.create({ email, password: PASSWORD, emailVerified: true });
  let key = '';
  before(store, 'updateAccount', async () => {
    const token = (await byPassword()).body.access_token;
    ({ key } = (await post('/auth/api-keys', { name: 'stay' }, token).expect(201)).body);
  });
  await reset();
  await get('/auth/me', key).expect(401);
  before(store.records, 'insert', () => accounts.setDisabled(id, true));
  await expect(keys.create(id, { name: 'late' })).rejects.toThrow('disabled');
  expect(await keys.list(id)).toEqual([]);
});

test('a reset wins over a change of address that is being written', async () => {
  const { accounts, store, post, mail, byPassword, reset } = await start();
  const { id } = await accounts.create({ email, password: PASSWORD, emailVerified: true });
  const thief = (await byPassword()).body.access_token;
  await post('/auth/email/change', { email: 'eve@example.test' }, thief);
  const { token } = await mail.next('email-change');
  before(store, 'changeEmail', reset);
  await post('/auth/email/confirm', { token, password: PASSWORD }).expect(400);
  expect(await accounts.findById(id)).toMatchObject({ email, emailVerified: true });
});

test("a key gains neither its owner's new scopes nor their new tenant", async () => {
  const users = table({ id: 'ann', tenant: 'a', claims: { scope: 'read' } });
  const { keys, tokens } = await start(users);
  const [first, second] = [
    await keys.create('ann', { name: '1' }),
    await keys.create('ann', { name: '2' }),
  ];
  users.rows[0].claims = { scope: 'read write' };
  expect((await tokens.verify(first.key)).scopes).toEqual(['read']);
  users.rows[0].tenant = 'b';
  await expect(tokens.verify(second.key)).rejects.toMatchObject({ reason: 'rights_changed' });
});

test("a tenant's administrator learns nothing of other tenants from a list", async () => {
  const users = table({ id: 'ada', roles: ['admin'], tenant: 'a' }, { id: 'bob', tenant: 'b' });
  const { accounts, get } = await start(users);
  const ada = (await accounts.signIn('ada')).accessToken;
  users.listAccounts = () => ({ users: users.rows, next: 'bob@b.test' });
  await get('/auth/admin/users', ada).expect(500);
  users.listAccounts = ({ tenant }: any) => ({
    users: users.rows.filter((row: any) => row.tenant === tenant),
  });
  expect((await get('/auth/admin/users', ada)).body).toMatchObject({ users: [{ id: 'ada' }] });
});

test('the last administrator keeps the role, and can finish a deletion that an outage cut short', async () => {
  const { accounts, store, keys, send } = await start();
  const ada = await accounts.create({ email: 'ada@example.test', roles: ['admin'] });
  await expect(accounts.setRoles(ada.id, [])).rejects.toMatchObject({ reason: 'last_admin' });
  const { id } = await accounts.create({ email });
  await keys.create(id, { name: 'left' });
  await store.records.insert(
    { kind: 'left', id, owner: id, version: '1', expiresAt: 9e15, data: {} },
    0,
  );
  const token = (await accounts.signIn(ada.id)).accessToken;
  before(store, 'deleteAccount', async () =>
    before(store.records, 'list', () => Promise.reject(new Error('down'))),
  );
  await send('delete', `/auth/admin/users/${id}`, token).expect(503);
  await send('delete', `/auth/admin/users/${id}`, token).expect(204);
  expect(await store.records.list(id, '')).toEqual([]);
});
