import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { captureLogs, gate, tempDir } from '../../../../../test/support/tools.js';
import { CapturingSink } from '../../testing/capturing-sink.js';
import { AuditService } from './audit.service.js';
import { JsonLinesSink, LoggerSink } from './sinks.js';

const clock = { now: () => 0 };

test('a flood of refusals before a stuck sink drops only refusals, counts them, and spares other sinks', async () => {
  const [held, slow, fast] = [gate(), new CapturingSink(), new CapturingSink()];
  const audit = new AuditService(
    [{ write: (events) => held.opened.then(() => slow.write(events)) }, fast],
    clock,
  );
  audit.record({ type: 'first' });
  await fast.events();
  for (let index = 1; index <= 20_000; index++) {
    audit.record({
      type: index % 2 ? 'authentication.failed' : 'request.handled',
      outcome: 'failure',
    });
    if (index % 1000 === 0) await fast.events();
  }
  audit.record({ type: 'token.minted' });
  expect([audit.dropped, (await fast.events()).length]).toEqual([15_000, 20_002]);
  held.open();
  await audit.flush();
  expect((await slow.events()).slice(-2)).toMatchObject([
    { type: 'token.minted' },
    { type: 'audit.dropped', count: 15_000 },
  ]);
});

test('a sink or listener that throws loses its own events only, with one warning that quotes nothing', async () => {
  const logs = captureLogs();
  const [good, heard] = [new CapturingSink(), [] as string[]];
  const audit = new AuditService(
    [
      { write: () => Promise.reject(new Error('hunter2')) },
      {
        write: () => {
          throw new Error('hunter2');
        },
      },
      good,
    ],
    clock,
  );
  const stop = audit.on('a', ({ type }) => {
    heard.push(type);
    throw new Error('hunter2');
  });
  for (const type of ['a', 'b', 'a']) audit.record({ type });
  await audit.flush();
  stop();
  audit.record({ type: 'a' });
  await audit.flush();
  expect([(await good.events()).length, heard, audit.dropped]).toEqual([4, ['a', 'a'], 8]);
  expect(logs.filter((line) => line.includes('losing events'))).toHaveLength(2);
  expect(logs.join()).not.toContain('hunter2');
});

test("the file and the log get one line per event, whatever a user's text holds", async () => {
  const logs = captureLogs();
  const path = join(tempDir(), 'logs', 'audit.jsonl');
  const audit = new AuditService([new JsonLinesSink(path), new LoggerSink()], clock);
  const userAgent = 'a\n{"type":"forged"}\u001b[2J\u009b\u2028';
  audit.record({ type: 'one', reason: undefined }, { userAgent });
  await audit.flush();
  const line = readFileSync(path, 'utf8');
  expect(line).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(line)).toEqual({
    type: 'one',
    time: '1970-01-01T00:00:00.000Z',
    outcome: 'success',
    userAgent,
  });
  expect(logs).toEqual([`${line.trim()} Audit`]);
});
