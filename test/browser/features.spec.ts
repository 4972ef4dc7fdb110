// The reference app with every feature, on the pages of pages().
import { expect, test } from '@jest/globals';
import { totpCode } from 'nest-gatehouse/testing';
import type { Page } from 'playwright-core';
import { useChromium } from '../support/browser.js';
import { runCli, startProgram } from '../support/processes.js';
import { OTHER_SECRET, PASSWORD, SECRET, tempDir, until } from '../support/tools.js';
import { visit } from '../support/visitor.js';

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
  let read = 0;
  return {
    site,
    notes: (headers: Record<string, string>) => fetch(`${url}/notes`, { headers }),
    cli: (args: string[]) => runCli(args, { cwd, env, input: PASSWORD }),
    /** The next mail that links to this page, as the console shows it. */
    async mail(page: string) {
      const pattern = new RegExp(`(\\S+/ui/${page}#token=\\S+)\\n\\n(?:.*: (\\d{6})\\n)?`);
      const found = await until(() => pattern.exec(output().slice(read)));
      read += found.index + found[0].length;
      return { link: found[1], code: found[2] };
    },
    async visitor(path = '/') {
      const user = await visit(await newContext(), site + path);
      return {
        ...user,
        async atProvider(email: string) {
          await user.page.waitForURL('**/authorize?*');
          await user.type('E-mail address', email);
        },
      };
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
  const { visitor, mail, notes } = await start('refresh');
  const user = await visitor();
  const { page, press, type, see, heading, secret, inspect, signIn, atProvider } = user;
  await heading('Sign in to Notes');
  await inspect('sign-in', { dark: true });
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
  const signOut = () => Promise.all([prompted(), press('Sign out')]);
  const home = () => heading('Your notes');

  await press('Sign up', 'link');
  await type('Name', 'Ann Lee', false);
  await user.signUp('ann@example.com', 'too short');
  await page.locator('[aria-invalid]').waitFor();
  await inspect('sign-up');
  await type('Password', PASSWORD);
  await home();
  await page.goto((await mail('verify-email')).link);
  await press('Confirm');
  await heading('Your email address is verified');
  await press('Continue', 'link');

  await press('Account', 'link');
  await see('Ann Lee');
  await press('Connect the demo provider');
  await atProvider('ann@elsewhere.example');
  await see('The account is connected.');

  await press('Create a key');
  await askForStepUp(page, 'api-keys');
  await type('Name', MARKUP);
  await heading('Confirm that it’s you');
  await inspect('step-up-dialog');
  await type('Password', PASSWORD);
  await heading('Your new API key');
  const headers = { 'x-api-key': await secret() };
  expect((await notes(headers)).status).toBe(200);
  await page.keyboard.press('Escape');
  await see('· Expires');
  expect(await page.locator(':focus').innerText()).toBe('API keys');

  await press('Set up');
  await heading('Set up your authenticator app');
  await page.locator('dialog img').evaluate((image: any) => image.decode());
  await inspect('totp');
  await type('Code', totpCode(await secret()));
  await heading('Save your recovery codes');
  await inspect('recovery-codes');
  const codes = (await secret()).split('\n');
  await press('Done');
  await see('Codes left: 10');

  await press('Add a passkey');
  await press('Rename Chrome on Linux');
  await heading('Rename this passkey');
  await askForStepUp(page, 'passkeys/*');
  await type('Name', 'Laptop');
  await press('Use a passkey');
  await see('Laptop');
  await inspect('account', { dark: true });
  expect([await page.locator('main img').count(), await page.locator('main').innerText()]).toEqual([
    0,
    expect.stringContaining(MARKUP),
  ]);

  await page.addInitScript('if (sessionStorage.picks) window.picksAutofill = true');
  await page.evaluate('sessionStorage.picks = 1');
  const autofilled = page.waitForResponse('**/passkeys/login');
  await press('Sign out');
  expect((await autofilled).status()).toBe(200);
  await home();
  await page.evaluate('delete sessionStorage.picks');

  await signOut();
  await press('Use a passkey');
  await home();

  await signOut();
  await signIn('ann@example.com');
  await heading('Two-step verification');
  await inspect('second-factor');
  await press('Use a passkey');
  await home();

  await signOut();
  await type('Email address', 'ann@example.com', false);
  await press('Email me a code');
  await heading('Check your email');
  await inspect('mail-code');
  await type('Code', (await mail('mail-login')).code);
  await heading('Two-step verification');
  await type('Code', '000000');
  await see('That code is wrong or has expired.');
  await press('Use a recovery code');
  await type('Recovery code', codes[0]);
  await home();

  await signOut();
  await press('Continue with the demo provider');
  await atProvider('ann@elsewhere.example');
  await press('Use a recovery code');
  await type('Recovery code', codes[1]);

  await press('Account', 'link');
  await see('Codes left: 8');
  await press('Remove Laptop');
  await heading('Remove this passkey?');
  await inspect('confirm', { dark: true });
  await press('Remove');
  await see('No passkeys yet');
  await press('Disconnect ann@elsewhere.example');
  await press('Disconnect');
  await see('No connected accounts yet');
  await press('Turn off');
  await heading('Turn off the authenticator app?');
  await press('Turn off');
  await see('Not set up');
  await press('Delete account');
  await Promise.all([prompted(), press('Delete for good')]);
  await see('Your account is deleted.');
  // Autofill asks anew before its challenge expires.
  await Promise.all([prompted(), page.clock.setFixedTime(Date.now() + 250_000)]);
  expect((await notes(headers)).status).toBe(401);
}, 240_000);

