import { describe, expect, test } from '@jest/globals';
import { ForbiddenException } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { AccountService } from 'nest-gatehouse';
import { MemoryStore } from 'nest-gatehouse/testing';
import { formOf } from '../../../libs/auth/src/transports/http/form-body.js';
import { AuthLifecycle } from '../../../libs/auth/src/module/auth-lifecycle.js';
import { ADAPTERS, answer } from '../../support/app.js';
import { directory } from '../../support/core.js';
import {
  ANN,
  codeOf,
  consent,
  errorOf,
  EVE,
  newJar,
  PAGE,
  providerFor,
  useSocial,
} from '../../support/social.js';
import { PASSWORD, serve, until } from '../../support/tools.js';

const { idps, start } = useSocial();

/** Gives the user a second factor, as any feature's record would. */
function enrol({ app }: any, owner: string) {
  const { records } = app.get(AuthLifecycle).core;
  return records.insert({ kind: 'factor:totp', id: owner, owner, data: {} });
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('a user signs up, comes back, links, steps up and unlinks', async () => {
    const app = await start(adapter, { options: { accounts: { defaultRoles: ['member'] } } });
    const { body } = await app.login();
    expect(body.user).toMatchObject({ email: ANN.email, emailVerified: true, roles: ['member'] });
    const again = await app.login({ ...ANN, email: 'moved@example.test' });
    expect(again.body.user).toEqual(body.user);
    const token = body.access_token;
    expect((await app.get('/auth/me', token)).body.claims.amr).toEqual(['fed']);

    const [first] = (await app.get('/auth/social/links', token)).body;
    expect(first).toMatchObject({ provider: 'test', email: 'moved@example.test' });
    const unlink = (as: string) => answer(app.send('delete', `/auth/social/links/${first.id}`, as));
    expect([await unlink(token), await app.lastReason()]).toEqual([
      '400 invalid_request',
      'last_way_in',
    ]);
    expect(await answer(app.link(token, { sub: 'x' }, 'other'))).toBe('201');

    app.clock.advance('11m');
    expect(await unlink(token)).toBe('401 insufficient_user_authentication');
    expect(await answer(app.post('/auth/social/test/link', {}, token))).toBe(
      '401 insufficient_user_authentication',
    );
    const stepUp = async (user: object) =>
      app.post('/auth/social/step-up', await app.proveTo('step-up', token, user), token);
    expect(await answer(stepUp(EVE))).toBe('401 invalid_credentials');
    for (const auth_time of [1000, null])
      await expect(stepUp({ ...ANN, auth_time })).rejects.toThrow('invalid_credentials');
    const stepped = (await stepUp(ANN)).body;
    expect(stepped.refresh_token).toBeUndefined();
    expect(await unlink(stepped.access_token)).toBe('204');
    expect((await app.login({ sub: 'x' }, 'other')).body.user.id).toBe(body.user.id);
    expect(await answer(app.login())).toBe('409 account_exists');
    expect((await app.sink.events()).map(({ type }) => type)).toEqual(
      expect.arrayContaining([
        'account.created',
        'social.linked',
        'login.succeeded',
        'login.stepped_up',
        'social.unlinked',
      ]),
    );
  });

  test.each(['refresh', 'all'])('with cookies on %s, a plain link signs in', async (mode) => {
    const app = await start(adapter, { settings: { AUTH_COOKIES: mode } });
    const jar = newJar();
    const visit = async (user = ANN) =>
      jar.go(await consent(await jar.go(`${app.url}/auth/social/test?returnTo=/a?b=1`), user), {
        headers: { 'sec-fetch-site': 'cross-site' },
      });
    expect((await visit()).href).toBe('https://shop.example.test/a?b=1');
    expect([...jar.cookies.keys()].filter((name) => name.includes('social'))).toEqual([]);
    expect(await answer(jar.post(`${app.url}/auth/refresh`, {}))).toBe('200');

    jar.cookies.clear();
    await enrol(app, (await app.app.get(AccountService).find(ANN.email))!.id);
    const page = await visit();
    expect([...jar.cookies.keys()]).toEqual([expect.stringMatching(/^social_/)]);
    const finish = (headers = {}) =>
      jar.post(`${app.url}/auth/social/login`, { code: codeOf(page) }, headers);
    expect(await answer(finish({ origin: 'https://evil.test' }))).toBe('403 csrf_rejected');
    const { body } = await finish();
    expect(body).toMatchObject({ errorCode: 'second_factor_required', factors: ['totp'] });
    expect(page.href).not.toContain(body.challenge);
    expect(jar.cookies.size).toBe(0);
  });

  test('a form POST from another site works only for the browser that began and posted it', async () => {
    const providers = [providerFor(idps[0], { parameters: { response_mode: 'form_post' } })];
    const app = await start(adapter, { settings: { AUTH_COOKIES: 'all' } }, { providers });
    const post = async (jar: ReturnType<typeof newJar>) => {
      const back = await consent(await jar.go(`${app.url}/auth/social/test`));
      const headers = { origin: 'https://idp.example.test', 'sec-fetch-site': 'cross-site' };
      const init = { method: 'POST', headers, body: back.searchParams };
      return jar.go(back.origin + back.pathname, init, false);
    };
    const [ann, eve] = [newJar(), newJar()];
    const next = await post(ann);
    expect([...next.searchParams.keys()]).toEqual(['answer']);
    expect((await ann.go(next)).href).toBe('https://shop.example.test/');
    expect(await answer(ann.send(`${app.url}/auth/me`))).toBe('200');
    expect(errorOf(await ann.go(await post(eve)))).toBe('invalid_request');
    expect(await app.lastReason()).toBe('wrong_browser');
    const huge = { method: 'POST', body: new URLSearchParams({ user: 'x'.repeat(17_000) }) };
    expect(errorOf(await ann.go(`${app.url}/auth/social/test/callback`, huge))).toBe(
      'invalid_request',
    );
  });

  test('addresses follow the settings and the prefixes, never the Host header', async () => {
    const app = await start(
      adapter,
      {
        settings: {
          AUTH_SOCIAL_BASE_URL: 'https://api.example.test/v1/',
          AUTH_SOCIAL_RETURN_URL: '/signed-in?a=1',
        },
        options: { routes: { prefix: '/id/', register: true } },
        before: (app) => app.setGlobalPrefix('v1'),
      },
      { baseUrl: undefined, returnUrl: undefined },
    );
    const { headers } = await app.get('/v1/id/social/test').set('Host', 'evil.test').expect(302);
    expect(new URL(headers.location).searchParams.get('redirect_uri')).toBe(
      'https://api.example.test/v1/id/social/test/callback',
    );
    expect(headers['set-cookie']).toEqual([
      expect.stringMatching(/^__Host-social_.*; Path=\/; HttpOnly; Secure; SameSite=Lax$/),
    ]);
    expect(headers['cache-control']).toBe('no-store');
    expect((await app.get('/v1/id/social/test/callback')).headers.location).toBe(
      'https://api.example.test/signed-in?a=1&social_error=invalid_request',
    );
    const [{ url }] = (await app.get('/v1/id/social')).body.providers;
    const proof = await idps[0].prove(url, ANN, app.url);
    expect(await answer(app.post('/v1/id/social/login', proof))).toBe('200');
    expect(await answer(app.get('/v1/id/social/constructor'))).toBe('404 not_found');
  });
});

