// The organizations and invitation pages, and the reference app's workspaces.
import { expect, test } from '@jest/globals';
import { ConflictException, Controller, Get, Header } from '@nestjs/common';
import { AccountService, type AuthOptions, Public } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { organizations, OrganizationService } from 'nest-gatehouse/organizations';
import { type TestClock, totpCode } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { useChromium } from '../support/browser.js';
import { startPages } from '../support/pages.js';
import { startProgram } from '../support/processes.js';
import { OTHER_SECRET, PASSWORD, SECRET, tempDir, until } from '../support/tools.js';
import { visit } from '../support/visitor.js';

const newContext = useChromium();
const [ANN, BOB, CY] = ['ann@example.test', 'bob@example.test', 'cy@example.test'];
const MARKUP = '<a href=//pay.example>Acme</a>';

type Visitor = Awaited<ReturnType<typeof visit>>;

@Controller()
class Home {
  @Get() page() {
    return 'The shop';
  }

  @Get('captcha.js') @Public() @Header('Content-Type', 'text/javascript') captcha() {
    return 'export default async (action) => `solved ${action}`';
  }
}

/** Ann owns Acme. */
async function start(options: AuthOptions = {}, own: Parameters<typeof organizations>[0] = {}) {
  const app = await startPages(
    options.accounts?.captcha ? { captcha: { script: '/captcha.js' } } : {},
    {
      controllers: [Home],
      settings: { AUTH_DATA_KEYS: OTHER_SECRET },
      options: { ...options, features: [organizations(own), ...(options.features ?? [])] },
    },
  );
  const service = app.app.get(OrganizationService);
  const account = async (email: string, more = {}) =>
    (
      await app.app
        .get(AccountService)
        .create({ email, password: PASSWORD, emailVerified: true, ...more })
    ).id;
  const annId = await account(ANN, { name: 'Ann' });
  const { id } = await service.create(annId, { name: 'Acme' });
  const requests: string[] = [];
  /** In a browser of its own. */
  async function open(path: string) {
    const context = await newContext();
    context.on('request', (one) => requests.push(`${one.url()} ${one.headers().referer}`));
    return visit(context, app.url + path);
  }
  async function mailed() {
    const { token } = await app.message('invitation');
    return { token, path: `/auth/ui/invitation#token=${token}` };
  }
  return {
    ...app,
    id,
    annId,
    service,
    account,
    requests,
    open,
    mailed,
    async enter(email: string, path = `/auth/ui/organizations?organization=${id}`) {
      const user = await open(path);
      await user.signIn(email);
      return user;
    },
    async invite(email: string) {
      const path = `/auth/organizations/${id}/invitations`;
      await app.post(path, { email, role: 'member' }, await app.token({ id: annId })).expect(201);
      return mailed();
    },
  };
}

const choose = ({ page }: Visitor, name: string, label: string) =>
  page.getByRole('combobox', { name, exact: true }).selectOption({ label });
/** All that the page offers to do. */
const offers = ({ page }: Visitor) =>
  page
    .locator('main button')
    .evaluateAll((all) => all.map((one) => one.ariaLabel ?? one.textContent));
const stored = ({ page }: Visitor) =>
  page.evaluate(() => JSON.stringify([sessionStorage, localStorage]));

async function sendInvitation(user: Visitor, email: string) {
  await user.press('Invite someone');
  await user.type('Email address', email);
  await user.see('The invitation is on its way.');
}

async function enrol(user: Visitor, clock: TestClock) {
  await user.press('Use an authenticator app');
  const secret = await user.secret();
  await user.type('Code', totpCode(secret, clock));
  await user.press('Done');
  return secret;
}

