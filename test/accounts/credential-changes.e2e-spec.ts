import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { startTestProvider, type TestProvider, totpCode } from 'nest-gatehouse/testing';
import { annsWorld, NEW_PASSWORD } from '../support/anns-world.js';
import { answer } from '../support/app.js';
import { openCore, restorableStore } from '../support/core.js';
import { ANN, enrol, mailbox } from '../support/factors.js';
import { outcome, PASSWORD, sign, until } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

async function start(how = {}) {
  const app = await annsWorld(provider, how);
  const { ann, to, faults } = app;
  return {
    ...app,
    /** Runs `act` once, just before the store is next asked to do this to a record of that kind. */
    before(method: string, kind: string, act: () => unknown) {
      faults.before = async (name, [first, second]) => {
        if (name !== method || ![first, first?.kind, second?.kind].includes(kind)) return;
        faults.before = undefined;
        await act();
      };
    },
    remove: (route: string) => answer(app.send('delete', `/auth/${route}`, ann.token)),
    /** Starts the set-up of an authenticator app, and gives the way to confirm it. */
    async setUp() {
      const { secret } = (await to('totp/setup', {}, ann.token).expect(200)).body;
      return () => answer(to('totp/confirm', { code: totpCode(secret, app.clock) }, ann.token));
    },
    async mailLink() {
      await to('mail/start', { email: ANN }).expect(202);
      const { token } = await app.mail.next('login');
      return () => to('mail/verify', { token });
    },
  };
}

describe('who may change an account', () => {
  test('neither a minted token nor one without a session, even with the password', async () => {
    const { ann, to, tokens, clock, accounts } = await start();
    const minted = await tokens.mint({ subject: ann.id, expiresIn: '1h', operator: 'root' });
    const signed = await sign({ sub: ann.id }, { now: clock.now() });
    for (const token of [minted.accessToken, signed])
      expect(await answer(to('account/delete', { password: PASSWORD }, token))).toBe(
        '403 forbidden',
      );
    expect(await accounts.findById(ann.id)).toMatchObject({ email: ANN });
  });

  test('not a user whom the app has disabled or deleted in its own table', async () => {
    const { ann, to, rows } = await start({ ownUsers: true });
    const setUp = () => answer(to('totp/setup', {}, ann.token));
    expect(await setUp()).toBe('200');
    rows[0].disabled = true;
    expect(await setUp()).toBe('403 forbidden');
    rows.pop();
    expect(await setUp()).toBe('403 forbidden');
  });

  test('for the password, a session that has used the factor if there is one', async () => {
    const app = await start();
    const change = (current_password: string, new_password: string, token: string) =>
      answer(app.to('password/change', { current_password, new_password }, token));
    expect(await change(PASSWORD, NEW_PASSWORD, app.ann.token)).toBe('204');
    const other = (await app.logIn(NEW_PASSWORD)).body.access_token;
    await app.addPasskey();
    expect([
      await change(NEW_PASSWORD, PASSWORD, other),
      await change(NEW_PASSWORD, PASSWORD, app.ann.token),
    ]).toEqual(['401 insufficient_user_authentication', '204']);
  });
});

describe('the only passkey of a user without a password', () => {
  test('is refused removal without needing a write to put it back', async () => {
    const app = await start({ ownUsers: true });
    const { passkey } = await app.addPasskey();
    app.rows[0].passwordHash = null;
    app.before('insert', 'factor:passkey', () => (app.faults.down = 'store'));
    const result = await app.remove(`passkeys/${passkey.id}`);
    app.faults.down = undefined;
    expect([result, (await app.get('/auth/passkeys', app.ann.token)).body]).toEqual([
      '400 invalid_request',
      [passkey],
    ]);
  });

  test('does not come back when a removal loses to a reset of the factors', async () => {
    const app = await start({ ownUsers: true });
    const { passkey } = await app.addPasskey();
    await app.addPasskey();
    app.rows[0].passwordHash = null;
    app.before('take', 'factor:passkey', () => app.accounts.resetFactors(app.ann.id));
    expect(await app.remove(`passkeys/${passkey.id}`)).toBe('204');
    expect(await outcome(app.accounts.signIn(app.ann.id))).toBe('ok');
  });
});

