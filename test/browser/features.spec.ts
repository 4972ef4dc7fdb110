import { expect, test } from '@jest/globals';
import { totpCode } from 'nest-gatehouse/testing';
import type { Locator, Page } from 'playwright-core';
import { screenshot, useChromium } from '../support/browser.js';
import { runCli, startProgram } from '../support/processes.js';
import { OTHER_SECRET, PASSWORD, SECRET, tempDir, until } from '../support/tools.js';

const newContext = useChromium();
const MARKUP = '<img src=x onerror=alert(1)>';

async function start(mode: string) {
  const cwd = tempDir();
  const env = {
    PORT: '0',
    DEMO_PROVIDER_PORT: '0',
    JWT_SECRET: SECRET,
    AUTH_DATA_KEYS: OTHER_SECRET,
    AUTH_STORE_URL: 'sqlite:auth.db',
    AUTH_COOKIES: mode,
  };
  const { url, output } = await startProgram('test/support/demo.mjs', env, { cwd });
  const site = url.replace('127.0.0.1', 'localhost');
  const faults: string[] = [];
  let read = 0;
  return {
    site,
    faults,
    cli: (args: string[]) => runCli(args, { cwd, env, input: PASSWORD }),
    /** The next mail with this subject, as the console shows it. */
    async mail(subject: string) {
      const pattern = new RegExp(`${subject}\\n(?:  Code: (\\d+)\\n)?  Link: (\\S+)\\n`);
      const found = await until(() => pattern.exec(output().slice(read)));
      read += found.index + found[0].length;
      return { code: found[1], link: found[2] };
    },
    async visitor() {
      const page = await (await newContext({ viewport: { width: 1060, height: 700 } })).newPage();
      page.setDefaultTimeout(20_000);
      page.on('pageerror', (error) => faults.push(error.message));
      page.on(
        'console',
        (line) => /Content.Security/.test(line.text()) && faults.push(line.text()),
      );
      await page.goto(site);
      return { page, ...keyboardOf(page) };
    },
  };
}

/** Everything is reached with Tab, and done with keys. */
function keyboardOf(page: Page) {
  const scope = async () =>
    (await page.locator('dialog[open]').count()) ? page.locator('dialog[open]').last() : page;
  async function reach(target: Locator) {
    await target.waitFor();
    for (let presses = 0; presses < 60; presses++) {
      if (await target.evaluate((node) => node === document.activeElement)) return;
      await page.keyboard.press('Tab');
    }
    throw new Error(`Tab does not reach ${target}`);
  }
  async function press(name: string, role: 'button' | 'link' | 'checkbox' = 'button') {
    await reach((await scope()).getByRole(role, { name, exact: true }));
    await page.keyboard.press(role === 'checkbox' ? 'Space' : 'Enter');
  }
  async function type(label: string, text: string, submit = true) {
    await reach((await scope()).getByLabel(label, { exact: true }).and(page.locator('input')));
    await page.keyboard.press('ControlOrMeta+A');
    await page.keyboard.insertText(text);
    if (submit) await page.keyboard.press('Enter');
  }
  return {
    press,
    type,
    see: (text: string) => page.getByText(text).first().waitFor(),
    dialog: (name: string) => page.getByRole('dialog', { name }).waitFor(),
    async enter(email: string, button = 'Log in') {
      await type('E-mail', email, false);
      await type('Password', PASSWORD, false);
      await press(button);
    },
    async fits(name: string) {
      await screenshot(page, name);
      await page.setViewportSize({ width: 360, height: 700 });
      await screenshot(page, `${name}-phone`);
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
      await page.setViewportSize({ width: 1060, height: 700 });
    },
  };
}

/** Has the page's next call of a route refused as if the login were old. The step-up that follows is real. */
const askForStepUp = (page: Page, route: string) =>
  page.route(
    `**/auth/${route}`,
    (call) =>
      call.fulfill({ status: 401, json: { errorCode: 'insufficient_user_authentication' } }),
    { times: 1 },
  );

/** Gives the browser a virtual authenticator. */
async function plugInDevice(page: Page) {
  const cdp = await page.context().newCDPSession(page);
  await cdp.send('WebAuthn.enable');
  const device = await cdp.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  return {
    passkeys: async () => (await cdp.send('WebAuthn.getCredentials', device)).credentials.length,
    lose: () => cdp.send('WebAuthn.removeVirtualAuthenticator', device),
  };
}

