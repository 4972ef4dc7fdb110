import { expect, test } from '@jest/globals';
import { gate, outcome } from '../../../../../test/support/tools.js';
import { WorkLimiter } from './work-limiter.js';

test('runs a bounded number at once, refuses past the queue, and frees the slots of failed jobs', async () => {
  const limiter = new WorkLimiter(2, 3);
  const held = gate();
  let started = 0;
  const job = async () => {
    started++;
    await held.opened;
    throw new Error('failed');
  };
  const results = Array.from({ length: 6 }, () => outcome(limiter.run(job)));
  expect([await results[5], started]).toEqual(['auth_unavailable/hashing_busy', 2]);
  held.open();
  expect(await Promise.all(results.slice(0, 5))).toEqual(Array(5).fill('threw failed'));
  expect(await limiter.run(async () => 'free')).toBe('free');
});