describe('confirming an authenticator app', () => {
  async function replacing() {
    const app = await start();
    await app.verify(app.ann.token);
    const old = await enrol(app, app.ann.token);
    const { secret } = (await app.to('totp/setup', {}, old.token)).body;
    const code = () => totpCode(secret, app.clock);
    return {
      ...app,
      code,
      confirm: () => app.to('totp/confirm', { code: code() }, old.token),
      /** The answers to the new app, the old app and an old recovery code. */
      async whatOpens(password: string) {
        const use = async (typed: string) => {
          const { challenge } = (await app.logIn(password)).body;
          return (await app.to('totp/verify', { challenge, code: typed })).status;
        };
        app.clock.advance(60);
        return [await use(code()), await use(old.next()), await use(old.recovery[0])];
      },
    };
  }

  test('a replacement that an outage cuts short is undone when the store is back', async () => {
    const app = await replacing();
    const before = await app.stateOf(app.ann.id);
    app.before('replace', 'factor:totp', () => {
      app.faults.before = () => Promise.reject(new Error('connection refused'));
    });
    await app.confirm().expect(503);
    app.faults.before = undefined;
    await until(
      async () => (await app.stateOf(app.ann.id)).codes.join() === before.codes.join(),
      4000,
    );
    expect(await app.whatOpens(PASSWORD)).toEqual([401, 200, 200]);
  });

  test('a replacement that a reset overtakes leaves the old app and its codes, even if the new one was tried', async () => {
    const app = await replacing();
    const { challenge } = (await app.logIn()).body;
    const tryNewApp = async (name: string) => {
      if (name !== 'findSession') return;
      app.faults.before = undefined;
      app.clock.advance(30);
      await app.to('totp/verify', { challenge, code: app.code() }).expect(401);
    };
    app.before('insert', 'factor:totp', async () => {
      await app.reset();
      app.faults.before = tryNewApp;
    });
    await app.confirm().expect(401);
    expect(await app.whatOpens(NEW_PASSWORD)).toEqual([401, 200, 200]);
  });

  test('adds nothing if the store has lost the session meanwhile', async () => {
    const app = await start();
    const restore = app.backUp();
    app.ann.token = (await app.logIn()).body.access_token;
    const confirm = await app.setUp();
    app.before('insert', 'factor:totp', restore);
    expect([await confirm(), await answer(app.logIn())]).toEqual(['401 token_revoked', '200']);
  });

  test('gives no codes to a user who is disabled meanwhile', async () => {
    const app = await start({ ownUsers: true });
    const confirm = await app.setUp();
    app.before('insert', 'factor:totp', () => (app.rows[0].disabled = true));
    expect(await confirm()).toMatch(/^401 /);
  });

  test("adds nothing if another session's set-up has taken its place", async () => {
    const app = await start();
    const other = (await app.logIn()).body.access_token;
    const confirm = await app.setUp();
    app.before('take', 'totp-setup', () => app.to('totp/setup', {}, other).expect(200));
    expect([await confirm(), await answer(app.logIn())]).toEqual(['400 invalid_request', '200']);
  });

  test('in place of another, from a session that ends meanwhile, leaves a factor', async () => {
    const app = await start();
    app.ann.token = (await enrol(app, app.ann.token)).token;
    const confirm = await app.setUp();
    app.before('insert', 'factor:totp', () => app.tokens.revokeUser(app.ann.id));
    expect(await confirm()).toMatch(/^401 /);
    expect(await answer(app.logIn())).toBe('401 second_factor_required');
  });

  test('in place of one that is removed meanwhile does not claim to have worked', async () => {
    const app = await start();
    app.ann.token = (await enrol(app, app.ann.token)).token;
    const confirm = await app.setUp();
    app.before('replace', 'factor:totp', () => app.remove('totp'));
    expect([await confirm(), await answer(app.logIn())]).toEqual(['503 auth_unavailable', '200']);
  });
});

