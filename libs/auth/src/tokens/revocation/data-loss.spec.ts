import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { newClock, openCore, restorableStore } from '../../../../../test/support/core.js';
import { outcome, times, until } from '../../../../../test/support/tools.js';
import { Pruner } from '../../stores/pruner.js';

const MANUAL = {
  AUTH_STORE_PUSH: false,
  AUTH_STORE_POLL_INTERVAL: '1m',
  AUTH_STORE_MAX_STALENESS: '2m',
};

async function setUp(settings = {}) {
  const [{ store, backUp }, clock] = [restorableStore(), newClock()];
  const open = async (more = {}) => {
    const opened = await openCore({ ...MANUAL, ...settings, ...more }, { store, clock });
    const { mirror, audit } = opened.core;
    return {
      ...opened,
      settle: () =>
        mirror
          .sync()
          .then(() => audit.pending.finish(5000))
          .then(() => mirror.sync()),
      alerts: async () => (await opened.sink.events('alert.store_data_lost')).length,
      sweep: () => Array.from({ length: 64 }, () => (mirror as any).view.sweep()),
    };
  };
  return { ...(await open()), open, backUp };
}

test('whatever is lost, and whatever others write before the next read, comes back', async () => {
  const keys = (most: number) => fc.array(fc.nat(90), { maxLength: most, size: 'max' });
  await fc.assert(
    fc.asyncProperty(
      keys(150),
      keys(12),
      keys(30),
      fc.boolean(),
      async (kept, lost, later, again) => {
        const { store, backUp, clock, core, settle, alerts } = await setUp();
        const write = async (ids: number[]) => {
          for (const id of ids) {
            clock.advance('1ms');
            await store.revoke({
              entries: [{ key: `u:${id}`, expiresAt: 4e12, cutoff: clock.now() }],
            });
          }
        };
        await write(kept);
        await settle();
        const restore = backUp();
        await write(lost);
        await settle();
        expect(await alerts()).toBe(0);
        await restore();
        const after = [...(again ? lost.slice(-9) : []), ...later];
        await write(after);
        await settle();
        const stored = new Map(
          (await store.readRevocations(0, 999)).entries.map((e) => [e.key, e]),
        );
        for (const id of [...kept, ...lost, ...later])
          expect(stored.get(`u:${id}`)?.cutoff).toBe(
            core.mirror.table.cutoffOf(`u:${id}`) ?? 'held',
          );
        expect(await alerts()).toBe(Number(lost.some((id) => !after.includes(id))));
        await core.close();
      },
    ),
    { numRuns: 60 },
  );
});

