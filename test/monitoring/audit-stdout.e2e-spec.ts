import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { bundled } from '../support/bundled.js';
import { kill, runCli } from '../support/processes.js';
import { later, SECRET, tempDir } from '../support/tools.js';

const SETTINGS = { JWT_SECRET: SECRET, AUTH_AUDIT_FILE: '-' };

async function startApp(env = {}) {
  const cwd = tempDir();
  const child = fork(await bundled('test/monitoring/audit-app.mjs'), {
    cwd,
    env: { NO_COLOR: '1', ...SETTINGS, ...env },
    execArgv: [],
    silent: true,
  });
  later(() => kill(child));
  const [errors, exit] = [text(child.stderr!), once(child, 'exit')];
  const answer = async () => (await Promise.race([once(child, 'message'), exit]))[0];
  expect(await answer()).toBe('ready');
  return {
    cwd,
    stdout: child.stdout!,
    record: (count: number, flush = true) => (child.send({ count, flush }), answer()),
    stop: async () => (child.disconnect(), { code: (await exit)[0], errors: await errors }),
  };
}

const linesOf = (output: string) => output.trimEnd().split('\n');
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);

test.each([
  ['in place of the Logger', {}, 0],
  ["beside the app's own sinks", { OWN_SINK: '1' }, 100],
])('AUTH_AUDIT_FILE=- writes JSON Lines to standard output, %s', async (_, env, own) => {
  const app = await startApp(env);
  const output = text(app.stdout);
  expect(await app.record(100)).toMatchObject({ dropped: 0, own });
  expect(await app.stop()).toEqual({ code: 0, errors: '' });
  expect(linesOf(await output).map((line) => JSON.parse(line).index)).toEqual(upTo(100));
  expect(readdirSync(app.cwd)).toEqual([]);
});

test('a reader that stalls fills only the queue, and is then told what it missed', async () => {
  const app = await startApp();
  await app.record(10_000, false);
  const { dropped, buffered } = await app.record(10_007, false);
  expect(dropped).toBe(7);
  // One write, and the Logger's warning.
  expect(buffered).toBeLessThan(5000);
  const output = text(app.stdout);
  await app.record(0);
  await app.stop();
  const events = linesOf(await output)
    .filter((line) => !line.includes('is losing events'))
    .map((line) => JSON.parse(line));
  expect(events.pop()).toMatchObject({ type: 'audit.dropped', count: 7 });
  expect(events.map(({ index }) => index)).toEqual(upTo(20_000));
});

test('after the reader has gone the app runs on, counts the loss and says so once', async () => {
  const app = await startApp({ OWN_SINK: '1' });
  await once(app.stdout.destroy(), 'close');
  expect(await app.record(3)).toMatchObject({ dropped: 3, own: 3 });
  expect(await app.record(50)).toMatchObject({ dropped: 53, own: 53 });
  const { code, errors } = await app.stop();
  expect(code).toBe(0);
  expect(linesOf(errors)).toEqual([expect.stringMatching(/losing audit events.*EPIPE/)]);
});

test('a command keeps standard output for its result, and creates no file named "-"', async () => {
  const cwd = tempDir();
  const env = { ...SETTINGS, AUTH_STORE_URL: `sqlite:${tempDir()}/auth.db` };
  const run = (line: string) => runCli(line.split(' '), { cwd, env });
  await run('migrate');
  const mint = 'mint --subject job --expires-in 1h --operator ann';
  const [plain, json, doctor] = [await run(mint), await run(`${mint} --json`), await run('doctor')];
  expect(plain.out).toMatch(/^[\w-]+\.[\w-]+\.[\w-]+\n$/);
  expect(plain.err.match(/"token\.minted"/g)).toHaveLength(1);
  expect([json.code, typeof json.json]).toEqual([0, 'object']);
  expect([doctor.code, doctor.out.includes('- can be written')]).toEqual([0, false]);
  expect(readdirSync(cwd)).toEqual([]);
});
