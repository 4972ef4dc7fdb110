// pages() in apps that are set up otherwise than the reference app.
import { expect, test } from '@jest/globals';
import {
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Header,
  HttpException,
  VersioningType,
} from '@nestjs/common';
import { AccountService, Public, RecentLogin } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { PAGE_TEXTS } from 'nest-gatehouse/pages';
import { github, google, social } from 'nest-gatehouse/social';
import { totpCode } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { map } from 'rxjs';
import { useChromium } from '../support/browser.js';
import { startPages } from '../support/pages.js';
import { providerFor, useSocial } from '../support/social.js';
import { OTHER_SECRET, PASSWORD, serve } from '../support/tools.js';
import { visit } from '../support/visitor.js';

const newContext = useChromium();
const { idps } = useSocial();
const ANN = { email: 'ann@example.test', password: PASSWORD, emailVerified: true };

@Controller()
class ShopController {
  @Get(['', 'orders/:id'])
  page() {
    return 'A page of the shop';
  }

  @Get('billing')
  @RecentLogin('5m')
  billing() {
    return 'Billing';
  }

  @Get('captcha.js')
  @Public()
  @Header('Content-Type', 'text/javascript')
  captcha() {
    return `export default async (action, element) => {
      const { answer } = await import(document.cookie.split('=')[1] + '/widget.js');
      const button = element.appendChild(document.createElement('button'));
      button.textContent = 'I am a person';
      await new Promise((resolve) => (button.onclick = resolve));
      return answer + action;
    }`;
  }
}

async function start(...[own, parts, adapter]: Parameters<typeof startPages>) {
  const app = await startPages(
    own,
    {
      controllers: [ShopController],
      ...parts,
      settings: { AUTH_DATA_KEYS: OTHER_SECRET, ...parts?.settings },
    },
    adapter,
  );
  const context = await newContext();
  return {
    ...app,
    context,
    accounts: app.app.get(AccountService),
    open: (path: string) => visit(context, app.url + path),
  };
}

test('two tabs, a reload in mid-flow, Back and a signed-in visit each keep their destination', async () => {
  const features = [totp({ issuer: 'Shop' }), mailLogin()];
  const { url, open, accounts, clock, context, message } = await start(
    {},
    {
      options: {
        features,
        loginPage: '/auth/ui/sign-in',
        secondFactor: { requiredFor: ['staff'] },
      },
    },
  );
  await accounts.create({ ...ANN, roles: ['staff'] });
  const first = await open('/orders/1');
  const { page, press, type, heading, see } = first;
  await page.route('**/auth/login', (call) => call.abort(), { times: 1 });
  await first.signIn(ANN.email);
  await see('We could not reach Shop.');
  await type('Password', '');
  await see('Fill in this field.');
  await first.signIn(ANN.email, 'not the password');
  await see('The email address or the password is wrong.');
  await type('Password', PASSWORD);
  await heading('Set up two-step verification');
  await first.inspect('enrol');
  await press('Use an authenticator app');
  const secret = await first.secret();
  await type('Code', totpCode(secret, clock));
  await press('Done');
  await page.waitForURL(`${url}/orders/1`);

  await context.clearCookies();
  clock.advance('1m');
  const second = await open('/orders/2?tab=open');
  await second.heading('Sign in to Shop');
  await page.goto(`${url}/auth/ui/sign-up?returnTo=/orders/3`);
  await press('Sign in', 'link');
  await heading('Sign in to Shop');
  await first.signIn(ANN.email);
  await heading('Two-step verification');
  clock.advance('1h');
  await type('Code', totpCode(secret, clock));
  await see('This sign-in took too long. Start again.');
  await press('Email me a code');
  await heading('Check your email');
  await page.reload();
  await type('Code', (await message('login')).code!);
  await heading('Two-step verification');
  await page.reload();
  await heading('Two-step verification');
  expect(
    await first.input('Code').evaluate((node: any) => [node.autocomplete, node.inputMode]),
  ).toEqual(['one-time-code', 'numeric']);
  await type('Code', totpCode(secret, clock));
  await page.waitForURL(`${url}/orders/3`);
  await second.page.waitForURL(`${url}/orders/2?tab=open`);

  await page.goBack({ waitUntil: 'commit' });
  await page.waitForURL(`${url}/orders/3`);
  await page.goto(`${url}/auth/ui/sign-in?returnTo=https://evil.test`, { waitUntil: 'commit' });
  await page.waitForURL(`${url}/`);
});

