import { writeFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  Injectable,
  Module,
  Post,
  Req,
  SetMetadata,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { APP_GUARD, LazyModuleLoader, NestFactory, Reflector } from '@nestjs/core';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { ConnectedSocket, WebSocketGateway } from '@nestjs/websockets';
import {
  Authenticated,
  AuthModule,
  Public,
  RequestAuthenticator,
  Roles,
  RolesGuard,
} from 'nest-gatehouse';
import { ExtractJwt, Strategy } from 'passport-jwt';
import supertest from 'supertest';
import { answer, startApp, startModule } from '../support/app.js';
import { decorate } from '../support/decorators.js';
import { captureLogs, later, OTHER_SECRET, SECRET, sign, tempDir } from '../support/tools.js';

function strategy(secretOrKey = SECRET, name = 'jwt') {
  @Injectable()
  class Own extends PassportStrategy(Strategy, name) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey });
    }
    validate = ({ sub }: any) => ({ sub });
  }
  return Own;
}

function guarded(...guards: any[]) {
  @Controller()
  class Guarded {
    @Get() @UseGuards(...guards) it(@Req() request: any) {
      return { user: request.user };
    }
  }
  return Guarded;
}

test("a rule that is handed down adds to the class's, and never replaces it", async () => {
  class Base {
    @Roles('member') list() {}
  }
  @Roles('member')
  class Mixin {
    @Get('mixed') mixed() {}
  }
  @Controller()
  @Roles('admin')
  class Derived extends Base {
    @Get('list') override list() {}
  }
  (Derived.prototype as any).mixed = Mixin.prototype.mixed;
  const { get, token } = await startApp('express', { controllers: [Derived] });
  for (const path of ['/list', '/mixed']) {
    await get(path, await token({ roles: ['member'] })).expect(403);
    await get(path, await token({ roles: ['member', 'admin'] })).expect(200);
  }
});

test("a rule on a gateway's handleConnection stops start-up", async () => {
  @WebSocketGateway()
  class Feed {
    @Roles('admin') handleConnection(@ConnectedSocket() client: unknown) {
      return client;
    }
  }
  await expect(startApp('express', { providers: [Feed] })).rejects.toThrow(
    'Feed.handleConnection has a rule',
  );
});

describe("our RolesGuard and the app's metadata", () => {
  function start(onMethod: any[], onClass: any[] = [UseGuards(RolesGuard)], parts = {}) {
    @Controller()
    class Mine {
      it() {}
      @Get('other') @Roles('admin') other() {}
    }
    decorate(Mine, 'it', [Get(), ...onMethod]);
    for (const decorator of onClass) decorator(Mine);
    return startApp('express', { controllers: [Mine], ...parts });
  }
  @Injectable()
  class Maintenance {
    constructor(readonly reflector: Reflector) {}
    canActivate = (context: any) => !this.reflector.get('closed', context.getHandler());
  }
  const Needs = Reflector.createDecorator<string[]>();

  test.each<[string, any[], any[]?, object?]>([
    ['a flag', [UseGuards(RolesGuard), SetMetadata('vip', true)], []],
    ['a level', [SetMetadata('minLevel', 9)]],
    ['roles under @Authenticated', [Authenticated(), SetMetadata('roles', ['admin'])]],
    ["roles that would narrow the class's", [Needs(['a'])], [UseGuards(RolesGuard), Roles('b')]],
    [
      'roles beside a global guard that reads something else',
      [Needs(['admin'])],
      undefined,
      { providers: [{ provide: APP_GUARD, useClass: Maintenance }] },
    ],
  ])('stops for %s', async (_, ...how) => {
    await expect(start(...how)).rejects.toThrow('Mine.it: RolesGuard cannot read');
  });

  test('starts beside what is no rule, and ignoreMetadata changes no rule', async () => {
    const admins = [UseGuards(RolesGuard), Roles('admin')];
    const started = [
      await start([SetMetadata('response_message', 'Success')]),
      await start([Public(), SetMetadata('groups', ['news'])]),
      await start([Roles('admin'), SetMetadata('admin_audit', 'purge')]),
      await start([SetMetadata('cacheTags', ['users'])], admins),
      await start([Needs(['a']), SetMetadata('groups', ['b'])], admins, {
        options: { ignoreMetadata: [Needs, 'groups'] },
      }),
    ];
    const statuses = [];
    for (const { get, token } of started) statuses.push((await get('/', await token())).status);
    expect(statuses).toEqual([200, 200, 403, 403, 403]);
  });
});

