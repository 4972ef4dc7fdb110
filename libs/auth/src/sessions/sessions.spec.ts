import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { checkBrowserModel } from '../../../../test/support/browser-model.js';
import { directory, faultyStore, openCore } from '../../../../test/support/core.js';
import { checkSessionModel } from '../../../../test/support/session-model.js';
import { gate, OTHER_SECRET, outcome, times, until } from '../../../../test/support/tools.js';
import { shortDigest } from '../common/digest.js';
import { MemoryStore } from '../stores/memory.store.js';
import { newRefreshToken, successorOf } from './refresh-token.js';

test('random histories match the model', () => checkSessionModel(new MemoryStore(), 40));

test('racers on two instances, and a retry after a lost answer, all get the same successor', async () => {
  const one = await openCore();
  const two = await openCore({}, { store: one.store, clock: one.clock });
  const { refreshToken } = await one.tokens.issue({
    id: 'ann',
    roles: ['a'],
    claims: { plan: 'pro' },
  });
  const results = await times(5, (index) => [one, two][index % 2].tokens.refresh(refreshToken));
  one.clock.advance(5);
  results.push(await two.tokens.refresh(refreshToken));
  expect(new Set(results.map((result) => result.refreshToken)).size).toBe(1);
  for (const { accessToken } of results)
    expect(await one.tokens.verify(accessToken)).toMatchObject({
      roles: ['a'],
      claims: { plan: 'pro' },
    });
  expect((await two.sink.events('token.refreshed')).at(-1)).toMatchObject({
    reason: 'within_grace',
  });
  expect(await outcome(one.tokens.refresh(results[0].refreshToken))).toBe('ok');
});

test.each([
  ['10s', '10000ms', 'ok'],
  ['10s', '10001ms', 'refresh_reused'],
  ['0', '0', 'refresh_reused'],
])('with a grace of %s, a retry after %s: %s', async (grace, wait, expected) => {
  const { tokens, clock, sink } = await openCore({ AUTH_REFRESH_GRACE: grace });
  const first = await tokens.issue({ id: 'ann' });
  const second = await tokens.refresh(first.refreshToken);
  clock.advance(wait);
  expect(await outcome(tokens.refresh(first.refreshToken, { requestId: 'r1' }))).toBe(expected);
  expect(await outcome(tokens.verify(second.accessToken))).toBe(
    expected === 'ok' ? 'ok' : 'token_revoked',
  );
  expect(await sink.events('refresh.reused')).toMatchObject(
    expected === 'ok'
      ? []
      : [{ subject: 'ann', sessionId: first.sessionId, requestId: 'r1', outcome: 'failure' }],
  );
});

