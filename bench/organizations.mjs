// Large organizations, and how fast a removal spreads. It reaches below the public API, to fill.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { organizations, OrganizationService } from 'nest-gatehouse/organizations';
import {
  memberKind,
  membershipKind,
  ROSTER,
  userNews,
} from '../dist/esm/accounts/roster/layout.js';
import { NEVER } from '../dist/esm/common/clock.js';
import { growth, newId, open, timed } from './scale.mjs';
import { median, quantile } from './shared.mjs';

async function instance(url, prefix) {
  const core = await open(url, prefix, {}, { features: [organizations()] });
  const newUser = async () => (await core.accounts.create({ email: `${newId()}@example.com` })).id;
  return { core, service: core.openFeatures.service(OrganizationService), newUser };
}

/** One by one, each member would wait for three commits. */
async function fillMembers({ store }, organizationId, count) {
  for (let done = 0; done < count; done += 250) {
    const ids = Array.from({ length: 250 }, newId);
    const fields = { passwordHash: '', roles: [], disabled: false, emailVerified: true };
    await store.createAccounts(ids.map((id) => ({ id, email: `${id}@example.com`, ...fields })));
    const records = ids.flatMap((userId) => {
      const data = { organizationId, userId, role: 'member', joinedAt: 1, at: 1 };
      const shared = { owner: ROSTER, version: newId(), expiresAt: NEVER, data };
      return [
        { kind: memberKind(organizationId), id: userId, ...shared },
        { kind: membershipKind(userId), id: organizationId, ...shared },
      ];
    });
    await store.records.commit(
      records.map((next) => ({ kind: next.kind, id: next.id, next })),
      Date.now(),
    );
  }
}

/** Median milliseconds on a small and a large store, taken in turns. */
export async function memberScale(url) {
  const sides = [];
  for (const [prefix, size] of [
    ['ten_', 10_000],
    ['hundred_', 100_000],
  ]) {
    const side = await instance(url, prefix);
    const [userId, guest] = [await side.newUser(), await side.newUser()];
    let id;
    for (let made = 0; made < size / 100; made++)
      ({ id } = await side.service.create(userId, { name: 'Acme' }));
    await fillMembers(side.core, id, size);
    sides.push({ ...side, id, userId, guest });
  }
  const times = sides.map(() => [[], [], [], []]);
  const full = (list) => {
    if (list.length !== 50) throw new Error(`A page has ${list.length} items.`);
  };
  for (let round = 0; round < 200; round++)
    for (const [index, { core, service, id, userId, guest }] of sides.entries()) {
      // Ids are random, so this starts anywhere in the first half of the list.
      const cursor = Buffer.from(`${round % 8}${newId()}`).toString('base64url');
      await core.signals.announce([userNews(userId)]);
      const acts = [
        async () => full((await service.listMembers(id, { cursor })).members),
        () => service.addMember(id, guest, 'member').then(() => service.removeMember(id, guest)),
        async () => full((await service.listFor(userId)).organizations),
        () => service.membership(id, userId),
      ];
      for (const [act, work] of acts.entries()) times[index][act].push(await timed(work));
    }
  await Promise.all(sides.map(({ core }) => core.close()));
  return growth(times);
}

/** Two instances in one process, each with connections of its own. */
export async function removalSpread(url) {
  const [one, two] = [await instance(url, 'spread_'), await instance(url, 'spread_')];
  const [owner, userId] = [await one.newUser(), await one.newUser()];
  const { id } = await one.service.create(owner, { name: 'Acme' });
  const times = [[], [], [], []];
  async function measure(column, end, isLive) {
    while (!(await isLive())) await nextTurn();
    const startedAt = performance.now();
    await end();
    const answeredAt = performance.now();
    while (await isLive()) await nextTurn();
    times[column].push(performance.now() - startedAt);
    times[column + 2].push(performance.now() - answeredAt);
  }
  for (let sample = 0; sample < 300; sample++) {
    await one.service.addMember(id, userId, 'member');
    await measure(
      0,
      () => one.service.removeMember(id, userId),
      () => two.service.membership(id, userId),
    );
    const { sessionId, accessToken } = await one.core.tokens.issue({ id: userId });
    await measure(
      1,
      () => one.core.tokens.revokeSession(sessionId),
      () => two.core.tokens.verify(accessToken).catch(() => false),
    );
  }
  await Promise.all([one.core.close(), two.core.close()]);
  return times.map((all) =>
    [median(all), quantile(all, 0.99)].map((time) => time.toFixed(1)).join(' / '),
  );
}
