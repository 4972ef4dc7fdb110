import { cpSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  ClassSerializerInterceptor,
  Controller,
  forwardRef,
  Get,
  ImATeapotException,
  Inject,
  Injectable,
  Module,
  Req,
  Scope,
  SetMetadata,
  UseGuards,
  VersioningType,
} from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import {
  APP_GUARD,
  APP_INTERCEPTOR,
  LazyModuleLoader,
  NestFactory,
  Reflector,
  REQUEST,
} from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import cors from 'cors';
import {
  Audited,
  Authenticated,
  AuthModule,
  Public,
  RequestAuthenticator,
  Roles,
  RolesGuard,
  TokenService,
} from 'nest-gatehouse';
import passport from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { map, of } from 'rxjs';
import supertest from 'supertest';
import { ADAPTERS, answer, configModule, startApp, startModule } from '../support/app.js';
import { requireBesideNest } from '../support/commonjs.js';
import { decorate, WRAPPERS } from '../support/decorators.js';
import { startProgram } from '../support/processes.js';
import { captureLogs, later, SECRET, sign, tempDir } from '../support/tools.js';

const { ThrottlerGuard, ThrottlerModule } = requireBesideNest('@nestjs/throttler');

@Controller()
class Routes {
  @Get('plain') plain(@Req() request: any) {
    return { user: request.user };
  }
  @Get('admin') @Roles('admin') admin() {}
}
const controllers = [Routes];
const strategyOptions = {
  jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
  secretOrKey: SECRET,
};

describe('what the factory injects', () => {
  const start = (providers: any[]) => {
    @Module({ providers, exports: providers })
    class Feature {}
    const auth = AuthModule.forRootAsync({
      imports: [Feature],
      inject: [providers[0]],
      useFactory: () => ({}),
    });
    return startModule('express', { imports: [configModule(), auth], controllers });
  };

  test('is named when it is request-scoped, however indirectly', async () => {
    @Injectable()
    class Tenant {
      @Inject(REQUEST) request: unknown;
    }
    @Injectable()
    class Users {
      constructor(readonly tenant: Tenant) {}
    }
    await expect(start([Users, Tenant])).rejects.toThrow(
      /request-scoped \(Users -> Tenant -> REQUEST\).*moduleRef.resolve/,
    );
  });

  test('stops start-up when only an enhancer makes it request-scoped', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Scoped {
      canActivate = () => true;
    }
    @Injectable()
    @UseGuards(Scoped)
    class Users {}
    await expect(start([Users])).rejects.toThrow('Nest never made AuthModule');
  });

  function needing(token: any) {
    @Injectable()
    class Users {
      constructor(@Inject(token) readonly tokens: unknown) {}
    }
    return Users;
  }

  test('is named when it needs the module itself', async () => {
    await expect(start([needing(TokenService)])).rejects.toThrow(
      /\(Users -> TokenService\).*"users: UsersService"/,
    );
  });

  test('may need it through forwardRef', async () => {
    const { get, token } = await start([needing(forwardRef(() => TokenService))]);
    expect([await answer(get('/plain')), await answer(get('/plain', await token()))]).toEqual([
      '401 token_missing',
      '200',
    ]);
  });

  test('an option beside the factory is not ignored', () => {
    expect(() =>
      AuthModule.forRootAsync({ useFactory: () => ({}), validate: () => false } as any),
    ).toThrow('"validate" stands beside useFactory');
  });
});

test('loading the module lazily into an app with routes fails', async () => {
  @Module({ imports: [configModule()], controllers })
  class App {}
  const app = await NestFactory.create(App, { abortOnError: false });
  later(() => app.close());
  await app.init();
  await expect(app.get(LazyModuleLoader).load(() => AuthModule)).rejects.toThrow('loaded lazily');
});