describe("a 'jwt' strategy that comes late", () => {
  test('of another app without the module, checks that app alone', async () => {
    const ours = await startApp('express', { controllers: [guarded(AuthGuard('jwt'))] });
    @Module({ controllers: [guarded(AuthGuard('jwt'))], providers: [strategy(OTHER_SECRET)] })
    class Stock {}
    const stock = await (await NestFactory.create(Stock)).init();
    later(() => stock.close());
    const statuses = [];
    for (const key of [SECRET, OTHER_SECRET])
      for (const http of [ours.http, supertest(stock.getHttpServer())])
        statuses.push(
          (await http.get('/').auth(await sign({}, { key }), { type: 'bearer' })).status,
        );
    expect(statuses).toEqual([200, 401, 401, 200]);
  });

  test('is refused from a lazy module, and when main.ts makes it', async () => {
    const { app } = await startApp('express');
    @Module({ providers: [strategy()] })
    class Lazy {}
    await expect(app.get(LazyModuleLoader).load(() => Lazy)).rejects.toThrow('recipe: true');
    await app.close();
    await expect(startApp('express', { before: () => new (strategy())() })).rejects.toThrow(
      'recipe: true',
    );
  });
});

describe('with recipe: true', () => {
  const start = (guards: any[], ...more: any[]) =>
    startApp('express', {
      controllers: [guarded(...guards)],
      providers: [strategy(), ...more],
      options: { recipe: true },
    });

  test('a guard that reads another header gets the verdict on that one', async () => {
    class Approver extends AuthGuard('jwt') {
      override getRequest(context: any) {
        const request = context.switchToHttp().getRequest();
        return { ...request, headers: { authorization: request.headers['x-approver'] } };
      }
    }
    const { get } = await start([Approver]);
    await get('/', await sign()).expect(401);
    await get('/')
      .set('x-approver', `Bearer ${await sign()}`)
      .expect(200);
  });

  test('a guard may try again with a new token', async () => {
    class Retrying extends AuthGuard('jwt') {
      override async canActivate(context: any): Promise<any> {
        try {
          return await super.canActivate(context);
        } catch {
          context.switchToHttp().getRequest().headers.authorization = `Bearer ${await sign()}`;
          return super.canActivate(context);
        }
      }
    }
    await (await start([Retrying])).get('/', 'stale').expect(200);
  });

  test('request.user is what handleRequest gave, for each guard anew', async () => {
    class Refusing extends AuthGuard('jwt') {
      override canActivate(context: any) {
        return Promise.resolve(super.canActivate(context)).then(
          () => true,
          () => true,
        );
      }
      override handleRequest(): any {
        throw new UnauthorizedException();
      }
    }
    class Forgetting extends AuthGuard('jwt') {
      override handleRequest = (): any => null;
    }
    const first = await start([Refusing]);
    await first.get('/', await sign()).expect(200, {});
    await first.close();
    const second = await start([Forgetting, AuthGuard('jwt')]);
    await second.get('/', await sign()).expect(200, { user: { sub: 'ann' } });
  });

  test('other passport-jwt strategies are named at start-up', async () => {
    const logs = captureLogs();
    await start([AuthGuard('jwt')], strategy(OTHER_SECRET, 'jwt-refresh'));
    expect(logs.join()).toMatch(/Revoked tokens are rejected by .*'jwt-refresh'/);
  });
});

test('a forged preflight runs nothing behind the middleware', async () => {
  for (const preflight of [undefined, false]) {
    let runs = 0;
    const { http } = await startApp('express', {
      before(app) {
        app.use('/ops', app.get(RequestAuthenticator).middleware({ preflight }));
        app.use('/ops/flush', (_: any, response: any) => response.end(String(++runs)));
        if (preflight === undefined) app.enableCors();
      },
    });
    const { status } = await http
      .options('/ops/flush')
      .set({ Origin: 'https://a.test', 'Access-Control-Request-Method': 'GET' });
    expect([status, runs]).toEqual([preflight === false ? 401 : 204, 0]);
  }
});

test('a .env that ConfigModule was told to pass over is not blamed', async () => {
  const before = process.cwd();
  process.chdir(tempDir());
  later(() => {
    process.chdir(before);
    for (const name of ['JWT_SECRET', 'REGION']) delete process.env[name];
  });
  writeFileSync('.env', `REGION=eu\nJWT_SECRET=${OTHER_SECRET}\nJWT_AUDIENCE=api\n`);
  writeFileSync('.env.test', `REGION=eu\nJWT_SECRET=${SECRET}\n`);
  const config = ConfigModule.forRoot({ envFilePath: '.env.test', validate: (all) => all });
  const { get } = await startModule('express', {
    imports: [config, AuthModule],
    controllers: [guarded(AuthGuard('jwt'))],
  });
  await get('/', await sign()).expect(200);
});

test('a route parameter that is named like a secret stays out of the audit trail', async () => {
  @Controller()
  class Links {
    @Post('users/:id/reset/:resetToken') @Public() reset() {}
  }
  const { post, sink } = await startApp('express', { controllers: [Links] });
  await post('/users/7/reset/9f86%20d081');
  expect(await sink.events('request.handled')).toMatchObject([{ path: '/users/7/reset/[token]' }]);
});

test('hooks are awaited in an app that has replaced the global Promise', async () => {
  const { get, token } = await startApp('express', {
    controllers: [guarded(AuthGuard('jwt'))],
    options: { toUser: async () => null },
  });
  const [Native, own] = [Promise, await token()];
  globalThis.Promise = class extends Native<any> {} as any;
  later(() => void (globalThis.Promise = Native));
  expect(await answer(get('/', own))).toBe('401 token_revoked');
});
