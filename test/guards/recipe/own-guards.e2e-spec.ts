import { describe, expect, test } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  Inject,
  Injectable,
  Post,
  Req,
  Res,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, NestFactory, Reflector } from '@nestjs/core';
import { JsonWebTokenError, JwtModule, JwtService, TokenExpiredError } from '@nestjs/jwt';
import jsonwebtoken from 'jsonwebtoken';
import {
  AuthHealthIndicator,
  CurrentUser,
  HttpSessionService,
  Roles,
  RouteInventory,
} from 'nest-gatehouse';
import { ADAPTERS, answer, type AppParts, newAdapter, startApp } from '../../support/app.js';
import { faultyStore } from '../../support/core.js';
import { type Door, DOORS, moduleWith } from '../../support/doors.js';
import {
  captureLogs,
  encode,
  keyPair,
  OTHER_SECRET,
  pem,
  SECRET,
  sign,
} from '../../support/tools.js';

const toUser = (payload: any) => payload.sub !== 'gone' && { id: payload.sub, name: payload.name };

function appWith(door: Door) {
  @Controller('me')
  class Me {
    @Get() me(@Req() request: any) {
      return request.user ?? request.raw.user;
    }
    @Post() write() {}
  }
  @Controller()
  class Links {
    constructor(@Inject(JwtService) private readonly jwt: JwtService) {}
    @Post('check') check(@Body() { token, options }: any) {
      try {
        return { sub: this.jwt.verify(token, options).sub };
      } catch (error: any) {
        return { error: error.message };
      }
    }
  }
  return moduleWith(door, Me, [Links]);
}

const start = (door: Door, parts: AppParts = {}, adapter = 'express') =>
  startApp(adapter, {
    ...parts,
    imports: [appWith(door)],
    settings: { JWT_SECRET: door.jwt ? SECRET : '', ...parts.settings },
    options: { recipe: true, routes: { login: false }, ...parts.options },
  });
const usual = () => DOORS['a guard on verifyAsync'](toUser);

describe.each(Object.entries(DOORS))('%s', (_, make) => {
  test.each(ADAPTERS)('answers as it does without the module, on %s', async (adapter) => {
    const now = Math.floor(Date.now() / 1000);
    const tokens = await Promise.all([
      undefined,
      ...[7, 'gone', undefined].map((sub) => sign({ sub, name: 'Ann' })),
      sign({ iat: now - 60, exp: now - 10 }),
      sign({ nbf: now + 1000 }),
      sign({ aud: 'other', iss: 'other' }),
      sign({}, { key: OTHER_SECRET }),
      sign({}, { header: { alg: 'HS512' } }),
      `${encode({ alg: 'none' })}.${encode({ sub: 7 })}.`,
      'nonsense',
    ]);
    const record = (url: string) =>
      Promise.all(
        tokens.map(async (token) => {
          const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
          const response = await fetch(`${url}/me`, { headers });
          return `${response.status} ${await response.text()}`;
        }),
      );
    const stock = await NestFactory.create(appWith(make(toUser)), newAdapter(adapter), {
      forceCloseConnections: true,
    });
    await stock.listen(0, '127.0.0.1');
    const expected = await record(await stock.getUrl()).finally(() => stock.close());
    const { url } = await start(make(toUser), { options: { clock: Date } }, adapter);
    expect(await record(url)).toEqual(expected);
    expect(new Set(expected.map((text) => text.slice(0, 3)))).toEqual(new Set(['200', '401']));
  });

  test.each(ADAPTERS)('sees a logout, a revoked user and an outage, on %s', async (adapter) => {
    const { store, faults } = faultyStore();
    const app = await start(make(toUser), { options: { store } }, adapter);
    const { get, post, tokens, clock, sink } = app;
    const [ann, bob, cy] = await Promise.all(
      ['ann', 'bob', 'cy'].map((sub) => sign({ sub }, { now: clock.now() })),
    );
    const session = await app.token({ id: 'dee' });
    for (const token of [ann, bob, cy, session]) await get('/me', token).expect(200);
    for (const token of [ann, session]) await post('/auth/logout', {}, token).expect(204);
    await tokens.revokeUser('bob');
    for (const token of [ann, bob, session]) await get('/me', token).expect(401);
    const failed = (await sink.events()).filter(({ type }) => type === 'authentication.failed');
    expect(failed).toMatchObject(
      ['ann', 'bob', 'dee'].map((subject) => ({ subject, reason: 'token_revoked', path: '/me' })),
    );

    faults.calls.length = 0;
    await get('/me', cy).expect(200);
    expect(faults.calls.filter((name) => name !== 'readRevocations')).toEqual([]);
    faults.down = true;
    clock.advance('1m');
    expect(await answer(get('/me', cy))).toBe('503 auth_unavailable');
    faults.down = false;
    await app.app.get(AuthHealthIndicator).check();
    await get('/me', cy).expect(200);
  });
});