test('a user is sent to verify her address, adds a passkey alone, loses it and recovers', async () => {
  const { visitor, mail } = await start('refresh');
  const user = await visitor('/auth/ui/sign-up?returnTo=/auth/ui/account');
  const { page, press, type, see, heading, secret, inspect } = user;
  const device = await plugInDevice(page);
  await user.signUp('ann@example.com');
  await mail('verify-email');

  await press('Connect the demo provider');
  await user.atProvider('ann@elsewhere.example');
  await see('Verify your email address first.');
  for (const add of [
    () => press('Set up'),
    () => press('Create a key').then(() => type('Name', 'Script')),
  ]) {
    await add();
    await heading('Verify your email address first');
    await press('Close');
  }
  await press('Cancel');
  await press('Add a passkey');
  await see('Open the link that we sent to ann@example.com.');
  await inspect('verify-first');
  expect(await device.passkeys()).toBe(0);
  await press('Send a new link');
  await see('A link is on its way to ann@example.com.');
  await page.goto((await mail('verify-email')).link);
  await press('Confirm');
  await press('Continue', 'link');
  await page.waitForURL('**/auth/ui/account');

  await press('Add a passkey');
  await heading('Save your recovery codes');
  const first = (await secret()).split('\n');
  expect([new Set(first).size, await device.passkeys()]).toEqual([10, 1]);
  await press('Done');
  await press('Create new codes');
  await heading('Create new recovery codes?');
  await press('Create new codes');
  await heading('Save your recovery codes');
  const codes = (await secret()).split('\n');
  await press('Done');
  await device.lose();

  async function signInAgain() {
    await press('Sign out');
    await user.signIn('ann@example.com');
    await see('Use your passkey to continue.');
    await press('Use a recovery code');
  }
  await signInAgain();
  await type('Recovery code', codes[0]);
  await heading('Your notes');
  await signInAgain();
  await type('Recovery code', codes[0]);
  await see('That code is wrong or has expired.');
  await type('Recovery code', codes[1]);
  await heading('Your notes');
}, 240_000);

test('by keyboard, an administrator manages a user who came by a mailed link', async () => {
  const { site, visitor, mail, cli } = await start('all');
  expect((await cli(['create-admin', '--email', 'root@example.com'])).code).toBe(0);
  const bob = await visitor();
  await bob.type('Email address', 'bob@example.com', false);
  await bob.press('Email me a code');
  await bob.page.goto((await mail('mail-login')).link);
  await bob.press('Sign in');
  await bob.type('New note', MARKUP);
  await bob.see(MARKUP);
  await bob.page.goto(`${site}/auth/ui/users`);
  await bob.see('You are not allowed to do this.');
  await bob.page.goto(`${site}/auth/ui/account`);
  await bob.press('Set a password');
  await bob.type('New password', PASSWORD);
  await bob.see('Your password is saved.');
  expect(await bob.page.getByRole('link', { name: 'Users' }).count()).toBe(0);
  await bob.press('Change email');
  await bob.type('New email address', 'rob@example.com');
  await bob.page.goto((await mail('confirm-email')).link);
  await bob.press('Confirm');
  await bob.heading('Your email address is changed');
  await bob.page.goto(`${site}/auth/ui/account`);
  await bob.press('Set up');
  await bob.type('Code', totpCode(await bob.secret()));
  await bob.press('Done');
  await bob.press('Create a key');
  await bob.type('Name', 'Backup');
  await bob.press('Done');

  const { page, press, type, see, heading, inspect, signIn } = await visitor('/auth/ui/users');
  async function confirmed(action: string) {
    await press(action);
    await page.getByRole('dialog').waitFor();
    await press(action);
  }
  await signIn('root@example.com');
  await heading('Users');
  await inspect('users');
  await press(/root@example.com/, 'link');
  await confirmed('Disable');
  await see('This is the last administrator.');
  await press('Cancel');
  await press('All users', 'link');
  await type('Email starts with…', 'rob');
  await page.getByText('root@example.com').waitFor({ state: 'detached' });
  await press(/rob@example.com/, 'link');
  await see('Authenticator app');
  await inspect('user');
  const details = page.url();

  await press('Impersonate', 'link');
  await press('Start');
  await heading('Notes of rob@example.com');
  await see(MARKUP);
  const ended = page.waitForResponse('**/auth/logout');
  await press('Stop');
  expect((await ended).status()).toBe(204);
  await heading('Your notes');

  await page.goto(details);
  await press('Revoke Backup');
  await press('Revoke');
  await see('The key is revoked.');
  await press('Sign out everywhere');
  await see('The user is signed out everywhere.');
  await bob.page.reload();
  await bob.heading('Sign in to Notes');
  await confirmed('Reset two-step verification');
  await see('Not set up');
  await press('admin', 'checkbox');
  await press('Save roles');
  await see('The roles are saved.');
  await confirmed('Disable');
  await see('The user is disabled.');
  await press('Enable');
  await see('The user is enabled.');

  await bob.press('Forgot password?', 'link');
  await bob.heading('Reset your password');
  await bob.inspect('forgot-password');
  await bob.type('Email address', 'rob@example.com');
  await bob.heading('Check your email');
  await bob.page.goto((await mail('reset-password')).link);
  await bob.heading('Choose a new password');
  await bob.inspect('reset-password');
  await bob.type('New password', PASSWORD);
  await bob.press('Sign in', 'link');
  await bob.signIn('rob@example.com');
  await bob.heading('Account');
  await bob.press('Users', 'link');
  await bob.see('root@example.com');
  await confirmed('Delete user');
  await see('The user is deleted.');
  await bob.press('Search');
  await bob.heading('Sign in to Notes');
}, 240_000);
