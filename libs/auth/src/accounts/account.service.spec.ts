import { describe, expect, jest, test } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { hash as argon2 } from '@node-rs/argon2';
import { hashSync as bcrypt } from 'bcryptjs';
import { directory, faultyStore, openCore } from '../../../../test/support/core.js';
import { gate, later, outcome, PASSWORD, times, until } from '../../../../test/support/tools.js';
import { PasswordHasher } from './passwords/password-hasher.js';

const EMAIL = 'ann@example.com';
const NEW_PASSWORD = 'another walk, up the hill';
const from = (ip: string) => ({ ip });

async function withAnn(options: any = {}) {
  const messages: any[] = [];
  const core = await openCore(
    {},
    {
      ...options,
      accounts: { deliver: (message: any) => messages.push(message), ...options.accounts },
    },
  );
  const ann = await core.accounts.create({ email: EMAIL, password: PASSWORD, roles: ['admin'] });
  const receive = () => until(() => messages.shift());
  const resetToken = async () =>
    (await core.accounts.requestPasswordReset(EMAIL).then(receive)).token;
  return {
    ...core,
    ann,
    messages,
    receive,
    resetToken,
    login: (password = PASSWORD, ip?: string) => core.accounts.login(EMAIL, password, { ip }),
  };
}

describe('login', () => {
  test('finds one account however the address and password were typed', async () => {
    const { accounts, store } = await openCore();
    const { id } = await accounts.create({
      email: 'Zoë@Example.com',
      password: 'crème brûlée à la façon 1',
    });
    expect(
      (
        await accounts.login(
          ' ＺＯË@example.COM '.normalize('NFD'),
          'crème brûlée à la façon １'.normalize('NFD'),
        )
      ).user,
    ).toEqual({ id, email: 'zoë@example.com', roles: [], emailVerified: false });
    expect(await outcome(accounts.create({ email: 'ZOË@example.com', password: PASSWORD }))).toBe(
      'account_exists',
    );
    expect((await store.findAccount('id', id))!.passwordHash).toMatch(
      /^\$argon2id\$v=19\$m=19456,t=2,p=1\$/,
    );
  });

  test('unknown, wrong and disabled get one answer after one real hash of the same cost', async () => {
    const { accounts, ann, sink } = await withAnn();
    const compare = jest.spyOn(PasswordHasher.prototype as any, 'compare');
    later(() => compare.mockRestore());
    const attempt = (login: string, password: string) =>
      accounts.login(login, password).catch((error) => JSON.stringify(error));
    const answers = [await attempt('nobody@example.com', PASSWORD), await attempt(EMAIL, 'wrong')];
    await accounts.setDisabled(ann.id, true);
    answers.push(await attempt(EMAIL, PASSWORD));
    expect([...new Set(answers)]).toEqual([expect.stringContaining('invalid_credentials')]);
    expect(
      compare.mock.calls.map(([, hash]: any) => hash.replace(/\$[^$]{22}\$[^$]{43}$/, '')),
    ).toEqual(Array(3).fill('$argon2id$v=19$m=19456,t=2,p=1'));
    const { verify } = await import('@node-rs/argon2');
    await expect(verify(compare.mock.calls[0][1] as string, PASSWORD)).resolves.toBe(false);
    expect((await sink.events('authentication.failed')).map(({ reason }) => reason)).toEqual([
      'unknown_user',
      'wrong_password',
      'user_disabled',
    ]);
    expect(JSON.stringify(await sink.events())).not.toMatch(/nobody|river/);
  });

  test.each<[unknown, unknown, string]>([
    ['x'.repeat(320), 'é'.repeat(512), 'invalid_credentials/unknown_user'],
    ['x'.repeat(321), PASSWORD, 'invalid_request'],
    [EMAIL, `${'é'.repeat(512)}x`, 'invalid_request'],
    [{ $ne: null }, PASSWORD, 'invalid_request'],
    [EMAIL, [PASSWORD], 'invalid_request'],
    ['a\0b', PASSWORD, 'invalid_request'],
    [' ', PASSWORD, 'invalid_request'],
    [EMAIL, '', 'invalid_request'],
  ])('input %# gives the right refusal', async (login, password, expected) => {
    expect(await outcome((await openCore()).accounts.login(login as any, password as any))).toBe(
      expected,
    );
  });

  test.each(['2a', '2b', '2y'])('a $%s$ hash verifies and is upgraded', async (version) => {
    const [password, twin] = ['x'.repeat(68) + 'é'.normalize('NFD'), `${'x'.repeat(68)}other`];
    const users = directory({
      id: 1,
      username: 'John',
      passwordHash: bcrypt(password, 4).replace(/^\$2./, `$${version}`),
      secret: 'kept',
    });
    const { accounts } = await openCore({}, { users });
    expect(await outcome(accounts.login('John', 'wrong'))).toBe(
      'invalid_credentials/wrong_password',
    );
    expect((await accounts.login('John', password)).user).toEqual({ id: '1', roles: [] });
    const upgraded = users.rows[0].passwordHash;
    expect(upgraded).toMatch(/^\$argon2id/);
    expect([
      await outcome(accounts.login('John', twin)),
      await outcome(accounts.login('John', password)),
    ]).toEqual(['invalid_credentials/wrong_password', 'ok']);
    expect(users.rows[0].passwordHash).toBe(upgraded);
  });

  test('weak or unnormalised Argon2 hashes are upgraded; unreadable ones match nothing', async () => {
    const typed = 'crème brûlée'.normalize('NFD');
    const hasher = new PasswordHasher();
    expect(await hasher.verify(typed, await argon2(typed))).toEqual({
      matches: true,
      outdated: true,
    });
    expect(await hasher.verify(PASSWORD, await argon2(PASSWORD, { memoryCost: 64 }))).toEqual({
      matches: true,
      outdated: true,
    });
    for (const stored of [PASSWORD, null, '$2b$04$short', '$argon2id$v=19$m=1$x'])
      expect((await hasher.verify(PASSWORD, stored)).matches).toBe(false);
  });

  test.each([{ disabled: true }, { roles: [] }, { passwordHash: 'reset' }])(
    'the change %j during a login leaves no session',
    async (change) => {
      const { store, faults } = faultyStore();
      const { login, ann, tokens } = await withAnn({ store });
      faults.before = { createSession: () => store.updateAccount(ann.id, change) };
      expect([await outcome(login()), await tokens.listSessions(ann.id)]).toEqual([
        'invalid_credentials/user_changed',
        [],
      ]);
    },
  );
});

