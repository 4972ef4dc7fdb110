import assert from 'node:assert/strict';
import { HOUR, NEVER } from '../common/clock.js';
import { digest } from '../common/digest.js';
import type { MaybePromise } from '../common/values.js';
import type { SessionRecord } from '../sessions/session.store.js';
import type { AuthStore } from '../stores/auth.store.js';
import type { Revocation } from '../tokens/revocation/revocation.store.js';
import { account, ACCOUNT_CASES } from './account-cases.js';
import { AWKWARD, contract, NOW, same, times, unique } from './contract-tools.js';

const entry = (key: string, expiresAt = NOW, cutoff = 0): Revocation => ({
  key,
  expiresAt,
  cutoff,
});

async function session(
  store: AuthStore,
  fields: Partial<SessionRecord> = {},
): Promise<SessionRecord> {
  const record: SessionRecord = {
    id: unique(),
    userId: 'ann',
    kind: 'login',
    tokenDigest: digest(unique()),
    createdAt: NOW,
    refreshedAt: NOW,
    expiresAt: NOW + HOUR,
    accessExpiresAt: NOW + 1000,
    keepUntil: NOW + HOUR,
    grant: { roles: [], permissions: [], claims: {} },
    ...fields,
  };
  await store.createSession(record);
  return record;
}

/** Reads on from `cursor` into `seen`, merging as the mirror does. */
async function follow(
  store: AuthStore,
  seen = new Map<string, Revocation>(),
  cursor = 0,
): Promise<{ seen: Map<string, Revocation>; cursor: number }> {
  const page = await store.readRevocations(cursor, 7);
  assert.ok(page.entries.length <= 7 && page.cursor >= cursor && page.head >= page.cursor);
  for (const { key, expiresAt, cutoff } of page.entries) {
    const old = seen.get(key) ?? entry(key, 0);
    seen.set(key, entry(key, Math.max(expiresAt, old.expiresAt), Math.max(cutoff, old.cutoff)));
  }
  return page.entries.length === 7
    ? follow(store, seen, page.cursor)
    : { seen, cursor: page.cursor };
}

