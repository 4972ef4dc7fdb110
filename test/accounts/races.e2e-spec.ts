import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { startTestProvider, TestClock, type TestProvider, totpCode } from 'nest-gatehouse/testing';
import { annsWorld } from '../support/anns-world.js';
import { answer } from '../support/app.js';
import { openCore } from '../support/core.js';
import { enrol } from '../support/factors.js';
import { outcome, PASSWORD, until } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

const start = (how = {}) => annsWorld(provider, how);

test('a lost enrolment holds', async () => {
  const app = await start();
  const restore = app.backUp();
  await enrol(app, app.ann.token);
  await app.settle();
  await restore();
  await app.settle();
  expect([await answer(app.logIn()), await app.alerts()]).toEqual(['401 invalid_credentials', [1]]);
});

test('an earlier release --all does not cover a later loss', async () => {
  const app = await start();
  const restore = app.backUp();
  await enrol(app, app.ann.token);
  app.clock.advance('1m');
  await app.core.writes.release(undefined);
  await app.settle();
  app.clock.advance('1m');
  await restore();
  await app.settle();
  expect([await answer(app.logIn()), await app.alerts()]).toEqual(['401 invalid_credentials', [1]]);
});

test("another process's mark does not hide a lost enrolment", async () => {
  const app = await start();
  const restore = app.backUp();
  await enrol(app, app.ann.token);
  await app.settle();
  const paused = jest.spyOn(app.core.mirror, 'sync').mockResolvedValue(); // between two polls
  await restore();
  app.faults.server = 'two';
  app.clock.advance(1);
  const b = await openCore({}, { store: app.store, clock: app.clock });
  await b.accounts.setRoles(app.ann.id, ['editor']);
  paused.mockRestore();
  await app.settle();
  app.clock.advance(2);
  expect([await answer(app.logIn()), await app.alerts()]).toEqual(['401 invalid_credentials', [1]]);
});

test('a failover inside resetFactors is noticed', async () => {
  const app = await start();
  await enrol(app, app.ann.token);
  await app.settle();
  const { records } = app.core;
  const real = records.removeAll.bind(records);
  let restore: any;
  jest.spyOn(records, 'removeAll').mockImplementation(async (...args) => {
    restore ??= app.backUp();
    await real(...args);
    if (args[1] !== 'recovery-codes') return;
    await restore();
    app.faults.server = 'two';
  });
  await app.accounts.resetFactors(app.ann.id);
  await app.settle();
  expect([await app.core.factors.of(app.ann.id), await app.alerts()]).toEqual([
    ['totp'],
    expect.arrayContaining([1]),
  ]);
  expect(app.core.writes.isHeld(app.ann.id)).toBe(true);
});

test('one lossless switchover does not hold writes that begin after it', async () => {
  const app = await start();
  const begin = async (id: string) => {
    let finish!: () => void, begun!: () => void;
    const started = new Promise<void>((r) => (begun = r));
    const done = app.core.writes.keep(id, () => (begun(), new Promise<void>((r) => (finish = r))));
    await started;
    return async () => (finish(), await done, await app.settle());
  };
  let previous = await begin('u0');
  app.faults.server = 'two';
  await app.settle();
  const ids = ['u1', 'u2', 'u3', 'u4', 'u5'];
  for (const id of ids) {
    const next = await begin(id);
    await previous();
    previous = next;
  }
  await previous();
  expect(ids.filter((id) => app.core.writes.isHeld(id))).toEqual([]);
});

test('revokeAll: a refresh on an instance that has not polled yet', async () => {
  const app = await start();
  const b = await openCore({}, { store: app.store, clock: app.clock });
  const session = await b.tokens.issue({ id: 'bob' });
  await b.core.mirror.sync();
  app.clock.advance(0.9);
  await app.tokens.revokeAll();
  app.clock.advance(0.2);
  const next = await b.tokens.refresh(session.refreshToken);
  await b.core.mirror.sync();
  await app.settle();
  expect(await outcome(app.tokens.verify(next.accessToken))).toBe('token_revoked');
});