describe('throttling', () => {
  test('parallel guesses over two instances get five tries, then 429 until the window ends', async () => {
    const { store, clock, login } = await withAnn();
    const instances = [await openCore({}, { store, clock }), await openCore({}, { store, clock })];
    const results = await times(20, (index) =>
      outcome(
        instances[index % 2].accounts.login(
          index % 3 ? EMAIL : 'ANN@example.com ',
          'wrong',
          from(`2001:db8::${index}`),
        ),
      ),
    );
    expect(results.filter((result) => result !== 'rate_limited')).toHaveLength(5);
    clock.advance('14m');
    await expect(login(PASSWORD, '2001:db8:0:0:1:2:3:4')).rejects.toMatchObject({
      code: 'rate_limited',
      details: { retryAfter: 60 },
    });
    expect(await outcome(login(PASSWORD, '2001:db8:0:1::1'))).toBe('ok');
    clock.advance('1m');
    expect(await outcome(login(PASSWORD, '2001:db8::1'))).toBe('ok');
  });

  test('a good login clears its count, and good logins never add up', async () => {
    const { login } = await withAnn({
      throttle: {
        login: { limit: 2 },
        loginPerAddress: { limit: 3 },
        loginPerAccount: { limit: 3 },
      },
    });
    for (const password of ['wrong', PASSWORD, 'wrong'])
      await outcome(login(password, '192.0.2.1'));
    expect(await times(6, () => outcome(login(PASSWORD, '192.0.2.1')))).toEqual(
      Array(6).fill('ok'),
    );
  });

  test('one address cannot lock the account, and many cannot lock out an address the user has used', async () => {
    const { login, accounts, resetToken } = await withAnn({
      throttle: { login: { limit: 1 }, loginPerAccount: { limit: 3 } },
    });
    await times(30, () => outcome(login('wrong', '198.51.100.1')));
    expect(await outcome(login(PASSWORD, '2001:db8::1'))).toBe('ok');
    await times(4, (index) => outcome(login('wrong', `203.0.113.${index}`)));
    expect([
      await outcome(login(PASSWORD, '192.0.2.7')),
      await outcome(login(PASSWORD, '2001:db8::2')),
    ]).toEqual(['rate_limited', 'ok']);
    await accounts.resetPassword(await resetToken(), NEW_PASSWORD, from('192.0.2.7'));
    expect(await outcome(login(NEW_PASSWORD, '192.0.2.7'))).toBe('ok');
  });

  test('one address has a ceiling over all accounts, which bad tokens do not touch', async () => {
    const { accounts, tokens, signed, login } = await withAnn({
      throttle: { loginPerAddress: { limit: 2 } },
    });
    await times(50, async () => outcome(tokens.verify(`${await signed()}AAAA`, from('192.0.2.1'))));
    expect(await outcome(login(PASSWORD, '192.0.2.1'))).toBe('ok');
    for (const name of ['a', 'b']) await outcome(accounts.login(name, 'wrong', from('192.0.2.1')));
    expect(await outcome(login(PASSWORD, '192.0.2.1'))).toBe('rate_limited');
  });

  test.each([
    'signUpPerAddress',
    'signUpPerAccount',
    'mailPerAddress',
    'mailPerAccount',
    'redeemPerAddress',
  ])('%s holds', async (name) => {
    const { accounts } = await withAnn({ throttle: { [name]: { limit: 1 } } });
    const info = from('192.0.2.1');
    const act = () =>
      outcome(
        name.startsWith('sign')
          ? accounts.register(EMAIL, PASSWORD, info)
          : name.startsWith('mail')
            ? accounts.requestPasswordReset('nobody@example.com', info)
            : accounts.resetPassword('x', PASSWORD, info),
      );
    expect(await act()).not.toBe('rate_limited');
    expect(await act()).toBe('rate_limited');
  });

  test('an outage is a 503 and costs no tries', async () => {
    const { store, faults } = faultyStore();
    const { login } = await withAnn({ store });
    faults.down = 'findAccount';
    for (let round = 0; round < 6; round++)
      expect(new Set(await times(3, () => outcome(login())))).toEqual(
        new Set(['auth_unavailable/store_unavailable']),
      );
    faults.down = false;
    expect(await outcome(login())).toBe('ok');
  });
});

