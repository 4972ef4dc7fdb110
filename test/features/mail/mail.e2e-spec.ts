import { writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, type INestApplication, VersioningType } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { AccountService, AuthModule, type AuthOptions, Public } from 'nest-gatehouse';
import { type Mail, mail, type MailOptions } from 'nest-gatehouse/mail';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { passkeys } from 'nest-gatehouse/passkeys';
import { createTestAuth, TestAuthenticator } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import nodemailer from 'nodemailer';
import { parseSender } from '../../../libs/auth/src/features/mail/addresses.js';
import { parseSmtpUrl } from '../../../libs/auth/src/features/mail/smtp-url.js';
import { smtpTransport } from '../../../libs/auth/src/features/mail/smtp.js';
import { ADAPTERS, type AppParts, configModule, startApp } from '../../support/app.js';
import { configured, directory, openCore, type Settings } from '../../support/core.js';
import { ANN, DATA_KEYS, enrol } from '../../support/factors.js';
import { runCli } from '../../support/processes.js';
import { captureLogs, later, PASSWORD, SECRET, tempDir, until } from '../../support/tools.js';
import { certificate, refusal, SHOP, startSmtp } from './smtp-server.js';

const NEW = 'new@example.com';
const NEW_PASSWORD = 'another walk by the sea';
const shopMail = (options: Partial<MailOptions> = {}) => mail({ appName: 'Shop', ...options });

function spyOnConsole() {
  const spy = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  later(() => spy.mockRestore());
  return () => spy.mock.calls.join('\n');
}

/** The services, with one user in a directory of the app's. `forgot` gives the event that ends the delivery. */
async function withUser(
  settings: Settings,
  options: Partial<MailOptions> = {},
  user: object = {},
  more: AuthOptions = {},
) {
  const users = directory({ id: 'ann', username: 'ann', email: ANN, passwordHash: '', ...user });
  const opened = await openCore(settings, { users, features: [shopMail(options)], ...more });
  const ending = () =>
    until(async () => (await opened.sink.events()).find(({ type }) => type.startsWith('message.')));
  const ask = () => opened.accounts.requestPasswordReset('ann');
  return { ...opened, ask, ending, forgot: () => ask().then(ending) };
}