test('a successor depends on both the token and a salt that is new each time', async () => {
  const { tokens, store } = await openCore();
  const { refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  const second = await tokens.refresh(refreshToken);
  const { salt } = (await store.findSession(sessionId))!;
  await tokens.refresh(second.refreshToken);
  expect((await store.findSession(sessionId))!.salt).not.toBe(salt);
  expect(
    new Set([
      successorOf(refreshToken, salt!),
      successorOf(refreshToken, 'other'),
      successorOf(second.refreshToken, salt!),
    ]).size,
  ).toBe(3);
});

test('the two kinds of token do not stand in for each other, and no other text ends a session', async () => {
  const { tokens } = await openCore();
  const { accessToken, refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  expect(await outcome(tokens.verify(refreshToken))).toBe('token_invalid/malformed');
  const examples = [
    accessToken,
    `${refreshToken}\n`,
    `${refreshToken}x`,
    `x${refreshToken}`,
    [refreshToken],
    refreshToken.slice(0, -1),
  ];
  for (const text of examples)
    expect(await outcome(tokens.refresh(text as any))).toBe('refresh_invalid/malformed');
  const strangers = fc.oneof(
    fc.anything(),
    fc.constant(newRefreshToken()),
    fc.constant(`rt1_${sessionId.slice(0, 22)}.${'A'.repeat(43)}`),
    fc.string().map((text) => `rt1_${text}`),
  );
  await fc.assert(
    fc.asyncProperty(strangers, async (text) =>
      (await outcome(tokens.refresh(text as any))).startsWith('refresh_invalid'),
    ),
  );
  expect(await outcome(tokens.refresh(refreshToken))).toBe('ok');
});

test('a logout that lands inside a refresh wins', async () => {
  const { store, faults } = faultyStore();
  const { tokens } = await openCore({}, { store });
  const { refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  faults.before = { rotateSession: () => tokens.revokeSession(sessionId) };
  expect(await outcome(tokens.refresh(refreshToken))).toBe('refresh_invalid/session_unknown');
});

test('a slow racer is judged by when it arrived, and the record covers its token', async () => {
  const [reached, held] = [gate(), gate()];
  let slow = true;
  const users = {
    ...directory(),
    findById: async () => (
      slow && ((slow = false), reached.open(), await held.opened),
      { id: 'ann' }
    ),
  };
  const { tokens, clock, store } = await openCore({}, { users });
  const { refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  const late = tokens.refresh(refreshToken);
  await reached.opened;
  const winner = await tokens.refresh(refreshToken);
  clock.advance(25);
  held.open();
  expect((await late).refreshToken).toBe(winner.refreshToken);
  expect([(await late).expiresIn, (await store.findSession(sessionId))!.accessExpiresAt]).toEqual([
    900,
    clock.now() + 910_000,
  ]);
});

test('a refresh takes the new roles, then fails and ends the session once the user is disabled', async () => {
  const users = directory({ id: 7, roles: ['admin'] });
  const { tokens } = await openCore({}, { users });
  const first = await tokens.issue({
    id: 7,
    roles: ['admin'],
    permissions: ['p'],
    tenant: 't',
    claims: { via: 'sso' },
  });
  users.rows[0].roles = undefined;
  const second = await tokens.refresh(first.refreshToken);
  expect(await tokens.verify(second.accessToken)).toMatchObject({
    roles: [],
    permissions: ['p'],
    tenant: 't',
    claims: { via: 'sso' },
  });
  Object.assign(users.rows[0], { permissions: null, tenant: 'u' });
  const third = await tokens.refresh(second.refreshToken);
  expect(await tokens.verify(third.accessToken)).toMatchObject({ permissions: [], tenant: 'u' });
  users.rows[0].disabled = true;
  expect(await outcome(tokens.refresh(third.refreshToken))).toBe('refresh_invalid/user_inactive');
  expect([await outcome(tokens.verify(third.accessToken)), await tokens.listSessions(7)]).toEqual([
    'token_revoked',
    [],
  ]);
});

test('a directory that fails burns no token; one that returns the wrong user gives none', async () => {
  const users: any = {
    findByLogin: () => undefined,
    findById: () => Promise.reject(new Error('down')),
  };
  const { tokens, clock } = await openCore({}, { users });
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  expect(await outcome(tokens.refresh(refreshToken))).toBe('auth_unavailable/app_callback_failed');
  clock.advance('1h');
  users.findById = (id: string) => ({ id });
  const next = await tokens.refresh(refreshToken);
  users.findById = () => ({ id: 'root', roles: ['admin'] });
  expect(await outcome(tokens.refresh(next.refreshToken))).toBe('refresh_invalid/user_inactive');
});

test.each([
  ['9s', 'ok'],
  ['11s', 'refresh_reused'],
])('the grace stands still during an outage: %s after it, %s', async (wait, expected) => {
  const { store, faults } = faultyStore();
  const { tokens, clock, core } = await openCore({}, { store });
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  await tokens.refresh(refreshToken);
  for (const length of ['5m', '1m']) {
    faults.down = true;
    expect(await outcome(tokens.refresh(refreshToken))).toBe('auth_unavailable/store_unavailable');
    clock.advance(length);
    await core.mirror.sync();
    faults.down = false;
    await core.mirror.sync();
  }
  clock.advance(wait);
  expect(await outcome(tokens.refresh(refreshToken))).toBe(expected);
});

test('sessions survive a change of key, and end under a lowered maximum age', async () => {
  const { tokens, store, clock } = await openCore();
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  const rebuilt = await openCore(
    { JWT_SECRET: OTHER_SECRET, AUTH_SESSION_MAX_AGE: '1h', JWT_EXPIRES_IN: '1m' },
    { store, clock },
  );
  const next = await rebuilt.tokens.refresh(refreshToken, { ip: '192.0.2.9', userAgent: 'new' });
  expect(await outcome(rebuilt.tokens.verify(next.accessToken))).toBe('ok');
  expect(await store.findSession(next.sessionId)).toMatchObject({
    ip: '192.0.2.9',
    userAgent: 'new',
    accessExpiresAt: clock.now() + 900_000,
  });
  const untouched = await tokens.issue({ id: 'bob' });
  clock.advance('1h');
  expect(await outcome(rebuilt.tokens.refresh(untouched.refreshToken))).toBe(
    'refresh_invalid/session_expired',
  );
});

test('an access token that outlives its idle session is still ended with its user', async () => {
  const { tokens, store, clock } = await openCore({
    JWT_EXPIRES_IN: '1d',
    JWT_REFRESH_EXPIRES_IN: '1h',
  });
  const { accessToken } = await tokens.issue({ id: 'ann' });
  clock.advance('5h');
  await store.prune(clock.now());
  await tokens.revokeUser('ann');
  expect(await outcome(tokens.verify(accessToken))).toBe('token_revoked');
});

test('the cap ends the least recently used session', async () => {
  const { tokens, clock } = await openCore({ AUTH_MAX_SESSIONS: 2 });
  const first = await tokens.issue({ id: 'ann' });
  clock.advance(1);
  const second = await tokens.issue({ id: 'ann' });
  clock.advance(1);
  await tokens.refresh(first.refreshToken);
  clock.advance(1);
  const third = await tokens.issue({ id: 'ann' });
  expect((await tokens.listSessions('ann')).map(({ id }) => id)).toEqual([
    third.sessionId,
    first.sessionId,
  ]);
  expect(await outcome(tokens.verify(second.accessToken))).toBe('token_revoked');
});

test('at the cap, racing logins leave one session, and a later login wins even at the same instant', async () => {
  const { tokens } = await openCore({ AUTH_MAX_SESSIONS: 1 });
  const racers = await times(4, () => tokens.issue({ id: 'ann' }));
  const results = await Promise.all(racers.map((one) => outcome(tokens.verify(one.accessToken))));
  expect(results.filter((result) => result === 'ok')).toHaveLength(1);
  for (let round = 0; round < 10; round++) {
    const { sessionId } = await tokens.issue({ id: 'ann' });
    expect(await tokens.listSessions('ann')).toMatchObject([{ id: sessionId }]);
  }
});

test('refreshes are limited per account and per address, and a refusal burns no token', async () => {
  const { tokens, clock } = await openCore(
    {},
    { throttle: { refreshPerAccount: { limit: 1 }, refreshPerAddress: { limit: 2 } } },
  );
  const [ann, bob] = [await tokens.issue({ id: 'ann' }), await tokens.issue({ id: 'bob' })];
  const from = { ip: '192.0.2.1' };
  const next = await tokens.refresh(ann.refreshToken, from);
  expect(await outcome(tokens.refresh(next.refreshToken, from))).toBe('rate_limited');
  expect(await outcome(tokens.refresh(bob.refreshToken, from))).toBe('rate_limited');
  expect(await outcome(tokens.refresh(bob.refreshToken, { ip: '192.0.2.2' }))).toBe('ok');
  clock.advance('1m');
  expect(await outcome(tokens.refresh(next.refreshToken, from))).toBe('ok');
});

test('an unseen renewal keeps its parent good, shares a token among racers only, and ends with a use of its child', async () => {
  const { tokens, core, clock } = await openCore();
  const renew = async (token: string) =>
    (await core.refresh.run(token, undefined, true)).refreshToken;
  const { refreshToken: parent } = await tokens.issue({ id: 'ann' });
  const first = await renew(parent);
  clock.advance('10s');
  expect(await renew(parent)).toBe(first);
  clock.advance('1ms');
  expect(await renew(parent)).not.toBe(first);
  clock.advance('1d');
  await renew(await renew(parent));
  clock.advance('10s');
  expect(await outcome(tokens.refresh(parent))).toBe('refresh_reused');
});

test.each([
  ['299999ms', 'ok'],
  ['5m', 'refresh_reused'],
])('an answer that is overtaken after %s: %s', async (delay, expected) => {
  const { tokens, core, clock } = await openCore();
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  const late = await core.refresh.run(refreshToken, undefined, true);
  clock.advance(delay);
  await tokens.refresh(refreshToken);
  clock.advance('1d');
  expect(await outcome(tokens.refresh(late.refreshToken))).toBe(expected);
});

test('two holders who take turns within the landing time are found out all the same', async () => {
  const { tokens, core, clock } = await openCore({ JWT_EXPIRES_IN: '20s' });
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  const held = [refreshToken, refreshToken];
  const answers = [];
  for (let turn = 0; turn < 7; turn++) {
    clock.advance('11s');
    const renewal = core.refresh.run(held[turn % 2], undefined, true);
    answers.push(await outcome(renewal.then((next) => (held[turn % 2] = next.refreshToken))));
  }
  expect(answers).toEqual([...Array(6).fill('ok'), 'refresh_reused']);
});

test('dropped, late and reordered answers log nobody out, and a thief is found out', () =>
  checkBrowserModel());

test('no token is given that the record could not be made to cover', async () => {
  const { store, faults } = faultyStore();
  const { tokens, core, clock } = await openCore({}, { store });
  const { refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
  await core.refresh.run(refreshToken, undefined, true);
  clock.advance('5s');
  faults.before = { rotateSession: () => store.revoke({ sessionId, entries: [] }) };
  expect(await outcome(core.refresh.run(refreshToken, undefined, true))).toBe(
    'refresh_invalid/session_unknown',
  );
});

test('a refresh token wrapped in a list is not one', async () => {
  const { tokens } = await openCore();
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  expect(await outcome(tokens.refresh([refreshToken] as any))).toBe('refresh_invalid/malformed');
});

test('a rotation that the store declines without a winner is a 503, and burns no token', async () => {
  const { tokens, store } = await openCore();
  const { refreshToken } = await tokens.issue({ id: 'ann' });
  const declining = jest.spyOn(store, 'rotateSession').mockResolvedValue(false);
  expect([
    await outcome(tokens.refresh(refreshToken).finally(() => declining.mockRestore())),
    await outcome(tokens.refresh(refreshToken)),
  ]).toEqual(['auth_unavailable/refresh_contended', 'ok']);
});

test('a session id wrapped in a list is not one', async () => {
  const { tokens } = await openCore();
  const { sessionId } = await tokens.issue({ id: 'ann' });
  expect(await outcome(tokens.revokeSession([sessionId] as any))).toBe('invalid_request');
});

test.each(['1s', '2d'])(
  'a session that a restore brings back %s after its logout is not refreshed or listed, and goes again',
  async (wait) => {
    const { tokens, store, clock, core } = await openCore({ AUTH_STORE_POLL_INTERVAL: '20ms' });
    const { refreshToken, sessionId } = await tokens.issue({ id: 'ann' });
    const row = (await store.findSession(sessionId))!;
    await tokens.revokeSession(sessionId);
    clock.advance(wait);
    await until(() => wait === '1s' || core.mirror.table.size === 0);
    await store.createSession(row);
    expect(await tokens.listSessions('ann')).toEqual([]);
    expect(await outcome(tokens.refresh(refreshToken))).toBe('refresh_invalid/session_ended');
    expect(await store.findSession(sessionId)).toBeUndefined();
  },
);

test('a client whose rotation the store lost is no thief, on any instance, and a thief still is', async () => {
  const one = await openCore();
  const two = await openCore({}, { store: one.store, clock: one.clock });
  async function history(rotations: number, lost: number) {
    const chain = [await one.tokens.issue({ id: 'ann' })];
    const rows = [];
    for (let turn = 0; turn <= rotations; turn++) {
      rows.push((await one.store.findSession(chain[0].sessionId))!);
      one.clock.advance('1m');
      if (turn < rotations) chain.push(await one.tokens.refresh(chain[turn].refreshToken));
    }
    await one.store.createSession(rows[rotations - lost]);
    return chain.map(({ refreshToken }) => refreshToken);
  }
  const [ann, bob, robbed] = [await history(1, 1), await history(4, 2), await history(5, 1)];
  expect(await outcome(one.tokens.refresh(ann[1]))).toBe('refresh_invalid/store_rolled_back');
  expect(await outcome(two.tokens.refresh(bob[4]))).toBe('refresh_invalid/store_rolled_back');
  expect(await outcome(one.tokens.refresh(ann[0]))).toBe('refresh_invalid/session_unknown');
  expect(await one.sink.events('alert.store_data_lost')).toHaveLength(1);
  for (const { sink } of [one, two]) expect(await sink.events('refresh.reused')).toEqual([]);
  expect(await outcome(two.tokens.refresh(robbed[0]))).toBe('refresh_reused');
  expect(await outcome(two.tokens.refresh((await history(12, 0))[0]))).toBe('refresh_reused');
});

test('a long list comes whole and in order, and pages give each session once', async () => {
  const { tokens, store, clock } = await openCore();
  const row = (await store.findSession((await tokens.issue({ id: 'bob' })).sessionId))!;
  const rows = Array.from({ length: 3500 }, (_, index) => ({
    ...row,
    userId: 'ann',
    id: shortDigest(String(index)),
    refreshedAt: clock.now() - ((index * 7919) % 3500),
    expiresAt: clock.now() + (index % 10),
  }));
  for (const session of rows) await store.createSession(session);
  const live = rows
    .filter(({ expiresAt }) => expiresAt > clock.now())
    .sort((a, b) => b.refreshedAt - a.refreshedAt)
    .map(({ id }) => id);
  expect((await tokens.listSessions('ann')).map(({ id }) => id)).toEqual(live);
  const paged: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await tokens.pageSessions('ann', { cursor, limit: 700 });
    expect(page.sessions.length).toBeLessThanOrEqual(700);
    paged.push(...page.sessions.map(({ id }) => id));
    cursor = page.next;
  } while (cursor);
  expect(paged.sort()).toEqual(live.sort());
  for (const bad of [{ limit: 0 }, { limit: 1001 }, { limit: 1.5 }, { cursor: "' OR 1" }])
    expect(await outcome(tokens.pageSessions('ann', bad))).toBe('invalid_request');
});
