import { describe, expect, test } from '@jest/globals';
import { hashSync } from 'bcryptjs';
import {
  directory,
  faultyStore,
  openCore,
  restorableStore,
} from '../../../../test/support/core.js';
import { outcome, PASSWORD, until } from '../../../../test/support/tools.js';
import { parseLogin } from './users/logins.js';

const EMAIL = 'ann@example.com';
const passwordHash = hashSync(PASSWORD, 4);

async function open(options: any = {}) {
  const messages: any[] = [];
  const deliver = (message: any) => messages.push(message);
  const opened = await openCore({}, { ...options, accounts: { deliver, upgradeHashes: false } });
  const { core, accounts } = opened;
  return {
    ...opened,
    resetToken: async (email = EMAIL) => {
      await accounts.requestPasswordReset(email);
      return (await until(() => messages.shift())).token;
    },
    equip: async (owner: string) => {
      for (const kind of ['factor:totp', 'link', 'api-key'])
        await core.records.insert({ kind, id: owner, owner, data: {} });
    },
    kinds: async (owner: string) => (await core.records.list(owner, '')).map(({ kind }) => kind),
  };
}

describe('an address that was never proven', () => {
  test.each<[unknown, boolean]>([
    [false, false],
    [null, false],
    [0, false],
    [true, true],
    [undefined, true],
  ])('with emailVerified %p, a reset keeps factors and links: %p', async (emailVerified, keeps) => {
    const users = directory({ id: 1, email: EMAIL, passwordHash, emailVerified });
    const { accounts, tokens, equip, kinds, resetToken } = await open({ users });
    const eve = await accounts.login(EMAIL, PASSWORD);
    await equip('1');
    await accounts.resetPassword(await resetToken(), 'the true owner has come');
    expect((await kinds('1')).filter((kind) => kind !== 'api-key').sort()).toEqual(
      keeps ? ['factor:totp', 'link'] : [],
    );
    if (!keeps) expect(await kinds('1')).toEqual([]);
    expect(await outcome(tokens.verify(eve.accessToken))).toMatch(/^token_revoked/);
    expect(await outcome(accounts.login(EMAIL, PASSWORD))).toMatch(/wrong_password/);
  });

  test('a claim by mail ends the password too', async () => {
    const { core, accounts, tokens, equip, kinds } = await open();
    const { id } = await accounts.create({ email: EMAIL, passwordHash });
    const eve = await accounts.login(EMAIL, PASSWORD);
    await equip(id);
    await core.voiding.claim((await core.users.findWithHash(id))!);
    expect(await kinds(id)).toEqual([]);
    expect(await outcome(tokens.refresh(eve.refreshToken))).toMatch(/^refresh_invalid/);
    expect(await outcome(accounts.login(EMAIL, PASSWORD))).toMatch(/no_password/);
  });
});

describe('a domain with two spellings', () => {
  const SPELLINGS = ['ada@bücher.example', 'ada@xn--bcher-kva.example'];

  test.each([SPELLINGS, SPELLINGS.toReversed()])(
    '%s is stored so, and is %s too',
    async (first, second) => {
      const { accounts, resetToken } = await open();
      const ada = await accounts.create({ email: first, passwordHash });
      expect(ada.email).toBe(first);
      expect(await outcome(accounts.create({ email: second.toUpperCase() }))).toBe(
        'account_exists',
      );
      expect((await accounts.login(second, PASSWORD)).user.id).toBe(ada.id);
      expect(await resetToken(second)).toHaveLength(43);
      expect(parseLogin(first).normal).toBe(parseLogin(second).normal);
    },
  );

  test('of two sign-ups at once, one wins', async () => {
    const { accounts } = await open();
    const outcomes = await Promise.all(
      SPELLINGS.map((email) => outcome(accounts.create({ email }))),
    );
    expect(outcomes.sort()).toEqual(['account_exists', 'ok']);
  });

  test('accounts that exist under both each open by their own', async () => {
    const { accounts, store } = await open();
    for (const email of SPELLINGS)
      await store.createAccount({
        id: email,
        email,
        passwordHash,
        roles: [],
        disabled: false,
        emailVerified: true,
      });
    for (const email of SPELLINGS)
      expect((await accounts.login(email, PASSWORD)).user.id).toBe(email);
  });

  test.each([
    'ada@xn--example-.com',
    'ada@bücher.example/x',
    'ada@bücher.ex%61mple',
    'ada@bucher.example',
  ])('%s is another address', async (email) => {
    const { accounts } = await open();
    for (const email of ['ada@example.com', SPELLINGS[0]]) await accounts.create({ email });
    expect(await accounts.find(email)).toBeUndefined();
  });
});

