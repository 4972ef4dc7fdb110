import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, jest, test } from '@jest/globals';
import Database from 'libsql';
import { configured, openCore } from '../../../../test/support/core.js';
import { checkSessionModel } from '../../../../test/support/session-model.js';
import { later, outcome, tempDir } from '../../../../test/support/tools.js';
import { loadPeer } from '../common/optional-peer.js';
import { organizationContract } from '../testing/organization-contract.js';
import { recordContract } from '../testing/record-contract.js';
import { storeContract } from '../testing/store-contract.js';
import { MemoryStore } from './memory.store.js';
import { openStore } from './open-store.js';
import { Pruner } from './pruner.js';

const newFile = () => join(tempDir(), 'new folder', 'auth.db');
async function sqlite(path = newFile(), settings = {}) {
  const { store, close } = await openStore(
    configured({ AUTH_STORE_URL: `sqlite:${path}`, ...settings }).settings.store,
  );
  later(close);
  return store;
}

describe.each([
  ['memory', () => new MemoryStore()],
  ['SQLite', () => sqlite()],
])('the %s store', (_, open) => {
  for (const { name, run } of storeContract(open)) test(name, run);
  for (const { name, run } of recordContract(open)) test(`records: ${name}`, run);
  for (const { name, run } of organizationContract(open)) test(`organizations: ${name}`, run);
});

test('the contract fails a store that rotates without comparing', async () => {
  const careless = Object.assign(new MemoryStore(), { rotateSession: async () => true });
  await expect(
    storeContract(() => careless)
      .find(({ name }) => name.includes('racing rotations'))!
      .run(),
  ).rejects.toThrow();
});

test('random histories on SQLite match the model', async () =>
  checkSessionModel(await sqlite(), 25));

test('a new SQLite file is private, and prefixes keep apps apart in it', async () => {
  const path = newFile();
  const [one, two] = await Promise.all([
    sqlite(path),
    sqlite(path, { AUTH_STORE_PREFIX: 'other_' }),
    sqlite(path),
  ]);
  await one.swapSigningKey('one');
  expect(await two.signingKey()).toBeUndefined();
  expect(statSync(path).mode & 0o077).toBe(0);
});

test('a newer schema, a missing one with migration off, and a file of another kind are refused', async () => {
  const path = newFile();
  await expect(sqlite(path, { AUTH_STORE_MIGRATE: 'false' })).rejects.toThrow(
    'npx nest-gatehouse migrate',
  );
  await sqlite(path);
  await sqlite(path, { AUTH_STORE_MIGRATE: 'false' });
  new Database(path).exec('UPDATE gatehouse_state SET schema_version = 99');
  await expect(sqlite(path)).rejects.toThrow(/version 99.*Upgrade nest-gatehouse/);
  writeFileSync(`${path}.txt`, 'not a database, but long enough to be read as one'.repeat(20));
  await expect(sqlite(`${path}.txt`)).rejects.toThrow(
    'cannot open the SQLite store: file is not a database',
  );
});

test("another process's lock makes writes 503 and leaves reads alone", async () => {
  const path = newFile();
  const { tokens } = await openCore({
    AUTH_STORE_URL: `sqlite:${path}`,
    AUTH_STORE_TIMEOUT: '200ms',
  });
  const { sessionId } = await tokens.issue({ id: 'ann' });
  const other = new Database(path);
  other.exec('BEGIN IMMEDIATE');
  const write = outcome(tokens.revokeSession(sessionId));
  expect(await tokens.listSessions('ann')).toHaveLength(1);
  expect(await write).toBe('auth_unavailable/store_unavailable');
  other.exec('ROLLBACK');
  expect(await outcome(tokens.revokeSession(sessionId))).toBe('ok');
});

test("a write that met another process's lock leaves no old snapshot behind", async () => {
  const path = newFile();
  const { tokens, store } = await openCore({ AUTH_STORE_URL: `sqlite:${path}` });
  const other = new Database(path);
  other.exec('BEGIN IMMEDIATE');
  other.exec(`INSERT INTO gatehouse_revocations VALUES ('t:abc', 1, ${Date.now() + 1e6}, 0)`);
  const write = store.count('key', 1, 1000, 0);
  expect(await tokens.listSessions('ann')).toEqual([]);
  other.exec('COMMIT');
  expect((await store.readRevocations(0, 9)).entries).toMatchObject([{ key: 't:abc' }]);
  await write;
  expect(other.prepare('SELECT hits FROM gatehouse_counters').all()).toEqual([{ hits: 1 }]);
});

test('the pruner leaves a quarter of an hour for slow clocks', async () => {
  const { tokens, store, core, clock } = await openCore();
  await tokens.revokeToken((await tokens.issue({ id: 'ann' })).accessToken);
  const left = () =>
    new Pruner(store, core.monitor)
      .run()
      .then(async () => (await store.readRevocations(0, 9)).entries.length);
  clock.advance('30m');
  expect(await left()).toBe(1);
  clock.advance('1ms');
  expect(await left()).toBe(0);
});

test('a missing driver gives its install command', async () => {
  const name = 'a-driver-that-is-not-installed';
  await expect(loadPeer(name, 'This store', () => import(name))).rejects.toThrow(
    `npm install ${name}`,
  );
});

test.each([
  ['memory', () => new MemoryStore()],
  ['SQLite', () => sqlite()],
])(
  'on %s, a JWT_MAX_AGE set later ends old cut-offs, and only once no token needs them',
  async (_, open) => {
    const store = await open();
    const before = await openCore({}, { store });
    const { clock } = before;
    const token = await before.signed({ exp: 4e9 });
    await before.tokens.revokeUser('ann');
    await before.core.close();
    const start = () => openCore({ JWT_MAX_AGE: '1d' }, { store, clock });
    async function after(wait: string) {
      clock.advance(wait);
      const { core, tokens } = await start();
      const held = core.mirror.table.size;
      await new Pruner(store, core.monitor, core.configuration.settings.tokens).run();
      const stored = (await store.readRevocations(0, 9)).entries.length;
      return [await outcome(tokens.verify(token)), held, stored];
    }
    expect(await after('1d')).toEqual(['token_revoked', 1, 1]);
    expect(await after('16m')).toEqual(['token_expired/too_old', 0, 0]);
  },
);

test('the pruner does not believe a system clock that has leapt ahead', async () => {
  const { tokens, store, core, clock } = await openCore();
  await tokens.revokeToken((await tokens.issue({ id: 'ann' })).accessToken);
  const pruner = new Pruner(store, core.monitor);
  clock.advance('1h');
  const now = jest.spyOn(Date, 'now').mockReturnValue(clock.now());
  await pruner.run().finally(() => now.mockRestore());
  expect((await store.readRevocations(0, 9)).entries).toHaveLength(1);
});

test('parameters after the name of a SQLite file are refused', () =>
  expect(sqlite(`${newFile()}?mode=ro`)).rejects.toThrow('takes no parameters'));
