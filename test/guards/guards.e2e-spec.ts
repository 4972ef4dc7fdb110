import { describe, expect, jest, test } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  type HttpException,
  ImATeapotException,
  Injectable,
  Module,
  Post,
  Req,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { APP_FILTER, APP_GUARD, ExternalContextCreator, Reflector } from '@nestjs/core';
import { AuthGuard } from '@nestjs/passport';
import {
  AuthModule,
  CurrentUser,
  JwtAuthGuard,
  OptionalAuth,
  Public,
  Roles,
  RolesGuard,
  TokenService,
} from 'nest-gatehouse';
import passport from 'passport';
import { ExtractJwt } from 'passport-jwt';
import { ADAPTERS, answer, configModule, startApp, startModule } from '../support/app.js';
import { captureLogs, OTHER_SECRET, SECRET, sign } from '../support/tools.js';

@Controller()
class Routes {
  @Get('plain') plain(@CurrentUser() user: unknown, @Req() request: any) {
    return { user, same: user === request.user };
  }
  @Get('stock') @UseGuards(AuthGuard('jwt')) stock(@Req() request: any) {
    return request.user;
  }
  @Get('ours') @UseGuards(JwtAuthGuard) ours() {}
  @Get('public') @Public() open(@CurrentUser('id') id?: string) {
    return { id };
  }
  @Get('optional') @OptionalAuth() optional(@CurrentUser('id') id?: string) {
    return { id };
  }
  @Get('public-stock') @Public() @UseGuards(AuthGuard('jwt')) publicStock() {}
  @Get('optional-stock') @OptionalAuth() @UseGuards(AuthGuard('jwt')) optionalStock() {}
  @Get('before') @Roles('admin') @UseGuards(RolesGuard, AuthGuard('jwt')) before() {}
  @Get('after') @Roles('admin') @UseGuards(AuthGuard('jwt'), RolesGuard) after() {}
  @Get('without') @Roles('admin') @UseGuards(RolesGuard) without() {}
  @Get('alone') @Roles('admin') alone() {}
}
const controllers = [Routes];