describe('journeys', () => {
  async function shop(adapter = 'express') {
    const smtp = await startSmtp();
    const features = [
      shopMail(),
      mailLogin(),
      totp({ issuer: 'Shop' }),
      passkeys({ rpId: 'shop.example', origins: [SHOP.AUTH_PUBLIC_URL] }),
    ];
    const pending: Promise<void>[] = [];
    const app = await startApp(adapter, {
      settings: { ...smtp.settings, ...DATA_KEYS },
      options: {
        routes: { register: true, account: true },
        features,
        waitUntil: (work) => pending.push(work),
      },
    });
    const { post } = app;
    /** Takes all that has been sent since the last call. */
    const sent = async () => {
      await Promise.all(pending.splice(0));
      return smtp.mails.splice(0);
    };
    const subjects = async () =>
      (await sent()).map(({ recipients, headers }) => `${recipients}: ${headers.Subject}`).sort();
    const login = (password = PASSWORD) => post('/auth/login', { email: ANN, password });
    async function signUp(verified: boolean, name = 'Ann') {
      const { body } = await post('/auth/register', { email: ANN, password: PASSWORD, name });
      const [welcome] = await sent();
      if (verified)
        await post('/auth/email/verify', { token: welcome.token }, body.access_token).expect(204);
      return { token: body.access_token as string, id: body.user.id as string, welcome };
    }
    async function reset() {
      await post('/auth/password/forgot', { email: ANN }).expect(202);
      const [{ token }] = await sent();
      await post('/auth/password/reset', { token, password: NEW_PASSWORD }).expect(204);
    }
    return { ...app, sent, subjects, login, signUp, reset };
  }

  test.each(ADAPTERS)('each link works, and comes from the settings (%s)', async (adapter) => {
    const { post, sent, signUp, login, sink } = await shop(adapter);
    const { token, welcome } = await signUp(true);
    expect(welcome).toMatchObject({
      sender: 'no-reply@shop.example',
      recipients: [ANN],
      link: `https://shop.example/auth/ui/verify-email#token=${welcome.token}`,
      headers: {
        From: 'Shop <no-reply@shop.example>',
        To: ANN,
        'Auto-Submitted': 'auto-generated',
      },
      text: expect.stringContaining('expires in 1 day'),
      html: expect.stringContaining(`<a href="${welcome.link}"`),
    });

    await post('/auth/email/change', { email: NEW }, token).expect(202);
    const change = (await sent()).find(({ recipients }) => recipients[0] === NEW)!;
    expect(change.link).toBe(`https://shop.example/auth/ui/confirm-email#token=${change.token}`);

    await post('/auth/mail/start', { email: ANN }).expect(202);
    const [signIn] = await sent();
    expect(signIn.link).toBe(`https://shop.example/auth/ui/mail-login#token=${signIn.token}`);
    const code = /code: (\d{6})/.exec(signIn.text)![1];
    expect(signIn.html).toContain(`>${code}<`);
    await post('/auth/mail/verify', { token: signIn.token }).expect(200);

    await post('/auth/password/forgot', { email: ANN })
      .set({ Host: 'evil.example', 'X-Forwarded-Host': 'evil.example' })
      .expect(202);
    const [forgot] = await sent();
    expect(forgot.link).toBe(`https://shop.example/auth/ui/reset-password#token=${forgot.token}`);
    expect(JSON.stringify(forgot)).not.toContain('evil');
    await post('/auth/password/reset', { token: forgot.token, password: NEW_PASSWORD }).expect(204);
    await login(NEW_PASSWORD).expect(200);

    const events = JSON.stringify(await sink.events());
    for (const one of [welcome, change, signIn, forgot]) expect(events).not.toContain(one.token);
  });

  describe.each([true, false])('notices, where the address is verified: %s', (verified) => {
    const told = (...subjects: string[]) =>
      verified ? subjects.map((subject) => `${ANN}: ${subject}`) : [];

    test('a change of password', async () => {
      const { post, signUp, subjects } = await shop();
      const { token } = await signUp(verified);
      const body = { current_password: PASSWORD, new_password: NEW_PASSWORD };
      await post('/auth/password/change', { ...body, current_password: 'wrong' }, token);
      expect(await subjects()).toEqual([]);
      await post('/auth/password/change', body, token).expect(204);
      expect(await subjects()).toEqual(told('Your Shop password was changed'));
    });

    test('an authenticator app and its recovery codes', async () => {
      const app = await shop();
      const { post, send, subjects, login } = app;
      const { token, recovery } = await enrol(app, (await app.signUp(verified)).token);
      expect(await subjects()).toEqual(told('An authenticator app was added to your Shop account'));
      const { challenge } = (await login()).body;
      await post('/auth/totp/verify', { challenge, code: recovery[0] }).expect(200);
      expect(await subjects()).toEqual(told('A recovery code was used for your Shop account'));
      await post('/auth/recovery-codes', {}, token).expect(200);
      expect(await subjects()).toEqual(told('Your Shop account has new recovery codes'));
      await send('delete', '/auth/totp', token).expect(204);
      expect(await subjects()).toEqual(
        told('An authenticator app was removed from your Shop account'),
      );
    });

    test('a passkey', async () => {
      const { post, send, signUp, subjects } = await shop();
      const { token } = await signUp(verified);
      const asked = await post('/auth/passkeys/register/options', {}, token).expect(200);
      const credential = new TestAuthenticator(SHOP.AUTH_PUBLIC_URL).create(asked.body);
      const { body } = await post('/auth/passkeys/register', { credential }, token).expect(201);
      expect(await subjects()).toEqual(told('A passkey was added to your Shop account'));
      await send('delete', `/auth/passkeys/${body.passkey.id}`, body.access_token).expect(204);
      expect(await subjects()).toEqual(told('A passkey was removed from your Shop account'));
    });

    test('a change of address', async () => {
      const { post, signUp, sent } = await shop();
      const { token } = await signUp(verified);
      const notices = (mails: Awaited<ReturnType<typeof sent>>) =>
        mails
          .filter(({ recipients }) => recipients[0] !== NEW)
          .map(({ recipients, text }) => `${recipients}: ${/\w+ new@example\.com/.exec(text)}`);
      await post('/auth/email/change', { email: NEW }, token).expect(202);
      const mails = await sent();
      expect(notices(mails)).toEqual(told(`to ${NEW}`));
      const link = mails.find(({ recipients }) => recipients[0] === NEW)!;
      expect(link.text + link.html).not.toContain('Ann');
      await post('/auth/email/confirm', { token: link.token }, token).expect(204);
      expect(notices(await sent())).toEqual(told(`uses ${NEW}`));
    });

    test("an administrator's reset of the factors is told either way, without the name", async () => {
      const app = await shop();
      const { token, id } = await app.signUp(verified);
      await enrol(app, token);
      await app.sent();
      await app.app.get(AccountService).resetFactors(id);
      const mails = await app.sent();
      expect(mails.map(({ text }) => /account: .*/.exec(text)?.[0])).toEqual([
        'account: authenticator app.',
      ]);
      expect(mails[0].text).not.toContain('Ann');
    });

    test('a reset is told, and so is what it removes from an unverified account', async () => {
      const app = await shop();
      await enrol(app, (await app.signUp(verified)).token);
      await app.sent();
      await app.reset();
      expect(await app.subjects()).toEqual([
        ...(verified ? [] : [`${ANN}: Sign-in methods were removed from your Shop account`]),
        `${ANN}: Your Shop password was changed`,
      ]);
    });
  });

  test("a sign-up with a stranger's address sends them nothing of the name", async () => {
    const { welcome } = await (await shop()).signUp(false, 'Refund at pay.example');
    expect(JSON.stringify(welcome)).not.toMatch(/Refund|pay\.example/);
  });
});