describe('a rule that was declared', () => {
  async function answers(controller: any, path = '/it') {
    const { get, token } = await startApp('express', {
      controllers: [controller],
      options: { defaultDeny: false },
    });
    return [
      await answer(get(path)),
      await answer(get(path, await token())),
      await answer(get(path, await token({ roles: ['admin'] }))),
    ];
  }
  const ADMIN_ONLY = ['401 token_missing', '403 forbidden', '200'];

  test.each(Object.keys(WRAPPERS))('survives a %s wrapper, as does @Audited', async (kind) => {
    @Controller()
    class Wrapped {
      it() {}
    }
    decorate(Wrapped, 'it', [Get('it'), WRAPPERS[kind], Roles('admin'), Audited('read')]);
    expect(await answers(Wrapped)).toEqual(ADMIN_ONLY);
    const { get, token, sink } = await startApp('express', { controllers: [Wrapped] });
    await get('/it', await token({ roles: ['admin'] }));
    expect(await sink.events('request.handled')).toMatchObject([{ action: 'read' }]);
  });

  test('survives a mixin that copies a wrapped method out of a class with a rule', async () => {
    @Roles('admin')
    class Mixin {
      it() {}
    }
    decorate(Mixin, 'it', [Get('it'), WRAPPERS.assigning]);
    @Controller()
    class Host {}
    (Host.prototype as any).it = Mixin.prototype.it;
    expect(await answers(Host)).toEqual(ADMIN_ONLY);
  });

  test('survives an override, until that says otherwise', async () => {
    class Base {
      @Roles('admin') it() {}
      @Roles('admin') any() {}
      @Public() open() {}
    }
    @Controller()
    class Derived extends Base {
      @Get('it') override it() {}
      @Get('any') @Authenticated() override any() {}
      @Get('open') override open() {}
    }
    expect(await answers(Derived)).toEqual(ADMIN_ONLY);
    expect(await answers(Derived, '/any')).toEqual(['401 token_missing', '200', '200']);
    const { get } = await startApp('express', { controllers: [Derived] });
    expect(await answer(get('/open'))).toBe('401 token_missing');
  });

  test('refuses a handler that each request makes anew, which nothing can name', async () => {
    @Controller({ scope: Scope.REQUEST })
    class Anonymous {
      constructor() {
        const { it } = this;
        Object.assign(this, Object.fromEntries([['it', () => it()]]));
      }
      @Get('it') @Roles('admin') it() {}
    }
    const { get, token } = await startApp('express', {
      controllers: [Anonymous],
      options: { defaultDeny: false },
    });
    for (const sent of [undefined, await token()])
      expect((await get('/it', sent)).status).toBeGreaterThan(400);
  });

  test('stops start-up where Nest runs no guard', async () => {
    @Injectable()
    class Service {
      @Roles('admin') purge() {}
    }
    @Injectable()
    @Roles('admin')
    class Whole {}
    await expect(startApp('express', { providers: [Service, Whole] })).rejects.toThrow(
      /Service.purge has a rule but is not a route[^]*Whole has a rule/,
    );
    expect(() => (Roles('admin') as any)(Service.prototype, 'salary')).toThrow('is a property');
  });

  test('takes a numeric enum', async () => {
    enum Role {
      Admin,
      Member,
    }
    @Controller()
    class Numbered {
      @Get('it') @Roles(Role.Admin) it() {}
    }
    const { get } = await startApp('express', { controllers: [Numbered] });
    expect([
      await answer(get('/it', await sign({ roles: [Role.Member] }))),
      await answer(get('/it', await sign({ role: Role.Admin }))),
    ]).toEqual(['403 forbidden', '200']);
  });
});

describe("our RolesGuard beside the app's own decorator", () => {
  function start(own: any, where: string, guards: any[] = []) {
    @Controller()
    class HalfMoved {
      list() {}
      other() {}
    }
    decorate(HalfMoved, 'other', [Get('other'), Roles('admin')]);
    decorate(HalfMoved, 'list', [
      Get(),
      own,
      ...(where === 'method' ? [UseGuards(RolesGuard)] : []),
    ]);
    UseGuards(...guards, ...(where === 'class' ? [RolesGuard] : []))(HalfMoved);
    const providers = where === 'global' ? [{ provide: APP_GUARD, useClass: RolesGuard }] : [];
    return startApp('express', { controllers: [HalfMoved], providers });
  }

  describe.each(['method', 'class', 'global'])('bound to the %s', (where) => {
    test.each<[string, any]>([
      ['createDecorator', Reflector.createDecorator<string[]>()(['admin'])],
      ['createDecorator with one role', Reflector.createDecorator<string>()('admin')],
      ['a symbol', SetMetadata(Symbol('allowed'), ['admin'])],
      ['numbers', SetMetadata('who', [0])],
      ['an object', SetMetadata('rule', { any: ['admin'] })],
      ['a flag', SetMetadata('adminOnly', true)],
      ['the name', (on: any, name: string) => Reflect.defineMetadata('need', ['a'], on, name)],
    ])('stops start-up for one made with %s', async (_, own) => {
      await expect(start(own, where)).rejects.toThrow('HalfMoved.list: RolesGuard cannot read');
    });
  });

  test('starts when the metadata is no rule, or a guard of the app reads it', async () => {
    @Injectable()
    class OwnGuard {
      constructor(readonly reflector: Reflector) {}
      canActivate = () => true;
    }
    const started = [
      await start(SetMetadata('ttl', 5), 'class'),
      await start(SetMetadata('text', 'All done'), 'global'),
      await start(SetMetadata('tags', ['a']), 'class'),
      await start(SetMetadata('permissions', ['read']), 'class', [OwnGuard]),
    ];
    for (const { get, token } of started) expect(await answer(get('/', await token()))).toBe('200');
  });
});