describe.each(ADAPTERS)('on %s', (adapter) => {
  test.each(['/plain', '/stock'])(
    '%s answers each kind of token with its code and challenge',
    async (path) => {
      const { get, http, token, tokens, clock } = await startApp(adapter, { controllers });
      const [good, revoked] = [await token(), await token()];
      await tokens.revokeToken(revoked);
      const missing = await get(`${path}?access_token=${good}`);
      expect([missing.headers['www-authenticate'], missing.body]).toEqual([
        'Bearer realm="api"',
        {
          statusCode: 401,
          error: 'Unauthorized',
          message: 'An access token is required.',
          errorCode: 'token_missing',
        },
      ]);
      const invalid = await get(path, await sign({}, { key: OTHER_SECRET }));
      expect([invalid.headers['www-authenticate'], invalid.body.message]).toEqual([
        'Bearer error="invalid_token", error_description="token_invalid"',
        'The access token is not valid.',
      ]);
      const cases = [
        [`bearer  ${good}`, '200'],
        [`Basic ${good}`, '401 token_missing'],
        ['Bearer', '401 token_missing'],
        [`Bearer ${good} x`, '401 token_invalid'],
        [`Bearer ${'x'.repeat(9000)}`, '401 token_invalid'],
        [`Bearer ${revoked}`, '401 token_revoked'],
      ];
      for (const [header, expected] of cases)
        expect(await answer(http.get(path).set('Authorization', header))).toBe(expected);
      clock.advance('16m');
      expect(await answer(get(path, good))).toBe('401 token_expired');
    },
  );

  test('denies by default; public ignores a bad token, optional does not', async () => {
    const { get, token } = await startApp(adapter, { controllers });
    const [good, expired] = [await token({ roles: ['a'] }), await sign({ exp: 1 })];
    expect((await get('/plain', good)).body).toMatchObject({
      user: { id: 'ann', roles: ['a'] },
      same: true,
    });
    expect([
      (await get('/public', expired)).body,
      (await get('/optional')).body,
      (await get('/optional', good)).body,
    ]).toEqual([{}, {}, { id: 'ann' }]);
    expect(await answer(get('/optional', expired))).toBe('401 token_expired');
    for (const path of ['/public-stock', '/optional-stock'])
      expect([await answer(get(path)), await answer(get(path, good))]).toEqual([
        '401 token_missing',
        '200',
      ]);
  });

  test.each([true, false])(
    'with defaultDeny %s, roles hold in every order of guards, verified and audited once',
    async (defaultDeny) => {
      const validate = jest.fn(() => true);
      const { get, token, sink } = await startApp(adapter, {
        controllers,
        options: { defaultDeny, validate, routes: true },
      });
      const [member, admin] = [
        await token({ roles: ['member'] }),
        await token({ roles: ['member', 'admin'] }),
      ];
      for (const path of ['/before', '/after', '/without', '/alone']) {
        await sink.clear();
        validate.mockClear();
        expect([
          await answer(get(path)),
          await answer(get(path, member)),
          await answer(get(path, admin)),
        ]).toEqual(['401 token_missing', '403 forbidden', '200']);
        expect(await sink.events()).toMatchObject([
          { type: 'authentication.failed', path },
          {
            type: 'authorization.denied',
            subject: 'ann',
            reason: 'role_missing',
            tokenDigest: expect.any(String),
          },
        ]);
        expect(validate).toHaveBeenCalledTimes(2);
      }
      expect(await answer(get('/plain'))).toBe(defaultDeny ? '401 token_missing' : '200');
      for (const path of ['/ours', '/stock', '/auth/me', '/auth/sessions'])
        expect([await answer(get(path)), await answer(get(path, member))]).toEqual([
          '401 token_missing',
          '200',
        ]);
    },
  );

  test('two apps in one process take only their own tokens, also after the other closes', async () => {
    const one = await startApp(adapter, { controllers });
    const two = await startApp(adapter, { controllers, settings: { JWT_SECRET: OTHER_SECRET } });
    const tokens = [await one.token(), await two.token()];
    const answers = (app: typeof one) =>
      Promise.all(tokens.map((token) => answer(app.get('/public-stock', token))));
    expect([await answers(one), await answers(two)]).toEqual([
      ['200', '401 token_invalid'],
      ['401 token_invalid', '200'],
    ]);
    await two.close();
    expect(await answers(one)).toEqual(['200', '401 token_invalid']);
  });

  test.each<[string, any, (request: any, token: string) => any]>([
    [
      'a query extractor',
      ExtractJwt.fromUrlQueryParameter('t'),
      (request, t) => request.query({ t }),
    ],
    [
      'chained extractors',
      ExtractJwt.fromExtractors([
        ExtractJwt.fromHeader('x-token'),
        ExtractJwt.fromAuthHeaderWithScheme('JWT'),
      ]),
      (request, t) => request.set('Authorization', `JWT ${t}`),
    ],
    [
      'an async function',
      async (request: any) => request.headers['x-token'],
      (request, t) => request.set('x-token', t),
    ],
  ])('%s replaces the bearer header', async (_, extractor, attach) => {
    const { get, token } = await startApp(adapter, { controllers, options: { extractor } });
    const good = await token();
    for (const path of ['/plain', '/stock', '/public-stock']) {
      expect([
        await answer(attach(get(path), good)),
        await answer(attach(get(path), 'bad')),
        await answer(get(path, good)),
      ]).toEqual(['200', '401 token_invalid', '401 token_missing']);
    }
  });

  test('an extractor that throws, rejects or finds a list never gives a 500 or a pass', async () => {
    const extractor = ({ query }: any) =>
      query.sync ? JSON.parse('{') : query.async ? Promise.reject(new Error('down')) : query.t;
    const { get } = await startApp(adapter, { controllers, options: { extractor } });
    expect(
      await Promise.all(
        ['sync=1', 'async=1', 't=a&t=b'].map((query) => answer(get(`/optional?${query}`))),
      ),
    ).toEqual(['401 token_invalid', '503 auth_unavailable', '401 token_invalid']);
  });

  test('the validate hook can enrich, refuse, answer for itself or be down', async () => {
    const verdicts: any = {
      promoted: (user: any) => ({ ...user, roles: ['admin'] }),
      gone: () => undefined,
      banned: () => false,
      shapeless: (user: any) => ({ id: user.id }),
      down: () => Promise.reject(new Error('database down')),
      teapot: () => Promise.reject(new ImATeapotException()),
    };
    const { get, token, sink } = await startApp(adapter, {
      controllers,
      options: { validate: async (user) => verdicts[user.id](user) },
    });
    const answers = [];
    for (const id of Object.keys(verdicts))
      answers.push(await answer(get('/after', await token({ id }))));
    expect(answers).toEqual([
      '200',
      '401 token_revoked',
      '401 token_revoked',
      '500',
      '503 auth_unavailable',
      '418',
    ]);
    expect(
      (await sink.events('authentication.failed')).map(({ reason, subject }) => subject ?? reason),
    ).toEqual(['gone', 'banned', 'app_callback_failed', 'teapot']);
  });

  test('a recipe app keeps its tokens, its request.user, its guards and its error envelope', async () => {
    @Injectable()
    class OwnGuard {
      canActivate = (context: any) => context.switchToHttp().getRequest().user.rol === 'Admin';
    }
    @Catch()
    class Envelope {
      catch(error: HttpException, host: any) {
        host
          .switchToHttp()
          .getResponse()
          .status(error.getStatus())
          .send({ wrapped: error.getStatus() });
      }
    }
    const { get } = await startApp(adapter, {
      controllers,
      providers: [
        { provide: APP_GUARD, useClass: OwnGuard },
        { provide: APP_FILTER, useClass: Envelope },
      ],
      options: {
        claims: { roles: 'rol' },
        roles: { Admin: { inherits: ['admin'] }, admin: {} },
        toUser: ({ id, roles }) => ({ userId: Number(id), rol: roles[0] }),
      },
    });
    const old = await sign({ sub: 1, rol: 'Admin' });
    expect([(await get('/stock', old)).body, await answer(get('/after', old))]).toEqual([
      { userId: 1, rol: 'Admin' },
      '200',
    ]);
    const refused = await get('/stock');
    expect([refused.body, refused.headers['www-authenticate']]).toEqual([
      { wrapped: 401 },
      'Bearer realm="api"',
    ]);
  });

  test('starts bare or configured, before or after ConfigModule, as one instance', async () => {
    @Module({
      imports: [AuthModule],
      providers: [
        { provide: 'seen', inject: [TokenService], useFactory: (tokens) => ({ tokens }) },
      ],
    })
    class Feature {}
    const slowConfig = () =>
      ConfigModule.forRoot({
        ignoreEnvFile: true,
        isGlobal: true,
        load: [
          async () => new Promise<any>((done) => setTimeout(done, 20, { JWT_SECRET: SECRET })),
        ],
      });
    const asyncRoot = () =>
      AuthModule.forRootAsync({
        routes: { prefix: 'id' },
        useFactory: async () => ({ defaultDeny: false }),
      });
    for (const imports of [
      [AuthModule, configModule(), Feature],
      [Feature, asyncRoot(), slowConfig()],
      [
        configModule(),
        AuthModule.forRoot({ routes: { prefix: 'id' }, defaultDeny: false }),
        Feature,
      ],
    ]) {
      const { app, get, tokens } = await startModule(adapter, { imports, controllers });
      const bare = imports[0] === AuthModule;
      expect(app.get('seen').tokens).toBe(tokens);
      expect([
        await answer(get('/stock', await sign())),
        await answer(get('/plain')),
        await answer(get('/id/me')),
      ]).toEqual(['200', bare ? '401 token_missing' : '200', bare ? '404' : '401 token_missing']);
    }
  });
});

