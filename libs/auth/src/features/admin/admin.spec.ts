import { expect, jest, test } from '@jest/globals';
import { decodeJwt } from 'jose';
import {
  configured,
  directory,
  faultyStore,
  openCore,
  restorableStore,
} from '../../../../../test/support/core.js';
import { gate, outcome, times } from '../../../../../test/support/tools.js';
import { MemoryStore } from '../../stores/memory.store.js';
import { Pruner } from '../../stores/pruner.js';
import { Administration } from './administration.js';
import { admin } from './index.js';

async function setUp(settings = {}, store: any = new MemoryStore()) {
  const users = directory({ id: 'ada', roles: ['admin'] }, { id: 'ann', roles: ['member'] });
  const options = { users, store, accounts: { defaultRoles: ['member'] } };
  const one = await openCore(settings, { ...options, features: [admin({ role: 'admin' })] });
  const act = async (accessToken: string) => {
    const caller = await one.core.verifier.verify(accessToken);
    const service = one.core.openFeatures.service(Administration);
    return service.impersonate({ caller, userId: 'ann', info: {} });
  };
  // Instances without the feature apply its limits too.
  const another = () => openCore(settings, { ...options, clock: one.clock });
  return { ...one, users, act, another };
}

test.each<[string, (it: any, own: any) => Promise<unknown>]>([
  ["the administrator's logout", ({ tokens }, own) => tokens.revokeToken(own.refreshToken)],
  ["the administrator's revocation", ({ tokens }) => tokens.revokeUser('ada')],
  ["the user's revocation", ({ tokens }) => tokens.revokeUser('ann')],
])(
  '%s ends an impersonation on every instance, for as long as it would have lasted',
  async (_, end) => {
    const one = await setUp();
    const two = await one.another();
    const own = await one.accounts.signIn('ada');
    one.clock.advance('14m');
    const { access_token: token } = await one.act(own.accessToken);
    await two.tokens.verify(token);
    const socket = await two.core.verifier.verify(token);
    await end(one, own);
    await two.core.mirror.sync();
    expect(two.core.verifier.recheck(socket)?.code).toBe('token_revoked');
    expect(await two.tokens.listSessions('ann')).toEqual([]);
    const { entries } = await one.store.readRevocations(0, 99);
    expect(entries.find(({ key }) => key.startsWith('s:'))!.expiresAt).toBeGreaterThanOrEqual(
      decodeJwt(token).exp! * 1000,
    );
    one.clock.advance('14m');
    await new Pruner(one.store, one.core.monitor).run();
    expect(await outcome((await one.another()).tokens.verify(token))).toBe('token_revoked');
  },
);

test("the end of the administrator's other sessions, or a refresh, leaves it; a lost row does not save it", async () => {
  const { store, backUp } = restorableStore();
  const { accounts, tokens, core, act } = await setUp(
    {},
    Object.assign(store, { records: new MemoryStore().records }),
  );
  const restore = backUp();
  const own = await accounts.signIn('ada');
  const { access_token: token } = await act(own.accessToken);
  await tokens.refresh(own.refreshToken);
  await core.revoker.user('ada', { reason: 'password.changed' }, own.sessionId);
  expect(await outcome(tokens.verify(token))).toBe('ok');
  await restore();
  await tokens.revokeUser('ada');
  expect(await outcome(tokens.verify(token))).toBe('token_revoked');
});

test("it does not outlast the administrator's session, and a minted token starts none", async () => {
  const { accounts, tokens, clock, act } = await setUp({ AUTH_SESSION_MAX_AGE: '10m' });
  const own = await accounts.signIn('ada');
  clock.advance('9m');
  expect((await act(own.accessToken)).expires_in).toBe(60);
  const minted = await tokens.mint({
    subject: 'ada',
    roles: ['admin'],
    expiresIn: '1d',
    operator: 'ops',
  });
  expect(await outcome(act(minted.accessToken))).toBe('forbidden/no_session');
});

test('one that a disabling overtakes is taken back', async () => {
  const { accounts, tokens, store, users, act } = await setUp();
  const own = await accounts.signIn('ada');
  const create = store.createSession.bind(store);
  jest.spyOn(store, 'createSession').mockImplementation((session) => {
    users.rows[1].disabled = true;
    return create(session);
  });
  expect(await outcome(act(own.accessToken))).toBe('forbidden/user_changed');
  expect(await tokens.listSessions('ann')).toEqual([]);
});

test('of two administrators who demote each other at once, one stays', async () => {
  const { accounts, core, users } = await setUp();
  users.rows[1].roles = ['admin'];
  const decided = gate();
  let count = 0;
  const onDecision = () => ++count === 2 && decided.open();
  Object.assign(users, {
    listAccounts: () => ({ users: users.rows }),
    // No write lands until both have been allowed or refused.
    async update(id: string, changes: object) {
      onDecision();
      await decided.opened;
      Object.assign(users.findById(id), changes);
    },
  });
  const ids = ['ada', 'ann'];
  const callers = await times(2, async (index) =>
    core.verifier.verify((await accounts.signIn(ids[index])).accessToken),
  );
  const service = core.openFeatures.service(Administration);
  const results = await times(2, (index) =>
    outcome(
      service.setRoles({ caller: callers[index], userId: ids[1 - index], info: {} }, []),
    ).finally(onDecision),
  );
  expect(results).toContain('invalid_request/last_admin');
  expect(users.rows.flatMap(({ roles }) => roles)).toContain('admin');
});

test('a token that only calls itself an impersonation is refused', async () => {
  const { tokens, signed } = await setUp();
  const token = await signed({ token_use: 'impersonation', act: { sub: 'ada' } });
  expect(await outcome(tokens.verify(token))).toBe('token_invalid/wrong_type');
});

test.each<any>([
  undefined,
  {},
  { role: '' },
  { role: 'a', roles: [] },
  { role: 'a', impersonationLifetime: '61m' },
])('the options %j stop start-up', (options) =>
  expect(() => configured({}, { features: [admin(options)] })).toThrow(/- admin/),
);

test('so does a default role that makes administrators', async () => {
  const options = {
    accounts: { defaultRoles: ['staff'] },
    roles: { admin: {}, staff: { inherits: ['admin'] } },
  };
  await expect(openCore({}, { ...options, features: [admin({ role: 'admin' })] })).rejects.toThrow(
    /everyone who signs up/,
  );
});

test.each<[string, (rows: any[]) => unknown]>([
  ['promoted', (rows) => rows[1].roles.push('admin')],
  ['disabled', (rows) => (rows[1].disabled = true)],
  ['deleted', (rows) => rows.pop()],
])('a user who is %s while their impersonation is saved is not impersonated', async (_, change) => {
  const { store, faults } = faultyStore();
  const { accounts, act, users, tokens } = await setUp({}, store);
  const own = await accounts.signIn('ada');
  faults.before = { createSession: () => change(users.rows) };
  expect(await outcome(act(own.accessToken))).toBe('forbidden/user_changed');
  expect(await tokens.listSessions('ann')).toEqual([]);
});

test('an administrator whose session ends during the request impersonates nobody', async () => {
  const { accounts, core, tokens } = await setUp();
  const own = await accounts.signIn('ada');
  const caller = await core.verifier.verify(own.accessToken);
  await tokens.revokeToken(own.refreshToken);
  const service = core.openFeatures.service(Administration);
  expect(await outcome(service.impersonate({ caller, userId: 'ann', info: {} }))).toBe(
    'token_revoked',
  );
});
