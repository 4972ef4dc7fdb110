import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { openCore } from '../support/core.js';
import { startInstance } from '../support/processes.js';
import { outcome, PASSWORD, tempDir, times, until } from '../support/tools.js';

const newStore = () => ({ AUTH_STORE_URL: `sqlite:${join(tempDir(), 'auth.db')}` });

test('accounts, sessions and revocations survive kill -9', async () => {
  const settings = newStore();
  const before = await startInstance(settings);
  const ann = { email: 'ann@example.com', password: PASSWORD };
  const [kept, ended] = [
    (await before.call('POST', '/auth/register', undefined, ann)).body,
    await before.issue(),
  ];
  expect(await before.logout(ended.accessToken)).toBe(204);
  await before.kill();
  const after = await startInstance(settings);
  expect([
    await after.me(ended.accessToken),
    await after.me(kept.access_token),
    (await after.refresh(kept.refresh_token)).status,
    (await after.call('POST', '/auth/login', undefined, ann)).status,
  ]).toEqual([401, 200, 200, 200]);
});

test('two processes that start together on one file share refreshes and logouts', async () => {
  const settings = newStore();
  const instances = await times(2, () => startInstance(settings));
  const session = await instances[0].issue();
  const results = await times(20, (index) => instances[index % 2].refresh(session.refreshToken));
  expect(new Set(results.map(({ status, body }) => `${status} ${body.refresh_token}`))).toEqual(
    new Set([expect.stringMatching(/^200 rt1_/)]),
  );
  expect([
    await instances[1].me(session.accessToken),
    await instances[0].logout(session.accessToken),
  ]).toEqual([200, 204]);
  await until(async () => (await instances[1].me(session.accessToken)) === 401);
});

test('a store from before names serves without the column, and gets it by migrating', async () => {
  const settings = newStore();
  const { store } = (await openCore(settings)) as any;
  await store.db.query(`ALTER TABLE ${store.prefix}accounts DROP COLUMN name`);
  const { accounts } = await openCore({ ...settings, AUTH_STORE_MIGRATE: 'false' });
  const { id } = await accounts.create({ email: 'ann@example.com' });
  await accounts.setDisabled(id, true);
  expect(await outcome(accounts.setName(id, 'Ann'))).toMatch(/^auth_unavailable/);
  await openCore(settings);
  expect((await accounts.setName(id, 'Ann')).name).toBe('Ann');
});