test('by keyboard, a user sets up and uses every way in, and leaves', async () => {
  const { visitor, mail, faults } = await start('refresh');
  const { page, press, type, see, dialog, enter, fits } = await visitor();
  await plugInDevice(page);
  // The virtual device answers an autofill at once, so those that the user does not pick are kept from it.
  await page.context().addInitScript(() => {
    const { credentials } = navigator;
    const get = credentials.get.bind(credentials);
    credentials.get = (options) => {
      if (options!.mediation !== 'conditional' || 'picksAutofill' in window) return get(options);
      console.debug('autofill waits');
      const { signal } = options!;
      return new Promise((_, reject) =>
        signal!.addEventListener('abort', () => reject(signal!.reason)),
      );
    };
  });
  const prompted = () => page.waitForEvent('console', (line) => line.text() === 'autofill waits');
  const logOut = () => Promise.all([prompted(), press('Log out')]);
  const security = () => see('Authenticator app');

  await see('Continue with the demo provider');
  await fits('sign-in');
  await enter('ann@example.com', 'Sign up');
  await see('Your notes');
  await page.goto((await mail('Verify your address')).link);
  await dialog('Verify your address');
  await press('Continue');
  await see('Your address is verified.');

  await press('Security', 'link');
  await press('Link the demo provider');
  await page.waitForURL('**/authorize?*');
  await type('E-mail address', 'ann@elsewhere.example');
  await see('ann@elsewhere.example');

  await askForStepUp(page, 'api-keys');
  await type('Name of a new key', MARKUP);
  await dialog('Confirm that it is you');
  await type('Password', PASSWORD);
  await dialog('Your new key');
  const headers = { 'x-api-key': await page.locator('pre').innerText() };
  const notes = new URL('/notes', page.url().replace('localhost', '127.0.0.1'));
  expect((await fetch(notes, { headers })).status).toBe(200);
  await page.keyboard.press('Escape');
  await see('Expires');

  await press('Set up');
  await dialog('Set up your app');
  await fits('totp');
  expect(
    await page.locator('dialog img').evaluate((image: any) => image.decode().then(() => true)),
  ).toBe(true);
  await type('Code from the app', totpCode(await page.locator('pre').innerText()));
  await dialog('Recovery codes');
  const codes = (await page.locator('dialog[open] pre').innerText()).split('\n');
  await press('Done');
  await see('Recovery codes left: 10');

  await press('Add a passkey');
  await press('Rename Chrome on Linux');
  await dialog('Name this passkey');
  await askForStepUp(page, 'passkeys/*');
  await type('Name', 'Laptop');
  await dialog('Second factor');
  await press('Use your passkey');
  await see('Laptop');
  await fits('security');
  expect([await page.locator('main img').count(), await page.locator('main').innerText()]).toEqual([
    0,
    expect.stringContaining(MARKUP),
  ]);

  await page.evaluate('window.picksAutofill = true');
  const autofilled = page.waitForResponse('**/passkeys/login');
  await press('Log out');
  expect((await autofilled).status()).toBe(200);
  await security();
  await page.evaluate('delete window.picksAutofill');

  await logOut();
  await press('Use a passkey');
  await security();

  await logOut();
  await enter('ann@example.com');
  await dialog('Second factor');
  await fits('second-factor');
  await press('Use your passkey');
  await security();

  async function recover(code: string) {
    await dialog('Second factor');
    await type('Code from your app, or a recovery code', code);
  }
  await logOut();
  await type('E-mail', 'ann@example.com', false);
  await press('Mail me a code and a link');
  await dialog('Check your mail');
  await type('Code', (await mail('Log in to Notes')).code);
  await recover('000000');
  await see('The code or the passkey is wrong.');
  await recover(codes[0]);
  await see('Recovery codes left: 9');

  await logOut();
  await press('Continue with the demo provider');
  await page.waitForURL('**/authorize?*');
  await type('E-mail address', 'ann@elsewhere.example');
  await recover(codes[1]);
  await see('Your notes');

  await press('Security', 'link');
  await press('Remove Laptop');
  await dialog('Remove this passkey?');
  await press('Remove');
  await page.getByText('Laptop').first().waitFor({ state: 'detached' });
  await press('Delete my account');
  await dialog('Delete your account?');
  await Promise.all([prompted(), press('Delete for good')]);
  await see('Your account is deleted.');
  // Autofill asks anew before its challenge expires.
  await Promise.all([prompted(), page.clock.setFixedTime(Date.now() + 250_000)]);
  expect([(await fetch(notes, { headers })).status, faults]).toEqual([401, []]);
}, 180_000);