describe('passwords', () => {
  test.each([
    ['x'.repeat(14), 'at least 15'],
    ['😀'.repeat(14), 'at least 15'],
    ['Bob.Long@example.com', 'too easy'],
    ['password password', 'too easy'],
  ])('%s is refused', async (password, message) => {
    const { accounts } = await openCore(
      {},
      { accounts: { isPasswordBlocked: async (text) => text.includes('password') } },
    );
    await expect(accounts.register('bob.long@example.com', password)).rejects.toThrow(message);
    expect(await outcome(accounts.register('bob.long@example.com', 'x'.repeat(15)))).toBe('ok');
  });

  test('a change needs the current one, ends the other sessions and voids reset links', async () => {
    const { accounts, tokens, login, resetToken } = await withAnn();
    const [here, elsewhere, link] = [await login(), await login(), await resetToken()];
    const user = await tokens.verify(here.accessToken);
    expect(await outcome(accounts.changePassword(user, 'wrong', NEW_PASSWORD))).toMatch(
      /wrong_password/,
    );
    await accounts.changePassword(user, PASSWORD, NEW_PASSWORD);
    expect([
      await outcome(tokens.verify(here.accessToken)),
      await outcome(tokens.verify(elsewhere.accessToken)),
    ]).toEqual(['ok', 'token_revoked']);
    expect([await outcome(login()), await outcome(login(NEW_PASSWORD))]).toEqual([
      'invalid_credentials/wrong_password',
      'ok',
    ]);
    expect(await outcome(accounts.resetPassword(link, PASSWORD))).toBe(
      'invalid_request/one_time_token_invalid',
    );
    expect(
      (await times(6, () => outcome(accounts.changePassword(user, 'wrong', PASSWORD)))).at(-1),
    ).toBe('rate_limited');
  });

  test('a reset works once, survives a weak password, and ends all sessions', async () => {
    const { store, faults } = faultyStore();
    const { accounts, tokens, login, resetToken, sink } = await withAnn({ store });
    const saved: unknown[] = [];
    faults.before = { saveTicket: (...args) => saved.push(args) };
    const [session, token] = [await login(), await resetToken()];
    expect(await outcome(accounts.verifyEmail(token))).toBe(
      'invalid_request/one_time_token_invalid',
    );
    await expect(accounts.resetPassword(token, 'short')).rejects.toThrow('at least 15');
    expect(
      (await times(4, () => outcome(accounts.resetPassword(token, NEW_PASSWORD)))).filter(
        (result) => result === 'ok',
      ),
    ).toHaveLength(1);
    expect(await outcome(tokens.verify(session.accessToken))).toBe('token_revoked');
    expect((await login(NEW_PASSWORD)).user.emailVerified).toBe(true);
    expect(JSON.stringify([saved, await sink.events()])).not.toContain(token);
  });

  test('a new password is recorded even if the store fails right after it', async () => {
    const { store, faults } = faultyStore();
    const { accounts, resetToken, sink } = await withAnn({ store });
    const token = await resetToken();
    faults.before = { updateAccount: () => (faults.down = 'revoke') };
    expect(await outcome(accounts.resetPassword(token, NEW_PASSWORD))).toMatch(/^auth_unavailable/);
    expect(await sink.events('password.reset')).toHaveLength(1);
  });

  test('a login with the old password in the middle of a reset is ended too', async () => {
    const { store, faults } = faultyStore();
    const { accounts, tokens, login, resetToken, ann } = await withAnn({ store });
    const token = await resetToken();
    faults.before = { updateAccount: (_, changes) => changes.passwordHash && login() };
    await accounts.resetPassword(token, NEW_PASSWORD);
    expect(await tokens.listSessions(ann.id)).toEqual([]);
  });

  test.each([
    ['requestPasswordReset', 15 * 60_000],
    ['requestEmailVerification', 24 * 3_600_000],
  ] as const)('a token from %s lasts %i ms', async (request, lifetime) => {
    const { accounts, receive, clock } = await withAnn();
    const redeem = ({ token }: any) =>
      outcome(
        request === 'requestPasswordReset'
          ? accounts.resetPassword(token, NEW_PASSWORD)
          : accounts.verifyEmail(token),
      );
    for (const [age, expected] of [
      [lifetime, 'invalid_request/one_time_token_invalid'],
      [lifetime - 1, 'ok'],
    ]) {
      const message = await accounts[request](EMAIL).then(receive);
      clock.advance(`${age}ms`);
      expect(await redeem(message)).toBe(expected);
    }
  });

  test('"forgot" answers before the user is even looked up, and a failing mailer is only recorded', async () => {
    const { store, faults } = faultyStore();
    const { accounts, sink } = await withAnn({
      store,
      accounts: {
        deliver: ({ token }: any) => Promise.reject(new Error(`cannot send secret-${token}`)),
      },
    });
    const held = gate();
    faults.before = { findAccount: () => held.opened };
    await Promise.all(
      [EMAIL, 'nobody@example.com'].map((email) => accounts.requestPasswordReset(email)),
    );
    held.open();
    const failure = await until(async () => (await sink.events('message.failed'))[0]);
    expect(failure.detail).toMatch(/^Error (?!.*secret-)/);
  });
});