describe.each(['a guard on verifyAsync', 'middleware', 'a guard on jsonwebtoken'])('%s', (name) => {
  test.each(ADAPTERS)('is audited, on %s', async (adapter) => {
    const { get, post, sink } = await start(DOORS[name](toUser), {}, adapter);
    await post('/me', {}, await sign()).expect(201);
    await get('/me').expect(401);
    await get('/me', await sign({}, { key: OTHER_SECRET })).expect(401);
    expect(await sink.events()).toMatchObject([
      { type: 'request.handled', subject: 'ann' },
      { type: 'authentication.failed', reason: 'token_missing', path: '/me' },
      { type: 'authentication.failed', reason: 'bad_signature', path: '/me' },
    ]);
  });

  test('is named at start-up, with a warning if recipe is off', async () => {
    const logs = captureLogs();
    await (await start(DOORS[name](toUser))).close();
    expect(logs.join()).toMatch(/Revoked tokens are rejected by App(Guard|Middleware), JwtService/);
    expect(logs.join()).not.toContain('a logout does not reach');
    expect(/without JwtService: AppGuard/.test(logs.join())).toBe(name.endsWith('jsonwebtoken'));
    await start(DOORS[name](toUser), {
      settings: { JWT_SECRET: SECRET },
      options: { recipe: false },
    });
    expect(logs.join()).toMatch(
      /a logout does not reach them: App(Guard|Middleware)\. Pass recipe/,
    );
  });

  test('runs the validate hook', async () => {
    const validate = async ({ id }: any) => id !== 'banned';
    const { get } = await start(DOORS[name](toUser), { options: { validate } });
    await get('/me', await sign()).expect(200);
    await get('/me', await sign({ sub: 'banned' })).expect(401);
  });

  test('takes no token that never expires, and no ID token, and says why', async () => {
    const logs = captureLogs();
    const { get, tokens } = await start(DOORS[name](toUser), { options: { idToken: () => ({}) } });
    await get('/me', await sign({ exp: undefined })).expect(401);
    await get('/me', (await tokens.issue({ id: 'ann' })).idToken).expect(401);
    expect(logs.join()).toContain('JWT_UNSAFE_ALLOW_MISSING_EXP');
  });

  test("holds the app's own refresh token to revokeUser, if that passes for an access token", async () => {
    const { get, tokens, clock } = await start(DOORS[name](toUser));
    const refresh = await sign({ type: 'refresh' }, { now: clock.now() });
    await get('/me', refresh).expect(200);
    await tokens.revokeUser('ann');
    await get('/me', refresh).expect(401);
  });
});

test("errors keep jsonwebtoken's types", async () => {
  const { app, tokens } = await start(usual());
  const jwt = app.get(JwtService, { strict: false });
  const revoked = await sign();
  await tokens.revokeToken(revoked);
  expect(() => jwt.verify(revoked)).toThrow(JsonWebTokenError);
  await expect(jwt.verifyAsync(revoked)).rejects.toThrow('jwt revoked');
  await expect(jwt.verifyAsync(await sign({ exp: 1 }))).rejects.toThrow(TokenExpiredError);
  await expect(jwt.verifyAsync(undefined as never)).rejects.toThrow('jwt must be provided');
  expect(await jwt.verifyAsync(await sign({ a: 1 }), { complete: true })).toMatchObject({
    header: { alg: 'HS256' },
    payload: { a: 1 },
  });
});