test('a link is spent only by a click, says when it is done, and leads on to the destination', async () => {
  const accounts = { requireVerifiedEmail: true, verificationNeedsLogin: true };
  const { url, open, message, context, app, post, tokens } = await start(
    {},
    { options: { accounts, features: [mailLogin()] } },
  );
  const requests: string[] = [];
  context.on('request', (one) =>
    requests.push(`${one.method()} ${one.url()} ${one.headers().referer}`),
  );
  const user = await open('/auth/ui/sign-up?returnTo=/orders/7');
  const { page, press, type, heading, see } = user;
  const hints = () =>
    page
      .locator('input')
      .evaluateAll((all: any[]) => all.map((one) => `${one.type} ${one.autocomplete}`));
  await heading('Create your account');
  expect(await hints()).toEqual(['text name', 'email username', 'password new-password']);
  await user.signUp(ANN.email);
  await heading('Check your email');
  await page.reload();
  await press('Back to sign in', 'link');
  await heading('Sign in to Shop');
  expect(await hints()).toEqual(['email username', 'password current-password']);
  await user.signIn(ANN.email);
  await heading('Verify your email address first');

  const { token } = await message('email-verification');
  const link = `${url}/auth/ui/verify-email#token=${token}`;
  await page.goto(link);
  await heading('Verify your email address');
  await user.inspect('verify-email');
  expect(page.url()).not.toContain(token);
  await page.reload();
  await heading('Verify your email address');
  expect(requests.filter((line) => line.includes('email/verify'))).toEqual([]);
  await press('Confirm');
  await type('Password', 'not the password');
  await see('The password is wrong.');
  await type('Password', PASSWORD);
  await heading('Your email address is verified');
  await user.inspect('verified');
  await page.goto(link);
  await press('Confirm');
  await press('Continue', 'link');

  await type('Email address', ANN.email, false);
  await press('Email me a code');
  const login = await message('login');
  await heading('Check your email');
  await page.close();
  const tab = await open(`/auth/ui/mail-login#token=${login.token}`);
  await tab.heading('Sign in to Shop');
  expect(
    await tab.page.evaluate(() => JSON.stringify([sessionStorage, localStorage])),
  ).not.toContain(login.token);
  await tab.page.reload();
  await tab.press('Sign in');
  await tab.page.waitForURL(`${url}/orders/7`);
  await tab.page.goto(`${url}/auth/ui/mail-login#token=${login.token}`);
  await tab.press('Sign in');
  await tab.heading('This link no longer works');
  await tab.inspect('link-expired');

  const eve = await app.get(AccountService).create({ ...ANN, email: 'eve@example.test' });
  await post('/auth/mail/start', { email: eve.email });
  await tab.page.goto(`${url}/orders/7`);
  await tab.page.goto(`${url}/auth/ui/mail-login#token=${(await message('login')).token}`);
  await tab.press('Sign in');
  await tab.heading('This link no longer works');
  expect(await tokens.listSessions(eve.id)).toEqual([]);
  expect(requests.filter((line) => line.includes(token) || line.includes(login.token))).toEqual([]);
});