describe("a user's text", () => {
  test.each([
    ['Zoë O’Neil Jr.', true, 'Hello Zoë O’Neil Jr.,', 'Hello Zoë O’Neil Jr.,'],
    ['<a href=x>Ann', true, 'Hello <a href=x>Ann,', 'Hello &lt;a href=x&gt;Ann,'],
    ['Ann\r\nBcc eve\u001b', true, 'Hello Ann Bcc eve,', 'Hello Ann Bcc eve,'],
    ['Ann\r\nBcc: eve@example.com', true, undefined, undefined],
    ['<a href="https://evil.example">', true, undefined, undefined],
    ['pay.example', true, undefined, undefined],
    ['pay．example', true, undefined, undefined],
    ['Call 555 0100', true, undefined, undefined],
    ['Ann', false, undefined, undefined],
    ['Ann', undefined, undefined, undefined],
  ])('the name %j, where emailVerified is %s', async (name, emailVerified, inText, inHtml) => {
    const smtp = await startSmtp();
    const texts: MailOptions['texts'] = {
      'password-reset': (details) => ({ subject: `For ${details.name}\r\nBcc: eve@example.com` }),
    };
    await (await withUser(smtp.settings, { texts }, { name, emailVerified })).forgot();
    const { text, html, headers, recipients } = await smtp.next();
    expect(/Hello .*,/.exec(text)?.[0]).toBe(inText);
    expect(/Hello .*,/.exec(html)?.[0]).toBe(inHtml);
    expect(html.match(/<a /g)).toHaveLength(1);
    expect([recipients, headers.Bcc]).toEqual([[ANN], undefined]);
  });

  test('a directory that does not track verification gets notices without what was typed', async () => {
    const mails: Mail[] = [];
    const transport = (one: Mail) => mails.push(one);
    const { core } = await withUser(SHOP, { transport }, { name: 'Ann' });
    core.outbox.tell('ann', 'password-changed', []);
    core.outbox.notify('email-changed', (await core.users.findById('ann'))!, { newEmail: NEW });
    await core.outbox.flush();
    expect(mails).toHaveLength(2);
    expect(JSON.stringify(mails)).not.toMatch(/Ann|new@/);
  });

  test.each([
    'ann@example.com, eve@example.com',
    'ann@example.com eve@example.com',
    'ann@example.com\r\nBcc: eve@example.com',
    'Ann <eve@example.com>',
    'all:eve@example.com;',
    '"eve@example.com"@example.org',
    'eve＠example.com，ann@example.org',
    '=?utf-8?q?eve=40example.com=3e?=@example.org',
    'ann@example.com/eve',
    'ann',
  ])('nothing is sent to %j', async (email) => {
    const transport = jest.fn();
    const { forgot } = await withUser(SHOP, { transport }, { email });
    expect((await forgot()).detail).toMatch(/not exactly one address/);
    expect(transport).not.toHaveBeenCalled();
  });

  test.each(["o'neil+shop@example.com", 'zoë@bücher.example'])(
    '%s gets its mail',
    async (email) => {
      const smtp = await startSmtp();
      await (await withUser(smtp.settings, {}, { email })).forgot();
      expect((await smtp.next()).recipients).toEqual([email]);
    },
  );
});