test('a logout that is lost before any read has shown it is written back, twice if need be', async () => {
  const { tokens, backUp, open, settle, alerts } = await setUp();
  const { accessToken, refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  await tokens.revokeSession(sessionId);
  for (const count of [1, 2]) {
    await restore();
    await settle();
    const late = await open();
    expect([
      await outcome(late.tokens.verify(accessToken)),
      await outcome(late.tokens.refresh(refreshToken)),
      await alerts(),
    ]).toEqual(['token_revoked', 'refresh_invalid/session_unknown', count]);
  }
});

test('a write-back that fails goes on later', async () => {
  const { tokens, store, backUp, settle, alerts } = await setUp();
  const { sessionId } = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  await tokens.revokeSession(sessionId);
  await restore();
  const { revoke } = store;
  store.revoke = () => Promise.reject(new Error('read-only'));
  await settle();
  expect(await store.findSession(sessionId)).toBeDefined();
  store.revoke = revoke;
  await until(async () => (await settle(), !(await store.findSession(sessionId))));
  expect(await alerts()).toBe(1);
});

test("a user's idle sessions go again, and those spared or begun since stay", async () => {
  const { tokens, core, store, clock, backUp, open } = await setUp();
  const [idle, spared] = await times(2, () => tokens.issue({ id: 'ann' }));
  clock.advance('2d');
  const witness = await open();
  const restore = backUp();
  await core.revoker.user('ann', { reason: 'password.changed' }, spared.sessionId);
  await witness.settle();
  await core.close();
  await restore();
  const since = await witness.tokens.issue({ id: 'ann' });
  await witness.settle();
  expect((await store.listSessions('ann')).map(({ id }) => id).sort()).toEqual(
    [spared.sessionId, since.sessionId].sort(),
  );
  const late = await open();
  expect(
    await Promise.all(
      [idle, spared, since].map((one) => outcome(late.tokens.refresh(one.refreshToken))),
    ),
  ).toEqual(['refresh_invalid/session_unknown', 'ok', 'ok']);
});

test("yesterday's dump does not undo a logout whose entry has long been pruned", async () => {
  const { tokens, core, store, clock, backUp, settle, sweep, alerts } = await setUp();
  const { sessionId } = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  await tokens.revokeSession(sessionId);
  for (const wait of ['6m', '1d']) await settle().then(() => clock.advance(wait));
  sweep();
  await new Pruner(store, core.monitor).run();
  await settle();
  expect([core.mirror.table.size, await alerts()]).toEqual([0, 0]);
  await restore();
  await times(5, (id) =>
    store.revoke({ entries: [{ key: `t:${id}`, expiresAt: 4e12, cutoff: 0 }] }),
  );
  await settle();
  expect([await store.findSession(sessionId), await alerts()]).toEqual([undefined, 1]);
});

test('an instance that knows only the cut-off still keeps the restored sessions from refreshing', async () => {
  const { tokens, core, store, clock, backUp, open } = await setUp();
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  clock.advance(1);
  await tokens.revokeUser('ann');
  await core.close();
  clock.advance('1d');
  await new Pruner(store, core.monitor).run();
  const young = await open();
  await restore();
  await young.settle();
  const late = await open();
  expect(await outcome(late.tokens.refresh(refreshToken))).toBe('refresh_invalid/session_ended');
  const next = await late.tokens.issue({ id: 'ann' });
  expect(await outcome(late.tokens.refresh(next.refreshToken))).toBe('ok');
});

test('pruning and repeated revocations raise no alert', async () => {
  const { tokens, core, store, clock, settle, sweep, alerts } = await setUp({ JWT_MAX_AGE: '1h' });
  for (let round = 0; round < 12; round++) {
    await times(20, async (id) => {
      await tokens.revokeSession((await tokens.issue({ id })).sessionId);
      await tokens.revokeUser(id);
    });
    await settle();
    clock.advance(['1s', '17m', '40m', '8d'][round % 4]);
    await new Pruner(store, core.monitor).run();
    if (round % 3) sweep();
    await settle();
  }
  expect(await alerts()).toBe(0);
});

test("a user's revocation reaches a session whose row is lost, on every instance", async () => {
  const { tokens, core, store, backUp, open } = await setUp();
  const other = await open();
  const spared = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  const lost = await tokens.issue({ id: 'ann' });
  const minted = await tokens.mint({ subject: 'ann', expiresIn: '1y', operator: 'ops' });
  const socket = await core.verifier.verify(lost.accessToken);
  await restore();
  await core.revoker.user('ann', { reason: 'password.changed' }, spared.sessionId);
  const since = await tokens.issue({ id: 'ann' });
  await other.settle();
  await until(() => core.verifier.recheck(socket)?.code === 'token_revoked');
  const verdicts = (instance: typeof tokens) =>
    Promise.all(
      [lost, minted, spared, since].map((one) => outcome(instance.verify(one.accessToken))),
    );
  // The second time, the store is not asked.
  for (let round = 0; round < 2; round++) {
    for (const instance of [tokens, other.tokens])
      expect(await verdicts(instance)).toEqual(['token_revoked', 'token_revoked', 'ok', 'ok']);
    store.findSession = () => Promise.reject(new Error('down'));
  }
  expect(await outcome((await open()).tokens.verify(lost.accessToken))).toBe(
    'auth_unavailable/store_unavailable',
  );
});

test('after a clock that ran an hour fast is corrected, what was revoked stays so', async () => {
  const { tokens, core, store, clock, signed, open, settle, sweep } = await setUp({
    JWT_MAX_AGE: '20m',
  });
  const [ann, bob, good] = await times(3, (id) => tokens.issue({ id }));
  const revoked = [ann.accessToken, bob.accessToken, await signed({ sub: 'cy' })];
  await tokens.revokeSession(ann.sessionId);
  await tokens.revokeToken(bob.accessToken);
  await tokens.revokeUser('cy');
  const right = clock.now();
  clock.advance('1h');
  const bornFast = await open();
  await settle();
  sweep();
  await new Pruner(store, core.monitor).run();
  expect(core.mirror.table.size).toBe(0);
  clock.set(right);
  const verdicts = (instance: typeof tokens) =>
    Promise.all([...revoked, good.accessToken].map((token) => outcome(instance.verify(token))));
  const expected = [...Array(3).fill('token_revoked'), 'ok'];
  expect([await verdicts(tokens), await verdicts(bornFast.tokens)]).toEqual([expected, expected]);
  await settle();
  expect(await verdicts((await open()).tokens)).toEqual(expected);
});

test('an instance that remembers more still acts after a younger one has written back', async () => {
  const { tokens, core, store, clock, backUp, open, settle, sweep } = await setUp();
  const { sessionId } = await tokens.issue({ id: 'ann' });
  const restore = backUp();
  await tokens.revokeSession(sessionId);
  for (const wait of ['6m', '1d']) await settle().then(() => clock.advance(wait));
  sweep();
  await new Pruner(store, core.monitor).run();
  await settle();
  clock.advance('1h');
  const young = await open();
  await restore();
  await young.settle();
  expect([await young.alerts(), await store.findSession(sessionId)]).toEqual([
    1,
    expect.anything(),
  ]);
  await settle();
  expect(await store.findSession(sessionId)).toBeUndefined();
});