test('a required verification holds back the session and the login', async () => {
  const { accounts, receive } = await withAnn({
    accounts: { requireVerifiedEmail: true, defaultRoles: ['member'] },
  });
  expect(await accounts.register('Bob@example.com', PASSWORD)).toEqual({
    user: {
      id: expect.any(String),
      email: 'bob@example.com',
      roles: ['member'],
      emailVerified: false,
    },
  });
  expect(await outcome(accounts.login('bob@example.com', PASSWORD))).toBe(
    'forbidden/email_unverified',
  );
  const message = await receive();
  expect(message).toMatchObject({ purpose: 'email-verification', email: 'bob@example.com' });
  expect(await outcome(accounts.resetPassword(message.token, NEW_PASSWORD))).toMatch(
    /^invalid_request/,
  );
  await accounts.verifyEmail(message.token);
  expect(await outcome(accounts.login('bob@example.com', PASSWORD))).toBe('ok');
});

test('a change of roles and a disabling take effect at once', async () => {
  const { accounts, tokens, login, ann, resetToken } = await withAnn();
  const asAdmin = await login();
  await accounts.setRoles(ann.id, ['member']);
  expect(await outcome(tokens.verify(asAdmin.accessToken))).toBe('token_revoked');
  const [asMember, link] = [await login(), await resetToken()];
  expect((await tokens.verify(asMember.accessToken)).roles).toEqual(['member']);
  await accounts.setDisabled(ann.id, true);
  expect([
    await outcome(tokens.verify(asMember.accessToken)),
    await outcome(accounts.resetPassword(link, NEW_PASSWORD)),
  ]).toEqual(['token_revoked', 'invalid_request/one_time_token_invalid']);
  await accounts.setDisabled(ann.id, false);
  expect([await outcome(login()), await outcome(accounts.setRoles('nobody', []))]).toEqual([
    'ok',
    'not_found',
  ]);
});

