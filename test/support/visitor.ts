import { expect } from '@jest/globals';
import axe from 'axe-core';
import type { BrowserContext, Locator, Page } from 'playwright-core';
import { screenshot } from './browser.js';
import { later, PASSWORD } from './tools.js';

const DESKTOP = { width: 1060, height: 760 };
const PHONE = { width: 360, height: 700 };

/** What axe-core finds, of all the rules that it runs by default. */
async function violations(page: Page, rules?: string[]) {
  if (!(await page.evaluate('"axe" in window'))) await page.evaluate(axe.source);
  return page.evaluate(async (runOnly) => {
    const options = { resultTypes: ['violations'], preload: false, ...(runOnly && { runOnly }) };
    const { violations } = await (window as any).axe.run(options);
    return violations.flatMap(({ id, nodes }: any) =>
      nodes.map(({ html }: any) => `${id}: ${html}`),
    );
  }, rules);
}

/**
 * A tab whose user reaches everything with Tab, and does it with keys. An uncaught error, or a
 * breach of the content security policy, fails the test.
 */
export async function visit(context: BrowserContext, url: string) {
  const page = await context.newPage();
  page.setDefaultTimeout(20_000);
  await page.setViewportSize(DESKTOP);
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (line) => /Content.Security|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  later(() => expect(faults).toEqual([]));
  await page.goto(url);

  /** The dialog on top, or else the page. */
  const scope = page.locator('body:not(:has(dialog[open])), dialog[open]:last-of-type');
  async function reach(target: Locator) {
    for (let round = 0; round < 80; round++) {
      // How many controls lie between the focus and the target.
      const distance = await target.evaluate((node) => {
        const stops = [...document.querySelectorAll('a, button, input, select')].filter(
          (one) => one.checkVisibility() && one.closest('dialog') === node.closest('dialog'),
        );
        const from = stops.indexOf(document.activeElement!);
        return from < 0 ? 1 : stops.indexOf(node) - from;
      });
      if (distance === 0) return;
      for (let left = Math.abs(distance); left > 0; left--)
        await page.keyboard.press(distance > 0 ? 'Tab' : 'Shift+Tab');
    }
    throw new Error(`Tab does not reach ${target}`);
  }
  async function press(name: string | RegExp, role: 'button' | 'link' | 'checkbox' = 'button') {
    await reach(
      scope.getByRole(role, { name, exact: true }).and(page.locator(':not([aria-busy])')),
    );
    await page.keyboard.press(role === 'checkbox' ? 'Space' : 'Enter');
  }
  const input = (label: string) =>
    scope.getByLabel(label, { exact: true }).and(page.locator('input'));
  async function type(label: string, text: string, submit = true) {
    await reach(input(label));
    await page.keyboard.press('ControlOrMeta+A');
    await page.keyboard.insertText(text);
    if (submit) await page.keyboard.press('Enter');
  }
  const heading = (name: string) => scope.getByRole('heading', { name, exact: true }).waitFor();
  return {
    page,
    press,
    type,
    input,
    heading,
    see: (text: string) => scope.getByText(text).first().waitFor(),
    secret: () => scope.locator('pre').innerText(),
    async signIn(email: string, password = PASSWORD) {
      await page.locator('[autocomplete=current-password]').waitFor();
      await type('Email address', email, false);
      await type('Password', password);
    },
    async signUp(email: string, password = PASSWORD) {
      await heading('Create your account');
      await type('Email address', email, false);
      await type('Password', password);
    },
    /** axe-core finds nothing, and it fits a phone. With `dark`, the contrast is checked there too. */
    async inspect(name: string, { dark = false } = {}) {
      expect(await violations(page)).toEqual([]);
      await screenshot(page, name);
      await page.setViewportSize(PHONE);
      await screenshot(page, `${name}-phone`);
      const overflows = await page.evaluate(() =>
        [...document.querySelectorAll('html, dialog')].some(
          (one) => one.scrollWidth > one.clientWidth,
        ),
      );
      expect(overflows).toBe(false);
      await page.setViewportSize(DESKTOP);
      if (!dark) return;
      await page.emulateMedia({ colorScheme: 'dark' });
      expect(await violations(page, ['color-contrast'])).toEqual([]);
      await screenshot(page, `${name}-dark`);
      await page.emulateMedia({ colorScheme: 'light' });
    },
  };
}