describe('a recovery code', () => {
  async function withCodes() {
    const app = await start();
    const { passkey, recovery_codes: codes } = await app.addPasskey();
    const challenge = async () => (await app.logIn()).body.challenge as string;
    const use = (code: string, challenge: string) =>
      answer(app.to('recovery-codes/verify', { challenge, code }));
    return { ...app, passkey, codes, challenge, use };
  }

  test('that two logins send at once opens one, and costs no other code', async () => {
    const { codes, challenge, use, before, get, ann } = await withCodes();
    const [first, second] = [await challenge(), await challenge()];
    const answers: string[] = [];
    before('replace', 'recovery-codes', async () => answers.push(await use(codes[0], first)));
    answers.push(await use(codes[0], second));
    expect(answers).toEqual(['200', '401 invalid_credentials']);
    await get('/auth/recovery-codes', ann.token).expect(200, { recovery_codes_left: 9 });
  });

  test('that is wrong, or has gone with the last factor, is refused and leaves no mark in the log', async () => {
    const { codes, challenge, use, remove, passkey, faults } = await withCodes();
    const open = await challenge();
    const calls: string[] = [];
    faults.before = (name) => calls.push(name);
    expect(await use('a'.repeat(24), open)).toBe('401 invalid_credentials');
    expect(calls).not.toContain('revoke');
    expect(await remove(`passkeys/${passkey.id}`)).toBe('204');
    expect(await use(codes[0], open)).toBe('401 invalid_credentials');
  });
});

describe('a login by mail to an unverified account', () => {
  test('takes nothing from a user who has been disabled since the mail went', async () => {
    const app = await start({ ownUsers: true });
    const follow = await app.mailLink();
    const row = structuredClone(Object.assign(app.rows[0], { disabled: true }));
    expect([await answer(follow()), app.rows]).toEqual(['401 invalid_credentials', [row]]);
  });

  test('does not report the removal of a password that it never had', async () => {
    const app = await start({ ownUsers: true });
    await app.addPasskey();
    app.rows[0].passwordHash = null;
    const follow = await app.mailLink();
    await follow().expect(200);
    await app.settle();
    expect(app.notices.map(({ removed }) => removed.toSorted())).toEqual([
      ['passkey', 'recovery-codes'],
    ]);
  });

  test('removes a first password that is set meanwhile', async () => {
    const app = await start({ ownUsers: true });
    const [row] = app.rows;
    const { passwordHash } = row;
    row.passwordHash = null;
    const follow = await app.mailLink();
    app.faults.before = (name) => {
      if (name !== 'revoke') return;
      app.faults.before = undefined;
      row.passwordHash = passwordHash;
    };
    await follow();
    expect([row.passwordHash, await answer(app.logIn())]).toEqual(['', '401 invalid_credentials']);
  });

  test('removes a password that the directory never shows', async () => {
    const app = await start({ ownUsers: true });
    const shown = async () => ({ ...app.rows[0], passwordHash: undefined });
    Object.assign(app.users, { findById: shown, findByLogin: shown });
    const follow = await app.mailLink();
    await follow();
    expect(app.rows[0]).toMatchObject({ passwordHash: '', emailVerified: true });
  });
});

test('a store without records serves a verification by link alone, and a reset after it', async () => {
  const { deliver, next } = mailbox();
  const { store } = restorableStore();
  const { accounts } = await openCore({}, { store, accounts: { deliver } });
  await accounts.register(ANN, PASSWORD);
  await accounts.verifyEmail((await next('email-verification')).token);
  await accounts.requestPasswordReset(ANN);
  await accounts.resetPassword((await next('password-reset')).token, NEW_PASSWORD);
  expect((await accounts.login(ANN, NEW_PASSWORD)).user.emailVerified).toBe(true);
});
