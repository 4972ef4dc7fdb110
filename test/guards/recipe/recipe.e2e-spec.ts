import { createSecretKey } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { AuthModule, CurrentUser, Roles, RouteInventory, TokenService } from 'nest-gatehouse';
import Custom from 'passport-custom';
import { ExtractJwt, Strategy } from 'passport-jwt';
import supertest from 'supertest';
import { ADAPTERS, answer, type AppParts, newAdapter, startApp } from '../../support/app.js';
import { faultyStore } from '../../support/core.js';
import { RECIPE_PATHS, recipeApp, type RecipeVariant } from '../../support/recipe-app.js';
import {
  captureLogs,
  encode,
  keyPair,
  OTHER_SECRET,
  pem,
  SECRET,
  sign,
} from '../../support/tools.js';

const start = (variant: RecipeVariant = {}, parts: AppParts = {}, adapter = 'express') =>
  startApp(adapter, {
    ...parts,
    imports: [recipeApp(variant).RecipeModule],
    settings: { JWT_SECRET: '', ...parts.settings },
    options: { recipe: true, ...parts.options },
  });

const rsa = keyPair('RS256');
const named = { issuer: ['shop', 'old-shop'], audience: 'api' };
const VARIANTS: [string, RecipeVariant, object?, object?][] = [
  ['the plain recipe', {}],
  [
    'a global guard and passReqToCallback',
    { globalGuard: true, strategy: { passReqToCallback: true } },
  ],
  [
    'an issuer, an audience and jsonwebtoken options',
    {
      strategy: {
        ...named,
        algorithms: ['HS256'],
        jsonWebTokenOptions: { clockTolerance: 100, maxAge: '1h' },
      },
      sign: { issuer: 'shop', audience: 'api' },
    },
    { iss: 'old-shop', aud: 'api' },
  ],
  [
    'a key pair',
    { strategy: { secretOrKey: pem(rsa.publicKey) } },
    {},
    { key: rsa.privateKey, header: { alg: 'RS256' } },
  ],
  ['a strategy of another name', { name: 'jwt-access', globalGuard: true }],
  [
    'a secretOrKeyProvider that goes by the request',
    {
      strategy: {
        secretOrKeyProvider: (request: any, _: string, done: any) =>
          request.headers['x-mark'] ? done(new Error('No such tenant.')) : done(null, SECRET),
      },
    },
  ],
  [
    'a secretOrKeyProvider with a key pair',
    {
      strategy: {
        algorithms: ['RS256'],
        secretOrKeyProvider: (_r: any, _t: any, done: any) =>
          setImmediate(done, null, pem(rsa.publicKey)),
      },
    },
    {},
    { key: rsa.privateKey, header: { alg: 'RS256', kid: 'one' } },
  ],
];

describe.each(ADAPTERS)('on %s, beside the stock recipe', (adapter) => {
  test.each(VARIANTS)(
    '%s gets the same statuses and bodies',
    async (_, variant, claims = {}, how = {}) => {
      const now = Math.floor(Date.now() / 1000);
      const token = (more = {}, other = {}) =>
        sign({ ...claims, name: 'Ann', ...more }, { ...how, ...other });
      const tokens = await Promise.all([
        ...[7, 'root', 'gone', 'banned', 'expelled', 'broken', 'explained'].map((sub) =>
          token({ sub }),
        ),
        token({ sub: undefined, userId: 8 }),
        token({ sub: undefined, email: 'ann@example.com' }),
        token({ iat: now - 60, exp: now - 10 }),
        token({ iat: now - 9000, exp: now - 1000 }),
        token({ iat: now - 9000 }),
        token({ iat: now + 20 }),
        token({ nbf: now + 1000 }),
        token({ aud: 'other' }),
        token({ iss: 'other' }),
        token({}, { key: OTHER_SECRET, header: {} }),
        token({}, { key: SECRET, header: { alg: 'HS512' } }),
        `${encode({ alg: 'none' })}.${encode({ sub: 7 })}.`,
        'a.b.c',
        'nonsense',
      ]);
      const requests: [Record<string, string>, string?][] = [
        [{}],
        [{ 'x-api-key': 'open' }],
        [{ 'x-api-key': 'open', authorization: 'Bearer nonsense' }],
        [{ 'x-token': tokens[0], 'x-mark': 'seen' }],
        ...tokens.map((text): [Record<string, string>, string] => [
          { authorization: `Bearer ${text}` },
          text,
        ]),
      ];
      async function record(url: string) {
        const answers: Record<string, unknown> = {};
        for (const [index, [headers, t]] of requests.entries())
          await Promise.all(
            RECIPE_PATHS.map(async (path) => {
              const response = await fetch(`${url}/${path}${t ? `?t=${t}` : ''}`, { headers });
              answers[`${path} ${index}`] = `${response.status} ${await response.text()}`;
            }),
          );
        const { token: own } = (await supertest(url).post('/login')).body;
        const { status, body } = await supertest(url).get('/stock').auth(own, { type: 'bearer' });
        return { ...answers, own: `${status} ${JSON.stringify(body)}` };
      }

      const stock = await NestFactory.create(recipeApp(variant).RecipeModule, newAdapter(adapter), {
        forceCloseConnections: true,
      });
      await stock.listen(0, '127.0.0.1');
      const expected = await record(await stock.getUrl()).finally(() => stock.close());
      const { url } = await start(
        variant,
        { options: { clock: { now: () => Date.now() } } },
        adapter,
      );
      expect(await record(url)).toEqual(expected);
      expect(new Set(Object.values(expected).map((text) => text.slice(0, 3)))).toEqual(
        new Set(['200', '401', '403', '500']),
      );
    },
  );
});

