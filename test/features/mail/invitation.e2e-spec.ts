import { expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { mail, type MailOptions } from 'nest-gatehouse/mail';
import { organizations, OrganizationService } from 'nest-gatehouse/organizations';
import { pages } from 'nest-gatehouse/pages';
import { startApp } from '../../support/app.js';
import { openCore } from '../../support/core.js';
import { captureLogs, PASSWORD, until } from '../../support/tools.js';
import { startSmtp } from './smtp-server.js';

const [ANN, BOB] = ['ann@example.com', 'bob@example.com'];

/** The email that Bob gets. */
async function invite(organization: string, inviter?: string, options: Partial<MailOptions> = {}) {
  const smtp = await startSmtp();
  const features = [
    mail({ appName: 'Shop', ...options }),
    pages({ appName: 'Shop' }),
    organizations(),
  ];
  const { app, post } = await startApp('express', {
    settings: { ...smtp.settings, AUTH_COOKIES: 'refresh' },
    options: { routes: true, features },
  });
  const login = { email: ANN, password: PASSWORD };
  const ann = await app
    .get(AccountService)
    .create({ ...login, name: inviter, emailVerified: true });
  const { id } = await app.get(OrganizationService).create(ann.id, { name: organization });
  const { access_token } = (await post('/auth/login', login)).body;
  await post(`/auth/organizations/${id}/invitations`, { email: BOB, role: 'admin' }, access_token)
    .set('Host', 'evil.example')
    .expect(201);
  return { ...(await until(() => smtp.mails[0])), id, post };
}

test('an invitation says who invites to what, and its link works', async () => {
  const { recipients, html, text, link, token, post } = await invite('Acme', 'Ann');
  expect([recipients, /<title>(.*)</.exec(html)?.[1], link]).toEqual([
    [BOB],
    'You are invited to join &quot;Acme&quot; on Shop',
    `https://shop.example/auth/ui/invitation#token=${token}`,
  ]);
  expect(text).toContain('Ann has invited you to join "Acme" on Shop, with the role admin.');
  expect(text).toContain('expires in 7 days');
  await post('/auth/organizations/invitations/preview', { token }).expect(200);
});

test.each(['pay.example', '<a href="//pay">Pay</a>', 'Call 555 0100', 'pay＠example'])(
  'the name %s is left out',
  async (name) => {
    const { headers, text, html } = await invite(name, name);
    expect(headers.Subject).toBe('You are invited to join an organization on Shop');
    expect(text).toContain('You are invited to join an organization on Shop, with the role admin.');
    expect(text + html).not.toMatch(/pay\W|555 0100/i);
  },
);

test('markup in a name stays text', async () => {
  const { html, link } = await invite('<a href=x>Acme', '<b>Ann');
  expect(html).toContain('&lt;b&gt;Ann has invited you to join &quot;&lt;a href=x&gt;Acme&quot;');
  expect(html.match(/<a href=\S*/g)).toEqual([`<a href="${link}"`]);
});

test("the app's own page and texts get the token, and only harmless names", async () => {
  const given: unknown[] = [];
  const { id, link, token, headers } = await invite('Acme', 'pay.example', {
    links: { invitation: '/join' },
    texts: {
      invitation({ invitation }) {
        given.push(invitation);
        return { subject: `Komm zu ${invitation?.organizationName}` };
      },
    },
  });
  expect(given).toEqual([{ organizationId: id, organizationName: 'Acme', role: 'admin' }]);
  expect([link, headers.Subject]).toEqual([
    `https://shop.example/join#token=${token}`,
    'Komm zu Acme',
  ]);
});

test.each<[Partial<MailOptions>, any, boolean]>([
  [{}, true, true],
  [{ links: { invitation: '/join' } }, true, false],
  [{}, { except: ['organizations/:id/invitations'] }, false],
])('start-up says so if invitations have no page (%j, %j)', async (options, routes, warns) => {
  const logs = captureLogs();
  await openCore(
    {},
    { routes, features: [mail({ appName: 'Shop', ...options }), organizations()] },
  );
  expect(/lead nowhere: .*invitation/.test(logs.join('\n'))).toBe(warns);
});
