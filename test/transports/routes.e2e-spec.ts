import { describe, expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  Injectable,
  Module,
  Post,
  UseInterceptors,
  VersioningType,
} from '@nestjs/common';
import { hashSync } from 'bcryptjs';
import fc from 'fast-check';
import { Audited, AuditInterceptor, Public, TokenService } from 'nest-gatehouse';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { PASSWORD, sign, times, until } from '../support/tools.js';

const ann = { email: 'ann@example.com', password: PASSWORD };
const routes = { register: true };

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('register, log in, refresh, list, log out', async () => {
    const { post, get, send, sink } = await startApp(adapter, { options: { routes } });
    const signUp = await post('/auth/register', {
      ...ann,
      roles: ['admin'],
      emailVerified: true,
      id: 'root',
    });
    expect([signUp.status, signUp.headers['cache-control']]).toEqual([201, 'no-store']);
    expect(signUp.body).toEqual({
      access_token: expect.any(String),
      token_type: 'Bearer',
      expires_in: 900,
      refresh_token: expect.any(String),
      user: {
        id: expect.not.stringMatching('root'),
        email: ann.email,
        roles: [],
        emailVerified: false,
      },
    });
    expect(await answer(post('/auth/register', ann))).toBe('409 account_exists');

    const login = (
      await post('/auth/login', { username: ' Ann@Example.com', password: PASSWORD })
        .set('X-Request-Id', 'req-1')
        .expect(200)
    ).body;
    const next = (
      await post('/auth/refresh', { refresh_token: login.refresh_token })
        .set('User-Agent', 'Mozilla/5.0 (X11; Linux) Firefox/130.0')
        .expect(200)
    ).body;
    const me = (await get('/auth/me', next.access_token)).body;
    expect(me).toMatchObject({ id: login.user.id, roles: [] });
    const sessions = (await get('/auth/sessions', next.access_token)).body;
    expect(sessions.filter((session: any) => session.current)).toMatchObject([
      {
        id: me.sessionId,
        device: 'Firefox on Linux',
        ip: '127.0.0.1',
        refreshedAt: expect.any(String),
      },
    ]);

    await send(
      'delete',
      `/auth/sessions/${sessions.find((session: any) => !session.current).id}`,
      next.access_token,
    ).expect(204);
    expect(await answer(get('/auth/me', signUp.body.access_token))).toBe('401 token_revoked');
    await post('/auth/logout', undefined, next.access_token).expect(204);
    expect([
      await answer(get('/auth/me', login.access_token)),
      await answer(post('/auth/refresh', { refresh_token: login.refresh_token })),
    ]).toEqual(['401 token_revoked', '401 refresh_invalid']);

    const events = await sink.events();
    expect(events.filter(({ requestId }) => requestId === 'req-1')).toMatchObject([
      { type: 'login.succeeded', subject: me.id, ip: '127.0.0.1' },
      { type: 'request.handled', status: 200 },
    ]);
    expect(events.filter(({ requestId, ip }) => !requestId || !ip)).toEqual([]);
    for (const secret of [
      PASSWORD,
      next.access_token.split('.')[2],
      next.refresh_token.slice(4, 26),
    ])
      expect(JSON.stringify(events)).not.toContain(secret);
  });

  test("logout takes either token, or a recipe's; logout-all takes all; nobody ends another's session", async () => {
    const { post, get, send, tokens, clock } = await startApp(adapter, {
      options: { routes: true },
    });
    const [one, two, three, bob] = await times(4, (index) =>
      tokens.issue({ id: index < 3 ? 'ann' : 'bob' }),
    );
    const [old, older] = [
      await sign({ n: 1 }, { now: clock.now() }),
      await sign({ n: 2 }, { now: clock.now() }),
    ];
    const states = () =>
      Promise.all(
        [one.accessToken, two.accessToken, three.accessToken, old, older, bob.accessToken].map(
          async (token) => (await get('/auth/me', token)).status,
        ),
      );
    expect(await answer(send('delete', `/auth/sessions/${one.sessionId}`, bob.accessToken))).toBe(
      '404 not_found',
    );
    expect([
      await answer(post('/auth/logout')),
      await answer(post('/auth/logout', { refresh_token: 'junk' })),
      await answer(post('/auth/logout-all')),
      await answer(post('/auth/register', ann)),
    ]).toEqual(['401 token_missing', '401 refresh_invalid', '401 token_missing', '404']);
    await post('/auth/logout', { refresh_token: one.refreshToken }).expect(204);
    await post('/auth/logout', { refresh_token: two.refreshToken }, await sign({ exp: 1 })).expect(
      204,
    );
    await post('/auth/logout', undefined, old).expect(204);
    expect(await states()).toEqual([401, 401, 200, 401, 200, 200]);
    await post('/auth/logout-all', undefined, three.accessToken).expect(204);
    expect(await states()).toEqual([401, 401, 401, 401, 401, 200]);
  });

  test('any body gives 400 or 401', async () => {
    const unlimited = Object.fromEntries(
      ['login', 'loginPerAccount', 'loginPerAddress', 'redeemPerAddress'].map((name) => [
        name,
        { limit: Infinity },
      ]),
    );
    const { http, post, token } = await startApp(adapter, {
      options: { routes, throttle: unlimited },
    });
    const paths = [
      'register',
      'login',
      'refresh',
      'password/reset',
      'email/verify',
      'password/change',
    ].map((path) => `/auth/${path}`);
    const bearer = await token();
    for (const path of paths) {
      for (const raw of ['{', 'null', '[]', '"text"', ''])
        expect([400, 401]).toContain(
          (await post(path, undefined, bearer).type('json').send(raw)).status,
        );
      expect([400, 401]).toContain(
        (await http.post(path).set('Authorization', `Bearer ${bearer}`)).status,
      );
    }
    const body = fc.dictionary(
      fc.constantFrom(
        'email',
        'username',
        'password',
        'refresh_token',
        'token',
        'current_password',
        'new_password',
      ),
      fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.string({ unit: 'binary' })),
      { noNullPrototype: true },
    );
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...paths), body, async (path, sent) =>
        [400, 401].includes((await post(path, sent, bearer)).status),
      ),
      { numRuns: 120 },
    );
  });

  test.each([
    [false, '127.0.0.1', '429 rate_limited'],
    [true, '203.0.113.9', '200'],
  ])(
    "with trustProxy %s, the address is the framework's",
    async (trustProxy, ip, fromElsewhere) => {
      const { post, sink } = await startApp(adapter, { options: { routes }, trustProxy });
      await post('/auth/register', ann);
      const login = (password: string, address: string) =>
        post('/auth/login', { ...ann, password }).set('X-Forwarded-For', address);
      await times(5, () =>
        login('wrong', '::ffff:203.0.113.9')
          .expect(401)
          .expect('WWW-Authenticate', 'Bearer realm="api"'),
      );
      await login(PASSWORD, '203.0.113.9').expect(429).expect('Retry-After', '900');
      expect([
        await answer(login(PASSWORD, '198.51.100.1')),
        (await sink.events('authentication.failed'))[0].ip,
      ]).toEqual([fromElsewhere, ip]);
    },
  );

  test('verify the address, forget and change the password, under a prefix and a version', async () => {
    const messages: any[] = [];
    const before = (app: any) =>
      app
        .setGlobalPrefix('api')
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
    const app = await startApp(adapter, {
      before,
      options: {
        routes,
        accounts: { requireVerifiedEmail: true, deliver: (message) => messages.push(message) },
      },
    });
    const post = (path: string, body: object, token?: string) =>
      app.post(`/api/v1/auth/${path}`, body, token);
    const mailed = async () => (await until(() => messages.shift())).token;
    expect(Object.keys((await post('register', ann).expect(201)).body)).toEqual(['user']);
    await mailed();
    expect(await answer(post('login', ann))).toBe('403 forbidden');
    await post('email/resend', ann).expect(202);
    await post('email/verify', { token: await mailed() }).expect(204);
    const { access_token } = (await post('login', ann).expect(200)).body;
    await post(
      'password/change',
      { current_password: PASSWORD, new_password: `${PASSWORD}!` },
      access_token,
    ).expect(204);
    for (const email of ['nobody@example.com', ann.email])
      await post('password/forgot', { email }).expect(202, '');
    await post('password/reset', { token: await mailed(), password: `${PASSWORD}?` }).expect(204);
    expect([
      await answer(app.get('/api/v1/auth/me', access_token)),
      await answer(post('login', { ...ann, password: `${PASSWORD}?` })),
    ]).toEqual(['401 token_revoked', '200']);
    for (const path of ['/.well-known/jwks.json', '/api/.well-known/jwks.json'])
      await app.get(path).expect(200, { keys: [] }).expect('Cache-Control', 'public, max-age=300');
  });

  test.each([true, false])(
    "the app's own directory class serves logins (provided by a module: %s)",
    async (provided) => {
      @Injectable()
      class Users {
        constructor(readonly tokens: TokenService) {}
        user = {
          id: 1,
          username: 'john',
          roles: ['admin'],
          passwordHash: hashSync('changeme', 4),
          ssn: 'private',
        };
        findByLogin = async (login: string) => (login === 'john' ? this.user : null);
        findById = async () => this.user;
      }
      @Module({ providers: provided ? [Users] : [] })
      class UsersModule {}
      const { post, get } = await startApp(adapter, {
        imports: [UsersModule],
        options: { routes: true, users: Users },
      });
      const { body } = await post('/auth/login', { username: 'john', password: 'changeme' }).expect(
        200,
      );
      expect([body.user, (await get('/auth/me', body.access_token)).body.roles]).toEqual([
        { id: '1', roles: ['admin'] },
        ['admin'],
      ]);
      expect(await answer(post('/auth/password/forgot', ann))).toBe('404 not_found');
    },
  );

  test('a store outage is 503 on writes and leaves verification alone', async () => {
    const { store, faults } = faultyStore();
    const { post, get, tokens } = await startApp(adapter, { options: { routes, store } });
    const { accessToken, refreshToken } = await tokens.issue({ id: 'ann' });
    faults.down = true;
    for (const path of ['login', 'register', 'refresh', 'logout', 'logout-all'])
      await post(`/auth/${path}`, { ...ann, refresh_token: refreshToken }, accessToken)
        .expect(503)
        .expect('Retry-After', '1');
    expect(await answer(get('/auth/me', accessToken))).toBe('200');
  });

  @Controller()
  class Things {
    constructor(private readonly tokens: TokenService) {}
    @Get('read') read() {}
    @Post('write') write() {}
    @Get('marked/:id') @Audited('thing.export') marked() {}
    @Post('stacked') @Audited() @UseInterceptors(AuditInterceptor) stacked() {
      throw new RangeError('quotes the body');
    }
    @Get('explicit') @UseInterceptors(AuditInterceptor) explicit() {}
    @Get('own-refresh') @Public() refresh() {
      return this.tokens.refresh('junk');
    }
  }

  test.each([
    [undefined, ['write']],
    ['marked', []],
    ['all', ['read', 'write']],
  ] as const)('audit.requests %s', async (requests, unmarked) => {
    const broken = { write: () => Promise.reject(new Error('sink down')) };
    const events: any[] = [];
    const sinks = [broken, { write: (batch: any[]) => events.push(...batch) }];
    const { get, post, token, close } = await startApp(adapter, {
      controllers: [Things],
      options: { audit: { requests, sinks } },
    });
    const bearer = await token();
    await get('/read', bearer).expect(200);
    await post('/write', {}, bearer).expect(201);
    await get('/marked/eyJhbGci.eyJzdWIi.sig?secret=1', bearer)
      .set('X-Request-Id', '<b>')
      .expect(200);
    await post('/stacked', {}, bearer).expect(500);
    await get('/explicit', bearer).expect(200);
    await close();
    expect(events.filter(({ type }) => type === 'request.handled')).toMatchObject([
      ...unmarked.map((name) => ({
        handler: `Things.${name}`,
        outcome: 'success',
        subject: 'ann',
      })),
      {
        action: 'thing.export',
        path: '/marked/[token]',
        status: 200,
        requestId: expect.stringMatching(/^[\w-]{36}$/),
      },
      { handler: 'Things.stacked', outcome: 'failure', status: 500, reason: 'RangeError' },
      { handler: 'Things.explicit' },
    ]);
  });

  test("an AuthError from the app's own handler gets its challenge", async () => {
    const { get } = await startApp(adapter, { controllers: [Things] });
    await get('/own-refresh')
      .expect(401)
      .expect('WWW-Authenticate', /refresh_invalid/);
  });
});
