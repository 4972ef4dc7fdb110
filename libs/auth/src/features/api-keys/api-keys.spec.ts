import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { configured, directory, faultyStore, openCore } from '../../../../../test/support/core.js';
import {
  gate,
  OTHER_SECRET,
  outcome,
  PASSWORD,
  times,
  until,
} from '../../../../../test/support/tools.js';
import { Authorizer } from '../../guards/rules/authorizer.js';
import { apiKeys, ApiKeyService } from './index.js';

const ROLES = {
  member: { permissions: ['note:read'] },
  editor: { inherits: ['member'], permissions: ['note:*'] },
  admin: { inherits: ['editor'], permissions: ['user:delete'] },
};

async function setUp(options: any = {}, limits = {}, settings = {}) {
  const opened = await openCore(settings, {
    roles: ROLES,
    features: [apiKeys(limits)],
    ...options,
  });
  const { core, store } = opened;
  const ann = { id: 'ann', email: 'ann@example.test', roles: ['editor'], passwordHash: '' };
  await store.createAccount({ ...ann, disabled: false, emailVerified: true });
  const keys = core.openFeatures.service(ApiKeyService);
  return {
    ...opened,
    keys,
    make: async (request = {}) => (await keys.create('ann', { name: 'ci', ...request })).key,
    use: (key: string) => outcome(opened.tokens.verify(key)),
    settle: () => core.audit.pending.finish(5000),
    reads: () => [jest.spyOn(store.records!, 'get'), jest.spyOn(store.records!, 'list')],
  };
}

const madeUp = (body = `ngk_${randomBytes(32).toString('hex')}`) =>
  body + crc32(body).toString(16).padStart(8, '0');

test('a key is stored as a digest, and outlives the signing key', async () => {
  const { make, store, sink, clock } = await setUp();
  const key = await make();
  expect(madeUp(key.slice(0, -8))).toBe(key);
  const kept = JSON.stringify([await store.records!.scan(undefined, 99), await sink.events()]);
  expect(kept).not.toContain(key.slice(4, 20));
  const next = await setUp({ store, clock }, {}, { JWT_SECRET: OTHER_SECRET });
  expect(await next.tokens.verify(key)).toMatchObject({ id: 'ann', roles: ['editor'] });
});

test('no edit of a key passes, even with the checksum mended', async () => {
  const { make, use } = await setUp();
  const key = await make();
  expect(await use(key)).toBe('ok');
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 4, max: key.length }),
      fc.nat(2),
      fc.oneof(fc.stringMatching(/^[0-9a-f]$/), fc.string({ unit: 'binary', maxLength: 2 })),
      async (at, cut, text) => {
        const edited = key.slice(0, at) + text + key.slice(at + cut);
        for (const one of [edited, madeUp(edited.slice(0, -8))])
          if (one !== key) expect(await use(one)).toMatch(/^token_invalid/);
      },
    ),
    { numRuns: 200 },
  );
});

test('whatever roles its owner goes through, a key can do nothing that they or its limits deny', async () => {
  const { make, tokens, accounts, core } = await setUp({}, { maxPerUser: 1000 });
  const can = new Authorizer(core.roles, undefined as any, core.refusals);
  const roles = fc.subarray(Object.keys(ROLES));
  const PERMISSIONS = ['note:read', 'note:write', 'note:*', 'user:delete'];
  const asked = fc.option(fc.subarray(PERMISSIONS), { nil: undefined });
  await fc.assert(
    fc.asyncProperty(roles, asked, roles, async (before, permissions, after) => {
      const has = (held: string[], permission: string) =>
        can.hasPermission({ roles: held, permissions: [] } as any, permission);
      await accounts.setRoles('ann', before);
      if (permissions?.some((permission) => !has(before, permission)))
        return expect(await outcome(make({ permissions }))).toBe('forbidden/permission_missing');
      const key = await make({ permissions });
      await tokens.verify(key);
      await accounts.setRoles('ann', after);
      const principal = await tokens.verify(key);
      if (permissions) expect(principal.roles).toEqual([]);
      for (const one of PERMISSIONS) {
        const kept = permissions?.filter((permission) => has(after, permission));
        const given = kept
          ? can.hasPermission({ roles: [], permissions: kept } as any, one)
          : has(before, one);
        expect([one, can.hasPermission(principal, one)]).toEqual([one, given && has(after, one)]);
      }
    }),
    { numRuns: 80 },
  );
});