test('a front end on another origin gets its user back, from Fastify behind a prefix and envelopes', async () => {
  @Catch(HttpException)
  class Envelope {
    catch(error: HttpException, host: any) {
      host
        .switchToHttp()
        .getResponse()
        .status(error.getStatus())
        .send({ failure: error.getResponse() });
    }
  }
  const front = await serve((request, response) =>
    response
      .writeHead(request.url === '/blind' ? 302 : 200, {
        location: `${ui}/sign-in?returnTo=${front}/blind`,
      })
      .end('The front end'),
  );
  const feature = social({
    providers: [providerFor(idps[0], { label: 'Acme' })],
    baseUrl: () => `${url}/api/v1`,
    returnUrl: front,
  });
  const { url, open } = (await start(
    {},
    {
      settings: { AUTH_COOKIES: 'refresh', AUTH_TRUSTED_ORIGINS: front },
      options: { features: [feature] },
      before(app) {
        app.setGlobalPrefix('api');
        app.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
        app.enableCors({ origin: front, credentials: true });
        app.useGlobalFilters(new Envelope());
        app.useGlobalInterceptors({
          intercept: (_, next) =>
            next.handle().pipe(map((value) => ({ ok: true, payload: { value } }))),
        });
      },
    },
    'fastify',
  )) as Awaited<ReturnType<typeof start>>;
  const ui: string = `${url}/api/v1/auth/ui`;
  const { page, press, type, see, signIn, heading } = await open(
    `/api/v1/auth/ui/sign-in?returnTo=${front}/cart`,
  );
  await signIn(ANN.email);
  await see('The email address or the password is wrong.');
  await press('Continue with Acme');
  await press('Cancel');
  await see('The sign-in was cancelled.');
  await press('Continue with Acme');
  await type('E-mail address', ANN.email);
  await page.waitForURL(`${front}/cart`);
  const refresh = (api: string) =>
    fetch(api, { method: 'POST', credentials: 'include' }).then(({ status }) => status);
  expect(await page.evaluate(refresh, `${url}/api/v1/auth/refresh`)).toBe(200);

  await page.goto(`${ui}/step-up?returnTo=${front}/pay`);
  await press('Continue with Acme');
  await type('E-mail address', ANN.email);
  await page.waitForURL(`${front}/pay`);

  await page.goto(`${ui}/account?returnTo=${front}/cart`);
  await press(`Disconnect ${ANN.email}`);
  await press('Disconnect');
  await see('This is your only way to sign in.');
  await press('Cancel');
  await press('Back to Shop', 'link');
  await page.waitForURL(`${front}/cart`);

  await page.goto(`${front}/blind`, { waitUntil: 'commit' });
  await heading('You are signed in');
});

test('step-up by password and by mail; the name, the password and the sessions; pages of users', async () => {
  const features = [mailLogin(), admin({ role: 'admin' }), totp({ issuer: 'Shop' })];
  const { url, open, accounts, clock, message, tokens } = await start(
    {},
    { options: { features } },
  );
  const { id } = await accounts.create({ ...ANN, roles: ['admin'] });
  for (let index = 10; index < 31; index++)
    await accounts.create({ email: `user${index}@example.test` });
  const user = await open('/auth/ui/account');
  const { page, press, type, see, heading } = user;
  await user.signIn(ANN.email);
  await press('Edit name');
  await type('Name', '<a href=//evil.test>Ann');
  await see('<a href=//evil.test>Ann');
  await press('Change password');
  await type('Current password', 'not the password', false);
  await type('New password', `${PASSWORD} bank`);
  await see('The password is wrong.');
  await type('Current password', PASSWORD);
  await see('Your password is saved.');

  await press('Users', 'link');
  await press('Show more');
  await see('user30@example.test');
  await type('Email starts with…', 'zoe');
  await see('No user matches');

  clock.advance('6m');
  expect((await page.goto(`${url}/billing`))!.status()).toBe(401);
  await page.goto(`${url}/auth/ui/step-up?returnTo=/billing`);
  await user.input('Password').waitFor();
  await user.inspect('step-up');
  await type('Password', `${PASSWORD} bank`);
  await see('Billing');

  clock.advance('11m');
  await tokens.issue({ id });
  await page.goto(`${url}/auth/ui/account`);
  await press('Change email');
  await type('New email address', 'new@example.test');
  await press('Email me a code');
  await type('Code', (await message('login')).code!);
  await see('A link is on its way to new@example.test.');

  await page.goto(`${url}/auth/ui/step-up?needs=second_factor&returnTo=/auth/ui/account`);
  await press('Use an authenticator app');
  await type('Code', totpCode(await user.secret(), clock));
  await press('Done');
  await press('Sign out everywhere');
  await heading('Sign in to Shop');
  expect(await tokens.listSessions(id)).toEqual([]);
});