describe('where it differs from the recipe', () => {
  test.each<[object, string]>([
    [{ exp: undefined }, 'expiry_missing'],
    [{ type: 'refresh' }, 'wrong_type'],
    [{ iat: Math.floor(Date.now() / 1000) + 3600, exp: 4e9 }, 'not_yet_valid'],
    [{ padding: 'x'.repeat(9000) }, 'too_large'],
  ])('refuses token %#', async (claims, reason) => {
    const logs = captureLogs();
    const { get, sink } = await start();
    expect((await get('/explaining', await sign(claims))).body.name).toBe('JsonWebTokenError');
    expect(await sink.events()).toMatchObject([{ type: 'authentication.failed', reason }]);
    expect(logs.some((line) => line.includes('signOptions.expiresIn'))).toBe(
      reason === 'expiry_missing',
    );
    expect(logs.filter((line) => /rejected because .* If it was one of/.test(line))).toHaveLength(
      1,
    );
  });

  test('a revoked token fails like any other, by token and by user', async () => {
    const { get, tokens, clock } = await start();
    const all = [
      await sign({ sub: 1 }, { now: clock.now() }),
      await sign({ sub: undefined, userId: 2 }, { now: clock.now() }),
      await sign({ sub: undefined, email: 'a' }),
    ];
    for (const token of all) await get('/stock', token).expect(200);
    await Promise.all([tokens.revokeUser(1), tokens.revokeUser(2), tokens.revokeToken(all[2])]);
    for (const token of all) {
      expect((await get('/explaining', token)).body).toMatchObject({ message: 'jwt revoked' });
      expect((await get('/anyone', token)).body).toEqual({});
    }
  });

  test.each(ADAPTERS)('an outage is 503 through every guard, on %s', async (adapter) => {
    const { store, faults } = faultyStore();
    const { get, clock } = await start({}, { options: { store } }, adapter);
    const token = await sign();
    faults.down = true;
    clock.advance('1m');
    for (const path of RECIPE_PATHS.slice(2))
      expect([path, await answer(get(`/${path}?t=${token}`, token))]).toEqual([
        path,
        '503 auth_unavailable',
      ]);
    await get('/anyone').expect(200);
  });
});

describe('JWT_ISSUER and JWT_AUDIENCE beside a strategy that checks neither', () => {
  const settings = { JWT_ISSUER: 'shop', JWT_AUDIENCE: 'api' };

  test.each([{}, { issuer: 'old', audience: 'web' }])(
    "let the app's tokens in, when it signs with %j",
    async (signOptions) => {
      const { get, post, token } = await start({ sign: signOptions }, { settings });
      await get('/stock', (await post('/login')).body.token).expect(200);
      await get('/stock', await token()).expect(200);
    },
  );

  test("still shut out another service's, and say why", async () => {
    const logs = captureLogs();
    const { get } = await start({}, { settings });
    await get('/stock', await sign({ iss: 'other' })).expect(401);
    await get('/stock', await sign({ aud: 'other' })).expect(401);
    expect(logs.join()).toMatch(
      /its iss is "other".*unset JWT_ISSUER.*"other".*unset JWT_AUDIENCE/,
    );
  });

  test('are still demanded of an app that signs with them', async () => {
    const { get } = await start({ sign: { issuer: 'shop', audience: 'api' } }, { settings });
    await get('/stock', await sign({ iss: 'shop', aud: 'api' })).expect(200);
    await get('/stock', await sign()).expect(401);
  });
});