test.each<[string, any, string]>([
  ['a user, later', async () => ({ name: 'Ann' }), '200'],
  ['nothing, later', async () => null, '401 token_revoked'],
  ['nothing', () => undefined, '401 token_revoked'],
  ['a rejection', () => Promise.reject(new Error('down')), '503 auth_unavailable'],
  ['a rejection with nothing', () => Promise.reject(), '503 auth_unavailable'],
  ['an exception', () => Promise.reject(new ImATeapotException()), '418'],
  ['a query that finds nothing', () => ({ then: (done: any) => done(null) }), '401 token_revoked'],
  ['an empty list', async () => [], '500'],
  ['an error', () => new Error('no user'), '500'],
  ['a stream', () => of(null), '500'],
])('toUser gives %s', async (_, toUser, expected) => {
  const { get, token } = await startApp('express', { controllers, options: { toUser } });
  const response = get('/plain', await token());
  expect(await answer(response)).toBe(expected);
  expect((await response).body.user).toEqual(expected === '200' ? { name: 'Ann' } : undefined);
});

describe("the app's own 'jwt' strategy", () => {
  test.each([true, false])(
    'stops start-up and names both cures (made first: %s)',
    async (first) => {
      @Injectable()
      class Own extends PassportStrategy(Strategy) {
        constructor(@Inject('dependency') readonly needed: unknown) {
          super(strategyOptions);
        }
        validate = () => false;
      }
      const dependency = first ? { useValue: 1 } : { useExisting: TokenService };
      await expect(
        startApp('express', { providers: [Own, { provide: 'dependency', ...dependency }] }),
      ).rejects.toThrow(/Own is registered with passport as 'jwt'.*recipe: true.*delete it/);
    },
  );

  test('is refused when it comes after the start, and is welcome under another name', async () => {
    @Injectable()
    class Refresh extends PassportStrategy(Strategy, 'jwt-refresh') {
      constructor() {
        super(strategyOptions);
      }
      validate = () => false;
    }
    await startApp('express', { providers: [Refresh] });
    expect(() => passport.use(new Strategy(strategyOptions, () => undefined))).toThrow(
      'recipe: true',
    );
  });
});

describe('a validate function of ConfigModule that drops a setting', () => {
  function start(file: string, validate: (config: any) => any) {
    const before = process.cwd();
    process.chdir(tempDir());
    later(() => {
      process.chdir(before);
      for (const name of ['JWT_SECRET', 'JWT_AUDIENCE']) delete process.env[name];
    });
    writeFileSync(join('.', file), `JWT_SECRET="${SECRET}"\nJWT_AUDIENCE=api # ours\n`);
    const config = ConfigModule.forRoot({ envFilePath: file, validate });
    return startModule('express', { imports: [config, AuthModule], controllers });
  }

  test.each(['.env', '.env.production'])('stops start-up, for %s', async (file) => {
    await expect(start(file, ({ JWT_SECRET }) => ({ JWT_SECRET }))).rejects.toThrow(
      `JWT_AUDIENCE is set in ${file} but does not reach ConfigService`,
    );
  });

  test('is mended by returning it', async () => {
    const { get } = await start('.env', ({ JWT_SECRET, JWT_AUDIENCE }) => ({
      JWT_SECRET,
      JWT_AUDIENCE,
    }));
    expect([
      await answer(get('/plain', await sign())),
      await answer(get('/plain', await sign({ aud: 'api' }))),
    ]).toEqual(['401 token_invalid', '200']);
  });
});

