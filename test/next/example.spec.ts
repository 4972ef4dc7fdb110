// Run by scripts/check-next.mjs, which builds the example.
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import type { Page } from 'playwright-core';
import { screenshot, useChromium } from '../support/browser.js';
import { kill, startProgram } from '../support/processes.js';
import { later, PASSWORD, SECRET, tempDir, until } from '../support/tools.js';

const { API_URL, EXAMPLE_DIR } = process.env as Record<string, string>;
const newContext = useChromium();

function startNext() {
  const args = ['node_modules/next/dist/bin/next', 'start', '-H', '127.0.0.1', '-p', '0'];
  const env = { API_URL, NEXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' };
  const child = spawn(process.execPath, args, {
    cwd: EXAMPLE_DIR,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  later(() => kill(child));
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  return until(() => /(http:\/\/127\.0\.0\.1:\d+)[^]*Ready/.exec(output)?.[1], 40_000);
}

const click = (page: Page, name: string) => page.getByRole('button', { name }).click();
const heading = (page: Page, name: string) => page.getByRole('heading', { name }).waitFor();
const hydrated = (page: Page) => page.getByRole('button', { name: 'Log out' }).waitFor();

async function enter(page: Page, button: string, email: string) {
  await page.getByRole('button', { name: button, disabled: false }).waitFor();
  await page.getByLabel('E-mail').fill(email);
  await page.getByLabel('Password').fill(PASSWORD);
  await click(page, button);
}

async function addNote(page: Page, text: string) {
  await page.getByLabel('New note').fill(text);
  await click(page, 'Add');
  await page.getByRole('listitem').getByText(text).waitFor();
}

test('login, server rendering across expiry, three tabs, offline and back, logout', async () => {
  if (!EXAMPLE_DIR) throw new Error('Run this with "npm run test:next".');
  const cwd = tempDir();
  const settings = { JWT_SECRET: SECRET, AUTH_COOKIES: 'all', JWT_EXPIRES_IN: '4s' };
  await startProgram('dist/app/main.js', { PORT: new URL(API_URL).port, ...settings }, { cwd });
  const url = await startNext();
  const context = await newContext({ baseURL: url, viewport: { width: 800, height: 400 } });
  const errors: string[] = [];
  context.on('weberror', (error) => errors.push(error.error().message));
  const expiry = () => until(async () => (await context.cookies()).length === 1);

  const first = await context.newPage();
  await first.goto('/notes?from=mail');
  expect(first.url()).toBe(`${url}/login?returnTo=%2Fnotes%3Ffrom%3Dmail`);
  await enter(first, 'Sign up', 'ann@example.com');
  await first.waitForURL('/notes?from=mail');
  await hydrated(first);
  // A server action, on a page that was rendered before the token expired.
  await expiry();
  await addNote(first, 'Water the ferns');
  await screenshot(first, 'next-notes');

  // The render has the renewed cookie, and so does the browser. Nor may a cache keep a static page.
  for (const [path, text] of [
    ['/', 'A static page'],
    ['/notes', 'Water the ferns'],
  ]) {
    await first.goto('about:blank');
    await expiry();
    const response = (await first.goto(path))!;
    expect(await response.allHeaders()).toMatchObject({
      'cache-control': expect.stringMatching(/^private,.*no-store/),
      'set-cookie': expect.stringMatching(/access_token=eyJ[^]*refresh_token=rt1_/),
    });
    expect([await response.text(), Object.keys(await response.allHeaders()).join()]).toEqual([
      expect.stringContaining(text),
      expect.not.stringContaining('x-middleware'),
    ]);
  }

  const tabs = [first, await context.newPage(), await context.newPage()];
  expect((await tabs[1].goto('/admin'))!.status()).toBe(403);
  await expiry();
  for (const html of await Promise.all(tabs.map(async (tab) => (await tab.goto('/notes'))!.text())))
    expect(html).toContain('Water the ferns');
  await Promise.all(tabs.map(hydrated));

  await context.setOffline(true);
  await expiry();
  await click(first, 'Show sessions');
  await first.getByText('The API cannot be reached.').waitFor();
  await hydrated(first);
  await context.setOffline(false);
  await click(first, 'Show sessions');
  await first.getByText(/^Logged in on: [^,]+$/).waitFor();
  await addNote(tabs[2], 'Back again');

  await click(first, 'Log out');
  for (const tab of tabs) await heading(tab, 'Log in');
  await until(async () => (await context.cookies()).length === 0);
  await tabs[1].goto('/notes');
  expect(tabs[1].url()).toBe(`${url}/login?returnTo=%2Fnotes`);

  await enter(tabs[1], 'Sign up', 'bob@example.com');
  for (const tab of tabs) await heading(tab, 'Your notes');
  expect([await first.getByRole('listitem').count(), errors]).toEqual([0, []]);

  // A server action on a page whose session is gone.
  await hydrated(tabs[1]);
  await tabs[1].getByLabel('New note').fill('Too late');
  await context.clearCookies();
  await click(tabs[1], 'Add');
  await heading(tabs[1], 'Log in');
  expect([tabs[1].url(), errors]).toEqual([`${url}/login?returnTo=%2Fnotes`, []]);
  const audit = readFileSync(join(cwd, 'data/audit.jsonl'), 'utf8');
  expect([audit.includes('token.refreshed'), audit.includes('refresh.reused')]).toEqual([
    true,
    false,
  ]);
}, 150_000);