test('the first token that names no user gets a warning', async () => {
  const logs = captureLogs();
  const { get } = await start();
  await get('/stock', await sign()).expect(200);
  expect(logs.join()).not.toContain('names no user');
  for (const username of ['ann', 'bob'])
    await get('/stock', await sign({ sub: undefined, username })).expect(200);
  expect(logs.filter((line) => /names no user.*"username".*revokeUser/.test(line))).toHaveLength(1);
});

test('a missing token is audited only where it is refused', async () => {
  const { get, sink } = await start();
  for (const path of ['/anyone', '/optional', '/stock']) await get(path);
  expect(await sink.events()).toMatchObject([{ reason: 'token_missing', path: '/stock' }]);
});

test.each([false, true])(
  'start-up says how many routes are open (global guard: %s)',
  async (globalGuard) => {
    const logs = captureLogs();
    const { app } = await start({ globalGuard });
    const open = app
      .get(RouteInventory)
      .list()
      .filter(({ access }) => access !== 'required');
    expect(open.map(({ path }) => path)).toEqual(
      expect.arrayContaining(['/login', '/open', '/anyone']),
    );
    expect(open.some(({ path }) => ['/stock', '/admin', '/key'].includes(path))).toBe(false);
    expect(open.some(({ path }) => path === '/bare')).toBe(!globalGuard);
    expect(logs.join()).toContain(`${open.length} of 15 routes are open`);
  },
);

test("it gains refresh and logout behind the app's own global guard", async () => {
  const { RecipeModule, Open } = recipeApp({
    globalGuard: true,
    strategy: named,
    sign: { algorithm: 'HS512' },
  });
  const { tokens, get, post } = await startApp('express', {
    imports: [RecipeModule],
    options: { recipe: true, routes: { login: false, publicDecorator: Open() } },
  });
  const { refreshToken } = await tokens.issue({ id: 7, claims: { name: 'Ann' } });
  const { access_token } = (await post('/auth/refresh', { refresh_token: refreshToken })).body;
  expect((await get('/stock', access_token)).body.user).toMatchObject({ id: '7', name: 'Ann' });
  await post('/auth/logout', {}, access_token).expect(204);
  await get('/stock', access_token).expect(401);
  await get('/auth/me', (await tokens.issue({ id: 'banned' })).accessToken).expect(403);
});

describe('a strategy of its own making', () => {
  const options = { jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET };
  const startWith = (...providers: any[]) =>
    startApp('express', { providers, controllers: [Mixed], options: { recipe: true } });
  @Controller()
  class Mixed {
    @Get('it') @Roles('admin') @UseGuards(AuthGuard('jwt')) it(@CurrentUser('id') id: string) {
      return { id };
    }
  }

  test('may inject TokenService, and runs once beside our rules', async () => {
    let calls = 0;
    @Injectable()
    class Own extends PassportStrategy(Strategy) {
      constructor(readonly tokens: TokenService) {
        super(options);
      }
      validate(payload: any) {
        calls++;
        return payload.sub !== 'gone' && payload;
      }
    }
    const { get } = await startWith(Own);
    expect([
      await answer(get('/it', await sign({ roles: ['admin'] }))),
      await answer(get('/it', await sign())),
      await answer(get('/it', await sign({ sub: 'gone', roles: ['admin'] }))),
      calls,
    ]).toEqual(['200', '403 forbidden', '401 token_revoked', 3]);
  });

  test('stops start-up if it is missing, scoped, no passport-jwt or has its own authenticate()', async () => {
    const make = () =>
      class Own extends PassportStrategy(Strategy) {
        constructor() {
          super(options);
        }
        validate = () => true;
      };
    @Injectable({ scope: Scope.REQUEST })
    class Scoped extends make() {}
    class Overriding extends make() {
      authenticate() {}
    }
    class Foreign extends PassportStrategy(Custom.Strategy, 'jwt') {
      validate = () => true;
    }
    await expect(startWith()).rejects.toThrow("none is registered as 'jwt'");
    await expect(startWith(Scoped)).rejects.toThrow('with the default scope');
    await expect(startWith(Overriding)).rejects.toThrow('Overriding overrides authenticate()');
    await expect(startWith(Foreign)).rejects.toThrow('Foreign is registered as');
  });

  test("is not made up for by the app's JwtService, if it is missing or scoped", async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Scoped extends PassportStrategy(Strategy) {
      constructor() {
        super(options);
      }
      validate = () => false;
    }
    const service = { provide: JwtService, useValue: new JwtService({ secret: SECRET }) };
    await expect(startWith(service)).rejects.toThrow("none is registered as 'jwt'");
    await expect(startWith(service, Scoped)).rejects.toThrow('List Scoped in');
  });
});

