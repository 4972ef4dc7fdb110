import { describe, expect, test } from '@jest/globals';
import type { Page } from 'playwright-core';
import { screenshot, useChromium } from '../support/browser.js';
import { runCli, startProgram } from '../support/processes.js';
import { PASSWORD, SECRET, serve, tempDir, times, until } from '../support/tools.js';

const newContext = useChromium();

describe.each(['refresh', 'all'])('with AUTH_COOKIES=%s', (mode) => {
  async function start(more = {}) {
    const cwd = tempDir();
    const env = {
      PORT: '0',
      JWT_SECRET: SECRET,
      AUTH_STORE_URL: 'sqlite:auth.db',
      AUTH_COOKIES: mode,
      ...more,
    };
    const { url } = await startProgram('dist/app/main.js', env, { cwd });
    async function enter(form: string, email: string, userAgent?: string) {
      const context = await newContext({
        userAgent,
        viewport: { width: 1060, height: 560 },
      });
      const page = await context.newPage();
      await page.goto(`${url}/auth/ui/${form}`);
      await page.getByLabel('Email address').fill(email);
      await page.getByLabel('Password', { exact: true }).fill(PASSWORD);
      await page.keyboard.press('Enter');
      await page.locator('#home').waitFor();
      return page;
    }
    return { url, enter, cli: (args: string[]) => runCli(args, { cwd, env, input: PASSWORD }) };
  }

  async function addNote(page: Page, text: string) {
    await page.getByLabel('New note').fill(text);
    await page.getByRole('button', { name: 'Add' }).click();
    await page.locator('#notes').getByText(text, { exact: false }).waitFor();
  }

  test('scripts cannot read the cookies; three tabs refresh at once and stay in; logout ends all three', async () => {
    const { url, enter } = await start({ JWT_EXPIRES_IN: '3s', JWT_CLOCK_TOLERANCE: '0' });
    const first = await enter('sign-up', 'ann@example.com');
    const context = first.context();
    const refreshCookie = async () =>
      (await context.cookies()).find(({ name }) => name === '__Host-refresh_token');
    expect(await refreshCookie()).toMatchObject({ httpOnly: true, secure: true, sameSite: 'Lax' });
    expect(
      await first.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length]),
    ).toEqual(['', 0, 0]);

    const tabs = [first, await context.newPage(), await context.newPage()];
    for (let round = 0; round < 2; round++) {
      await until(async () => (await context.cookies()).length === 1);
      const before = await refreshCookie();
      await Promise.all(
        tabs.map((tab) => tab.goto(url).then(() => tab.locator('#home').waitFor())),
      );
      expect((await refreshCookie())!.value).not.toBe(before!.value);
    }
    await times(3, (index) => addNote(tabs[index], `from tab ${index}`));
    await tabs[1].getByRole('link', { name: 'Account' }).click();
    await tabs[1].locator('#sessions').waitFor();
    expect(await tabs[1].locator('#sessions li').count()).toBe(1);

    await first.getByRole('button', { name: 'Sign out' }).click();
    for (const tab of tabs) await tab.getByRole('heading', { name: 'Sign in to Notes' }).waitFor();
    await until(async () => (await context.cookies()).length === 0);
    expect([
      await context.cookies(),
      await tabs[2].evaluate(async () => (await fetch('/notes')).status),
    ]).toEqual([[], 401]);
  });

  test('a form posted from another origin is refused', async () => {
    const { url, enter } = await start();
    const page = await enter('sign-up', 'ann@example.com');
    // Another port is the same site, so SameSite lets the cookies through and only the origin check is left.
    const other = await serve((request, response) =>
      response
        .writeHead(200, { 'content-type': 'text/html' })
        .end(
          `<form method="post" action="${url}${request.url}"><input name="text" value="forged"><input name="email" value="ann@example.com"><input name="password" value="${PASSWORD}"><button>Go</button></form>`,
        ),
    );
    for (const path of ['/auth/logout', '/auth/login', ...(mode === 'all' ? ['/notes'] : [])]) {
      await page.goto(other + path);
      const [response] = await Promise.all([
        page.waitForResponse(url + path),
        page.getByRole('button').click(),
      ]);
      expect([
        (await response.json()).errorCode,
        await response.request().headerValue('cookie'),
      ]).toEqual(['csrf_rejected', expect.stringContaining('refresh_token')]);
    }
    await page.goto(url);
    await page.locator('#home').waitFor();
    expect(await page.locator('#notes li').count()).toBe(0);
  });

  test('an admin sees the audit trail live and revokes a session; markup shows as text', async () => {
    const { url, enter, cli } = await start();
    expect((await cli(['create-admin', '--email', 'root@example.com'])).code).toBe(0);
    const markup = '<img src=x onerror="document.title=1">';
    const elsewhere = await enter(
      'sign-in',
      'root@example.com',
      `Mozilla/5.0 (Windows NT 10.0) Firefox/140.0 ${markup}`,
    );
    const page = await enter('sign-in', 'root@example.com');
    for (const text of ['Rotate the signing key in March', markup]) await addNote(page, text);
    await fetch(`${url}/notes`, { headers: { authorization: 'Bearer forged' } });
    await page.locator('#audit').getByText('malformed').waitFor();
    expect(await page.locator('main img').count()).toBe(0);
    await screenshot(page, 'reference-app');

    const account = await page.context().newPage();
    await account.goto(`${url}/auth/ui/account`);
    await account.getByRole('button', { name: 'Sign out Firefox on Windows' }).click();
    await page.locator('#audit').getByText('session.revoked').waitFor();
    await elsewhere.getByRole('heading', { name: 'Sign in to Notes' }).waitFor();
    await page.setViewportSize({ width: 380, height: 700 });
    await screenshot(page, 'narrow');
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(380);
    expect(
      await (await enter('sign-up', 'bob@example.com')).locator('#audit-card').isVisible(),
    ).toBe(false);
  });
});