test('a user is sent to verify her address, adds a passkey alone, loses it and recovers', async () => {
  const { visitor, mail, faults } = await start('refresh');
  const { page, press, type, see, dialog, enter, fits } = await visitor();
  const device = await plugInDevice(page);
  await enter('ann@example.com', 'Sign up');
  await mail('Verify your address');
  await press('Security', 'link');

  for (const add of [
    () => press('Set up'),
    async () => {
      await press('Link the demo provider');
      await page.waitForURL('**/authorize?*');
      await type('E-mail address', 'ann@elsewhere.example');
    },
    () => type('Name of a new key', 'Script'),
  ]) {
    await add();
    await dialog('Verify your address first');
    await press('Close');
    await page.locator('dialog').waitFor({ state: 'detached' });
  }
  await press('Add a passkey');
  await see('Open the link that went to ann@example.com, and then try this again.');
  await fits('verify-first');
  expect(await device.passkeys()).toBe(0);
  await press('Resend the link');
  await see('A link is on its way to ann@example.com.');
  await page.goto((await mail('Verify your address')).link);
  await dialog('Verify your address');
  await press('Continue');
  await see('Your address is verified.');

  await press('Security', 'link');
  await press('Add a passkey');
  await dialog('Recovery codes');
  const codes = (await page.locator('dialog[open] pre').innerText()).split('\n');
  expect([new Set(codes).size, await device.passkeys()]).toEqual([10, 1]);
  await press('Done');
  await see('Chrome on Linux');
  await device.lose();

  async function recover(code: string) {
    const answered = page.waitForResponse('**/auth/recovery-codes/verify');
    await type('Lost your passkey? A recovery code', code);
    return (await answered).status();
  }
  async function logInAgain() {
    await press('Log out');
    await enter('ann@example.com');
    await dialog('Second factor');
  }
  await logInAgain();
  expect(await recover(codes[0])).toBe(200);
  await see('Chrome on Linux');

  await logInAgain();
  expect(await recover(codes[0])).toBe(401);
  await see('The code or the passkey is wrong.');
  expect(await recover(codes[1])).toBe(200);
  await see('Chrome on Linux');
  expect(faults).toEqual([]);
}, 180_000);

test('by keyboard, an administrator manages a user who came by a mailed link', async () => {
  const { visitor, mail, cli, faults } = await start('all');
  expect((await cli(['create-admin', '--email', 'root@example.com'])).code).toBe(0);
  const bob = await visitor();
  await bob.type('E-mail', 'bob@example.com', false);
  await bob.press('Mail me a code and a link');
  await bob.page.goto((await mail('Log in to Notes')).link);
  await bob.dialog('Log in with this link');
  await bob.press('Continue');
  await bob.see('Your notes');
  await bob.type('New note', MARKUP);
  await bob.see(MARKUP);
  expect(await bob.page.getByRole('link', { name: 'Users' }).count()).toBe(0);
  await bob.press('Security', 'link');
  await bob.type('New password', PASSWORD);
  await bob.see('Your password is saved.');
  await bob.type('New address', 'rob@example.com');
  await bob.page.goto((await mail('Confirm your new address')).link);
  await bob.dialog('Confirm your new address');
  await bob.press('Continue');
  await bob.see('Your address is changed.');
  await bob.press('Security', 'link');
  await bob.press('Set up');
  await bob.dialog('Set up your app');
  await bob.type('Code from the app', totpCode(await bob.page.locator('pre').innerText()));
  await bob.dialog('Recovery codes');

  const { page, press, type, see, dialog, enter, fits } = await visitor();
  await enter('root@example.com');
  await see('Your notes');
  await press('Users', 'link');
  await press('Open root@example.com');
  await press('Disable');
  await page.locator('#message.bad').getByText('administrator').waitFor();
  await type('Start of an address', 'rob');
  await page.getByRole('button', { name: 'Open root' }).waitFor({ state: 'detached' });
  await press('Open rob@example.com');
  await see('Second factors: totp.');
  await fits('users');

  await press('Impersonate');
  await dialog('Acting as rob@example.com');
  await see(MARKUP);
  const ended = page.waitForResponse('**/auth/logout');
  await press('Stop');
  expect((await ended).status()).toBe(204);

  await press('End all sessions');
  await see('All sessions have ended.');
  await bob.page.reload();
  await bob.see('Log in or sign up');
  await press('Reset factors');
  await dialog('Reset factors?');
  await press('Reset factors');
  await see('Second factors: none.');
  await press('admin', 'checkbox');
  await press('Save roles');
  await see('member · admin');
  await press('Disable');
  await see('The user is disabled.');
  await press('Enable');
  await see('The user is enabled.');
  await bob.type('E-mail', 'rob@example.com', false);
  await bob.press('I forgot my password');
  await bob.page.goto((await mail('Choose a new password')).link);
  await bob.dialog('Choose a new password');
  await bob.type('New password', PASSWORD);
  await bob.see('Your password is changed.');
  await bob.enter('rob@example.com');
  await bob.press('Users', 'link');
  await bob.see('root@example.com');
  await press('Delete user');
  await dialog('Delete user?');
  await press('Delete user');
  await see('The user is deleted.');
  await bob.press('Search');
  await bob.see('Log in or sign up');
  expect(faults).toEqual([]);
}, 180_000);