test('start-up fails without a secret, with two roots, or with routes in the wrong place', async () => {
  const start = (...imports: any[]) => startModule('express', { imports });
  await expect(start(configModule({ JWT_SECRET: '' }), AuthModule)).rejects.toThrow(
    /cannot start:\n {2}- JWT_SECRET/,
  );
  await expect(
    start(configModule(), AuthModule.forRoot(), AuthModule.forRoot({ defaultDeny: false })),
  ).rejects.toThrow('more than once');
  await expect(
    start(configModule(), AuthModule.forRootAsync({ useFactory: () => ({ routes: true }) as any })),
  ).rejects.toThrow('beside useFactory');
});

test('a queue consumer is denied with a clear message unless it is exempted', async () => {
  @Injectable()
  class Consumer {
    guarded() {
      return 'ran';
    }
    @Public() exempt() {
      return 'ran';
    }
  }
  const { app, sink } = await startApp('express', { providers: [Consumer] });
  const consumer: any = app.get(Consumer);
  const run = (name: string) =>
    app
      .get(ExternalContextCreator)
      .create(
        consumer,
        consumer[name],
        name,
        undefined,
        undefined,
        undefined,
        undefined,
        undefined,
        'rmq',
      )({ headers: {} });
  await expect(run('guarded')).rejects.toThrow(/Consumer.guarded runs in a "rmq" context.*@Public/);
  expect([await run('exempt'), await sink.events()]).toMatchObject([
    'ran',
    [{ type: 'authorization.denied', reason: 'unsupported_context' }],
  ]);
});

