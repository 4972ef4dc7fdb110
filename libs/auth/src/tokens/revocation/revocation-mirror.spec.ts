import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { configured, faultyStore, openCore } from '../../../../../test/support/core.js';
import { gate, outcome, times, until } from '../../../../../test/support/tools.js';
import { NEVER } from '../../common/clock.js';
import { StoreMonitor } from '../../common/store-monitor.js';
import { openForCommand } from '../../module/core-services.js';
import { MemoryStore } from '../../stores/memory.store.js';
import { RevocationTable } from './revocation-table.js';
import { userKey } from './revocation.store.js';

const MANUAL = {
  AUTH_STORE_PUSH: false,
  AUTH_STORE_POLL_INTERVAL: '1m',
  AUTH_STORE_MAX_STALENESS: '2m',
};

test('verifying takes no store call, and a revocation counts here at once', async () => {
  const { store, faults } = faultyStore();
  const { tokens } = await openCore(MANUAL, { store });
  const { accessToken, sessionId } = await tokens.issue({ id: 'ann' });
  expect(faults.calls).not.toContain('watchRevocations');
  faults.calls.length = 0;
  await times(20, () => tokens.verify(accessToken));
  expect(faults.calls).toEqual([]);
  await tokens.revokeSession(sessionId);
  for (let use = 0; use < 2; use++)
    expect(await outcome(tokens.verify(accessToken))).toBe('token_revoked');
});

test.each([
  ['push', { ...MANUAL, AUTH_STORE_PUSH: true }],
  ['polling', { AUTH_STORE_PUSH: false, AUTH_STORE_POLL_INTERVAL: '20ms' }],
])('another instance hears by %s', async (_, settings) => {
  const { tokens, store } = await openCore();
  const other = await openCore(settings, { store });
  const { accessToken } = await tokens.issue({ id: 'ann' });
  expect(await outcome(other.tokens.verify(accessToken))).toBe('ok');
  await tokens.revokeUser('ann');
  await until(
    async () => (await outcome(other.tokens.verify(accessToken))) === 'token_revoked',
    3000,
  );
});

test('revoking a user also takes in a session that another instance has just ended', async () => {
  const { tokens, store } = await openCore(MANUAL);
  const { accessToken, sessionId } = await tokens.issue({ id: 'ann' });
  await (await openCore(MANUAL, { store })).tokens.revokeSession(sessionId);
  await tokens.revokeUser('ann');
  expect(await outcome(tokens.verify(accessToken))).toBe('token_revoked');
});

test('a new instance loads every live entry before it serves, or does not start', async () => {
  const { store, faults } = faultyStore();
  await store.revoke({
    entries: Array.from({ length: 4500 }, (_, index) => ({
      key: `t:${index}`,
      expiresAt: index < 10 ? 1 : Date.now() - 200_000,
      cutoff: 0,
    })),
  });
  expect((await openCore(MANUAL, { store })).core.mirror.table.size).toBe(4490);
  faults.down = true;
  await expect(openCore(MANUAL, { store })).rejects.toThrow(
    'cannot load revocations: the store failed: connection refused',
  );
});

test.each([1, -1])(
  'in an outage, verification goes on to the bound, is then 503, and recovers (clock direction %i)',
  async (direction) => {
    const { store, faults } = faultyStore();
    const { tokens, clock, core, signed } = await openCore(MANUAL, { store });
    const [good, revoked] = [
      await signed({ iat: undefined }),
      await signed({ iat: undefined, sub: 'bob' }),
    ];
    await tokens.revokeUser('bob');
    faults.down = true;
    clock.set(clock.now() + direction * 120_000);
    await core.mirror.sync();
    expect(await outcome(tokens.verify(good))).toBe('ok');
    expect(core.verifier.recheck(await core.verifier.read(good))).toBeUndefined();
    clock.set(clock.now() + direction);
    faults.calls.length = 0;
    expect([await outcome(tokens.verify(good)), await outcome(tokens.verify(revoked))]).toEqual([
      'auth_unavailable/revocations_stale',
      'token_revoked',
    ]);
    expect(core.verifier.recheck(await core.verifier.read(good))?.code).toBe('auth_unavailable');
    expect(faults.calls).toEqual([]);
    faults.down = false;
    await core.mirror.sync();
    clock.advance('3m');
    expect(await outcome(tokens.verify(good))).toBe('ok');
  },
);

test('after a sleep, the first request waits for what it missed, and fails closed', async () => {
  const { store, faults } = faultyStore();
  const { tokens, clock, signed } = await openCore(MANUAL, { store });
  const { accessToken, sessionId } = await tokens.issue({ id: 'ann' });
  await store.revoke({ sessionId, entries: [] });
  clock.advance('3m');
  expect(await outcome(tokens.verify(accessToken))).toBe('token_revoked');
  clock.advance('3m');
  faults.down = true;
  expect(await outcome(tokens.verify(await signed()))).toBe('auth_unavailable/revocations_stale');
});

test('a mirror that has been stopped goes stale', async () => {
  const { tokens, clock, core, signed } = await openCore(MANUAL);
  core.mirror.stop();
  clock.advance('3m');
  expect(await outcome(tokens.verify(await signed()))).toBe('auth_unavailable/revocations_stale');
});

test('wake-ups during a read cause exactly one more', async () => {
  const { store, faults } = faultyStore();
  const { core } = await openCore(MANUAL, { store });
  const held = gate();
  faults.before = { readRevocations: () => held.opened };
  for (let round = 0; round < 2; round++) {
    faults.calls.length = 0;
    const all = times(10, () => core.mirror.sync());
    held.open();
    await all;
    expect(faults.calls).toHaveLength(2);
  }
});