describe('the flow', () => {
  test('a state is good once, for its browser, its provider and ten minutes', async () => {
    const app = await start();
    const jar = newJar();
    const callback = async () => consent(await jar.go(`${app.url}/auth/social/test`));
    const refusal = async (page: Promise<URL>) =>
      `${errorOf(await page)} ${await app.lastReason()}`;

    const tabs = [await callback(), await callback()];
    for (const tab of tabs) expect(codeOf(await jar.go(tab))).toHaveLength(43);
    expect(await refusal(jar.go(tabs[0]))).toBe('invalid_request social_flow_invalid');

    const astray = await callback();
    expect(await refusal(newJar().go(astray))).toBe('invalid_request wrong_browser');
    expect(await refusal(jar.go(astray))).toBe('invalid_request social_flow_invalid');

    const planted = await callback();
    jar.cookies.set([...jar.cookies.keys()].at(-1)!, 'x'.repeat(43));
    expect(await refusal(jar.go(planted))).toBe('invalid_request wrong_browser');

    const mixed = (await callback()).href.replace('/test/', '/other/');
    expect(await refusal(jar.go(mixed))).toBe('invalid_request wrong_provider');

    const [mine, injected] = [await callback(), await callback()];
    mine.searchParams.set('code', injected.searchParams.get('code')!);
    expect(await refusal(jar.go(mine))).toBe('invalid_credentials provider_refused');

    const [inTime, late] = [await callback(), await callback()];
    app.clock.advance('599s');
    expect(errorOf(await jar.go(inTime))).toBeNull();
    app.clock.advance('1s');
    expect(await refusal(jar.go(late))).toBe('invalid_request social_flow_invalid');

    for (let count = 0; count < 9; count++) await jar.go(`${app.url}/auth/social/test`);
    expect(jar.cookies.size).toBe(8);
  });

  test('an ID token with one claim wrong is refused', async () => {
    const app = await start();
    for (const change of [
      { nonce: 'another' },
      { nonce: null },
      { aud: 'another' },
      { iss: idps[1].issuer },
      { exp: 1000 },
      { sub: '' },
      { sub: 7 },
    ])
      await expect(app.prove({ ...ANN, ...change })).rejects.toThrow('invalid_credentials');
    expect(JSON.stringify(await app.sink.events())).not.toContain('eyJ');
  });

  test('the code is good once, for two minutes, and of no use in another browser', async () => {
    const app = await start();
    const finish = (body: object) => answer(app.post('/auth/social/login', body));
    const proof = await app.prove();
    for (const verifier of [undefined, (await app.prove()).verifier, [proof.verifier]])
      expect(await finish({ ...proof, verifier })).toBe('400 invalid_request');
    expect(await finish({ ...proof, code: { a: 1 } })).toBe('400 invalid_request');
    const answers = await Promise.all([finish(proof), finish(proof)]);
    expect(answers.sort()).toEqual(['200', '400 invalid_request']);
    const late = await app.prove();
    app.clock.advance('2m');
    expect(await finish(late)).toBe('400 invalid_request');

    const jar = newJar();
    const page = await jar.go(await consent(await jar.go(`${app.url}/auth/social/test`)));
    expect(page.href.split('#')[0]).toBe(PAGE);
    const code = codeOf(page);
    expect(await finish({ code })).toBe('400 invalid_request');
    expect(await answer(jar.post(`${app.url}/auth/social/login`, { code }))).toBe('200');
  });

  test('returnTo cannot leave the site, and a cancelled sign-in comes back with its name', async () => {
    const app = await start('express', { settings: { AUTH_COOKIES: 'all' } });
    const jar = newJar();
    const begin = (returnTo: string) =>
      jar.go(`${app.url}/auth/social/test?${new URLSearchParams({ returnTo })}`);
    for (const bad of [
      '//evil.test',
      '/\\evil.test',
      'https://evil.test',
      '/.//evil.test',
      '/\n/a',
    ])
      expect((await jar.go(await consent(await begin(bad)))).href).toBe(
        'https://shop.example.test/',
      );
    const cancel = { method: 'POST', body: new URLSearchParams({ cancel: '' }) };
    expect((await jar.go(await newJar().go(await begin('/cart'), cancel))).href).toBe(
      `${PAGE}?social_error=access_denied&returnTo=%2Fcart`,
    );
  });

  test('a form is read where no body parser ran', async () => {
    const url = await serve((request, response) =>
      formOf(request).then(
        (form) => response.end(form.get('state')),
        (error) => response.end(error.code),
      ),
    );
    const post = async (state: string) =>
      (await fetch(url, { method: 'POST', body: new URLSearchParams({ state }) })).text();
    expect([await post('a b'), await post('x'.repeat(17_000))]).toEqual(['a b', 'invalid_request']);
  });

  test('it is throttled, and described in OpenAPI', async () => {
    const app = await start('express', {
      options: { throttle: { signInPerAddress: { limit: 1 } } },
    });
    expect(await answer(app.login())).toBe('200');
    await expect(app.prove()).rejects.toThrow('rate_limited');
    expect(await answer(app.post('/auth/social/login', {}))).toBe('429 rate_limited');
    const { paths } = SwaggerModule.createDocument(app.app, new DocumentBuilder().build());
    const operations = Object.entries(paths)
      .filter(([path]) => path.includes('/social'))
      .flatMap(([path, item]) => Object.values(item).map((operation) => ({ path, operation })));
    expect(operations).toHaveLength(11);
    for (const { path, operation } of operations) {
      expect(operation.summary).toBeTruthy();
      const inPath = operation.parameters.filter((parameter: any) => parameter.in === 'path');
      expect(inPath.map(({ name }: any) => `{${name}}`)).toEqual(path.match(/{\w+}/g) ?? []);
    }
  });
});