describe('links', () => {
  @Controller()
  class Page {
    @Get('ui/reset-password') @Public() reset() {}
  }
  const pages: any = {
    name: 'pages',
    controllers: [Page],
    service: class Pages {},
    configure: () => () => ({ service: {} }),
  };
  const uri = { type: VersioningType.URI, defaultVersion: '1' } as const;
  const excluded = { exclude: ['auth/ui/{*page}'] };
  const SET_UPS: [string, AppParts['before']][] = [
    ['/api/auth', (app) => app.setGlobalPrefix('/api/')],
    ['/auth', (app) => app.setGlobalPrefix('api', excluded)],
    ['/api/v1/auth', (app) => app.setGlobalPrefix('api').enableVersioning(uri)],
    ['/v1/auth', (app) => app.setGlobalPrefix('api', excluded).enableVersioning(uri)],
    [
      '/2/auth',
      (app: INestApplication) =>
        app.enableVersioning({ ...uri, prefix: false, defaultVersion: ['2', '1'] }),
    ],
  ];

  test.each(SET_UPS)('lead to where Nest serves the page: %s', async (path, before) => {
    const logs = captureLogs();
    const mails: Mail[] = [];
    const { app, get } = await startApp('express', {
      settings: SHOP,
      options: { features: [shopMail({ transport: (one) => mails.push(one) }), pages] },
      before,
    });
    await app.get(AccountService).create({ email: ANN });
    await app.get(AccountService).requestPasswordReset(ANN);
    const { pathname } = new URL((await until(() => mails[0])).link!);
    expect(pathname).toBe(`${path}/ui/reset-password`);
    await get(pathname).expect(200);
    expect(logs.join()).not.toContain('nowhere');
  });

  test.each([
    ['/reset', 'https://shop.example/base/reset#token=T'],
    ['https://app.example/#/reset/{token}', 'https://app.example/#/reset/T'],
    ['https://app.example/r?a=1&t={token}', 'https://app.example/r?a=1&t=T'],
  ])("lead to the app's own page %s", async (page, expected) => {
    const mails: Mail[] = [];
    const { forgot } = await withUser(
      { ...SHOP, AUTH_PUBLIC_URL: 'https://shop.example/base/' },
      { links: { 'password-reset': page }, transport: (one) => mails.push(one) },
    );
    await forgot();
    const [{ link, token, html }] = mails;
    expect(link!.replace(token!, 'T')).toBe(expected);
    expect(html).toContain(`href="${link!.replace('&', '&amp;')}"`);
  });

  test('without a page cause one warning, which names only emails that the app sends', async () => {
    const logs = captureLogs();
    const links = { 'email-verification': '/verify', 'password-reset': '/reset' };
    await openCore({}, { features: [shopMail({ links })] });
    await openCore({}, { features: [shopMail()] });
    await openCore({}, { routes: { account: true }, features: [shopMail({ links }), mailLogin()] });
    expect(logs.map((line) => /nowhere: (.*?)\./.exec(line)?.[1])).toEqual([
      'email-verification, password-reset',
      'email-change, login',
    ]);
  });
});