test('a log that has gone backwards is read again from its start', async () => {
  const { tokens, store, core } = await openCore(MANUAL);
  for (const user of ['a', 'b', 'c']) await tokens.revokeUser(user);
  const restored = new MemoryStore();
  await restored.revoke({ entries: [{ key: 't:new', expiresAt: 4e12, cutoff: 0 }] });
  store.readRevocations = (cursor, limit) => restored.readRevocations(cursor, limit);
  await core.mirror.sync();
  expect([core.mirror.table.has('t:new'), core.mirror.table.size]).toEqual([true, 4]);
});

test('the running mirror drops an entry only past the largest tolerance', async () => {
  const { core, clock } = await openCore({ AUTH_STORE_POLL_INTERVAL: '20ms' });
  core.mirror.apply(
    Array.from({ length: 2000 }, (_, index) => ({
      key: `t:${(index * 2_654_435_761).toString(36)}`,
      expiresAt: clock.now() + (index % 2) * 1000,
      cutoff: 0,
    })),
  );
  clock.advance(301);
  await until(() => core.mirror.table.size <= 1000);
  expect(core.mirror.table.size).toBe(1000);
});

test('the table keeps the later of two times, and sweeps cut-offs with their entries', () => {
  const table = new RevocationTable();
  const sweep = (time: number) => Array.from({ length: 64 }, () => table.sweep(time));
  table.add({ key: 'u:abc', expiresAt: 8001, cutoff: 9 });
  table.add({ key: 'u:abc', expiresAt: 1000, cutoff: 5 });
  sweep(9000);
  expect([table.has('u:abc'), table.cutoffOf('u:abc')]).toEqual([true, 9]);
  sweep(9001);
  expect([table.has('u:abc'), table.cutoffOf('u:abc')]).toEqual([false, undefined]);
});

test("session time follows the store's clock, but not a slow reading of it", async () => {
  const store = new MemoryStore();
  store.readRevocations = async () => ({
    entries: [],
    cursor: 0,
    head: 0,
    storeTime: Date.now() + 60_000,
  });
  const { core, clock } = await openCore(MANUAL, { store });
  expect(Math.round((core.monitor.now() - clock.now()) / 1000)).toBe(60);
  core.monitor.observeTime(Date.now(), Date.now() - 5000);
  expect(Math.round((core.monitor.now() - clock.now()) / 1000)).toBe(60);
  core.monitor.observeTime(Date.now() + 100, Date.now());
  expect(core.monitor.now()).toBe(clock.now());
});

test('a call that hangs is a 503', async () => {
  expect(
    await outcome(new StoreMonitor({ now: () => 0 }, 20).call(() => new Promise(() => undefined))),
  ).toBe('auth_unavailable/store_unavailable');
});

test('a process that slept closes no connection while its store is well', async () => {
  const { core, tokens, clock } = await openCore();
  const verified = await core.verifier.verify((await tokens.issue({ id: 'ann' })).accessToken);
  clock.advance('1m');
  expect(core.verifier.recheck(verified)).toBeUndefined();
});

test('a core opened for a command loads nothing, and admits no token until it has looked', async () => {
  const { tokens, store, clock } = await openCore();
  const [ann, bob] = await times(2, (id) => tokens.issue({ id }));
  await times(50, (id) => tokens.revokeUser(id + 1));
  const core = await openForCommand(configured({}, { store, clock }));
  await core.tokens.revokeUser('cy');
  expect(core.mirror.table.size).toBe(1);
  expect(await outcome(core.tokens.verify(bob.accessToken))).toBe(
    'auth_unavailable/revocations_stale',
  );
  await core.mirror.loadOnly([`s:${ann.sessionId}`, `s:${bob.sessionId}`]);
  expect([
    await outcome(core.tokens.verify(ann.accessToken)),
    await outcome(core.tokens.verify(bob.accessToken)),
    core.mirror.table.size,
  ]).toEqual(['ok', 'token_revoked', 2]);
  await core.close();
});

test('the table holds endless cut-offs as a plain map would', () => {
  // Keys that end alike share a shard, and so collide.
  const key = fc.oneof(
    fc.nat(300).map((id) => `${userKey(String(id)).slice(0, -3)}000`),
    fc
      .tuple(fc.nat(28), fc.constantFrom(...'01fFg:é'))
      .map(([at, digit]) => `u:${digit.padStart(at + 1, '0').padEnd(32, '0')}`),
  );
  const entries = fc.array(fc.tuple(key, fc.integer({ min: 1, max: 4e12 })), {
    maxLength: 400,
    size: 'max',
  });
  fc.assert(
    fc.property(entries, key, (added, asked) => {
      const [table, model] = [new RevocationTable(), new Map<string, number>()];
      for (const [name, cutoff] of added) {
        table.add({ key: name, expiresAt: NEVER, cutoff });
        model.set(name, Math.max(cutoff, model.get(name) ?? 0));
      }
      const held = [...table.parts()].flat().map((entry) => `${entry.key} ${entry.cutoff}`);
      expect(held.sort()).toEqual([...model].map((pair) => pair.join(' ')).sort());
      expect([table.size, table.cutoffOf(asked)]).toEqual([model.size, model.get(asked)]);
      expect([...model.keys()].map((name) => table.cutoffOf(name))).toEqual([...model.values()]);
    }),
    { numRuns: 60 },
  );
});