test("the app's other uses of JwtService go on, and its refresh tokens end with their user", async () => {
  const { post, tokens, clock } = await start(usual());
  const now = clock.now();
  const uses: Record<string, [Promise<string>, object?]> = {
    mail: [sign({ purpose: 'verify-email', exp: undefined }, { now })],
    'another secret': [sign({}, { now, key: 'short' }), { secret: 'short' }],
    refresh: [sign({ type: 'refresh' }, { now })],
    'an audience of its own': [sign({ aud: 'links' }, { now }), { audience: 'links' }],
    expired: [sign({}, { now: now - 3_600_000 }), { ignoreExpiration: true }],
  };
  const passing = async () => {
    const names = [];
    for (const [name, [token, options]] of Object.entries(uses))
      if ((await post('/check', { token: await token, options })).body.sub) names.push(name);
    return names;
  };
  expect(await passing()).toEqual(Object.keys(uses));
  await tokens.revokeUser('ann');
  expect(await passing()).toEqual(['mail', 'another secret']);
  const wrongKey = { token: await sign({ sub: 'bob' }), options: { secret: OTHER_SECRET } };
  expect((await post('/check', wrongKey)).body).toEqual({ error: 'invalid signature' });
});

describe('a guard as apps write them', () => {
  const Open = () => SetMetadata('isPublic', true);
  function guardOf(verify: (jwt: JwtService, request: any) => unknown) {
    @Injectable()
    class AppGuard {
      constructor(
        @Inject(JwtService) private readonly jwt: JwtService,
        @Inject(Reflector) private readonly reflector: Reflector,
      ) {}
      async canActivate(context: any) {
        if (this.reflector.get('isPublic', context.getHandler())) return true;
        const request = context.switchToHttp().getRequest();
        try {
          request.user = await (verify(this.jwt, request) ?? this.jwt.verifyAsync(''));
          return true;
        } catch {
          return false;
        }
      }
    }
    return AppGuard;
  }
  @Controller()
  class Site {
    constructor(@Inject(HttpSessionService) private readonly sessions: HttpSessionService) {}
    @Get('me') me(@CurrentUser('id') id: string) {
      return { id };
    }
    @Get('open') @Open() open() {}
    @Get('admin') @Roles('admin') admin(@Req() request: any) {
      return request.user;
    }
    @Post('out') out(@Req() request: any, @Res({ passthrough: true }) response: any) {
      return this.sessions.end(request, response);
    }
  }
  const startWith = (
    verify: Parameters<typeof guardOf>[0],
    jwt: object = {},
    parts: AppParts = {},
  ) =>
    startApp('express', {
      imports: [JwtModule.register({ secret: SECRET, ...jwt })],
      controllers: [Site],
      providers: [{ provide: APP_GUARD, useClass: guardOf(verify) }],
      settings: { JWT_SECRET: '', ...parts.settings },
      options: { recipe: true, routes: { login: false }, ...parts.options },
    });
  const byBearer = (options?: object) => (jwt: JwtService, request: any) =>
    jwt.verifyAsync(request.headers.authorization.slice(7), options);

  test('is global, beside our rules and routes, and is in the inventory', async () => {
    const { app, get, post, tokens } = await startWith(byBearer());
    const issued = await tokens.issue({ id: 7, roles: ['admin'] });
    const { access_token } = (await post('/auth/refresh', { refresh_token: issued.refreshToken }))
      .body;
    expect((await get('/me', access_token)).body).toEqual({ id: '7' });
    expect((await get('/admin', access_token)).body).toMatchObject({ sub: '7', id: 7 });
    await get('/admin', await sign()).expect(403);
    await post('/auth/logout', {}, access_token).expect(204);
    await get('/me', access_token).expect(403);
    await get('/open', access_token).expect(200);
    const access = (path: string) =>
      app
        .get(RouteInventory)
        .list()
        .find((one) => one.path === path)!.access;
    expect([access('/me'), access('/open')]).toEqual(['required', 'public']);
  });

  test('reads a header of its own, and a logout behind it finds that token', async () => {
    const { http } = await startWith((jwt, request) => jwt.verify(request.headers.token));
    const token = await sign();
    await http.post('/out').set({ token }).expect(201);
    await http.get('/me').set({ token }).expect(403);
  });

  test('gets no expired token by ignoreExpiration', async () => {
    const logs = captureLogs();
    const { get } = await startWith(byBearer({ ignoreExpiration: true }));
    await get('/me', await sign({ exp: 1000 })).expect(403);
    expect(logs.join()).toContain('ignoreExpiration is not honoured');
  });

  test('under another key is held to revokeUser, and named', async () => {
    const logs = captureLogs();
    const { get, tokens, clock } = await startWith(byBearer({ secret: OTHER_SECRET }));
    const token = await sign({}, { key: OTHER_SECRET, now: clock.now() });
    await get('/me', token).expect(200);
    await get('/me', await sign()).expect(403);
    await tokens.revokeUser('ann');
    await get('/me', token).expect(403);
    expect(logs.join()).toContain("AppGuard accepted a token that the module's key did not sign");
  });

  test('takes tokens of a previous secret', async () => {
    const { get } = await startWith(
      byBearer(),
      {},
      { settings: { JWT_PREVIOUS_SECRETS: OTHER_SECRET } },
    );
    await get('/me', await sign({}, { key: OTHER_SECRET })).expect(200);
  });

  test('gets no revoked token back by another spelling of its signature', async () => {
    const { publicKey, privateKey } = keyPair('RS256');
    const keys = { secret: undefined, publicKey: pem(publicKey), privateKey: pem(privateKey) };
    const { get, tokens, token } = await startWith(byBearer(), keys);
    await get('/me', await token()).expect(200);
    const own = await sign({}, { key: privateKey, header: { alg: 'RS256' } });
    const respelt = own.slice(0, -1) + String.fromCharCode(own.charCodeAt(own.length - 1) + 1);
    expect(jsonwebtoken.verify(respelt, publicKey)).toMatchObject({ sub: 'ann' });
    await tokens.revokeToken(own);
    await get('/me', respelt).expect(403);
  });

  test.each<[object, RegExp]>([
    [{ secret: 'secretKey' }, /secret of JwtModule is 9 bytes.*keygen/],
    [{ verifyOptions: { ignoreExpiration: true } }, /ignoreExpiration of JwtModule cannot be/],
    [{ secret: undefined }, /JWT_SECRET is not set, and no JwtModule/],
  ])('stops start-up with %j', async (jwt, message) => {
    await expect(startWith(byBearer(), jwt)).rejects.toThrow(message);
  });
});