test("passport.authenticate('jwt') works as middleware while there is one app to ask", async () => {
  const before = (app: any) =>
    app.use(
      '/outside',
      passport.authenticate('jwt', { session: false }),
      (request: any, response: any) => response.json(request.user),
    );
  const { get, token } = await startApp('express', { before });
  expect([(await get('/outside', await token())).body.id, await answer(get('/outside'))]).toEqual([
    'ann',
    '401 token_missing',
  ]);
  const other = await startApp('express');
  expect([
    await answer(get('/outside', await token())),
    await other.close().then(async () => answer(get('/outside', await token()))),
  ]).toEqual(['500', '200']);
});

test("a guard on a method outranks the class's @Public()", async () => {
  @Controller()
  @Public()
  class Mostly {
    @Get('open') open() {}
    @Get('closed') @UseGuards(RolesGuard) closed() {}
  }
  const { get } = await startApp('express', { controllers: [Mostly] });
  expect([await answer(get('/open')), await answer(get('/closed'))]).toEqual([
    '200',
    '401 token_missing',
  ]);
});

test("RolesGuard beside the app's old @Roles decorator stops start-up", async () => {
  @Controller()
  @UseGuards(RolesGuard)
  class HalfMoved {
    @Get() @SetMetadata('roles', ['admin']) list() {}
  }
  await expect(startApp('express', { controllers: [HalfMoved] })).rejects.toThrow(
    'HalfMoved.list: RolesGuard cannot read',
  );
});

describe('a recipe app with its own login and global guard', () => {
  @Injectable()
  class RecipeGuard extends AuthGuard('jwt') {
    constructor(private readonly reflector: Reflector) {
      super();
    }
    canActivate(context: any) {
      const targets = [context.getHandler(), context.getClass()];
      return this.reflector.getAllAndOverride('isPublic', targets) || super.canActivate(context);
    }
  }
  @Controller('auth')
  class OwnLogin {
    constructor(private readonly tokens: TokenService) {}
    @Post('login') @Public() login() {
      return this.tokens.issue({ id: 1 });
    }
  }
  const start = (routes: any) =>
    startApp('express', {
      controllers: [OwnLogin, Routes],
      providers: [{ provide: APP_GUARD, useClass: RecipeGuard }],
      options: { routes, defaultDeny: false },
    });

  test('keeps both, and gains refresh and logout', async () => {
    const logs = captureLogs();
    const { get, post } = await start({ login: false });
    const { refreshToken } = (await post('/auth/login').expect(201)).body;
    const { body } = await post('/auth/refresh', { refresh_token: refreshToken }).expect(200);
    expect([
      await answer(get('/plain')),
      await answer(get('/plain', body.access_token)),
      await answer(post('/auth/password/change', {}, body.access_token)),
      await answer(post('/auth/logout', {}, body.access_token)),
      logs.filter((line) => line.includes('both serve')),
    ]).toEqual(['401 token_missing', '200', '404', '204', []]);
  });

  test('is warned when the module mounts a second login', async () => {
    const logs = captureLogs();
    await start(true);
    expect(logs.filter((line) => line.includes('both serve'))).toEqual([
      expect.stringContaining('OwnLogin.login and this module both serve POST /auth/login'),
    ]);
  });
});

test.each<[string, (principal: any) => unknown]>([
  ['text', () => 'ann'],
  ['a numeric id', (principal) => ({ ...principal, id: 1 })],
  ['roles as text', (principal) => ({ ...principal, roles: 'admin' })],
  ['a list', (principal) => Object.assign([], principal)],
])('a validate hook that returns %s lets nobody in', async (_, validate: any) => {
  const { get, token } = await startApp('express', { controllers, options: { validate } });
  expect(await answer(get('/plain', await token()))).toBe('500');
});
