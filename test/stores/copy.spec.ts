import { copyFileSync, existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { copyStore } from '../../libs/auth/src/stores/copy/copy-store.js';
import { openStore } from '../../libs/auth/src/stores/open-store.js';
import { account } from '../../libs/auth/src/testing/account-cases.js';
import { configured, openCore } from '../support/core.js';
import { runCli } from '../support/processes.js';
import { freePort, startPostgres, startRedis } from '../support/servers.mjs';
import { later, OTHER_SECRET, outcome, PASSWORD, tempDir, times } from '../support/tools.js';

const STORES = ['SQLite', 'PostgreSQL', 'Redis'];
const servers: any = {};
let places = 0;

beforeAll(async () => {
  [servers.PostgreSQL, servers.Redis] = [await startPostgres(), await startRedis()];
});
afterAll(() => Promise.all(Object.values<any>(servers).map((server) => server.remove())));

function newUrl(name: string) {
  if (name === 'SQLite') return `sqlite:${join(tempDir(), 'auth.db')}`;
  const place = name === 'Redis' ? `keyPrefix=[${++places}*]` : `schema=s${++places}`;
  return `${servers[name].url}?${place}`;
}
const settings = (url: string) => ({
  AUTH_STORE_URL: url,
  AUTH_STORE_TIMEOUT: '20s',
  AUTH_DATA_KEYS: OTHER_SECRET,
});
const app = (url: string) => openCore(settings(url));
const copy = (...args: string[]) => runCli(['store', 'copy', ...args]);
const quietly = () => undefined;

async function open(url: string, unfinished = false): Promise<any> {
  const opened = await openStore({ ...configured(settings(url)).settings.store, unfinished });
  later(opened.close);
  return opened.store;
}

// It starts the CLI five times.
jest.setTimeout(180_000);

test('everything survives a move through every store, and a revoked 90-day token stays revoked', async () => {
  let url = newUrl('SQLite');
  const { core, tokens, accounts, store, signed } = await app(url);
  const { id } = await accounts.create({ email: 'ann@example.com', password: PASSWORD });
  const [live, ended] = await times(2, () => tokens.issue({ id }));
  const [kept, revoked] = await times(2, () =>
    tokens.mint({ subject: 'job', expiresIn: '90d', operator: 'ops' }),
  );
  const foreign = await signed({ sub: 'bob' });
  await tokens.revokeToken(revoked.accessToken);
  await tokens.revokeSession(ended.sessionId);
  await tokens.revokeUser('bob');
  await core.records.prepare(true);
  await core.records.insert({ kind: 'a', id: 'é 1', owner: id, data: { a: '\0' }, secret: 'seed' });
  const now = Date.now();
  await store.saveTicket('mail', { userId: id, binding: 'b', expiresAt: now + 3e6 }, now);
  await store.saveTicket('spent', { userId: id, binding: 'b', expiresAt: now - 1 }, now);
  await store.count('guesses', 4, 3e6, now);
  await store.swapSigningKey('fingerprint');
  for (const start of [0, 1000]) {
    const names = Array.from({ length: 1000 }, (_, index) => `u${start + index}`);
    await store.createAccounts!(names.map((name, at) => account(name, at % 2 ? { name } : {})));
    await store.revoke({
      entries: names.map((name) => ({ key: `t:${name}`, expiresAt: now + 3e6, cutoff: 0 })),
    });
  }

  for (const name of ['PostgreSQL', 'Redis', 'SQLite', 'Redis', 'PostgreSQL']) {
    const target = newUrl(name);
    const result = await runCli(['store', 'copy', target, '--json'], { env: settings(url) });
    expect(result.json).toMatchObject({
      to: name,
      verified: true,
      copied: { accounts: 2001, sessions: 2, revocations: 2003, records: 1, tickets: 1 },
    });
    expect(result.err).toMatch(/Copied accounts[^]*Verified accounts/);
    url = target;
  }

  const moved = await app(url);
  const presented = [kept, live, revoked, ended, { accessToken: foreign }];
  expect(
    await Promise.all(presented.map((one) => outcome(moved.tokens.verify(one.accessToken)))),
  ).toEqual(['ok', 'ok', 'token_revoked', 'token_revoked', 'token_revoked']);
  expect(await outcome(moved.tokens.refresh(live.refreshToken))).toBe('ok');
  expect(await outcome(moved.accounts.login('ann@example.com', PASSWORD))).toBe('ok');
  expect(moved.core.records.secretOf((await moved.core.records.list(id, ''))[0])).toBe('seed');
  expect(await moved.store.consumeTicket('mail')).toMatchObject({ userId: id });
  expect(await moved.store.count('guesses', 0, 1, now)).toEqual({ count: 4, resetAt: now + 3e6 });
  expect(await moved.store.signingKey()).toBe('fingerprint');
});

test.each(STORES)('a backup of %s in use is one file, and misses no logout', async (name) => {
  const [url, file] = [newUrl(name), join(tempDir(), 'backup.db')];
  const { tokens, store } = await app(url);
  const [early, late] = await times(2, () => tokens.issue({ id: 'ann' }));
  await store.createAccount(account('ann'));
  const target = await open(`sqlite:${file}`);
  const query = target.db.query;
  let newcomer: any;
  target.db.query = async (sql: string, values: unknown[]) => {
    if (sql.startsWith('INSERT INTO gatehouse_accounts'))
      newcomer = await tokens.issue({ id: 'newcomer' });
    if (sql.startsWith('INSERT INTO gatehouse_sessions'))
      await tokens.revokeSession(late.sessionId);
    return query(sql, values);
  };
  expect(await copyStore(await open(url), target, quietly)).toMatchObject({ lateRevocations: 1 });

  copyFileSync(file, `${file}.alone`);
  expect(statSync(file).mode & 0o077).toBe(0);
  const restored = await app(`sqlite:${file}.alone`);
  expect(await outcome(restored.tokens.verify(late.accessToken))).toBe('token_revoked');
  expect(await restored.store.listSessions('ann')).toMatchObject([{ id: early.sessionId }]);
  if (name !== 'Redis')
    expect(await restored.store.findSession(newcomer.sessionId)).toBeUndefined();
});

test.each(STORES)(
  '%s as a target: nothing starts on half a copy, or is overwritten',
  async (name) => {
    const [from, to] = [newUrl('SQLite'), newUrl(name)];
    const { tokens, store } = await app(from);
    await store.createAccount(account('ann', { id: 'ann' }));
    await tokens.revokeUser('bob');

    const breaking = Object.assign(await open(to), {
      revoke: () => Promise.reject(new Error('cut')),
    });
    await expect(copyStore(await open(from), breaking, quietly)).rejects.toThrow('cut');
    await expect(app(to)).rejects.toThrow('"store copy" into it has not finished');
    const forgetful = Object.assign(await open(to, true), { revoke: async () => [] });
    await expect(copyStore(await open(from), forgetful, quietly)).rejects.toThrow(
      "The target's revocations differ",
    );
    await expect(app(to)).rejects.toThrow('has not finished');

    await store.deleteAccount!('ann');
    expect((await copy('--from', from, '--to', to)).code).toBe(0);
    const moved = await app(to);
    expect((await moved.store.listAccounts!({ limit: 9 })).accounts).toEqual([]);
    await expect(copyStore(await open(from), await open(to), quietly)).rejects.toThrow('not empty');
    expect((await (await open(to)).readRevocations(0, 9)).entries).toHaveLength(1);
  },
);

test('--revocations-only brings later logouts to a store in use', async () => {
  const [from, to] = [newUrl('PostgreSQL'), newUrl('Redis')];
  const old = await app(from);
  const session = await old.tokens.issue({ id: 'ann' });
  await copyStore(await open(from), await open(to), quietly);
  const moved = await app(to);
  const other = await moved.tokens.issue({ id: 'bob' });
  await old.tokens.revokeSession(session.sessionId);
  expect((await copy(from, to, '--revocations-only')).out).toContain('to Redis: 1.');
  await moved.core.mirror.sync();
  expect(await outcome(moved.tokens.verify(session.accessToken))).toBe('token_revoked');
  expect(await moved.store.findSession(session.sessionId)).toBeUndefined();
  expect(await outcome(moved.tokens.refresh(other.refreshToken))).toBe('ok');
});

test('mistakes change nothing, and no password is shown', async () => {
  const [real, file] = [newUrl('SQLite'), join(tempDir(), 'new.db')];
  await (await app(real)).tokens.revokeUser('bob');
  const dead = `postgres://app:hunter2@127.0.0.1:${await freePort()}/app`;
  const cases: [string[], number, string][] = [
    [[`${real}x`, `sqlite:${file}`], 4, 'The source: nest-gatehouse cannot open'],
    [[newUrl('Redis'), `sqlite:${file}`], 4, 'it is empty, so check the URL'],
    [[real, real.replace('auth.db', './auth.db')], 2, 'the same store'],
    [[real, dead], 4, 'The target: nest-gatehouse cannot open the PostgreSQL'],
    [[real, dead.replace('postgres', 'mysql')], 2, 'The target is not valid'],
    [[real, 'env:UNSET'], 2, 'empty or not set'],
    [[real, 'memory:'], 2, 'The target is a memory store'],
    [[real, `sqlite:${file}`, '--revocations-only'], 4, 'there is no file'],
  ];
  for (const [args, code, message] of cases) {
    const result = await copy(...args);
    expect([result.code, result.err]).toEqual([code, expect.stringContaining(message)]);
    expect(result.out + result.err).not.toContain('hunter2');
  }
  expect([existsSync(file), existsSync(`${real.slice(7)}x`)]).toEqual([false, false]);
});