test('create, invite a new user, change their role and remove them; a hostile name stays text', async () => {
  const { url, enter, open, mailed, requests } = await start();
  const ann = await enter(ANN, '/auth/ui/account');
  await ann.press('Organizations', 'link');
  await ann.press('Create an organization');
  await ann.type('Name', '  ');
  await ann.see('Fill in this field.');
  await ann.type('Name', MARKUP);
  await ann.heading(MARKUP);
  await ann.press('Invite someone');
  await ann.type('Email address', 'bob');
  await ann.see('Enter a valid email address.');
  await ann.type('Email address', ANN);
  await ann.see('Someone with this address is already a member.');
  await ann.inspect('invite');
  await ann.type('Email address', BOB);
  const old = await mailed();
  await ann.press(`Resend ${BOB}`);
  const { token, path } = await mailed();

  const bob = await open(old.path);
  await bob.heading('This invitation no longer works');
  await bob.inspect('invitation-expired');
  await bob.page.goto(url + path);
  await bob.heading(`Join ${MARKUP}`);
  await bob.page.reload();
  await bob.see(BOB);
  await bob.inspect('invitation-sign-up', { dark: true });
  expect(bob.page.url() + (await stored(bob))).not.toContain(token);
  await bob.type('Name', 'pay.example', false);
  await bob.type('Password', 'short');
  await bob.page.locator('[aria-invalid]').waitFor();
  await bob.type('Password', PASSWORD);
  await bob.heading(`You have joined ${MARKUP}`);
  await bob.page.reload();
  await bob.press('View the organization', 'link');
  await bob.see('Your role: Member');
  expect(await offers(bob)).toEqual(['Leave organization']);

  await ann.page.reload();
  await sendInvitation(ann, CY);
  await ann.press(`Change role ${BOB}`);
  await choose(ann, 'Role', 'Admin');
  await ann.press('Save');
  await ann.see('The role is saved.');
  await ann.inspect('organization', { dark: true });
  expect(await ann.page.locator('a[href*="pay.example"]').count()).toBe(0);
  await bob.page.reload();
  await bob.see('Your role: Admin');
  expect((await offers(bob)).filter((name) => /ann@|Delete|Hand over/.test(name!))).toEqual([]);
  await bob.press(`Revoke ${CY}`);
  await bob.press('Revoke');
  await bob.see('No pending invitations');

  await ann.press(`Remove ${BOB}`);
  await ann.press('Remove');
  await ann.see('The member is removed.');
  await bob.press('Invite someone');
  await bob.type('Email address', CY);
  await bob.see('You are not a member of that organization');
  await bob.see('No organizations yet');
  await ann.press('All organizations', 'link');
  await ann.heading('Your organizations');
  await ann.inspect('organizations');
  expect(requests.filter((line) => line.includes(token))).toEqual([]);
});

test('the wrong user signs out; the right one signs in by a link in another tab, and accepts', async () => {
  const { url, id, enter, invite, account, message, requests, service } = await start({
    features: [mailLogin()],
  });
  const bobId = await account(BOB);
  const { token, path } = await invite('Bob@Example.test');
  const first = await enter(ANN);
  await first.heading('Acme');
  await first.page.goto(url + path);
  await first.see(`You are signed in as ${ANN}.`);
  await first.inspect('invitation-wrong-user');
  await first.press('Sign out and continue');
  await first.type('Password', PASSWORD);
  await first.see('This address already has an account.');
  await first.press('Sign in to accept');
  await first.heading('Sign in to Shop');
  await first.page.goBack();
  await first.press('Sign in to accept');
  await first.heading('Sign in to Shop');
  await first.type('Email address', BOB, false);
  await first.press('Email me a code');
  await first.heading('Check your email');

  const link = `${url}/auth/ui/mail-login#token=${(await message('login')).token}`;
  const second = await visit(first.page.context(), link);
  await second.press('Sign in');
  for (const tab of [first, second]) await tab.heading('Join Acme');
  await second.inspect('invitation-accept');
  expect(requests.filter((line) => line.includes('invitations/accept'))).toEqual([]);
  await second.press('Accept invitation');
  await second.press('Continue', 'link');
  await second.see('The shop');
  await first.press('Accept invitation');
  await first.heading('This invitation no longer works');
  expect([await stored(first), await stored(second), ...requests].join()).not.toContain(token);
  await second.page.goto(`${url}/auth/ui/invitation`);
  await second.heading('Open your invitation again');
  expect(await service.membership(id, bobId)).toMatchObject({ role: 'member' });
});

