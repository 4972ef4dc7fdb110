// "Try it" of docs/getting-started.md, in the two apps that scripts/check-guide.mjs has built from that page.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { totpCode } from 'nest-gatehouse/testing';
import { useChromium } from '../support/browser.js';
import { kill } from '../support/processes.js';
import { later, until } from '../support/tools.js';
import { visit } from '../support/visitor.js';

const { GUIDE_DIR, GUIDE_WEB_PORT } = process.env;
const newContext = useChromium();
const ANN = 'ann@example.com';

async function start(app: string, ready: RegExp, ...args: string[]) {
  const child = spawn(process.execPath, args, {
    cwd: join(GUIDE_DIR!, app),
    env: { NO_COLOR: '1' },
  });
  later(() => kill(child));
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (chunk) => (output += chunk));
  await until(() => {
    if (child.exitCode !== null) throw new Error(output);
    return ready.test(output);
  }, 90_000);
  return () => output;
}

test('a verified user with a second factor calls a guarded route from the React page', async () => {
  if (!GUIDE_DIR) throw new Error('Run this with "npm run test:guide".');
  const terminal = await start('shop', /successfully started/, 'dist/main.js');
  await start(
    'web',
    /ready in/,
    'node_modules/vite/bin/vite.js',
    '--host',
    '127.0.0.1',
    '--port',
    GUIDE_WEB_PORT!,
  );
  const user = await visit(await newContext(), `http://localhost:${GUIDE_WEB_PORT}`);
  const { page, press, type, heading, see } = user;
  page.setDefaultTimeout(30_000);

  await press('Sign up', 'link');
  await heading('Create your account');
  await page.locator('[autocomplete=name]').fill('Ann');
  await user.signUp(ANN);
  await see('Your orders: A kettle');
  await page.reload();
  await heading('Hello, Ann');

  await page.goto(await until(() => /http:\S+verify-email\S+/.exec(terminal())?.[0]));
  await press('Confirm');
  await press('Continue', 'link');
  await press('Your account', 'link');
  await press('Set up');
  await heading('Set up your authenticator app');
  const secret = await user.secret();
  await type('Code', totpCode(secret));
  await press('Done');

  await page.goto(`http://localhost:${GUIDE_WEB_PORT}`);
  await press('Log out');
  await user.signIn(ANN);
  await heading('Two-step verification');
  // The code of the set-up is spent, and the next one is accepted early.
  await type('Code', totpCode(secret, { now: () => Date.now() + 30_000 }));
  await see('Your orders: A kettle');
  expect(terminal()).not.toMatch(/ERROR|WARN (?!\[Audit\])/);
}, 300_000);