test('a key seen before is synchronous, and its last use is written behind', async () => {
  const { store, faults } = faultyStore();
  const { make, core, keys, clock, reads, settle } = await setUp({ store });
  const key = await make();
  expect(await keys.list('ann')).toMatchObject([{ lastUsedAt: null }]);
  const [get] = reads();
  await times(20, () => core.verifier.verify(key));
  await core.tokens.revokeUser('bob');
  faults.calls.length = 0;
  expect(core.verifier.verify(key)).toMatchObject({ kind: 'api-key' });
  expect([get.mock.calls.length, faults.calls]).toEqual([1, []]);

  clock.advance('3d');
  await core.mirror.catchUp();
  const stuck = gate();
  faults.before = { findAccount: () => stuck.opened };
  expect(await outcome(core.tokens.verify(key))).toBe('ok');
  stuck.open();
  await settle();
  expect(await keys.list('ann')).toMatchObject([
    { lastUsedAt: new Date(clock.now()).toISOString() },
  ]);
});

test('a flood of made-up, revoked and expired keys costs a few reads, and a new key gets through it', async () => {
  const one = await setUp();
  const two = await setUp({ store: one.store, clock: one.clock });
  const [revoked, expired] = [await one.make(), await one.make({ expiresIn: 1 })];
  await one.tokens.revokeToken(revoked);
  const good = await one.make();
  one.clock.advance('1s');
  await two.core.mirror.sync();
  const [get, list] = two.reads();
  const answers = new Set<string>();
  for (let round = 0; round < 10; round++)
    await times(30, async () => {
      for (const key of [madeUp(), revoked, expired]) answers.add(await two.use(key));
    });
  expect([...answers].sort()).toEqual([
    'token_expired',
    'token_invalid/api_key_unknown',
    'token_revoked',
  ]);
  expect([get.mock.calls.length, list.mock.calls.length]).toEqual([1, 1]);
  expect(await two.use(good)).toBe('ok');
});

test('keys that are copied in from another store work beside those already there', async () => {
  const [from, to] = [await setUp(), await setUp()];
  const keys = [await from.make(), await to.make()];
  for (const record of (await from.store.records!.scan(undefined, 99)).records)
    await to.store.records!.insert(record, 0);
  expect(await Promise.all(keys.map(to.use))).toEqual(['ok', 'ok']);
});

test('a key expires to the millisecond, and leaves the list and the cap', async () => {
  const { make, use, keys, clock } = await setUp({}, { maxPerUser: 1, maxLifetime: '1h' });
  expect(await outcome(make({ expiresIn: 3601 }))).toBe('invalid_request');
  const key = await make();
  clock.advance('3599999ms');
  expect([await use(key), await outcome(make())]).toEqual(['ok', 'invalid_request/too_many_keys']);
  clock.advance('1ms');
  expect([await use(key), await keys.list('ann')]).toEqual(['token_expired', []]);
  expect(await outcome(make())).toBe('ok');
});

test.each<[string, (it: any) => Promise<unknown>]>([
  ['revokeUser', ({ tokens }) => tokens.revokeUser('ann')],
  ['revokeToken', ({ tokens, key }) => tokens.revokeToken(key).then(() => tokens.revokeToken(key))],
  ['deletion', ({ accounts }) => accounts.delete('ann')],
  ['a void', ({ core }) => core.voiding.all({ user: { id: 'ann' }, reason: 'test' })],
  [
    'disabling, for good',
    ({ accounts }) =>
      accounts.setDisabled('ann', true).then(() => accounts.setDisabled('ann', false)),
  ],
  [
    'revokeUser on an instance without the feature',
    async ({ store, clock }) => (await openCore({}, { store, clock })).tokens.revokeUser('ann'),
  ],
])('%s ends a key everywhere, even if a restore brings its record back', async (_, act) => {
  const one = await setUp();
  const { store, clock } = one;
  const two = await setUp({ store, clock });
  const key = await one.make();
  const held = await two.core.verifier.verify(key);
  const [record] = await store.records!.list('ann', '');
  await act({ ...one, key });
  await two.core.mirror.sync();
  expect(two.core.verifier.recheck(held)?.code).toBe('token_revoked');
  expect(await store.records!.list('ann', '')).toEqual([]);
  await store.records!.insert(record, 0);
  const late = await setUp({ store, clock });
  expect([await two.use(key), await late.use(key), await late.keys.list('ann')]).toEqual([
    'token_revoked',
    'token_revoked',
    [],
  ]);
});

