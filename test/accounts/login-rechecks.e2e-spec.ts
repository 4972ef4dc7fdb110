import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { startTestProvider, TestAuthenticator, type TestProvider } from 'nest-gatehouse/testing';
import { ORIGIN } from '../support/account-world.js';
import { annsWorld } from '../support/anns-world.js';
import { answer, startApp } from '../support/app.js';
import { restorableStore } from '../support/core.js';
import { enrol } from '../support/factors.js';
import { captureLogs, later } from '../support/tools.js';

let provider: TestProvider;
beforeAll(async () => void (provider = await startTestProvider()));
afterAll(() => provider.close());

/** Ann is in the app's own table, and has a passkey. */
async function start() {
  const app = await annsWorld(provider, { ownUsers: true });
  const { ann, to, faults } = app;
  const device = new TestAuthenticator(ORIGIN);
  const credential = device.create((await to('passkeys/register/options', {}, ann.token)).body);
  const { body } = await to('passkeys/register', { credential }, ann.token).expect(201);
  ann.token = body.access_token;
  return {
    ...app,
    passkey: body.passkey,
    byPasskey: async () =>
      answer(
        to('passkeys/login', { credential: device.get((await to('passkeys/login/options')).body) }),
      ),
    /** Gives the password, and then the way to give the second factor. */
    async begin() {
      const { challenge } = (await app.logIn().expect(401)).body;
      const code = body.recovery_codes.pop();
      return () => answer(to('recovery-codes/verify', { challenge, code }));
    },
    beforeSession(act: () => unknown) {
      faults.before = async (name) => {
        if (name !== 'createSession') return;
        faults.before = undefined;
        await act();
      };
    },
  };
}

describe('a login is refused', () => {
  test('if the password or the address changes while it waits for the factor', async () => {
    const { begin, rows } = await start();
    for (const change of [{ passwordHash: '' }, { email: 'bob@example.com' }]) {
      const [finish, row] = [await begin(), rows[0]];
      rows[0] = { ...row, ...change };
      expect([change, await finish()]).toEqual([change, '401 invalid_credentials']);
      rows[0] = row;
    }
    expect(await (await begin())()).toBe('200');
  });

  test('if the address changes, or its passkey goes, just before the session starts', async () => {
    const { byPasskey, beforeSession, rows, send, passkey, ann } = await start();
    beforeSession(() => (rows[0].email = 'bob@example.com'));
    expect([await byPasskey(), await byPasskey()]).toEqual(['401 invalid_credentials', '200']);
    beforeSession(() => send('delete', `/auth/passkeys/${passkey.id}`, ann.token).expect(204));
    expect(await byPasskey()).toBe('401 invalid_credentials');
  });
});

test("a column that one of the directory's queries leaves out does not count as changed", async () => {
  const { users, rows, begin, byPasskey, logIn, send, passkey, ann } = await start();
  const whole = { ...users };
  const leaveOut = (method: string, column: string) =>
    Object.assign(users, whole, { [method]: async () => ({ ...rows[0], [column]: undefined }) });

  leaveOut('findById', 'passwordHash');
  expect(await byPasskey()).toBe('200');
  for (const method of ['findByLogin', 'findById']) {
    leaveOut(method, 'email');
    expect([method, await (await begin())()]).toEqual([method, '200']);
  }
  await send('delete', `/auth/passkeys/${passkey.id}`, ann.token).expect(204);
  for (const method of ['findByLogin', 'findById']) {
    leaveOut(method, 'email');
    expect([method, await answer(logIn())]).toEqual([method, '200']);
  }
});

describe('the periodic look for factors in the store', () => {
  /** Call it before the app starts. It gives the way to run one round. */
  function watchTimers() {
    const timers = jest.spyOn(globalThis, 'setInterval');
    later(() => timers.mockRestore());
    return async () => {
      const [round] = timers.mock.calls.find(([, every]) => every === 15_000)!;
      (round as () => void)();
      await new Promise(setImmediate);
    };
  }

  test('does not keep the first user who enrols from being asked', async () => {
    const look = watchTimers();
    const app = await annsWorld(provider);
    await look();
    await enrol(app, app.ann.token);
    expect(await answer(app.logIn())).toBe('401 second_factor_required');
  });

  test('reports no outage of a store without records', async () => {
    const look = watchTimers();
    await startApp('fastify', { options: { store: restorableStore().store } });
    const logs = captureLogs();
    await look();
    expect(logs).toEqual([]);
  });
});