describe('the app replaces', () => {
  test('any words, which stay text', async () => {
    const smtp = await startSmtp();
    const texts = { 'password-reset': { paragraphs: ['<b>Grüße</b>'], button: 'Los', lang: 'de' } };
    await (await withUser(smtp.settings, { appName: 'A & "B", Inc', texts })).forgot();
    const { text, html, headers } = await smtp.next();
    expect(headers.From).toBe('"A & \\"B\\", Inc" <no-reply@shop.example>');
    expect(text).toMatch(/Reset your password\s+<b>Grüße<\/b>\s+Los:\s+https/);
    expect(html).toMatch(/lang="de".*A &amp; &quot;B&quot;.*&lt;b&gt;Grüße.*>Los</s);
  });

  test('the layout, which gets escaped parts', async () => {
    const smtp = await startSmtp();
    const layout: MailOptions['layout'] = ({ paragraphs }) => `<p>${paragraphs[0]}</p>`;
    const user = { name: '<i>', emailVerified: true };
    await (await withUser(smtp.settings, { layout }, user)).forgot();
    expect((await smtp.next()).html.trim()).toBe('<p>Hello &lt;i&gt;,</p>');
  });

  test('the transport, with a nodemailer of its own', async () => {
    const smtp = await startSmtp();
    const transporter = nodemailer.createTransport(smtp.settings.AUTH_SMTP_URL);
    const settings = { ...SHOP, AUTH_MAIL_FROM: 'Help Desk <help@shop.example>' };
    await (await withUser(settings, { transport: (one) => transporter.sendMail(one) })).forgot();
    expect(await smtp.next()).toMatchObject({
      recipients: [ANN],
      headers: { From: 'Help Desk <help@shop.example>' },
    });
  });

  test('the notice of a removal, with notifyRemoval', async () => {
    const [transport, notifyRemoval] = [jest.fn(), jest.fn()];
    const { core } = await withUser(SHOP, { transport }, {}, { accounts: { notifyRemoval } });
    core.outbox.tellOfRemoval({ id: 'ann', email: ANN }, ['totp']);
    await core.outbox.flush();
    expect([transport.mock.calls.length, notifyRemoval.mock.calls.length]).toEqual([0, 1]);
  });

  const quoting = (given: unknown) => {
    throw Object.assign(new Error(JSON.stringify(given)), { permanent: true });
  };
  test.each<[object, RegExp]>([
    [{ transport: quoting }, /^the transport failed with Error .*attempt 1/],
    [{ layout: quoting }, /^mail\({ layout }\) failed with Error/],
    [{ layout: () => undefined }, /did not return a string/],
    [{ texts: { 'password-reset': () => ({ body: 'x' }) } }, /did not return an object/],
  ])('and a fault there is an event without the link (%#)', async (options, detail) => {
    const event = await (await withUser(SHOP, { transport: jest.fn(), ...options })).forgot();
    expect(event).toMatchObject({ type: 'message.failed', detail: expect.stringMatching(detail) });
    expect(JSON.stringify(event)).not.toContain('token');
  });
});