describe('administration', () => {
  test('creates with a hash or with no password, which a reset then gives', async () => {
    const { accounts, resetToken } = await open();
    for (const wrong of [
      { passwordHash: PASSWORD },
      { passwordHash, password: PASSWORD },
      { password: null },
    ])
      expect(await outcome(accounts.create({ email: EMAIL, ...(wrong as object) }))).toBe(
        'invalid_request',
      );
    expect(await outcome(accounts.register(EMAIL, undefined as any))).toBe('invalid_request');
    await accounts.create({ email: EMAIL });
    expect(await outcome(accounts.login(EMAIL, PASSWORD))).toBe('invalid_credentials/no_password');
    await accounts.resetPassword(await resetToken(), PASSWORD);
    expect(await outcome(accounts.login(EMAIL, PASSWORD))).toBe('ok');
  });

  test('finds, pages and searches, and shows no hash', async () => {
    const { accounts } = await open();
    const made: any[] = [];
    for (const name of ['ann', 'anna', 'bob'])
      made.push({
        ...(await accounts.create({ email: `${name}@example.com`, passwordHash })),
        disabled: name === 'bob',
      });
    await accounts.setDisabled(made[2].id, true);
    expect(await accounts.findById(made[2].id)).toEqual(made[2]);
    expect(await accounts.findById('nobody')).toBeUndefined();
    const first = await accounts.list({ limit: 2 });
    expect(first.users).toEqual(made.slice(0, 2));
    expect(await accounts.list({ cursor: first.next })).toEqual({ users: [made[2]] });
    expect(await accounts.list({ search: ' ANNA' })).toEqual({ users: [made[1]] });
    for (const query of [
      { limit: 0 },
      { limit: 1001 },
      { limit: '5' },
      { search: ['a'] },
      { cursor: '\0' },
    ])
      expect(await outcome(accounts.list(query as any))).toBe('invalid_request');
  });

  test('a new address takes effect at once, and the old one’s links die', async () => {
    const { accounts, resetToken } = await open();
    const { id } = await accounts.create({ email: EMAIL, passwordHash, emailVerified: true });
    await accounts.create({ email: 'ada@bücher.example' });
    const token = await resetToken();
    expect(await outcome(accounts.changeEmail(id, 'ada@xn--bcher-kva.example'))).toBe(
      'account_exists',
    );
    expect(await outcome(accounts.changeEmail('nobody', 'new@example.com'))).toBe('not_found');
    await accounts.changeEmail(id, 'New@Example.com');
    expect((await accounts.login('new@example.com', PASSWORD)).user).toMatchObject({
      id,
      emailVerified: true,
    });
    expect(await accounts.find(EMAIL)).toBeUndefined();
    expect(await outcome(accounts.resetPassword(token, PASSWORD))).toMatch(
      /one_time_token_invalid/,
    );
  });

  test('a deletion that an outage cut short can be finished', async () => {
    const { store, faults } = faultyStore();
    const { accounts, equip, kinds } = await open({ store });
    const { id } = await accounts.create({ email: EMAIL });
    await equip(id);
    faults.before = { deleteAccount: () => (faults.down = 'revoke') };
    expect(await outcome(accounts.delete(id))).toMatch(/^auth_unavailable/);
    Object.assign(faults, { down: false, before: {} });
    await accounts.delete(id);
    expect(await kinds(id)).toEqual([]);
    expect(await outcome(accounts.delete(id))).toBe('not_found');
  });

  test('a directory that refuses to delete leaves the second factor in place', async () => {
    const deleteAccount = () => Promise.reject(new Error('foreign key'));
    const { accounts, equip, kinds } = await open({
      users: { ...directory({ id: 1 }), deleteAccount },
    });
    await equip('1');
    expect(await outcome(accounts.delete(1))).toBe('auth_unavailable/app_callback_failed');
    expect(await kinds('1')).toContain('factor:totp');
  });

  test('a feature can object to a removal', async () => {
    const checkRemoval = () => Promise.reject(new Error('last'));
    const configure = () => () => ({ service: {}, checkRemoval });
    const { accounts } = await openCore({}, { features: [{ name: 'veto', configure } as any] });
    const { id } = await accounts.create({ email: EMAIL, roles: ['admin'] });
    for (const act of [
      () => accounts.delete(id),
      () => accounts.setDisabled(id, true),
      () => accounts.setRoles(id, []),
    ])
      expect(await outcome(act())).toBe('threw last');
    expect(await accounts.findById(id)).toMatchObject({ disabled: false, roles: ['admin'] });
  });

  test.each([
    ['directory', () => ({ users: directory({ id: 'ann', email: EMAIL }) })],
    ['store', () => ({ store: restorableStore().store })],
  ])('a %s without the methods says so, and nothing changes', async (what, options) => {
    const { accounts, tokens } = await open(options());
    const id = what === 'store' ? (await accounts.create({ email: EMAIL })).id : 'ann';
    const { accessToken } = await tokens.issue({ id });
    for (const act of [
      () => accounts.list(),
      () => accounts.delete(id),
      () => accounts.changeEmail(id, 'b@example.com'),
    ])
      await expect(act()).rejects.toThrow(new RegExp(`${what} has no \\w+\\(\\) method`));
    expect(await outcome(tokens.verify(accessToken))).toBe('ok');
  });
});
