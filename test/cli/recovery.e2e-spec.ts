import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { totp } from 'nest-gatehouse/totp';
import { systemClock } from '../../libs/auth/src/common/clock.js';
import { holdKey, writeKey } from '../../libs/auth/src/tokens/revocation/revocation.store.js';
import { answer, startApp } from '../support/app.js';
import { openCore } from '../support/core.js';
import { ANN, challengeOf, enrol } from '../support/factors.js';
import { runCli } from '../support/processes.js';
import { OTHER_SECRET, outcome, SECRET, tempDir, until } from '../support/tools.js';

const NEW_KEY = [...OTHER_SECRET].reverse().join('');

/** An app on SQLite, in which Ann has an authenticator app. */
async function project() {
  const cwd = tempDir();
  const env = {
    JWT_SECRET: SECRET,
    AUTH_STORE_URL: `sqlite:${join(cwd, 'auth.db')}`,
    AUTH_DATA_KEYS: OTHER_SECRET,
  };
  const start = async () => {
    const options = { routes: true, features: [totp({ issuer: 'Shop' }), apiKeys()] };
    const app = await startApp('fastify', { settings: env, options });
    return { ...app, accounts: app.app.get(AccountService) };
  };
  const app = await start();
  const { id } = await app.accounts.create({ email: ANN });
  const factor = await enrol(app, (await app.accounts.signIn(id)).accessToken);
  return { env, app, id, factor, start, cli: (...args: string[]) => runCli(args, { cwd, env }) };
}

test('users reset-factors', async () => {
  const { app, id, cli } = await project();
  expect((await cli('users', 'reset-factors', ANN)).out).toBe(`${ANN} has no second factor now.\n`);
  expect(await outcome(app.accounts.signIn(id))).toBe('ok');
});

test('revoke --all ends sessions, and with --keys the API keys too', async () => {
  const { app, factor, cli } = await project();
  const { key } = (await app.post('/auth/api-keys', { name: 'ci' }, factor.token)).body;
  const isRefused = async (token: string) => (await app.get('/auth/me', token)).status === 401;
  expect((await cli('revoke', '--all', '--user', '1')).code).toBe(2);
  expect((await cli('revoke', '--all')).out).toContain('API keys still work');
  await until(() => isRefused(factor.token));
  expect(await isRefused(key)).toBe(false);
  expect((await cli('revoke', '--all', '--keys', '--json')).json).toEqual({
    revoked: 'all',
    keys: 1,
  });
  await until(() => isRefused(key));
});

test('the log keeps the revocation of a key that never expires for a year', async () => {
  const { app, id, factor, env } = await project();
  const made = await app.post('/auth/api-keys', { name: 'ci' }, factor.token).expect(201);
  expect(made.body.expiresAt).toBeNull();
  await app.tokens.revokeUser(id);
  const { entries } = await (
    await openCore(env, { features: [totp({ issuer: 'Shop' })] })
  ).store.readRevocations(0, 100);
  const days = entries
    .filter(({ key }) => key.startsWith('t:'))
    .map(({ expiresAt }) => Math.round((expiresAt - Date.now()) / 86_400_000));
  expect(days).toEqual([365]);
});

test('with a lost data key, the factor stays in force and a recovery code opens the account', async () => {
  const { env, app, id, factor, start, cli } = await project();
  await app.close();
  env.AUTH_DATA_KEYS = NEW_KEY;
  await expect(start()).rejects.toThrow('--key-is-lost');
  expect((await cli('reseal')).code).toBe(1);
  const replaced = await cli('reseal', '--key-is-lost');
  expect([replaced.code, replaced.err]).toEqual([0, expect.stringContaining('factor.lost')]);
  const again = await start();
  const verify = async (code: string) =>
    answer(
      again.post('/auth/totp/verify', {
        challenge: await challengeOf(again.accounts.signIn(id)),
        code,
      }),
    );
  expect([await verify(factor.next()), await verify(factor.recovery[0])]).toEqual([
    '401 invalid_credentials',
    '200',
  ]);
});

test('with a lost data key, the app starts once all factors are reset', async () => {
  const { env, app, id, start, cli } = await project();
  await app.close();
  env.AUTH_DATA_KEYS = NEW_KEY;
  expect((await cli('users', 'reset-factors', id)).code).toBe(0);
  const again = await start();
  expect((await enrol(again, (await again.accounts.signIn(id)).accessToken)).recovery).toHaveLength(
    10,
  );
});

test.each([[ANN], ['--all']])(
  'users list shows a hold, and users release %s lifts it',
  async (which) => {
    const { env, id, cli } = await project();
    const { store, accounts } = await openCore(env, {
      clock: systemClock,
      features: [totp({ issuer: 'Shop' })],
    });
    await store.revoke({
      entries: [
        { key: holdKey(writeKey(id)), cutoff: Date.now(), expiresAt: Date.now() + 3_600_000 },
      ],
    });
    expect((await cli('users', 'list')).out).toContain('held');
    expect((await cli('users', 'release', which)).code).toBe(0);
    await until(async () => !(await accounts.findById(id))!.held);
    expect((await cli('users', 'release', id)).err).toContain('No such account is held');
  },
);
