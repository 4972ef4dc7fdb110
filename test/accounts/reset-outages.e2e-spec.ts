import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { startTestProvider, type TestProvider } from 'nest-gatehouse/testing';
import { annsWorld, NEW_PASSWORD } from '../support/anns-world.js';
import { answer } from '../support/app.js';
import { ANN } from '../support/factors.js';
import { until } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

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
    await until(async () => (await app.isOut()) && app.rows[0].emailVerified, 5000);
    await app.logIn(NEW_PASSWORD).expect(200);
    await app.settle();
    expect(app.notices).toMatchObject([{ removed: expect.arrayContaining(['passkey']) }]);
  });
});
