import { afterAll, afterEach, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { startTestProvider, type TestProvider } from 'nest-gatehouse/testing';
import { annsWorld, NEW_PASSWORD } from '../support/anns-world.js';
import { answer } from '../support/app.js';
import { ANN } from '../support/factors.js';
import { until } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());
afterEach(() => void jest.useRealTimers());

/** From now on, the retries in the background wait for the function that this returns. */
function holdRetries() {
  const real = [
    'Date',
    'hrtime',
    'nextTick',
    'performance',
    'queueMicrotask',
    'setImmediate',
    'clearImmediate',
    'setInterval',
    'clearInterval',
  ] as const;
  jest.useFakeTimers({ doNotFake: [...real] });
  return (seconds: number) => jest.advanceTimersByTimeAsync(seconds * 1000);
}

describe.each([
  ['never verified', false],
  ['verified by its link alone', true],
])('a stranger has added a passkey to an account that was %s', (_, isVerified) => {
  async function start() {
    const app = await annsWorld(provider, { ownUsers: true });
    await app.addPasskey();
    if (isVerified) await app.verify();
    await app.to('password/forgot', { email: ANN });
    const { token } = await app.mail.next('password-reset');
    await app.settle();
    return {
      ...app,
      send: () => answer(app.to('password/reset', { token, password: NEW_PASSWORD })),
      isOut: async () => (await app.stateOf(app.ann.id)).credentials.length === 0,
    };
  }

  test('whichever call fails during the reset, the same link then finishes it', async () => {
    const app = await start();
    const [restore, row] = [app.backUp(), { ...app.rows[0] }];
    const results: string[] = [];
    for (let call = 0, isReached = true; isReached; call++) {
      app.faults.failsIn = call;
      const first = await app.send();
      isReached = app.faults.failsIn < 0;
      app.faults.failsIn = undefined;
      const last = first === '204' ? first : await app.send();
      results.push(`${last}, out: ${await app.isOut()}, ${app.rows[0].emailVerified}`);
      await app.settle();
      await restore();
      app.rows[0] = { ...row };
      await app.settle();
      await app.accounts.release(app.ann.id);
    }
    expect(results.length).toBeGreaterThan(10);
    expect(new Set(results)).toEqual(new Set(['204, out: true, true']));
  });

  test('if the store goes down once the password is written, the passkey goes when it is back', async () => {
    const app = await start();
    const { passwordHash } = app.rows[0];
    app.faults.before = () => {
      if (app.rows[0].passwordHash !== passwordHash) throw new Error('connection refused');
    };
    expect(await app.send()).toBe('503 auth_unavailable');
    app.faults.before = undefined;
    await until(app.isOut, 5000);
    await app.logIn(NEW_PASSWORD).expect(200);
    await app.settle();
    expect(app.notices).toMatchObject([{ removed: expect.arrayContaining(['passkey']) }]);
  });

  test('a write that lands after its timeout is finished too, and recorded', async () => {
    const app = await start();
    const [wait, write] = [holdRetries(), app.users.setPasswordHash];
    let land: () => unknown;
    app.users.setPasswordHash = (...args: unknown[]) => {
      land = () => write(...args);
      throw new Error('timeout');
    };
    expect(await app.send()).toBe('503 auth_unavailable');
    app.users.setPasswordHash = write;
    await wait(3);
    expect(await app.isOut()).toBe(false);
    await land!();
    await wait(2);
    jest.useRealTimers();
    await until(app.isOut, 2000);
    expect(await app.sink.events('password.reset')).toHaveLength(1);
    expect(await app.send()).toBe('204');
  });
});

test('a directory that cannot mark the address as verified does not log the owner out again and again', async () => {
  const app = await annsWorld(provider, { ownUsers: true });
  await app.to('password/forgot', { email: ANN });
  const { token } = await app.mail.next('password-reset');
  const wait = holdRetries();
  app.users.update = () => Promise.reject(new Error('no such column'));
  await app.to('password/reset', { token, password: NEW_PASSWORD }).expect(503);
  const { access_token } = (await app.logIn(NEW_PASSWORD).expect(200)).body;
  await wait(3);
  await app.get('/auth/me', access_token).expect(200);
});
