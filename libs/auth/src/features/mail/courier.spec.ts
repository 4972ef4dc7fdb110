import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Courier, readRetryDelays } from './courier.js';
import type { Mail, MailTransport } from './mail.options.js';

beforeEach(() => void jest.useFakeTimers({ now: 0 }));
afterEach(() => {
  expect(jest.getTimerCount()).toBe(0);
  jest.useRealTimers();
});

function start(transport: MailTransport, { isServerless = false, expiresAt = Infinity } = {}) {
  const seconds: number[] = [];
  const courier = new Courier(
    (...args) => (seconds.push(Date.now() / 1000), transport(...args)),
    readRetryDelays(undefined, isServerless, undefined as never),
    Date,
  );
  const outcome = courier.send({} as Mail, new Date(Math.min(expiresAt, 1e12))).then(
    () => 'sent',
    (error) => error.details.detail,
  );
  return { courier, seconds, outcome };
}
const down = () => Promise.reject(new Error('down'));
const silent = () => new Promise(() => undefined);

test('an outage of a minute only delays the email', async () => {
  const { seconds, outcome } = start(() => Date.now() <= 60_000 && down());
  await jest.runAllTimersAsync();
  expect([await outcome, seconds]).toEqual(['sent', [0, 5, 20, 65]]);
});

test.each([
  [false, 5, 185_000],
  [true, 2, 25_000],
])('a silent server is given up on in time; serverless: %s', async (isServerless, count, ms) => {
  const signals: AbortSignal[] = [];
  const transport: MailTransport = (_, { signal }) => (signals.push(signal), silent());
  const { courier, outcome } = start(transport, { isServerless });
  await jest.runAllTimersAsync();
  expect(await outcome).toBe(`no answer within 12000 ms (attempt ${count})`);
  expect([Date.now(), courier.longestDelivery]).toEqual([ms, ms]);
  expect(signals.map(({ aborted }) => aborted)).toEqual(Array(count).fill(true));
});

test('a link that would have expired is not retried', async () => {
  const { seconds, outcome } = start(down, { expiresAt: 65_000 });
  await jest.runAllTimersAsync();
  expect([await outcome, seconds]).toEqual([expect.stringMatching(/would expire/), [0, 5, 20]]);
});

test('shutdown ends a wait at once', async () => {
  const { courier, outcome } = start(down);
  await jest.advanceTimersByTimeAsync(1);
  courier.stopRetrying();
  expect(await outcome).toMatch(/attempt 1; the app is shutting down/);
});

test('shutdown lets an attempt finish, until it aborts', async () => {
  const slow = start(() => new Promise((resolve) => setTimeout(resolve, 1000)));
  const stuck = start(silent);
  for (const { courier } of [slow, stuck]) courier.stopRetrying();
  await jest.advanceTimersByTimeAsync(3000);
  stuck.courier.abort();
  expect([await slow.outcome, await stuck.outcome]).toEqual([
    'sent',
    'the app is shutting down (attempt 1)',
  ]);
  await expect(stuck.courier.send({} as Mail)).rejects.toThrow();
  expect(stuck.seconds).toEqual([0]);
});
