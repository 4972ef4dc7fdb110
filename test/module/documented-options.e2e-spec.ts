import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { decodeJwt } from 'jose';
import { AccountService, type AuthOptions } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { passkeys } from 'nest-gatehouse/passkeys';
import { github, social } from 'nest-gatehouse/social';
import { totp } from 'nest-gatehouse/totp';
import { answer, startApp } from '../support/app.js';
import { configured, openCore } from '../support/core.js';
import { ANN, challengeOf, DATA_KEYS, enrol } from '../support/factors.js';
import { codeOf, consent, newJar, providerFor, useSocial } from '../support/social.js';
import { outcome, PASSWORD, tempDir } from '../support/tools.js';

describe('throttle rules', () => {
  async function start(throttle: AuthOptions['throttle']) {
    const app = await startApp('express', {
      settings: DATA_KEYS,
      trustProxy: true,
      options: {
        throttle,
        routes: { register: true },
        accounts: { deliver: () => undefined },
        features: [totp({ issuer: 'Shop' }), mailLogin(), apiKeys(), admin({ role: 'admin' })],
      },
    });
    const accounts = app.app.get(AccountService);
    const { id } = await accounts.create({ email: ANN, password: PASSWORD, roles: ['admin'] });
    const signIn = () => accounts.signIn(id);
    const from = (ip: string, path: string, body: object, token?: string) =>
      app.post(`/auth/${path}`, body, token).set('X-Forwarded-For', ip);
    return { ...app, accounts, signIn, from, token: (await signIn()).accessToken };
  }

  type Case = (app: Awaited<ReturnType<typeof start>>, n: number) => PromiseLike<any>;

  // Each case changes from one request to the next whatever its rule does not count by.
  const HOME = '192.0.2.200';
  const ip = (n: number) => `192.0.2.${n}`;
  const email = (n: number) => `user${n}@example.com`;
  const guess = (email: string) => ({ email, password: 'not the password' });
  const signUp = (email: string) => ({ email, password: PASSWORD });
  const wrongFactor: Case = async (app, n) => {
    if (n === 1) await enrol(app, app.token);
    const challenge = await challengeOf(app.signIn());
    return app.from(ip(n), 'totp/verify', { challenge, code: 'aaaaa-aaaaa' });
  };
  const wrongCode: Case = ({ from }, n) =>
    from(ip(n), 'mail/verify', { email: ANN, code: '000000' });

  const CASES: Record<string, Case> = {
    login: ({ from }) => from(HOME, 'login', guess(ANN)),
    loginPerNetwork: ({ from }, n) => from(`2001:db8:1:${n}::1`, 'login', guess(ANN)),
    loginPerAccount: ({ from }, n) => from(ip(n), 'login', guess(ANN)),
    loginPerAddress: ({ from }, n) => from(HOME, 'login', guess(email(n))),
    passwordChangePerAccount: ({ from, token }, n) => {
      const password = (nth: number) => PASSWORD + '!'.repeat(nth);
      const body = { current_password: password(n - 1), new_password: password(n) };
      return from(ip(n), 'password/change', body, token);
    },
    signUpPerAccount: ({ from }, n) => from(ip(n), 'register', signUp(ANN)),
    signUpPerAddress: ({ from }, n) => from(HOME, 'register', signUp(email(n))),
    refreshPerAccount: async ({ from, signIn }, n) =>
      from(ip(n), 'refresh', { refresh_token: (await signIn()).refreshToken }),
    refreshPerAddress: async ({ from, tokens }, n) =>
      from(HOME, 'refresh', { refresh_token: (await tokens.issue({ id: n })).refreshToken }),
    mailPerAccount: ({ from }, n) => from(ip(n), 'password/forgot', { email: ANN }),
    mailPerAddress: ({ from }, n) => from(HOME, 'password/forgot', { email: email(n) }),
    redeemPerAddress: ({ from }, n) => from(HOME, 'email/verify', { token: `${n}`.repeat(43) }),
    signInPerAddress: ({ from }, n) =>
      from(HOME, 'mail/verify', { email: email(n), code: '000000' }),
    secondFactor: wrongFactor,
    secondFactorPerDay: wrongFactor,
    codePerAccount: wrongCode,
    codePerAccountPerDay: wrongCode,
    credentialChangePerAccount: ({ from, token }, n) =>
      from(ip(n), 'api-keys', { name: `key ${n}` }, token),
    adminPerAccount: async ({ from, accounts, token }, n) => {
      const { id } = await accounts.create({ email: email(n) });
      return from(ip(n), `admin/users/${id}/disable`, {}, token);
    },
  };

  const [, section] = /^## Throttling$([^]*?)^## /m.exec(readFileSync('docs/accounts.md', 'utf8'))!;
  const documented = (section.match(/^\| `[^|]+/gm) ?? []).flatMap((cell) => cell.match(/\w+/g)!);

  test('the docs, the module and these cases have the same rules', () => {
    const names = Object.keys(CASES).sort();
    expect([...documented].sort()).toEqual(names);
    expect(Object.keys(configured().throttleRules).sort()).toEqual(names);
  });

  test.each(documented)('%s gives 429 past its limit, for its window', async (name) => {
    const app = await start({ [name]: { limit: 2, window: '77s' } });
    const seen: (string | undefined)[] = [];
    for (const n of [1, 2, 3]) {
      const { status, headers } = await CASES[name](app, n);
      seen.push(status === 429 ? headers['retry-after'] : undefined);
    }
    expect(seen).toEqual([undefined, undefined, '77']);
  });
});

describe('options', () => {
  test('accounts.minPasswordLength', async () => {
    const { accounts } = await openCore({}, { accounts: { minPasswordLength: 9 } });
    const create = (password: string) => outcome(accounts.create({ email: ANN, password }));
    expect([await create('q7#kd0zp'), await create('q7#kd0zpw')]).toEqual([
      expect.stringContaining('invalid_request'),
      'ok',
    ]);
  });

  test('claims.subject, claims.permissions and claims.tenant', async () => {
    const claims = { subject: 'uid', permissions: 'can', tenant: 'org' };
    const { tokens, signed } = await openCore({}, { claims });
    const token = await signed({ sub: undefined, uid: 'bob', can: ['a:read'], org: 'acme' });
    expect(await tokens.verify(token)).toMatchObject({
      id: 'bob',
      permissions: ['a:read'],
      tenant: 'acme',
    });
  });

  test.each([
    [undefined, '401 token_missing'],
    [false, '404'],
  ])('routes.stepUp: %s, beside routes.account', async (stepUp, expected) => {
    const { post } = await startApp('express', { options: { routes: { account: true, stepUp } } });
    expect(await answer(post('/auth/step-up', {}))).toBe(expected);
  });

  test("AUTH_AUDIT_FILE gets the app's events", async () => {
    const file = join(tempDir(), 'audit.jsonl');
    const { token, close } = await startApp('express', { settings: { AUTH_AUDIT_FILE: file } });
    await token();
    await close();
    expect(readFileSync(file, 'utf8')).toContain('"type":"token.issued"');
  });

  async function signedIn(features: AuthOptions['features'], settings = {}) {
    const app = await startApp('express', { settings, options: { features } });
    const accounts = app.app.get(AccountService);
    const { id } = await accounts.create({ email: ANN, roles: ['admin'] });
    return { ...app, accounts, token: (await accounts.signIn(id)).accessToken };
  }

  test('admin: impersonationLifetime', async () => {
    const { post, accounts, token } = await signedIn([
      admin({ role: 'admin', impersonationLifetime: '2m' }),
    ]);
    const { id } = await accounts.create({ email: 'bob@example.com' });
    const { body } = await post(`/auth/admin/users/${id}/impersonate`, {}, token);
    const { exp, iat } = decodeJwt(body.access_token);
    expect([body.expires_in, exp! - iat!]).toEqual([120, 120]);
  });

  test('passkeys: name, and AUTH_PASSKEY_RP_ID', async () => {
    const { post, token } = await signedIn([passkeys({ name: 'Shop' })], {
      AUTH_PASSKEY_RP_ID: 'example.com',
      AUTH_PASSKEY_ORIGINS: 'https://app.example.com',
    });
    const { body } = await post('/auth/passkeys/register/options', {}, token);
    expect(body.rp).toEqual({ id: 'example.com', name: 'Shop' });
  });

  describe('social', () => {
    const { idps, start } = useSocial();

    test('oidc: label and scopes', async () => {
      const providers = [providerFor(idps[0], { label: 'Staff', scopes: ['openid', 'groups'] })];
      const { get, url } = await start('express', {}, { providers });
      expect((await get('/auth/social')).body.providers).toMatchObject([{ label: 'Staff' }]);
      const request = await newJar().go(`${url}/auth/social/test`);
      expect(request.searchParams.get('scope')).toBe('openid groups');
    });

    test.each(['basic', 'post'])('oidc: clientAuth %s', async (clientAuth) => {
      const ways: string[] = [];
      const watch: typeof fetch = (url, init) => {
        if (/^Basic /.test(new Headers(init?.headers).get('authorization') ?? ''))
          ways.push('basic');
        if (String(init?.body).includes('client_secret=')) ways.push('post');
        return fetch(url, init);
      };
      const providers = [providerFor(idps[0], { clientAuth })];
      const { url } = await start('express', {}, { providers, fetch: watch });
      const jar = newJar();
      const page = await jar.go(await consent(await jar.go(`${url}/auth/social/test`)));
      expect([ways, codeOf(page)]).toEqual([[clientAuth], expect.any(String)]);
    });

    test('github: url', async () => {
      const [site, asked] = ['https://git.example.test', [] as string[]];
      const feature = social({
        baseUrl: 'https://api.example.test',
        providers: [github({ url: site, clientId: 'id', clientSecret: 'secret' })],
        fetch: async (url) => {
          asked.push(String(url));
          return Response.json({ access_token: 'at', token_type: 'bearer', id: 1 });
        },
      });
      const { url } = await startApp('express', { options: { features: [feature] } });
      const jar = newJar();
      const request = await jar.go(`${url}/auth/social/github`);
      await jar.go(
        `${url}/auth/social/github/callback?code=c&state=${request.searchParams.get('state')}`,
      );
      expect([request.origin, ...asked]).toEqual([
        site,
        `${site}/login/oauth/access_token`,
        `${site}/api/v3/user`,
        `${site}/api/v3/user/emails`,
      ]);
    });
  });
});
