import { describe, expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { TestAuthenticator } from 'nest-gatehouse/testing';
import { answer } from '../../support/app.js';
import { directory } from '../../support/core.js';
import { ORIGIN, withPasskeys } from '../../support/passkeys.js';
import { ANN, EVE, useSocial } from '../../support/social.js';
import { PASSWORD, until } from '../../support/tools.js';

const { start } = useSocial();
const UNVERIFIED = { ...ANN, email_verified: false };
type App = Awaited<ReturnType<typeof start>>;

const isVerified = async ({ app }: App) =>
  (await app.get(AccountService).find(ANN.email))!.emailVerified;
async function addPasskey(app: App, token: string) {
  const { body } = await app.post('/auth/passkeys/register/options', {}, token);
  const credential = new TestAuthenticator(ORIGIN).create(body);
  return (await app.post('/auth/passkeys/register', { credential }, token).expect(201)).body;
}

describe('an address that the provider verifies later', () => {
  test('verifies the account, ends its earlier sessions, and a reset then keeps the link', async () => {
    const mails: any[] = [];
    const app = await start('express', {
      options: { accounts: { deliver: (mail) => mails.push(mail) } },
    });
    const before = (await app.login(UNVERIFIED)).body;
    const { body } = await app.login({ ...ANN, email: 'ANN@example.test' });
    expect(body.user).toMatchObject({ id: before.user.id, emailVerified: true });
    expect(await answer(app.get('/auth/me', before.access_token))).toBe('401 token_revoked');
    await app.login();
    expect(await answer(app.get('/auth/me', body.access_token))).toBe('200');
    expect((await app.sink.events()).filter(({ type }) => type === 'email.verified')).toMatchObject(
      [{ provider: 'test' }],
    );
    await app.post('/auth/password/forgot', { email: ANN.email });
    const { token } = await until(() => mails.find(({ purpose }) => purpose === 'password-reset'));
    await app.post('/auth/password/reset', { token, password: PASSWORD }).expect(204);
    expect((await app.login(UNVERIFIED)).body.user).toEqual(body.user);
  });

  test('lets the user into an app that needs a verified address', async () => {
    const accounts = { requireVerifiedEmail: true, deliver() {} };
    const app = await start('express', { options: { accounts } });
    expect(await answer(app.login(UNVERIFIED))).toBe('403 forbidden');
    expect(await answer(app.login())).toBe('200');
  });

  test("must be the account's own, and no look-alike of it", async () => {
    const app = await start();
    await app.login({ ...UNVERIFIED, email: 'boss@example.test' });
    for (const email of [EVE.email, 'boſs@example.test', undefined])
      expect(
        (await app.login({ ...ANN, email, email_verified: true })).body.user.emailVerified,
      ).toBe(false);
  });

  test.each<[string, (app: App, token: string) => Promise<unknown>]>([
    [
      'a password',
      (app, token) => app.post('/auth/password/set', { password: PASSWORD }, token).expect(204),
    ],
    ['another link', (app, token) => app.link(token, EVE, 'other')],
    ['a passkey', addPasskey],
    [
      'an API key',
      (app, token) =>
        app.post('/auth/api-keys', { name: 'Mine', expires_in: 3600 }, token).expect(201),
    ],
  ])('does not verify an account with %s, which may be a stranger’s', async (_, add) => {
    const app = await start('express', {
      options: {
        routes: { register: true, account: true },
        features: [...withPasskeys(), apiKeys()],
      },
    });
    await add(app, (await app.login(UNVERIFIED)).body.access_token);
    const { access_token: token } = (await app.login()).body;
    if (token) expect(await answer(app.link(token, ANN))).toBe('201');
    expect(await isVerified(app)).toBe(false);
  });

  test('does not verify an account that gets a password meanwhile', async () => {
    const table = directory();
    let reads = 0;
    const users = {
      ...table,
      create: (user: object) => table.rows[table.rows.push({ ...user, id: 1 }) - 1],
      update: (_: string, changes: object) => void Object.assign(table.rows[0], changes),
      findById(id: string) {
        const row = { ...table.findById(id) };
        // The second read of a login is the one that the first check goes by.
        if (--reads === 0) table.rows[0].passwordHash = 'added';
        return row;
      },
    };
    const app = await start('express', { options: { users } });
    await app.login(UNVERIFIED);
    const proof = await app.prove();
    reads = 2;
    await app.post('/auth/social/login', proof);
    expect(table.rows).toMatchObject([{ passwordHash: 'added', emailVerified: false }]);
  });

  test('verifies at a link, in a session that has shown a password or a factor', async () => {
    const app = await start();
    const credentials = { email: ANN.email, password: PASSWORD };
    const token = (await app.post('/auth/register', credentials)).body.access_token;
    await app.link(token, UNVERIFIED);
    await app.login();
    expect(await isVerified(app)).toBe(false);
    await app.link(token, ANN, 'other');
    expect(await isVerified(app)).toBe(true);
    expect(await answer(app.get('/auth/me', token))).toBe('200');
    expect(await answer(app.post('/auth/login', credentials))).toBe('200');

    const other = await start('express', { options: { features: withPasskeys() } });
    const added = await addPasskey(other, (await other.login(UNVERIFIED)).body.access_token);
    expect(await answer(other.link(added.access_token, ANN))).toBe('201');
    expect(await isVerified(other)).toBe(true);
  });
});

test('a new address at the provider shows on the link, and leaves the account as it is', async () => {
  const app = await start();
  const { access_token: token, user } = (await app.login()).body;
  const [link] = (await app.get('/auth/social/links', token)).body;
  for (const email of ['new@example.test', undefined]) {
    expect((await app.login({ ...ANN, email })).body.user).toEqual(user);
    expect((await app.get('/auth/social/links', token)).body).toEqual([
      { ...link, email: 'new@example.test' },
    ]);
  }
  expect((await app.link(token, ANN)).body).toEqual(link);
});