test.each(['revokeUser', 'revokeAll'])(
  '%s: a token from a clock two seconds ahead',
  async (how) => {
    const app = await start();
    const b = await openCore(
      {},
      { store: app.store, clock: new TestClock(app.clock.now() + 2000) },
    );
    // A session's times follow the store's clock, and a token's do not.
    jest.spyOn(b.core.monitor, 'now').mockImplementation(() => app.clock.now());
    const session = await b.tokens.issue({ id: 'bob' });
    await (how === 'revokeAll' ? app.tokens.revokeAll() : app.tokens.revokeUser('bob'));
    app.clock.advance(5);
    await app.settle();
    expect(await outcome(app.tokens.verify(session.accessToken))).toBe('token_revoked');
  },
);

test('a reused id inherits nothing after an outage at sign-up, in a table that cannot delete', async () => {
  const app = await start({ ownUsers: true });
  const { refresh_token } = (await app.logIn()).body;
  app.rows.length = 0;
  delete app.users.deleteAccount;
  app.faults.before = (name) => {
    if (/Sessions/.test(name) && app.rows.length) {
      app.faults.before = undefined;
      throw new Error('refused');
    }
  };
  const zoe = { email: 'zoe@example.com', password: PASSWORD };
  expect(await answer(app.to('register', zoe))).toBe('503 auth_unavailable');
  await until(async () => (await app.tokens.listSessions(app.ann.id)).length === 0);
  await app.to('refresh', { refresh_token }).expect(401);
  await app.to('login', zoe).expect(200);
});

test.each(['outage', 'logout'])(
  'totp/confirm that fails (%s) keeps the passkey codes',
  async (how) => {
    const app = await start();
    await app.addPasskey();
    const { secret } = (await app.to('totp/setup', {}, app.ann.token)).body;
    app.faults.before = async (name, [record]) => {
      if (name !== 'insert' || record.kind !== 'factor:totp') return;
      app.faults.before = undefined;
      if (how === 'outage') app.faults.down = 'store';
      else await app.tokens.revokeUser(app.ann.id);
    };
    const result = await answer(
      app.to('totp/confirm', { code: totpCode(secret, app.clock) }, app.ann.token),
    );
    app.faults.down = undefined;
    expect(result).toBe(how === 'outage' ? '503 auth_unavailable' : '401 token_revoked');
    expect([
      await app.core.factors.of(app.ann.id),
      await app.core.recovery.left(app.ann.id),
    ]).toEqual([['passkey'], 10]);
  },
);

test('a recovery code spent while the app is being removed stays spent', async () => {
  const app = await start();
  const { token, recovery } = await enrol(app, app.ann.token);
  app.ann.token = token;
  await app.addPasskey();
  const use = async () =>
    answer(
      app.to('recovery-codes/verify', {
        challenge: (await app.logIn()).body.challenge,
        code: recovery[0],
      }),
    );
  let first;
  app.faults.before = async (name, [kind]) => {
    if (name !== 'take' || kind !== 'totp-setup') return;
    app.faults.before = undefined;
    first = await use();
  };
  await app.send('delete', '/auth/totp', app.ann.token).expect(204);
  expect([first, await use()]).toEqual(['200', '401 invalid_credentials']);
});

test('a deletion cut short is finished after the outage', async () => {
  const app = await start({ ownUsers: true });
  app.faults.before = (name) => {
    if (name === 'revoke' && app.rows.length === 0) {
      app.faults.before = undefined;
      throw new Error('refused');
    }
  };
  await app.to('account/delete', { password: PASSWORD }, app.ann.token).expect(503);
  await until(async () => (await outcome(app.tokens.verify(app.ann.token))) !== 'ok');
  expect(await app.tokens.listSessions(app.ann.id)).toEqual([]);
});

test('a failed log read does not let the password alone in', async () => {
  const app = await start();
  const restore = app.backUp();
  await enrol(app, app.ann.token);
  await app.settle();
  app.faults.before = (name) => {
    if (name === 'readRevocations') throw new Error('timeout');
  };
  await restore();
  const { status, body } = await app.logIn();
  const me = (await app.get('/auth/me', body.access_token)).status;
  app.clock.advance(1);
  app.faults.before = undefined;
  await app.settle();
  expect([status, me, (await app.get('/auth/me', body.access_token)).status]).toEqual([
    503, 401, 401,
  ]);
});