test.each([
  'no-at-sign',
  'a@b@c',
  'Ann <ann@example.com>',
  'a@example.com,b',
  'a\u200b@example.com',
])('sign-up refuses the address %j', async (email) => {
  expect(await outcome((await openCore()).accounts.register(email, PASSWORD))).toBe(
    'invalid_request',
  );
});

describe('against a thief who has the password and a session', () => {
  test('a change in flight does not undo a reset', async () => {
    const { store, faults } = faultyStore();
    const { accounts, tokens, login, resetToken } = await withAnn({ store });
    const [thief, token] = [await tokens.verify((await login()).accessToken), await resetToken()];
    faults.before = {
      updateAccount: (_, __, replaces) => replaces && accounts.resetPassword(token, NEW_PASSWORD),
    };
    expect(await outcome(accounts.changePassword(thief, PASSWORD, `${PASSWORD}, stolen`))).toBe(
      'invalid_credentials/user_changed',
    );
    expect(await outcome(login(NEW_PASSWORD))).toBe('ok');
  });

  test('changes, which void reset links, cannot go on for ever', async () => {
    const { accounts, ann } = await withAnn();
    const results = [];
    for (let round = 0; round < 6; round++)
      results.push(await outcome(accounts.changePassword(ann, PASSWORD, PASSWORD)));
    expect(results).toEqual([...Array(5).fill('ok'), 'rate_limited']);
  });
});