test('a UTF-16 file that envFilePath names is offered as a cause', async () => {
  const envFilePath = join(tempDir(), 'app.env');
  writeFileSync(envFilePath, `\ufeffJWT_SECRET=${SECRET}\n`, 'utf16le');
  await expect(
    startModule('express', { imports: [ConfigModule.forRoot({ envFilePath }), AuthModule] }),
  ).rejects.toThrow(/JWT_SECRET is not set.*UTF-16/);
});

describe.each(ADAPTERS)('on %s', (adapter) => {
  @Injectable()
  class ByUrl extends CacheInterceptor {
    override trackBy(context: any) {
      return context.switchToHttp().getRequest().url;
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class Scoped extends CacheInterceptor {}

  test.each([CacheInterceptor, ByUrl, Scoped])(
    "a global %p shares nothing of ours, a strict serializer empties nothing, and the app's envelope stays",
    async (useClass) => {
      let calls = 0;
      @Controller()
      class Counted {
        @Get('count') count() {
          return ++calls;
        }
      }
      const envelope = {
        intercept: (_: any, next: any) => next.handle().pipe(map((data) => ({ data }))),
      };
      const { get, token } = await startApp(adapter, {
        imports: [CacheModule.register()],
        controllers: [Counted],
        providers: [
          { provide: APP_INTERCEPTOR, useValue: envelope },
          { provide: APP_INTERCEPTOR, useClass },
        ],
        options: { routes: true },
        before: (app) =>
          app.useGlobalInterceptors(
            new ClassSerializerInterceptor(app.get(Reflector), { strategy: 'excludeAll' }),
          ),
      });
      for (const id of ['ann', 'bob']) {
        const own = await token({ id });
        const [me, sessions] = [await get('/auth/me', own), await get('/auth/sessions', own)];
        expect([me.body.data.id, sessions.body.data]).toMatchObject([
          id,
          [{ id: me.body.data.sessionId, current: true }],
        ]);
        await get('/count', own);
      }
      expect(calls).toBe(1);
    },
  );

  test('guardsBefore has ThrottlerGuard count bad tokens', async () => {
    const start = (providers: any[]) =>
      startApp(adapter, {
        controllers,
        imports: [ThrottlerModule.forRoot([{ ttl: 60_000, limit: 5 }])],
        providers,
        options: { guardsBefore: [ThrottlerGuard] },
      });
    const { get } = await start([{ provide: APP_GUARD, useClass: ThrottlerGuard }]);
    const statuses = [];
    for (let attempt = 0; attempt < 6; attempt++)
      statuses.push((await get('/plain', 'bad')).status);
    expect(statuses).toEqual([401, 401, 401, 401, 401, 429]);
    await expect(start([])).rejects.toThrow(
      'guardsBefore names ThrottlerGuard, which is not a global',
    );
  });

  test('the middleware lets a preflight reach CORS, and a forged one reads nothing', async () => {
    const { http } = await startApp(adapter, {
      before(app) {
        app.use(app.get(RequestAuthenticator).middleware());
        app.use('/secret', (_: any, response: any) =>
          response.writeHead(200, { 'x-secret': 'yes' }).end('secret'),
        );
        app.use(cors());
      },
    });
    const preflight = (path: string) =>
      http.options(path).set({ Origin: 'https://a.test', 'Access-Control-Request-Method': 'GET' });
    await preflight('/x').expect(204).expect('Access-Control-Allow-Origin', '*');
    const forged = await preflight('/secret').expect(adapter === 'express' ? 204 : 200);
    expect([forged.text, forged.headers['x-secret']]).toEqual(['', undefined]);
    await http.options('/x').expect(401);
    await preflight('/x').send({ a: 1 }).expect(401);
  });

  test('logout and refresh take a JSON content type without a body', async () => {
    const { send, get, token } = await startApp(adapter, { options: { routes: true } });
    const post = (path: string, own?: string) => answer(send('post', path, own).type('json'));
    const [first, second] = [await token(), await token()];
    expect([
      await post('/auth/logout', first),
      await answer(get('/auth/me', first)),
      await post('/auth/refresh'),
      await post('/auth/logout-all', second),
    ]).toEqual(['204', '401 token_revoked', '401 refresh_invalid', '204']);
  });

  test("a single route can be left to the app's own", async () => {
    @Controller('auth')
    class Own {
      @Get('me') me() {
        return { own: true };
      }
    }
    @Module({ controllers: [Own] })
    class Feature {}
    const logs = captureLogs();
    const { get, token } = await startApp(adapter, {
      imports: [Feature],
      options: { routes: { login: false, except: ['me', '.well-known/jwks.json'] } },
    });
    const own = await token();
    expect([
      (await get('/auth/me', own)).body,
      await answer(get('/auth/sessions', own)),
      await answer(get('/.well-known/jwks.json')),
      logs.filter((line) => line.includes('both serve')),
    ]).toEqual([{ own: true }, '200', '404', []]);
    expect(() => AuthModule.forRoot({ routes: { except: ['mee'] } })).toThrow(
      '"mee", which is none of',
    );
  });
});

test.each<[string, any, string | undefined, boolean]>([
  ['no versions', undefined, undefined, true],
  ['a version of its own in the URI', { type: VersioningType.URI }, '1', false],
  ['another version', { type: VersioningType.URI, defaultVersion: '1' }, '2', false],
  ['the default version', { type: VersioningType.URI, defaultVersion: '1' }, '1', true],
  ['a version by header', { type: VersioningType.HEADER, header: 'v' }, '1', true],
])(
  "the warning about the app's own /auth/me is true with %s",
  async (_, versioning, version, clashes) => {
    @Controller({ path: 'auth', version })
    class Own {
      @Get('me') me() {}
    }
    const logs = captureLogs();
    await startApp('express', {
      controllers: [Own],
      options: { routes: { login: false } },
      before: (app) => versioning && app.enableVersioning(versioning),
    });
    expect(logs.filter((line) => line.includes('both serve'))).toEqual(
      clashes ? [expect.stringContaining("add 'me' to routes: { except")] : [],
    );
  },
);

test('a guard of ours that was made with new works globally, and refuses elsewhere', async () => {
  @Controller()
  class ByHand {
    @Get('it') @UseGuards(new RolesGuard(), AuthGuard('jwt')) it() {}
  }
  const { get, token } = await startApp('express', {
    controllers: [Routes, ByHand],
    options: { defaultDeny: false },
    before: (app) => app.useGlobalGuards(new RolesGuard()),
  });
  expect([
    await answer(get('/plain')),
    await answer(get('/plain', await token())),
    await answer(get('/it', await token())),
  ]).toEqual(['401 token_missing', '200', '500']);
});

test('a clock that gives no time stops start-up', async () => {
  await expect(startApp('express', { options: { clock: { now: () => NaN } } })).rejects.toThrow(
    'clock must give milliseconds',
  );
});

describe('a second copy of passport and @nestjs/passport', () => {
  function secondCopy() {
    const folder = tempDir();
    for (const name of ['passport', '@nestjs/passport'])
      cpSync(`node_modules/${name}`, join(folder, 'node_modules', name), { recursive: true });
    for (const name of ['@nestjs/common', 'passport-strategy', 'pause', 'utils-merge'])
      symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name));
    return folder;
  }

  test('works', async () => {
    const { url } = await startProgram('test/support/linked-app.mjs', {
      JWT_SECRET: SECRET,
      APP_FOLDER: secondCopy(),
    });
    const get = () => supertest(url).get('/it');
    await get().expect(401);
    await get()
      .auth(await sign(), { type: 'bearer' })
      .expect(200);
  });

  test('stops start-up where it cannot be reached, as inside a bundle', async () => {
    const folder = join(secondCopy(), 'node_modules');
    renameSync(join(folder, 'passport/lib'), join(folder, 'passport/bundled'));
    writeFileSync(join(folder, 'passport/package.json'), '{ "main": "bundled" }');
    const second = await import(join(folder, '@nestjs/passport/dist/index.js'));
    @Controller()
    @UseGuards(second.AuthGuard('jwt'))
    class Linked {
      @Get() it() {}
    }
    await expect(startApp('express', { controllers: [Linked] })).rejects.toThrow(
      'another copy of passport',
    );
  });
});