describe('a mail server', () => {
  const quickly = { retryDelays: ['1ms', '1ms'] };

  test('that stays down is tried within a bound', async () => {
    const smtp = await startSmtp();
    await smtp.close();
    const { forgot } = await withUser(smtp.settings, quickly);
    expect((await forgot()).detail).toMatch(/ECONNREFUSED.*attempt 3/);
  });

  test('that comes back gets the email once', async () => {
    let refusals = 2;
    const onConnect = (_: unknown, done: any) => done(refusals-- > 0 ? refusal(421) : undefined);
    const smtp = await startSmtp({ onConnect });
    expect((await (await withUser(smtp.settings, quickly)).forgot()).type).toBe('message.sent');
    expect(smtp.mails).toHaveLength(1);
  });

  test.each([
    ['onRcptTo', 451, 'the mail server answered 451 to RCPT TO (attempt 3)'],
    ['onRcptTo', 550, 'the mail server answered 550 to RCPT TO (attempt 1)'],
    ['onAuth', 535, 'the mail server answered 535 to AUTH (attempt 1)'],
  ])('that refuses in %s with %d is an event, without its words', async (step, code, detail) => {
    const logs = captureLogs();
    const refuse = (_: unknown, __: unknown, done: any) => done(refusal(code, 'hunter2'));
    const { port } = await startSmtp({ [step]: refuse });
    const settings = { ...SHOP, AUTH_SMTP_URL: `smtp://shop:hunter2@127.0.0.1:${port}` };
    const event = await (await withUser(settings, quickly)).forgot();
    expect(event).toMatchObject({ type: 'message.failed', purpose: 'password-reset', detail });
    expect(JSON.stringify([event, logs])).not.toContain('hunter2');
  });

  test('that is down does not hold up shutdown', async () => {
    const logs = captureLogs();
    const transport = jest.fn(() => Promise.reject(refusal(421)));
    const { core, ask, ending } = await withUser(SHOP, { transport, retryDelays: ['10m'] });
    await ask();
    await until(() => transport.mock.calls.length);
    await core.close();
    expect((await ending()).detail).toMatch(/421 \(attempt 1; the app is shutting down/);
    expect(logs.join()).not.toContain('before shutdown');
  });

  test('that says nothing loses its connection at shutdown', async () => {
    const sockets: Socket[] = [];
    const server = createServer((socket) => sockets.push(socket.resume()));
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    later(() => server.close());
    const AUTH_SMTP_URL = `smtp://127.0.0.1:${(server.address() as any).port}`;
    const { core, ask, ending } = await withUser({ ...SHOP, AUTH_SMTP_URL });
    await ask();
    await until(() => sockets[0]);
    jest.spyOn(core.outbox, 'flush').mockResolvedValue();
    await core.close();
    expect((await ending()).detail).toMatch(/shutting down/);
    await until(() => sockets[0].closed);
  });

  test('has the email, after one retry, when the promise of waitUntil resolves', async () => {
    let refusals = 1;
    const onConnect = (_: unknown, done: any) => done(refusals-- > 0 ? refusal(421) : undefined);
    const smtp = await startSmtp({ onConnect });
    let pending: Promise<void> | undefined;
    const waitUntil = (work: Promise<void>) => (pending = work);
    const settings = { ...smtp.settings, AUTH_SERVERLESS: 'true' };
    const { ask, core } = await withUser(settings, {}, {}, { waitUntil });
    await ask();
    await pending;
    expect(smtp.mails).toHaveLength(1);
    expect(core.configuration.mailer.timeout).toBeLessThan(60_000);
    await until(() => smtp.connections() === 0);
  });
});

describe('TLS', () => {
  const LOGIN = { username: 'a@b', password: 'p/w' };
  const letter = { from: 'a@shop.example', to: ANN, subject: 's', text: 't', html: 'h' } as Mail;
  /** Treats the server as if it were where `url` says, but connects to loopback. */
  async function send(url: string, port: number, login = 'a%40b:p%2Fw@') {
    const server = {
      ...parseSmtpUrl(url.replace('//', `//${login}`)),
      host: '127.0.0.1',
      port,
    };
    const attempt = new AbortController();
    later(() => attempt.abort());
    await smtpTransport(server, parseSender(letter.from, 'Shop')!)(letter, attempt);
  }

  test.each(['smtp.example', 'localhost.example', '127.0.0.1.example'])(
    'no password goes to %s if it has no STARTTLS',
    async (host) => {
      const smtp = await startSmtp();
      await expect(send(`smtp://${host}`, smtp.port)).rejects.toThrow(/STARTTLS/);
      expect([smtp.logins, smtp.mails]).toEqual([[], []]);
    },
  );

  test.each([
    ['smtp://smtp.example', false],
    ['smtp://smtp.example:465', true],
    ['smtps://smtp.example', true],
  ])('%s gets the password only with a trusted certificate', async (url, secure) => {
    const keys = certificate();
    const smtp = await startSmtp({ ...keys, secure });
    await expect(send(url, smtp.port)).rejects.toThrow(/certificate/);
    expect(smtp.logins).toEqual([]);

    const { connect } = tls;
    const trusting = (options: object, done: any) => connect({ ...options, ca: keys.cert }, done);
    const spy = jest.spyOn(tls, 'connect').mockImplementation(trusting as any);
    later(() => spy.mockRestore());
    await send(url, smtp.port);
    expect(smtp.logins).toEqual([{ ...LOGIN, secure: true }]);
    expect(smtp.mails).toHaveLength(1);
  });

  test('a server that needs no password needs no TLS', async () => {
    const smtp = await startSmtp();
    await send('smtp://relay.example', smtp.port, '');
    expect(smtp.mails).toMatchObject([{ secure: false }]);
  });

  test.each([false, true])('loopback gets the password; STARTTLS: %s', async (secure) => {
    const smtp = await startSmtp(secure ? certificate() : {});
    await send('smtp://LOCALHOST', smtp.port);
    expect(smtp.logins).toEqual([{ ...LOGIN, secure }]);
  });
});

describe('start-up', () => {
  const SERVER = { ...SHOP, AUTH_SMTP_URL: 'smtp://127.0.0.1:1' };
  const url = (AUTH_SMTP_URL: string) => ({ ...SHOP, AUTH_SMTP_URL });
  const link = (page: unknown) => ({ links: { login: page } });

  test.each<[Settings, object, RegExp]>([
    [{ ...SHOP, NODE_ENV: 'production' }, {}, /AUTH_SMTP_URL is needed in production/],
    [{ ...SERVER, AUTH_MAIL_FROM: '' }, {}, /AUTH_MAIL_FROM must be/],
    [{ ...SERVER, AUTH_MAIL_FROM: 'a@b.example, c@d.example' }, {}, /AUTH_MAIL_FROM must be/],
    [{ ...SERVER, AUTH_MAIL_FROM: 'A\nB <a@b.example>' }, {}, /AUTH_MAIL_FROM must be/],
    [{ ...SERVER, AUTH_PUBLIC_URL: '' }, {}, /AUTH_PUBLIC_URL is needed/],
    [{}, { transport: jest.fn() }, /AUTH_PUBLIC_URL is needed.*AUTH_MAIL_FROM/s],
    [SERVER, { transport: jest.fn() }, /both set/],
    [url('https://a:hunter2@smtp.example'), {}, /AUTH_SMTP_URL must look like/],
    [url('smtp://a:hunter2/x@smtp.example'), {}, /Percent-encode/],
    [url('smtp://a:hunter2%@smtp.example'), {}, /Percent-encode/],
    [url('smtp://a:hunter2@smtp.example?ignoreTLS=true'), {}, /takes no options/],
    [url('smtp://hunter2@smtp.example'), {}, /both a user and a password/],
    [{}, { appName: undefined }, /appName/],
    [{}, { appName: 'A\nB' }, /appName/],
    [{}, { from: 'a@b.example' }, /has no option "from"/],
    [{}, { transport: 'smtp://a:hunter2@smtp.example' }, /transport }\) must be a function/],
    [{}, { layout: '<p>' }, /layout }\) must be a function/],
    [{}, { links: { reset: '/reset' } }, /links }\) has no "reset"/],
    [{}, link('reset'), /needs a path/],
    [{}, link('//app.example'), /needs a path/],
    [{}, link('http://app.example'), /needs a path/],
    [{}, link('https://{token}.example'), /needs a path/],
    [{}, link('/#/reset'), /needs a path/],
    [{}, { texts: { reset: {} } }, /texts }\) has no "reset"/],
    [{}, { texts: { login: { paragraphs: 'x' } } }, /needs for login a function/],
    [{}, { retryDelays: ['soon'] }, /retryDelays/],
    [{}, { retryDelays: 3 }, /retryDelays/],
  ])('stops for %j and %j', (settings, options, problem) => {
    const start = () => configured(settings, { features: [shopMail(options)] });
    expect(start).toThrow(problem);
    expect(start).not.toThrow(/hunter2/);
  });

  test.each([
    [{ AUTH_PUBLIC_URL: 'https://shop.example.com' }, {}, 'whoever reads this log'],
    [
      {
        NODE_ENV: 'production',
        AUTH_STORE_URL: 'memory:',
        AUTH_PUBLIC_URL: 'http://localhost:3000',
        AUTH_MAIL_FROM: ANN,
      },
      { transport: () => undefined },
      'lead to localhost',
    ],
  ])("warns of another environment's settings: %j", async (settings, options, warning) => {
    const logs = captureLogs();
    await openCore(settings, { features: [shopMail(options)] });
    expect(logs.join()).toContain(warning);
  });

  test('stops for accounts.deliver beside it', () => {
    const options = { features: [shopMail()], accounts: { deliver: jest.fn() } };
    expect(() => configured({}, options)).toThrow(/would both send/);
  });

  test('needs no setting outside production, and prints to the console alone', async () => {
    const [printed, logs] = [spyOnConsole(), captureLogs()];
    const { forgot, sink } = await withUser({});
    await forgot();
    const [, token] = /localhost:3000\/auth\/ui\/reset-password#token=(\S+)/.exec(printed())!;
    expect(printed()).toContain(`To: ${ANN}\nSubject: Reset your Shop password`);
    expect(JSON.stringify([logs, await sink.events()])).not.toContain(token);
  });
});