test('neither the many /64s of one site nor hopeless sign-ups shut out the owner', async () => {
  const { accounts, login } = await withAnn({
    throttle: {
      loginPerNetwork: { limit: 2 },
      loginPerAccount: { limit: 3 },
      signUpPerAccount: { limit: 1 },
    },
  });
  await times(10, (index) => outcome(login('wrong', `2001:db8:1:${index}::1`)));
  expect(await outcome(login(PASSWORD, '192.0.2.1'))).toBe('ok');
  await times(3, () => outcome(accounts.register('bob@example.com', 'x')));
  await accounts.register('bob@example.com', PASSWORD, from('192.0.2.1'));
  await times(4, (index) =>
    outcome(accounts.login('bob@example.com', 'wrong', from(`203.0.113.${index}`))),
  );
  expect(await outcome(accounts.login('bob@example.com', PASSWORD, from('192.0.2.1')))).toBe('ok');
});

describe("an app's directory", () => {
  async function withOrm(options = {}) {
    const table = directory({ id: 1, email: EMAIL, passwordHash: await argon2(PASSWORD) });
    const found = (user: any) => user ?? Promise.reject(new NotFoundException());
    const users = {
      ...table,
      findByLogin: (login: string) =>
        found(table.findByLogin(login.normalize('NFD').replace(/\p{M}/gu, ''))),
      findById: async (id: string) => ({
        ...(await found(table.findById(id))),
        passwordHash: undefined,
      }),
    };
    const messages: any[] = [];
    return {
      ...(await openCore(
        {},
        { users, accounts: { deliver: (message) => messages.push(message) }, ...options },
      )),
      messages,
    };
  }

  test('may throw for a missing row, and leave the hash out of findById', async () => {
    const { accounts, messages } = await withOrm();
    expect(await outcome(accounts.login('nobody', PASSWORD))).toBe(
      'invalid_credentials/unknown_user',
    );
    await accounts.changePassword({ id: '1' }, PASSWORD, NEW_PASSWORD);
    await accounts.requestPasswordReset('ánn@example.com');
    const { token, email } = await until(() => messages[0]);
    await accounts.resetPassword(token, `${PASSWORD}!`);
    expect([
      email,
      await outcome(accounts.login(EMAIL, `${PASSWORD}!`)),
      await outcome(accounts.register('new@example.com', PASSWORD)),
    ]).toEqual([EMAIL, 'ok', 'not_found']);
  });

  test('that ignores accents does not let one address lock the account', async () => {
    const { accounts } = await withOrm({
      throttle: { login: { limit: 1 }, loginPerAccount: { limit: 2 } },
    });
    const results = [];
    for (const name of ['ánn', 'ànn', 'änn'])
      results.push(await outcome(accounts.login(`${name}@example.com`, 'x', from('203.0.113.1'))));
    expect([...results, await outcome(accounts.login(EMAIL, PASSWORD, from('192.0.2.1')))]).toEqual(
      [
        'invalid_credentials/wrong_password',
        'invalid_credentials/rate_limited',
        'invalid_credentials/rate_limited',
        'ok',
      ],
    );
  });

  test('lets a locked-out owner in after a reset', async () => {
    const { accounts, messages } = await withOrm({ throttle: { loginPerAccount: { limit: 2 } } });
    await times(3, (index) => outcome(accounts.login(EMAIL, 'x', from(`203.0.113.${index}`))));
    await accounts.requestPasswordReset(EMAIL);
    const home = from('192.0.2.1');
    await accounts.resetPassword((await until(() => messages[0])).token, NEW_PASSWORD, home);
    expect(await outcome(accounts.login(EMAIL, NEW_PASSWORD, home))).toBe('ok');
  });

  test('that ignores accents gives no more guesses for that', async () => {
    const { accounts } = await withOrm({ throttle: { loginPerAccount: { limit: 2 } } });
    for (let round = 0; round < 3; round++)
      await accounts.login(EMAIL, PASSWORD, from(`192.0.2.${round}`));
    for (const name of ['ánn', 'ànn'])
      await outcome(accounts.login(`${name}@example.com`, 'wrong'));
    expect(await outcome(accounts.login('änn@example.com', PASSWORD))).toMatch(
      /^invalid_credentials/,
    );
  });
});