test('a guard on jsonwebtoken gets no revoked token from a cookie, beside a good one or among many', async () => {
  @Injectable()
  class CookieGuard {
    canActivate(context: any) {
      const request = context.switchToHttp().getRequest();
      const cookie = /\bjwt=([^;]+)/.exec(request.headers.cookie)![1];
      request.user = jsonwebtoken.verify(decodeURIComponent(cookie), SECRET);
      return true;
    }
  }
  @Controller()
  class Site {
    @Get() @UseGuards(CookieGuard) me() {}
  }
  const { get, tokens, clock } = await startApp('express', {
    controllers: [Site],
    options: { recipe: true },
  });
  const [revoked, good] = [await sign({}, { now: clock.now() }), await sign({ sub: 'bob' })];
  const others = await Promise.all([...'abcdefgh'].map((sub) => sign({ sub })));
  const partners = await sign({}, { key: OTHER_SECRET, now: 0 });
  await tokens.revokeUser('ann');
  await get('/').set('cookie', `jwt=${good}; partner=${partners}`).expect(200);
  for (const cookie of [`jwt=%65${revoked.slice(1)}`, `a=${others.join('; a=')}; jwt=${revoked}`])
    await get('/', good).set({ cookie }).expect(401);
});

test('closing the app gives its JwtService and its guard back', async () => {
  const door = DOORS['a request-scoped guard'](toUser);
  const { canActivate } = door.guard.prototype;
  const { app, close } = await start(door);
  const jwt = app.get(JwtService, { strict: false });
  expect([Object.hasOwn(jwt, 'verify'), door.guard.prototype.canActivate === canActivate]).toEqual([
    true,
    false,
  ]);
  await close();
  expect([Object.hasOwn(jwt, 'verify'), door.guard.prototype.canActivate]).toEqual([
    false,
    canActivate,
  ]);
});