describe('accounts', () => {
  test('an address that matches an account never links; nor does a subject of another issuer', async () => {
    const app = await start();
    const { id } = (await app.login()).body.user;
    for (const email_verified of [true, false])
      expect(await answer(app.login({ sub: 'z', email: 'ANN@example.test', email_verified }))).toBe(
        '409 account_exists',
      );
    expect(await answer(app.login(ANN, 'other'))).toBe('409 account_exists');
    expect((await app.login({ ...EVE, sub: ANN.sub }, 'other')).body.user.id).not.toBe(id);
    for (const email of [undefined, 'not an address', 'boſs@example.test']) {
      expect(await answer(app.login({ sub: 'y', email }))).toBe('403 forbidden');
      expect(await app.lastReason()).toBe('no_email');
    }
    expect(await answer(app.post('/auth/login', { email: ANN.email, password: PASSWORD }))).toBe(
      '401 invalid_credentials',
    );
  });

  test('the hook decides, and is not asked where sign-up is off', async () => {
    const asked: any[] = [];
    const decisions: any = {
      no: () => false,
      forgot: () => undefined,
      threw: () => Promise.reject(new ForbiddenException()),
      broke: () => Promise.reject(new Error('down')),
      staff: () => ({ roles: ['staff'] }),
    };
    const onNewUser = (profile: any) => (asked.push(profile), decisions[profile.subject]());
    const closed = await start('express', { options: { routes: true } }, { onNewUser });
    expect(await answer(closed.login())).toBe('403 forbidden');
    expect([await closed.lastReason(), asked]).toEqual(['sign_up_off', []]);

    const app = await start('express', {}, { onNewUser });
    const statuses = [];
    for (const sub of ['no', 'forgot', 'threw', 'broke'])
      statuses.push((await app.login({ ...ANN, sub })).status);
    expect(statuses).toEqual([403, 403, 403, 503]);
    expect((await app.login({ ...ANN, sub: 'staff', team: 7 })).body.user.roles).toEqual(['staff']);
    expect(asked.at(-1)).toMatchObject({
      provider: 'test',
      issuer: idps[0].issuer,
      emailVerified: true,
      claims: { team: 7 },
    });
  });

  test("a stranger who signs up with someone's unverified address loses all at their reset", async () => {
    const mails: any[] = [];
    const app = await start('express', {
      options: { accounts: { deliver: (mail) => mails.push(mail) } },
    });
    const stranger = { ...EVE, email: ANN.email, email_verified: false };
    const { body } = await app.login(stranger);
    expect(body.user.emailVerified).toBe(false);
    const waiting = await app.prove(stranger);
    await app.post('/auth/password/forgot', { email: ANN.email });
    const { token } = await until(() => mails.find(({ purpose }) => purpose === 'password-reset'));
    await app.post('/auth/password/reset', { token, password: PASSWORD }).expect(204);
    expect(await answer(app.get('/auth/me', body.access_token))).toBe('401 token_revoked');
    expect(await answer(app.post('/auth/social/login', waiting))).toBe('400 invalid_request');
    expect(await answer(app.login(stranger))).toBe('409 account_exists');
  });

  test('first logins at once make one user, even in a table with no unique address', async () => {
    const table = directory();
    const create = async (user: object) => {
      await new Promise((resolve) => setTimeout(resolve, 20));
      return table.rows[table.rows.push({ ...user, id: table.rows.length + 1 }) - 1];
    };
    const app = await start('express', { options: { users: { ...table, create } } });
    const proofs = [await app.prove(), await app.prove(), await app.prove()];
    const answers = await Promise.all(proofs.map((proof) => app.post('/auth/social/login', proof)));
    expect(answers.map(({ body }) => body.user?.id)).toEqual(['1', '1', '1']);
    expect(table.rows).toMatchObject([{ passwordHash: '', emailVerified: true }]);

    const pending = await app.prove();
    table.rows[0] = { id: 0 };
    expect(await answer(app.post('/auth/social/login', pending))).toBe('401 invalid_credentials');
    expect((await app.login()).body.user.id).toBe('2');
    table.rows[1].disabled = true;
    expect(await answer(app.login())).toBe('401 invalid_credentials');
  });

  test('an unverified address needs a directory that keeps it so', async () => {
    const table = directory();
    const create = ({ email }: any) => table.rows[table.rows.push({ id: email, email }) - 1];
    for (const more of [{}, { update() {} }]) {
      const app = await start('express', { options: { users: { ...table, create, ...more } } });
      expect(await answer(app.login({ ...ANN, email_verified: false }))).toBe('403 forbidden');
      expect(await app.lastReason()).toBe('email_not_tracked');
      expect((await app.sink.events()).map(({ type }) => type)).not.toContain('social.linked');
    }
  });

  test("a sign-up that the address's owner overtakes leaves no link", async () => {
    const table = directory();
    const users = {
      ...table,
      update() {},
      create: (user: object) => table.rows[table.rows.push({ ...user, id: 1 }) - 1],
      findById(id: string) {
        const row = { ...table.findById(id) };
        table.rows[0].emailVerified = true;
        return row;
      },
    };
    const app = await start('express', { options: { users } });
    const stranger = { ...ANN, email_verified: false };
    expect(await answer(app.login(stranger))).toBe('403 forbidden');
    expect(await answer(app.login(stranger))).toBe('409 account_exists');
  });

  test('a link belongs to the session that began it, with a directory that can only find', async () => {
    const { findById, findByLogin } = directory(
      { id: 1, email: ANN.email, passwordHash: 'x' },
      { id: 2, email: EVE.email },
    );
    const app = await start('express', { options: { users: { findById, findByLogin } } });
    const signIn = async (id: number) => (await app.app.get(AccountService).signIn(id)).accessToken;
    const [ann, annElsewhere, eve] = [await signIn(1), await signIn(1), await signIn(2)];
    expect(await answer(app.login())).toBe('403 forbidden');
    expect(await answer(app.post('/auth/social/test/link', {}))).toBe('401 token_missing');

    const finish = (proof: object, token?: string, route = 'links') =>
      answer(app.post(`/auth/social/${route}`, proof, token));
    const proof = await app.proveTo('link', ann, ANN);
    for (const attempt of [
      () => finish(proof, eve),
      () => finish(proof, annElsewhere),
      () => finish(proof, undefined, 'login'),
      () => finish(proof, ann, 'step-up'),
      async () => finish(await app.prove(EVE), ann),
    ])
      expect([await attempt(), await app.lastReason()]).toEqual([
        '400 invalid_request',
        'wrong_purpose',
      ]);
    expect(await finish(proof, ann)).toBe('201');
    expect(await answer(app.link(ann, ANN))).toBe('201');
    expect(await answer(app.link(eve, ANN))).toBe('409 account_exists');
    expect((await app.login()).body.user.id).toBe('1');

    const { url } = (await app.post('/auth/social/test/link', {}, ann)).body;
    await idps[0].prove(url, EVE);
    await expect(idps[0].prove(url, EVE)).rejects.toThrow('invalid_request');

    const [{ id }, ...others] = (await app.get('/auth/social/links', ann)).body;
    expect(others).toEqual([]);
    const unlink = (token: string) => answer(app.send('delete', `/auth/social/links/${id}`, token));
    expect([await unlink(eve), await unlink(ann)]).toEqual(['404 not_found', '204']);
  });

  test('the link of a provider that the app has dropped is no way in, and can be removed', async () => {
    const options = { store: new MemoryStore() };
    const before = await start('express', { options });
    await before.link((await before.login()).body.access_token, EVE, 'other');
    const app = await start('express', { options }, { providers: [providerFor(idps[0])] });
    const token = (await app.login()).body.access_token;
    const links = (await app.get('/auth/social/links', token)).body;
    const unlink = (name: string) => {
      const { id } = links.find(({ provider }: any) => provider === name);
      return answer(app.send('delete', `/auth/social/links/${id}`, token));
    };
    expect([await unlink('test'), await unlink('other')]).toEqual(['400 invalid_request', '204']);
  });
});