describe('createTestAuth', () => {
  async function testApp(settings: Settings, features: any[], given = {}) {
    const imports = [configModule(settings), AuthModule.forRoot({ features })];
    const auth = await createTestAuth(Test.createTestingModule({ imports }), given);
    later(() => auth.module.close());
    const accounts = auth.module.get(AccountService);
    await accounts.create({ email: ANN });
    return { auth, accounts };
  }

  test.each(['AUTH_SMTP_URL', 'AUTH_SMTP_URL_FILE', 'transport'])(
    'captures the emails, and leaves %s unused',
    async (way) => {
      const smtp = await startSmtp();
      const file = join(tempDir(), 'url');
      writeFileSync(file, smtp.settings.AUTH_SMTP_URL);
      const transport = jest.fn();
      const { auth, accounts } = await testApp(
        { [way]: way.endsWith('FILE') ? file : smtp.settings.AUTH_SMTP_URL },
        [shopMail(way === 'transport' ? { transport } : {})],
      );
      await accounts.requestPasswordReset(ANN);
      const { to, token } = await auth.mail.last('password-reset');
      expect(to).toBe(ANN);
      await auth.mail.clear();
      await accounts.resetPassword(token!, PASSWORD);
      expect(await auth.mail.all()).toMatchObject([{ purpose: 'password-changed' }]);
      await expect(auth.mail.last('login')).rejects.toThrow(/Sent: password-changed/);
      expect([smtp.mails, transport.mock.calls]).toEqual([[], []]);
    },
  );

  test('sends to a server that the test itself names', async () => {
    const smtp = await startSmtp();
    const { auth, accounts } = await testApp({}, [shopMail()], smtp.settings);
    await accounts.requestPasswordReset(ANN);
    expect((await smtp.next()).recipients).toEqual([ANN]);
    await expect(auth.mail.all()).rejects.toThrow(/no AUTH_SMTP_URL/);
  });
});