const CASES: Record<string, (store: AuthStore) => Promise<void>> = {
  async 'keeps a session whole, and lists it under its user alone'(store) {
    const grant = {
      roles: [AWKWARD],
      permissions: [],
      claims: { nested: [{ empty: [], nul: '\0' }] },
    };
    const saved = await session(store, {
      userId: AWKWARD,
      userAgent: AWKWARD,
      grant,
      accessExpiresAt: NEVER,
      keepUntil: NEVER,
    });
    await session(store, { userId: `${AWKWARD}:2` });
    same(await store.findSession(saved.id), saved);
    same(await store.listSessions(AWKWARD), [saved]);
    assert.equal(await store.findSession(unique()), undefined);
  },

  async 'lets exactly one of racing rotations win'(store) {
    const saved = await session(store);
    const results = await times(20, (index) =>
      store.rotateSession(saved.tokenDigest, { ...saved, tokenDigest: `next${index}` }),
    );
    assert.equal(results.filter(Boolean).length, 1);
    assert.equal((await store.findSession(saved.id))?.tokenDigest, `next${results.indexOf(true)}`);
  },

  async 'ends a session that is being rotated, and logs the expiry of its last access token'(
    store,
  ) {
    for (let round = 0; round < 20; round++) {
      const saved = await session(store);
      const acts = [
        (): Promise<unknown> =>
          store.rotateSession(saved.tokenDigest, {
            ...saved,
            tokenDigest: 'next',
            accessExpiresAt: NOW + 2000,
          }),
        (): Promise<unknown> => store.revoke({ sessionId: saved.id, entries: [] }),
      ];
      const rotated = (
        await Promise.all((round % 2 ? acts : acts.reverse()).map((act) => act()))
      ).includes(true);
      assert.equal(await store.findSession(saved.id), undefined);
      same(
        (await follow(store)).seen.get(`s:${saved.id}`),
        entry(`s:${saved.id}`, NOW + (rotated ? 2000 : 1000)),
      );
    }
  },

  async "ends a user's sessions but for the one spared, and no other user's"(store) {
    const [spared, other] = [await session(store), await session(store, { userId: 'bob' })];
    const ended = await times(250, () => session(store));
    const logged = await store.revoke({
      userId: 'ann',
      exceptSessionId: spared.id,
      entries: [entry('u:ann', NEVER, NOW)],
    });
    const keys = ['u:ann', ...ended.map(({ id }) => `s:${id}`)].sort();
    same(logged.map(({ key }) => key).sort(), keys);
    const { seen } = await follow(store);
    same([...seen.keys()].sort(), keys);
    same(seen.get('u:ann'), entry('u:ann', NEVER, NOW));
    same([await store.listSessions('ann'), await store.listSessions('bob')], [[spared], [other]]);
  },

  async 'shows a key again when it is logged again, and never lowers its times'(store) {
    await store.revoke({ entries: [entry('u:ann', NOW + 5, NOW)] });
    const { cursor } = await follow(store);
    await store.revoke({ entries: [entry('u:ann', NOW, NOW + 9)] });
    assert.equal((await follow(store, undefined, cursor)).seen.get('u:ann')?.cutoff, NOW + 9);
    same((await follow(store)).seen.get('u:ann'), entry('u:ann', NOW + 5, NOW + 9));
  },

  async 'hides no entry from a reader that follows racing writers'(store) {
    let [done, position] = [false, await follow(store)];
    const writers = times(8, async () => {
      for (let index = 0; index < 15; index++)
        await store.revoke({ entries: [entry(`t:${unique()}`)] });
    }).finally(() => (done = true));
    while (!done) position = await follow(store, position.seen, position.cursor);
    await writers;
    assert.equal((await follow(store, position.seen, position.cursor)).seen.size, 120);
  },

  async 'prunes what has ended and nothing else, and keeps cursors valid'(store) {
    await times(300, () => session(store, { keepUntil: NOW - 1 }));
    const renewed = await session(store, { keepUntil: NOW - 1 });
    await store.rotateSession(renewed.tokenDigest, { ...renewed, keepUntil: NOW });
    await store.revoke({ entries: [entry('t:live', NOW), entry('t:dead', NOW - 1)] });
    await store.saveTicket('live', { userId: 'ann', binding: '', expiresAt: NOW + HOUR }, NOW);
    await store.count('live', 1, HOUR, NOW);
    const { cursor } = await follow(store);
    while ((await store.prune(NOW)) > 0);
    same(
      (await store.listSessions('ann')).map(({ id }) => id),
      [renewed.id],
    );
    same([...(await follow(store)).seen.keys()], ['t:live']);
    assert.ok(await store.consumeTicket('live'));
    assert.equal((await store.count('live', 0, HOUR, NOW)).count, 1);
    await store.revoke({ entries: [entry('t:next')] });
    same([...(await follow(store, undefined, cursor)).seen.keys()], ['t:next']);
  },

  async 'gives an address to exactly one of racing sign-ups'(store) {
    const racers = Array.from({ length: 10 }, () => account(AWKWARD));
    const results = await Promise.all(racers.map((racer) => store.createAccount(racer)));
    assert.equal(results.filter(Boolean).length, 1);
    same(await store.findAccount('email', AWKWARD), racers[results.indexOf(true)]);
    assert.equal(
      await store.findAccount('id', racers[results.indexOf(false)]?.id ?? ''),
      undefined,
    );
    assert.equal(await store.findAccount('email', 'nobody'), undefined);
  },

  async 'changes only the fields given, and a hash only from the one expected'(store) {
    const saved = account('ann@example.com');
    await store.createAccount(saved);
    await Promise.all([
      store.updateAccount(saved.id, { disabled: true }),
      store.updateAccount(saved.id, { roles: [] }),
    ]);
    await store.updateAccount(saved.id, { passwordHash: 'second' }, 'first');
    await store.updateAccount(saved.id, { passwordHash: 'stale' }, 'first');
    await store.updateAccount('nobody', { disabled: true });
    same(await store.findAccount('id', saved.id), {
      ...saved,
      disabled: true,
      roles: [],
      passwordHash: 'second',
    });
    assert.equal(await store.findAccount('id', 'nobody'), undefined);
  },

  async 'gives a ticket to exactly one of racing callers'(store) {
    const ticket = { userId: AWKWARD, binding: 'state', expiresAt: NOW + HOUR };
    await store.saveTicket('key', ticket, NOW);
    same((await times(10, () => store.consumeTicket('key'))).filter(Boolean), [ticket]);
  },

  async 'counts racing attempts one by one, within a fixed window'(store) {
    const counts = (await times(30, () => store.count('key', 1, HOUR, NOW))).map(
      ({ count }) => count,
    );
    assert.equal(new Set(counts).size, 30);
    same(await store.count('key', -1, HOUR, NOW + HOUR - 1), { count: 29, resetAt: NOW + HOUR });
    same(await store.count('key', 1, HOUR, NOW + HOUR), { count: 1, resetAt: NOW + 2 * HOUR });
    assert.equal((await store.count('key', -5, HOUR, NOW + HOUR)).count, 0);
    assert.equal((await store.count('new', -1, HOUR, NOW)).count, 0);
    await store.count('key', 3, HOUR, NOW + HOUR);
    await store.clearCount('key');
    assert.equal((await store.count('key', 0, HOUR, NOW + HOUR)).count, 0);
  },

  async 'hands each signing key to exactly one successor'(store) {
    assert.equal(await store.signingKey(), undefined);
    const replaced = await times(6, (index) => store.swapSigningKey(`key${index}`));
    assert.equal(new Set([...replaced, await store.signingKey()]).size, 7);
  },

  async 'pages through sessions while they rotate, if it can'(store) {
    if (!store.pageSessions) return;
    const saved = await times(25, () => session(store));
    await session(store, { userId: 'bob' });
    const seen: string[] = [];
    let cursor: string | undefined;
    do {
      const { sessions, next } = await store.pageSessions('ann', cursor, 5);
      assert.ok(sessions.length <= 5 && (next === undefined || /^[\w-]{1,64}$/.test(next)));
      for (const one of sessions)
        await store.rotateSession(one.tokenDigest, { ...one, tokenDigest: 'next' });
      seen.push(...sessions.map(({ id }) => id));
      cursor = next;
    } while (cursor !== undefined);
    same(seen.sort(), saved.map(({ id }) => id).sort());
    assert.ok(Array.isArray((await store.pageSessions('ann', 'no-cursor', 5)).sessions));
  },

  async 'tells each of many racing revocations what it ended'(store) {
    const saved = await times(30, (index) => session(store, { userId: `user${index}` }));
    const logged = await times(30, (index) =>
      store.revoke({
        ...(index % 2 ? { userId: `user${index}` } : { sessionId: saved[index]?.id }),
        entries: [],
      }),
    );
    same(
      logged,
      saved.map(({ id }) => [entry(`s:${id}`, NOW + 1000)]),
    );
  },

  async 'finds entries by key, if it can'(store) {
    if (!store.findRevocations) return;
    await store.revoke({ entries: [entry('u:ann', NEVER, NOW), entry('t:other')] });
    same(await store.findRevocations(['t:none', 'u:ann']), [entry('u:ann', NEVER, NOW)]);
  },

  async 'gives endless cut-offs an end, and nothing else, if it can'(store) {
    if (!store.limitCutoffs) return;
    const kept = [entry('s:minted', NEVER), entry('t:old', NEVER), entry('u:bound', NOW + 5, NOW)];
    const endless = Array.from({ length: 300 }, () => entry(`u:${unique()}`, NEVER, NOW));
    await store.revoke({ entries: [...kept, ...endless] });
    while ((await store.limitCutoffs(HOUR)) > 0);
    const { seen } = await follow(store);
    same(
      kept.map(({ key }) => seen.get(key)),
      kept,
    );
    assert.ok(endless.every(({ key }) => seen.get(key)?.expiresAt === NOW + HOUR));
    while ((await store.prune(NOW + HOUR + 1)) > 0);
    assert.equal((await follow(store)).seen.size, 2);
  },

  async 'counts in turn, and stops at the first limit passed, if it can'(store) {
    const inTurn = store.countInTurn?.bind(store);
    if (!inTurn) return;
    const steps = ['a', 'b', 'c'].map((key) => ({
      key,
      amount: 1,
      window: HOUR,
      limit: key === 'b' ? 4 : 99,
    }));
    const results = await times(20, () => inTurn(steps, NOW));
    assert.equal(results.filter(({ length }) => length === 3).length, 4);
    const counts = (): Promise<unknown[]> =>
      Promise.all(steps.map(({ key }) => store.count(key, 0, HOUR, NOW + 2)));
    same(
      await counts(),
      [20, 20, 4].map((count) => ({ count, resetAt: NOW + HOUR })),
    );
    await inTurn(
      [
        { key: 'a', amount: -1, window: HOUR },
        { key: 'b', amount: 0, window: 0, clear: true },
        { key: 'c', amount: 1, window: HOUR, clear: true },
      ],
      NOW + 1,
    );
    same(await counts(), [
      { count: 19, resetAt: NOW + HOUR },
      { count: 0, resetAt: NOW + HOUR + 2 },
      { count: 1, resetAt: NOW + HOUR + 1 },
    ]);
  },

  async "counts along with a refresh's read, if it can"(store) {
    if (!store.countAndFindSession) return;
    const owner = account('ann@example.com');
    await store.createAccount(owner);
    const saved = await session(store, { userId: owner.id });
    const step = { key: 'key', amount: 1, window: HOUR, limit: 9 };
    const found = await store.countAndFindSession(step, NOW, saved.id);
    same(
      [found.counter, found.session, found.account ?? owner],
      [{ count: 1, resetAt: NOW + HOUR }, saved, owner],
    );
    same(await store.countAndFindSession(step, NOW, unique()), {
      counter: { count: 2, resetAt: NOW + HOUR },
    });
    const stranger = await session(store);
    same(await store.countAndFindSession(undefined, NOW, stranger.id), { session: stranger });
  },

  async 'rotates only within the limit, if it can count along'(store) {
    const rotate = store.countAndRotateSession?.bind(store);
    if (!rotate) return;
    const saved = await session(store);
    const step = { key: 'key', amount: 1, window: HOUR, limit: 10 };
    const next = { ...saved, tokenDigest: 'next' };
    const results = await times(10, () => rotate(step, NOW, saved.tokenDigest, next));
    assert.equal(results.filter(({ rotated }) => rotated).length, 1);
    const over = await rotate(step, NOW, 'next', saved);
    same([over.rotated, over.counter?.count, await store.findSession(saved.id)], [false, 11, next]);
    assert.ok((await rotate(undefined, NOW, 'next', saved)).rotated);
  },
};

/**
 * The checks that every store must pass, for any test runner. `open` gives a new, empty store each
 * time, which is closed afterwards: `for (const { name, run } of storeContract(open)) test(name, run)`.
 */
export function storeContract(
  open: () => MaybePromise<AuthStore>,
): { name: string; run: () => Promise<void> }[] {
  return contract({ ...CASES, ...ACCOUNT_CASES }, open);
}
