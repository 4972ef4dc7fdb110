import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { openCore } from '../../../../../test/support/core.js';
import { outcome } from '../../../../../test/support/tools.js';
import { MemoryStore } from '../../stores/memory.store.js';
import { TestClock } from '../../testing/test-clock.js';
import { OrganizationService } from './organization.service.js';
import { organizations } from './organizations.js';

const USERS = 4;
const step = fc.record({
  act: fc.constantFrom(
    'add',
    'add',
    'set',
    'set',
    'remove',
    'transfer',
    'disable',
    'enable',
    'delete',
  ),
  instance: fc.nat(1),
  org: fc.nat(1),
  user: fc.nat(USERS - 1),
  other: fc.nat(USERS - 1),
  role: fc.constantFrom('owner', 'owner', 'admin', 'member'),
});
type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

/** The model: each user's state, and each organization's roles by user. */
interface World {
  users: ('on' | 'off' | 'gone')[];
  orgs: (string | undefined)[][];
}

/** Undefined if the step must be refused. */
function after(before: World, { act, org, user, other, role }: Step): World | undefined {
  const world: World = JSON.parse(JSON.stringify(before), (_, value) => value ?? undefined);
  const { users, orgs } = world;
  const roles = orgs[org];
  const isPossible = {
    add: () => !roles[user] && users[user] === 'on' && (roles[user] = role),
    set: () => roles[user] && (roles[user] = role),
    remove: () => roles[user] && delete roles[user],
    transfer: () =>
      user !== other &&
      roles[user] === 'owner' &&
      roles[other] &&
      ([roles[user], roles[other]] = ['admin', 'owner']),
    disable: () => users[user] !== 'gone' && (users[user] = 'off'),
    enable: () => users[user] !== 'gone' && (users[user] = 'on'),
    delete: () =>
      users[user] !== 'gone' && (users[user] = 'gone') && orgs.map((one) => delete one[user]),
  }[act]!();
  const hasOwners = orgs.every((one) =>
    users.some((state, at) => state === 'on' && one[at] === 'owner'),
  );
  return isPossible && hasOwners ? world : undefined;
}

test('random histories on two instances, whose clocks disagree, match the model', async () => {
  const seen = new Set<string>();
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 25, maxLength: 25 }), async (steps) => {
      const store = new MemoryStore();
      const instances = [];
      for (const skew of [0, -4000]) {
        const clock = new TestClock(Date.now() + skew);
        const { core } = await openCore({}, { store, clock, features: [organizations()] });
        instances.push({ core, service: core.openFeatures.service(OrganizationService) });
      }
      const [first] = instances;
      const users: string[] = [];
      for (let at = 0; at < USERS; at++)
        users.push((await first.core.accounts.create({ email: `u${at}@example.com` })).id);
      const orgs = [
        (await first.service.create(users[0], { name: 'A' })).id,
        (await first.service.create(users[1], { name: 'B' })).id,
      ];
      let world: World = { users: users.map(() => 'on'), orgs: [['owner'], [undefined, 'owner']] };

      for (const one of steps) {
        const { service, core } = instances[one.instance];
        const [id, user] = [orgs[one.org], users[one.user]];
        const result = await outcome(
          {
            add: () => service.addMember(id, user, one.role),
            set: () => service.setRole(id, user, one.role),
            remove: () => service.removeMember(id, user),
            transfer: () => service.transfer(id, { from: user, to: users[one.other] }),
            disable: () => core.accounts.setDisabled(user, true),
            enable: () => core.accounts.setDisabled(user, false),
            delete: () => core.accounts.delete(user),
          }[one.act]!(),
        );
        const next = after(world, one);
        expect(result).toMatch(next ? /^ok$/ : /^(invalid_request|not_found)/);
        seen.add(result);
        world = next ?? world;
        for (const { core, service } of instances) {
          await core.mirror.sync();
          for (const [at, org] of orgs.entries()) {
            const cached = await Promise.all(
              users.map(async (userId) => (await service.membership(org, userId))?.role),
            );
            expect(cached).toEqual(users.map((_, index) => world.orgs[at][index]));
            expect((await service.get(org))?.memberCount).toBe(cached.filter(Boolean).length);
          }
        }
      }
      await Promise.all(instances.map(({ core }) => core.close()));
    }),
    { numRuns: 25 },
  );
  expect([...seen]).toEqual(expect.arrayContaining(['ok', 'invalid_request/last_owner']));
});