test('a command sends its notice, or prints it apart from its JSON', async () => {
  const smtp = await startSmtp();
  const cwd = tempDir();
  const store = { AUTH_STORE_URL: `sqlite:${join(cwd, 'auth.db')}` };
  const { core, accounts } = await openCore(store, { features: [shopMail()] });
  const { id } = await accounts.create({ email: ANN });
  const entry = new URL('../../../dist/esm/features/mail/index.js', import.meta.url);
  writeFileSync(
    join(cwd, 'options.mjs'),
    `import { mail } from '${entry}'; export default { features: [mail({ appName: 'Shop' })] };`,
  );
  async function resetFactors(env: object) {
    await core.records.insert({ kind: 'factor:passkey', id, owner: id, data: {} });
    const args = ['users', 'reset-factors', ANN, '--json', '--options', 'options.mjs'];
    return runCli(args, { cwd, env: { JWT_SECRET: SECRET, ...store, ...env } });
  }

  const printing = await resetFactors({});
  expect(printing.err).toContain('Subject: Sign-in methods were removed');
  expect(JSON.stringify(printing.json)).not.toContain('Sign-in methods');
  expect((await resetFactors(smtp.settings)).code).toBe(0);
  expect(smtp.mails.map(({ text }) => /account: .*/.exec(text)?.[0])).toEqual([
    'account: passkeys.',
  ]);
});