test('a key outlives a password change and new roles, and not a reset or the proof of an unproven address', async () => {
  const mail: any[] = [];
  const { accounts, keys, use, core } = await setUp({
    accounts: { deliver: (one: any) => mail.push(one) },
  });
  const email = 'cy@example.test';
  const { id } = await accounts.create({ email, password: PASSWORD });
  const strangers = await keys.create(id, { name: 'a' });
  await accounts.changePassword({ id }, PASSWORD, `${PASSWORD} 2`);
  await accounts.setRoles(id, ['member']);
  expect([await use(strangers.key), (await keys.list(id)).length]).toEqual(['ok', 1]);
  await core.voiding.claim((await core.users.findById(id))!);
  expect(await use(strangers.key)).toBe('token_revoked');

  const { key } = await keys.create(id, { name: 'b' });
  await accounts.requestPasswordReset(email);
  const { token } = await until(() => mail.find(({ purpose }) => purpose === 'password-reset'));
  expect(await use(key)).toBe('ok');
  await accounts.resetPassword(token, PASSWORD);
  expect([await use(key), await keys.list(id)]).toEqual(['token_revoked', []]);
});

test('a demotion that a paused instance has not heard of reaches the very next request', async () => {
  const one = await setUp();
  const two = await setUp({ store: one.store, clock: one.clock }, {}, { AUTH_STORE_PUSH: false });
  const key = await one.make();
  await two.use(key);
  await one.accounts.setRoles('ann', ['member']);
  one.clock.advance('10s');
  expect((await two.tokens.verify(key)).roles).toEqual(['member']);
});

test("a change in the app's own directory arrives within a minute, and its outage is a 503", async () => {
  const users = directory({ id: 'ann', roles: ['admin'], tenant: 7, claims: { scope: 'all' } });
  const { make, use, tokens, clock, core, settle } = await setUp({ users });
  const [key, narrow] = [await make(), await make({ permissions: ['note:read'] })];
  expect(await tokens.verify(key)).toMatchObject({ tenant: '7', scopes: ['all'] });
  expect(await tokens.verify(narrow)).toMatchObject({ tenant: '7', scopes: [], roles: [] });
  const held = await core.verifier.verify(key);

  users.rows[0].roles = ['member'];
  clock.advance('30s');
  expect((await tokens.verify(key)).roles).toEqual(['admin']);
  await settle();
  expect((await tokens.verify(key)).roles).toEqual(['member']);
  expect(core.verifier.recheck(held)?.reason).toBe('rights_changed');

  const socket = await core.verifier.verify(key);
  const broken = jest.spyOn(users, 'findById').mockRejectedValue(new Error('down') as never);
  clock.advance('59999ms');
  expect(await use(key)).toBe('ok');
  clock.advance('1ms');
  expect(await use(key)).toMatch(/^auth_unavailable/);
  await until(() => core.verifier.recheck(socket)?.code === 'auth_unavailable');
  broken.mockRestore();

  for (const change of [() => (users.rows[0].disabled = true), () => users.rows.pop()]) {
    change();
    clock.advance('1m');
    expect(await use(key)).toBe('token_revoked/user_inactive');
  }
});

test('a failed read is a 503, and is not remembered', async () => {
  const { make, use, reads } = await setUp();
  const key = await make();
  reads()[0].mockRejectedValueOnce(new Error('down') as never);
  expect([await use(key), await use(key)]).toEqual(['auth_unavailable/store_unavailable', 'ok']);
});

test('a key whose making a revocation overtakes is taken back', async () => {
  const { keys, core, accounts, store } = await setUp();
  const caller = await core.verifier.verify((await accounts.signIn('ann')).accessToken);
  const insert = store.records!.insert.bind(store.records);
  jest.spyOn(store.records!, 'insert').mockImplementationOnce(async (...args) => {
    await core.tokens.revokeUser('ann');
    return insert(...args);
  });
  expect(await outcome(keys.createAs(caller, { name: 'late' }, {}))).toBe('token_revoked');
  expect(await keys.list('ann')).toEqual([]);
});

test("a key gets no role that its maker's token lacks", async () => {
  const users = directory({ id: 'ann', roles: ['member'] });
  const { keys, core, accounts, tokens } = await setUp({ users });
  const caller = await core.verifier.verify((await accounts.signIn('ann')).accessToken);
  users.rows[0].roles = ['admin'];
  const { key } = await keys.createAs(caller, { name: 'ci' }, {});
  expect((await tokens.verify(key)).roles).toEqual(['member']);
});

test.each<any>([null, { max: 1 }, { maxPerUser: 0 }, { maxPerUser: '5' }, { maxLifetime: 'long' }])(
  'the options %j stop start-up',
  (options) => expect(() => configured({}, { features: [apiKeys(options)] })).toThrow(/apiKeys/),
);