test('without sign-up and the account route, the server tells that the user is the wrong one', async () => {
  const { url, enter, invite, account } = await start({ routes: true });
  await account(BOB);
  const { path } = await invite(BOB);
  const user = await enter(ANN);
  await user.heading('Acme');
  await user.page.goto(url + path);
  await user.press('Accept invitation');
  await user.press('Sign out and continue');
  await user.see('Sign in to accept');
  expect(await offers(user)).toEqual(['Sign in to accept']);
  await user.press('Sign in to accept');
  await user.signIn(BOB);
  await user.press('Accept invitation');
  await user.heading('You have joined Acme');
});

test('a required second factor is set up on the way, and a member without one can leave', async () => {
  const { url, id, enter, account, service, clock, invite } = await start({
    features: [totp({ issuer: 'Shop' })],
  });
  await service.addMember(id, await account(BOB), 'member');
  const { path } = await invite(CY);
  const [ann, elsewhere] = [await enter(ANN), await enter(ANN)];
  await elsewhere.heading('Members');
  await ann.press('Require');
  await ann.press('Require');
  const secret = await enrol(ann, clock);
  await ann.see('Stop requiring');
  clock.advance('1m');
  await elsewhere.page.reload();
  await elsewhere.press('Continue');
  await elsewhere.type('Code', totpCode(secret, clock));
  await elsewhere.heading('Members');

  const bob = await enter(BOB);
  await bob.see('This organization requires two-step verification.');
  await bob.inspect('organization-locked');
  await bob.press('Leave organization');
  await bob.press('Leave');
  await bob.see('You have left the organization.');

  await bob.page.context().clearCookies();
  const cy = bob;
  await cy.page.goto(url + path);
  await cy.type('Password', PASSWORD);
  await cy.press('View the organization', 'link');
  await cy.press('Continue');
  await enrol(cy, clock);
  await cy.heading('Members');
  expect(await cy.page.locator('#members li').count()).toBe(2);
});

test("an invited user passes the app's CAPTCHA and enrolment, and later a second factor on the way to accept", async () => {
  const { url, annId, open, invite, mailed, service, clock } = await start({
    features: [totp({ issuer: 'Shop' })],
    secondFactor: { requiredFor: ['staff'] },
    accounts: {
      defaultRoles: ['staff'],
      captcha: ({ token, action }) => token === `solved ${action}`,
    },
  });
  const bob = await open((await invite(BOB)).path);
  await bob.type('Password', PASSWORD);
  await bob.press('Continue', 'link');
  const secret = await enrol(bob, clock);
  await bob.see('The shop');

  await bob.page.context().clearCookies();
  clock.advance('1m');
  const { id } = await service.create(annId, { name: 'Globex' });
  await service.invite(id, { email: BOB, role: 'admin' });
  await bob.page.goto(url + (await mailed()).path);
  await bob.press('Sign in to accept');
  await bob.signIn(BOB);
  await bob.heading('Two-step verification');
  await bob.page.reload();
  await bob.type('Code', totpCode(secret, clock));
  await bob.press('Accept invitation');
  await bob.press('View the organization', 'link');
  await bob.heading('Globex');
  expect(await offers(bob)).toContain('Invite someone');
});