test.each<[RecipeVariant, AppParts, RegExp]>([
  [{ strategy: { secretOrKey: 'secretKey' } }, {}, /secretOrKey of JwtStrategy is 9 bytes.*keygen/],
  [
    { strategy: { secretOrKey: Buffer.alloc(8) } },
    {},
    /secretOrKey of JwtStrategy is a secret of 8/,
  ],
  [{ name: 'access', strategy: { ignoreExpiration: true } }, {}, /ignoreExpiration of JwtStrategy/],
  [{ name: 'access' }, { options: { recipe: { strategy: 'other' } } }, /is 'other', but.*'access'/],
  [{}, { options: { recipe: { name: 'jwt' } as any } }, /recipe must be true, false or/],
  [{}, { options: { extractor: () => null } }, /extractor cannot be used with recipe/],
  [
    { strategy: { ignoreExpiration: true } },
    {},
    /ignoreExpiration of JwtStrategy cannot be honoured/,
  ],
  [{ strategy: { jsonWebTokenOptions: { complete: true } } }, {}, /complete of JwtStrategy/],
  [{ strategy: { jsonWebTokenOptions: { clockTolerance: 900 } } }, {}, /from 0 to 300 seconds/],
  [{ strategy: { audience: /api/ } }, {}, /Patterns cannot be honoured/],
  [{ strategy: { algorithms: ['HS256', 'none'] } }, {}, /but not "none"/],
  [
    { strategy: { secretOrKey: SECRET.slice(0, 40) }, sign: { algorithm: 'HS512' } },
    {},
    /but not "HS512"/,
  ],
  [{ strategy: named }, { settings: { JWT_AUDIENCE: 'web' } }, /but JWT_AUDIENCE is \["web"\]/],
  [{}, { settings: { JWT_KEY_FINGERPRINT: 'other' } }, /JWT_KEY_FINGERPRINT does not match/],
  [
    { strategy: { secretOrKey: pem(rsa.publicKey) } },
    { settings: { JWT_PRIVATE_KEY: pem(keyPair('ES256').privateKey) } },
    /is not the private half/,
  ],
  [{}, { options: { toUser: (user) => user } }, /toUser cannot be used with recipe/],
])('what cannot be honoured stops start-up, case %#', async (variant, parts, message) => {
  await expect(start(variant, parts)).rejects.toThrow(message);
});

test("the strategy's key counts, in any form, beside previous keys and its private half", async () => {
  const logs = captureLogs();
  for (const secretOrKey of [SECRET, Buffer.from(SECRET), createSecretKey(SECRET, 'utf8')]) {
    const { get, close } = await start(
      { strategy: { secretOrKey } },
      { settings: { JWT_SECRET: OTHER_SECRET } },
    );
    await get('/stock', await sign()).expect(200);
    await get('/stock', await sign({}, { key: OTHER_SECRET })).expect(401);
    await close();
  }
  expect(
    logs.filter((line) => line.includes('JWT_SECRET is not the key of JwtStrategy')),
  ).toHaveLength(3);
  const { get, token } = await start(
    { strategy: { secretOrKey: pem(rsa.publicKey), jsonWebTokenOptions: { subject: 'ann' } } },
    { settings: { JWT_PRIVATE_KEY: pem(rsa.privateKey), JWT_PREVIOUS_SECRETS: SECRET } },
  );
  const answers = [await token(), await sign(), await sign({ sub: 'bob' })].map((one) =>
    answer(get('/stock', one)),
  );
  expect(await Promise.all(answers)).toEqual(['200', '200', '401']);
});

test('it needs no ConfigModule', async () => {
  @Module({ imports: [recipeApp().RecipeModule, AuthModule.forRoot({ recipe: true })] })
  class App {}
  const app = await (await NestFactory.create(App, { abortOnError: false })).init();
  const request = supertest(app.getHttpServer()).get('/stock');
  await request.auth(await sign(), { type: 'bearer' }).expect(200);
  await app.close();
});
