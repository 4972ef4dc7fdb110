// Measurements on large stores. They reach below the public API, to fill and to prune.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { configure } from '../dist/esm/module/configuration.js';
import { openServices } from '../dist/esm/module/core-services.js';
import { copyStore } from '../dist/esm/stores/copy/copy-store.js';
import { Pruner } from '../dist/esm/stores/pruner.js';
import { median, newKeys, ratio, scratch, UNTHROTTLED } from './shared.mjs';

export const { settings } = newKeys('HS256');
export const MILLION = 1_000_000;
export const newId = () => randomBytes(16).toString('hex');
export function heap() {
  // Buffers are freed by the collection after the one that finds them unused.
  for (let pass = 0; pass < 2; pass++) globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export function open(url, prefix, more = {}, options = {}) {
  const all = {
    ...settings,
    AUTH_STORE_URL: url,
    AUTH_STORE_PREFIX: prefix,
    AUTH_STORE_TIMEOUT: '1m',
    ...more,
  };
  return openServices(
    configure((name) => all[name], { audit: { sinks: [] }, throttle: UNTHROTTLED, ...options }),
  );
}

export async function fillSessions({ tokens, opened: { store } }, count, owner) {
  const template = await store.findSession(
    (await tokens.issue({ id: 'template', roles: ['member'] })).sessionId,
  );
  for (let done = 0; done < count; done += 1000) {
    const batch = Array.from({ length: 1000 }, () => ({
      ...template,
      id: newId(),
      userId: owner ?? newId(),
    }));
    if (!store.db) await Promise.all(batch.map((session) => store.createSession(session)));
    else {
      // One statement for the batch, or each row would wait for its own fsync.
      const rows = batch.map(
        (session) =>
          `('${session.id}', '${session.userId}', '${session.tokenDigest}', ${session.keepUntil}, ${session.keepUntil}, '${JSON.stringify(session)}')`,
      );
      await store.db.transaction((query) =>
        query(`INSERT INTO ${store.prefix}sessions VALUES ${rows}`),
      );
      store.db.statements?.clear();
    }
  }
}

export async function timed(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export function growth(times) {
  return times[0].map((_, act) => {
    const [small, large] = times.map((ofCore) => median(ofCore[act]));
    return `${small.toFixed(2)} / ${large.toFixed(2)} = **${(large / small).toFixed(2)}**`;
  });
}

/** Median milliseconds on two stores of different size, taken in turns. */
export async function sessionScale(url) {
  const cores = [await open(url, 'small_'), await open(url, 'large_')];
  await fillSessions(cores[0], MILLION / 10);
  await fillSessions(cores[1], MILLION);
  const times = cores.map(() => [[], [], []]);
  for (let round = 0; round < 500; round++) {
    for (const [index, { tokens }] of cores.entries()) {
      const id = newId();
      const [session] = [await tokens.issue({ id }), await tokens.issue({ id })];
      const acts = [
        () => tokens.refresh(session.refreshToken),
        () => tokens.revokeSession(session.sessionId),
        () => tokens.revokeUser(id),
      ];
      for (const [act, work] of acts.entries()) times[index][act].push(await timed(work));
    }
  }
  await Promise.all(cores.map((core) => core.close()));
  return growth(times);
}

/** With a new revocation before every pass, since a token is looked up again only after one. */
async function verifyTime({ tokens, mirror }, accessTokens) {
  let total = 0;
  for (let pass = 0; pass < 20; pass++) {
    mirror.apply([{ key: `t:${newId()}`, expiresAt: Date.now(), cutoff: 0 }]);
    const fresh = accessTokens.map((token) => Buffer.from(token).toString());
    total += await timed(async () => {
      for (const token of fresh) await tokens.verify(token);
    });
  }
  return total;
}

export async function revocationScale(url) {
  const clock = { ahead: 0, now: () => Date.now() + clock.ahead };
  // A store has one listener for pushes, and the second core below, which shares this store, is it.
  const writer = await open(url, 'revoked_', { AUTH_STORE_PUSH: 'false' });
  writer.mirror.stop();
  const { store } = writer.opened;
  for (let done = 0; done < MILLION; done += 2000) {
    await store.revoke({
      entries: Array.from({ length: 2000 }, () => ({
        key: `s:${newId()}`,
        expiresAt: Date.now() + 3_600_000,
        cutoff: 0,
      })),
    });
  }
  const before = heap();
  let full;
  const loadTime = await timed(
    async () => (full = await open(url, 'revoked_', {}, { clock, store })),
  );
  const bytes = (heap() - before) / MILLION;
  if (full.mirror.table.size !== MILLION) throw new Error('The mirror is incomplete.');

  const empty = await open(
    'memory:',
    'empty_',
    {},
    { clock: { now: () => Date.now() + clock.ahead } },
  );
  const accessTokens = [];
  for (let id = 0; id < 1000; id++)
    accessTokens.push((await empty.tokens.issue({ id })).accessToken);
  const [withMillion, withNone] = [[], []];
  for (let round = 0; round < 15; round++) {
    withMillion.push(await verifyTime(full, accessTokens));
    withNone.push(await verifyTime(empty, accessTokens));
  }

  // All of them expire at once. The mirror sweeps at its usual pace while the store is pruned.
  await sleep(100);
  const delay = monitorEventLoopDelay({ resolution: 1 });
  delay.enable();
  clock.ahead = 2 * 3_600_000;
  await new Pruner(store, full.monitor).run();
  while (full.mirror.table.size > 0) await sleep(100);
  delay.disable();
  if ((await store.readRevocations(0, 9)).entries.some(({ key }) => key.startsWith('s:')))
    throw new Error('The store was not pruned.');
  await Promise.all([full.close(), empty.close(), writer.close()]);
  return [
    ratio(withMillion, withNone).toFixed(2),
    bytes.toFixed(0),
    (loadTime / 1000).toFixed(1),
    (delay.max / 1e6).toFixed(0),
  ];
}

/** One administrator, who sorts last, among members. */
async function fillAccounts({ opened: { store } }, count) {
  const account = (email, roles) => ({
    id: newId(),
    email,
    passwordHash: `$argon2id$${newId()}${newId()}`,
    roles,
    disabled: false,
    emailVerified: true,
  });
  for (let done = 0; done < count; done += 1000)
    await store.createAccounts(
      Array.from({ length: 1000 }, () => account(`${newId()}@example.com`, ['member'])),
    );
  await store.createAccount(account('zoe@example.com', ['admin']));
}

/** As `sessionScale`, and then the seconds that a verified backup of the large store takes. */
export async function accountScale(url) {
  const cores = [await open(url, 'few_'), await open(url, 'many_')];
  await fillAccounts(cores[0], MILLION / 10);
  await fillAccounts(cores[1], MILLION);
  const times = cores.map(() => [[], [], []]);
  for (let round = 0; round < 300; round++) {
    for (const [index, { store }] of cores.entries()) {
      const search = newId().slice(0, 2);
      const { next } = await store.listAccounts({ search, limit: 1 });
      const acts = [
        [50, async () => (await store.listAccounts({ cursor: next, limit: 50 })).accounts],
        [
          50,
          async () =>
            (await store.listAccounts({ search: newId()[0] + search[0], limit: 50 })).accounts,
        ],
        [1, () => store.findAccountsWithRole(['admin'], 2)],
      ];
      for (const [act, [expected, work]] of acts.entries()) {
        let found;
        times[index][act].push(await timed(async () => (found = await work())));
        if (found.length !== expected) throw new Error('The wrong accounts were found.');
      }
    }
  }
  const file = `sqlite:${join(scratch, `${newId()}.db`)}`;
  const backup = await open(file, 'many_');
  backup.mirror.stop();
  const copying = await timed(() => copyStore(cores[1].store, backup.store, () => undefined));
  await Promise.all([...cores, backup].map((core) => core.close()));
  return [...growth(times), (copying / 1000).toFixed(0)];
}