test('the last owner must hand over; a long list keeps its place; a key is limited; rename and delete', async () => {
  let isPaid = false;
  const { url, id, enter, account, service } = await start(
    { features: [apiKeys(), admin({ role: 'staff' })] },
    {
      beforeDelete() {
        if (!isPaid) throw new ConflictException('Pay the last invoice first.');
      },
    },
  );
  await service.addMember(id, await account(BOB, { roles: ['staff'] }), 'member');
  for (let index = 0; index < 50; index++)
    await service.addMember(
      id,
      await account(`user${index}@example.test`, { password: undefined }),
      'member',
    );
  const ann = await enter(ANN, '/auth/ui/account');
  await ann.press('Create a key');
  await choose(ann, 'Works for', 'Only Acme');
  await ann.type('Name', 'deploy');
  await ann.press('Done');
  await ann.page.locator('#apiKeys').getByText('Only Acme').waitFor();
  await ann.press('Delete account');
  await ann.press('Delete for good');
  await ann.see('An organization would be left without an owner.');

  const bob = await enter(BOB, '/auth/ui/users');
  await bob.type('Email starts with…', 'ann');
  await bob.press(/ann@/, 'link');
  await bob.press('Disable');
  await bob.press('Disable');
  await bob.see(`${ANN} is the last owner of an organization.`);
  await bob.press('Disable anyway');
  await bob.see('The user is disabled.');
  await bob.press('Enable');
  await bob.see('The user is enabled.');
  await ann.page.reload();
  await ann.signIn(ANN);
  await ann.heading('Account');

  // Tab would take 150 presses to get past the list.
  const click = ({ page }: Visitor, name: string) =>
    page.getByRole('button', { name, exact: true }).click();
  const page = `${url}/auth/ui/organizations?organization=${id}`;
  await ann.page.goto(page);
  await click(ann, 'Show more');
  await ann.page.locator('#members li').nth(51).waitFor();
  await click(ann, `Hand over ${BOB}`);
  await ann.press('Hand over');
  await ann.see('Your role: Admin');
  expect(await ann.page.locator('#members li').count()).toBe(52);

  await bob.page.goto(page);
  await click(bob, 'Rename');
  await bob.type('Name', 'Bob & Co');
  await bob.heading('Bob & Co');
  await click(bob, 'Delete organization');
  await bob.press('Delete for good');
  await bob.see('Pay the last invoice first.');
  isPaid = true;
  await bob.press('Delete for good');
  await bob.see('The organization is deleted.');
  await bob.inspect('organizations-empty');
});

test("the reference app's workspace shares notes with whom the mail invites, until they are removed", async () => {
  const env = {
    PORT: '0',
    JWT_SECRET: SECRET,
    AUTH_STORE_URL: 'sqlite:auth.db',
    AUTH_COOKIES: 'refresh',
  };
  const { url, output } = await startProgram('dist/app/main.js', env, { cwd: tempDir() });
  const site = url.replace('127.0.0.1', 'localhost');
  const mailed = async (page: string) =>
    (await until(() => new RegExp(`(\\S+/ui/${page}#token=\\S+)\\n`).exec(output())))[1];
  const notes = ({ page }: Visitor) => page.locator('#notes li').allTextContents();

  const ann = await visit(await newContext(), `${site}/auth/ui/sign-up`);
  await ann.signUp(ANN);
  await ann.type('New note', 'Private');
  await ann.see('Private');
  await ann.press('Manage workspaces', 'link');
  await ann.press('Create an organization');
  await ann.type('Name', MARKUP);
  await ann.press('Invite someone');
  await ann.type('Email address', BOB);
  await ann.heading('Verify your email address first');
  await ann.page.goto(await mailed('verify-email'));
  await ann.press('Confirm');
  await ann.press('Continue', 'link');
  await choose(ann, 'Workspace', MARKUP);
  await ann.type('New note', 'Plans');
  await ann.see('Plans');
  await ann.inspect('reference-app-workspace');
  await ann.press('Members', 'link');
  await sendInvitation(ann, BOB);

  const bob = await visit(await newContext(), await mailed('invitation'));
  await bob.type('Password', PASSWORD);
  await bob.press('Continue', 'link');
  await choose(bob, 'Workspace', MARKUP);
  await bob.type('New note', 'Ideas');
  await bob.see('Ideas');
  expect(await notes(bob)).toEqual(['Ideas', 'Plans']);

  await ann.page.reload();
  await ann.press(`Remove ${BOB}`);
  await ann.press('Remove');
  await ann.see('The member is removed.');
  await bob.type('New note', 'Too late');
  await bob.page.locator('#message:not(:empty)').waitFor();
  await ann.press('Back to Notes', 'link');
  await ann.see('Ideas');
  expect(await notes(ann)).toEqual(['IdeasDelete', 'PlansDelete']);
});
