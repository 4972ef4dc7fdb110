import { expect, jest, test } from '@jest/globals';
import type { StepUpHandler } from 'nest-gatehouse-client';
import { accountClient } from 'nest-gatehouse-client/account';
import { holdOnce } from '../support/client.js';
import { gate, PASSWORD, until } from '../support/tools.js';
import { ANN, BOB, openShop } from './shop.js';

const NEEDED = { errorCode: 'insufficient_user_authentication' };

/** The login is no longer recent. */
async function start(mode?: string, minutes = 11) {
  const shop = await openShop(mode);
  const auth = shop.tab();
  await auth.register(ANN, PASSWORD);
  shop.clock.advance(minutes * 60);
  const pay = (init?: RequestInit) =>
    auth.fetch('/pay', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"n":1}',
      ...init,
    });
  function handle(handler: StepUpHandler = () => auth.stepUp(PASSWORD)) {
    const spy = jest.fn(handler);
    auth.onStepUp(spy);
    return spy;
  }
  return { ...shop, auth, pay, handle };
}

test.each(['off', 'refresh', 'all'])(
  'with AUTH_COOKIES=%s, acts that fail together share one step-up, also after a refresh',
  async (mode) => {
    const { auth, pay, handle, clock } = await start(mode, 16);
    const handler = handle();
    const [paid] = await Promise.all([pay(), pay(), accountClient(auth).changeEmail(BOB)]);
    expect([await paid.json(), handler.mock.calls.length]).toEqual([{ body: { n: 1 } }, 1]);
    clock.advance('6m');
    expect((await pay()).status).toBe(201);
    expect(handler.mock.calls.slice(1)).toEqual([[{ needs: 'recent_login', maxAge: 300 }]]);
  },
);

test('a refusal that comes after the step-up, and a request sent during it, ask nothing more', async () => {
  const { auth, pay, handle, hooks, count } = await start();
  const typed = gate();
  const handler = handle(() => typed.opened.then(() => auth.stepUp(PASSWORD)));
  const held = holdOnce(hooks, '/pay');
  const late = pay();
  await held.reached;
  const first = pay();
  await until(() => handler.mock.calls.length);
  const during = pay();
  await until(() => count('/pay') === 3);
  typed.open();
  await first;
  held.release();
  const statuses = (await Promise.all([late, first, during])).map(({ status }) => status);
  expect([statuses, handler.mock.calls.length]).toEqual([[201, 201, 201], 1]);
});

test('an act is retried once, and not at all if the handler declines, throws or is removed', async () => {
  const { auth, pay, handle, count } = await start();
  handle(() => undefined);
  expect([(await pay()).status, count('/pay')]).toEqual([401, 2]);
  handle(() => false);
  expect(await (await pay()).json()).toMatchObject(NEEDED);
  await expect(accountClient(auth).changeEmail(BOB)).rejects.toMatchObject(NEEDED);
  handle(() => auth.stepUp('not the password'));
  await expect(pay()).rejects.toMatchObject({ errorCode: 'invalid_credentials' });
  auth.onStepUp(() => auth.stepUp(PASSWORD))();
  expect([(await pay()).status, count('/pay')]).toEqual([401, 5]);
});

test('an act is not retried as another user, or after a logout', async () => {
  const { auth, pay, handle, count, clock } = await start();
  for (const leave of [() => auth.register(BOB, PASSWORD), auth.logout]) {
    handle(leave);
    expect((await pay()).status).toBe(401);
    clock.advance('6m');
  }
  expect(count('/pay')).toBe(2);
});

test("the handler's own refused call does not wait for the handler", async () => {
  const { auth, pay, handle } = await start();
  handle(() => accountClient(auth).changeEmail(BOB));
  await expect(pay()).rejects.toMatchObject(NEEDED);
});

test('a route that gives tokens is covered too', async () => {
  const { auth, handle, hooks, count } = await start();
  const handler = handle();
  hooks['/auth/passkeys/register'] = async () =>
    handler.mock.calls.length > 0
      ? Response.json({ access_token: await auth.getAccessToken(), expires_in: 900, step_up: true })
      : Response.json(NEEDED, { status: 401 });
  expect((await auth.signIn('passkeys/register', {})).email).toBe(ANN);
  expect(count('/auth/passkeys/register')).toBe(2);
});

test("a caller's signal ends its wait for the handler", async () => {
  const { pay, handle } = await start();
  const controller = new AbortController();
  handle(() => (controller.abort(), gate().opened));
  await expect(pay({ signal: controller.signal })).rejects.toMatchObject({ name: 'AbortError' });
});