test("the app's CAPTCHA is solved for each request, and its hook's refusal is shown", async () => {
  const service = await serve((_, response) =>
    response
      .writeHead(200, { 'content-type': 'text/javascript', 'access-control-allow-origin': '*' })
      .end('export const answer = "solved "'),
  );
  const { url, open, context } = await start(
    { captcha: { script: '/captcha.js', origins: [service] } },
    {
      options: {
        accounts: {
          captcha: ({ token, action }) => token === `solved ${action}`,
          beforeSignUp() {
            throw new ForbiddenException('Only <b>staff</b> may sign up.');
          },
        },
      },
    },
  );
  await context.addCookies([{ name: 'service', value: service, url }]);
  const { press, type, see, heading, signUp, signIn } = await open('/auth/ui/sign-up');
  await signUp(ANN.email);
  await press('I am a person');
  await see('Only <b>staff</b> may sign up.');
  await press('Sign in', 'link');
  await signIn(ANN.email);
  await press('I am a person');
  await see('The email address or the password is wrong.');
  await press('Forgot password?', 'link');
  await heading('Reset your password');
  await type('Email address', ANN.email);
  await press('I am a person');
  await heading('Check your email');
});

test('a logo, colours and another language leave no English, and load nothing from elsewhere', async () => {
  const logo = `data:image/svg+xml,${encodeURIComponent('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 36 36"><rect width="36" height="36" rx="9" fill="#0f766e"/><path d="M10 14h16l-2 12H12zM14 14a4 4 0 0 1 8 0" fill="none" stroke="#fff" stroke-width="2"/></svg>')}`;
  const ar = Object.fromEntries(Object.keys(PAGE_TEXTS).map((key, index) => [key, `نص ${index}`]));
  const secrets = { clientId: 'id', clientSecret: 'secret' };
  const providers = [google(secrets), github(secrets)];
  const { url, open, accounts, context } = await start(
    {
      logo,
      variables: { '--auth-accent': '#0f766e' },
      darkVariables: { '--auth-background': '#001122' },
      css: '.legal a { font-style: italic }',
      termsUrl: '/terms',
      privacyUrl: 'https://example.test/privacy',
      texts: { en: {}, ar },
    },
    {
      options: {
        features: [
          totp({ issuer: 'Shop' }),
          social({ providers, baseUrl: 'https://shop.example.test' }),
        ],
      },
    },
  );
  await accounts.create(ANN);
  const origins = new Set<string>();
  context.on('request', (request) => origins.add(new URL(request.url()).origin));
  const { page, heading, inspect } = await open('/auth/ui/sign-in');
  const style = (selector: string, name: string) =>
    page
      .locator(selector)
      .first()
      .evaluate((node, name) => getComputedStyle(node).getPropertyValue(name), name);
  await heading('Sign in to Shop');
  await inspect('branded', { dark: true });
  await page.emulateMedia({ colorScheme: 'dark' });
  expect([
    await style('.primary', 'background-color'),
    await style('body', 'background-color'),
    await style('.legal a', 'font-style'),
    await page.getByRole('img', { name: 'Shop' }).getAttribute('src'),
  ]).toEqual(['rgb(15, 118, 110)', 'rgb(0, 17, 34)', 'italic', logo]);

  const latin = async () =>
    new Set(
      (await page.locator('body').ariaSnapshot())
        .replace(/^\s*- (\/url.*|\w+)|\[.*?\]/gm, '')
        .match(/[a-z][a-z@.]+/gi),
    );
  await page.goto(`${url}/auth/ui/account?lang=ar`);
  await page.locator('[name=email]').fill(ANN.email);
  await page.locator('[name=password]').fill('wrong');
  await page.keyboard.press('Enter');
  await page.locator('[aria-invalid]').waitFor();
  expect(await latin()).toEqual(new Set(['Shop', ANN.email, 'wrong']));
  await page.locator('[name=password]').fill(PASSWORD);
  await page.keyboard.press('Enter');
  await page.locator('#sessions').waitFor();
  expect(await latin()).toEqual(new Set(['Shop', ANN.email]));
  await inspect('account-rtl');
  expect([...origins]).toEqual([url]);
});
