import { describe, expect, jest, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Body, Controller, Get, Post, Req, Res, UseGuards } from '@nestjs/common';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { AuthGuard } from '@nestjs/passport';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AccountService,
  Authenticated,
  AuthModule,
  HttpSessionService,
  Public,
  RecentLogin,
  Roles,
  SecondFactor,
} from 'nest-gatehouse';
import { createTestAuth, MemoryStore } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { firstValueFrom } from 'rxjs';
import { io } from 'socket.io-client';
import supertest from 'supertest';
import { ADAPTERS, answer, type AppParts, configModule, startApp } from '../support/app.js';
import { device } from '../support/client.js';
import { directory, openCore, restorableStore } from '../support/core.js';
import { ANN, challengeOf, claimsOf, DATA_KEYS, enrol } from '../support/factors.js';
import { recipeApp } from '../support/recipe-app.js';
import { freePort } from '../support/servers.mjs';
import { gate, later, OTHER_SECRET, outcome, PASSWORD, sign, until } from '../support/tools.js';

const CODE = 'insufficient_user_authentication';
const STEP_UP = `401 ${CODE}`;

@Controller()
class Site {
  @Get('plain') @Authenticated() plain() {}
  @Get('recent') @RecentLogin('5m') recent() {}
  @Get('factor') @SecondFactor() factor() {}
  @Get('fresh-factor') @SecondFactor('5m') freshFactor() {}
  @Get('staff') @Roles('staff') staff() {}
  @Get('guarded/plain') @UseGuards(AuthGuard('jwt')) guardedPlain() {}
  @Get('guarded/recent') @UseGuards(AuthGuard('jwt')) @RecentLogin('5m') guardedRecent() {}
  @Get('guarded/factor') @UseGuards(AuthGuard('jwt')) @SecondFactor() guardedFactor() {}
}

@Controller()
class OwnLogin {
  constructor(private readonly sessions: HttpSessionService) {}
  @Post('own-login') @Public() login(
    @Req() request: any,
    @Res({ passthrough: true }) response: any,
    @Body('id') id: string,
  ) {
    return this.sessions.signIn(request, response, id);
  }
}

const ok = () => 'ok';

@Controller()
class Messages {
  @MessagePattern('plain') plain() {
    return ok();
  }
  @MessagePattern('recent') @RecentLogin('5m') recent() {
    return ok();
  }
  @MessagePattern('factor') @SecondFactor() factor() {
    return ok();
  }
}

@Resolver()
class Queries {
  @Query(() => String) plain() {
    return ok();
  }
  @Query(() => String) @RecentLogin('5m') recent() {
    return ok();
  }
  @Query(() => String) @SecondFactor() factor() {
    return ok();
  }
}

@WebSocketGateway()
class Chat {
  @SubscribeMessage('plain') plain() {
    return ok();
  }
  @SubscribeMessage('recent') @RecentLogin('5m') recent() {
    return ok();
  }
  @SubscribeMessage('factor') @SecondFactor() factor() {
    return ok();
  }
}

@WebSocketGateway({ namespace: 'vault' })
@SecondFactor()
class Vault {}

const features = () => [totp({ issuer: 'Shop' })];

async function start(adapter = 'express', parts: AppParts = {}) {
  const users = directory(
    { id: 'ann', email: ANN },
    { id: 'bob' },
    { id: 'boss', roles: ['admin'], permissions: ['pay'], claims: { scope: 'pay', name: 'B' } },
  );
  const app = await startApp(adapter, {
    ...parts,
    controllers: [Site, OwnLogin, ...(parts.controllers ?? [])],
    settings: { ...DATA_KEYS, ...parts.settings },
    options: {
      routes: true,
      features: features(),
      users,
      roles: { staff: {}, admin: { inherits: ['staff'] } },
      secondFactor: { requiredFor: ['staff'] },
      ...parts.options,
    },
  });
  const accounts = app.app.get(AccountService);
  return {
    ...app,
    accounts,
    rows: users.rows,
    signIn: async (id = 'ann') => (await accounts.signIn(id)).accessToken,
    async stepUp(token: string, code: string) {
      const { challenge } = (await app.post('/auth/step-up', {}, token).expect(401)).body;
      return (await app.post('/auth/totp/verify', { challenge, code }).expect(200)).body;
    },
  };
}

type Ask = (rule: string, token: string) => Promise<string>;

/** Each kind of caller at a handler without a rule, one with `@RecentLogin` and one with `@SecondFactor`. */
async function checkRules(app: Awaited<ReturnType<typeof start>>, ...transports: Ask[]) {
  const stale = await app.signIn();
  app.clock.advance(301);
  const callers = [
    [await app.token(), ['ok', 'recent_login', 'second_factor']],
    [stale, ['ok', 'recent_login', 'second_factor']],
    [await app.signIn(), ['ok', 'ok', 'second_factor']],
    [(await enrol(app, await app.signIn('bob'))).token, ['ok', 'ok', 'ok']],
    [await app.signIn('boss'), Array(3).fill('second_factor')],
  ] as const;
  for (const ask of transports)
    for (const [token, expected] of callers)
      expect(
        await Promise.all(['plain', 'recent', 'factor'].map((rule) => ask(rule, token))),
      ).toEqual(expected);
}

const needs = (error: any) => (error.errorCode === CODE ? error.needs : JSON.stringify(error));

const overHttp =
  ({ get }: any, prefix = ''): Ask =>
  async (rule, token) => {
    const { status, body } = await get(`${prefix}/${rule}`, token);
    return status === 200 ? 'ok' : needs(body);
  };

function connect(url: string, token: string): Promise<(event: string) => Promise<string>> {
  const socket = io(url, {
    auth: { token },
    transports: ['websocket'],
    reconnection: false,
    forceNew: true,
  });
  later(() => socket.close());
  const ask = (event: string) =>
    new Promise<string>((resolve) =>
      socket.once('exception', (error) => resolve(needs(error))).emit(event, {}, resolve),
    );
  return new Promise((resolve) =>
    socket
      .on('connect', () => resolve(ask))
      .on('connect_error', (error: any) => resolve(async () => needs(error.data))),
  );
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test("the rules hold over HTTP, behind AuthGuard('jwt'), and in GraphQL, sockets and RPC", async () => {
    const options = { host: '127.0.0.1', port: await freePort() };
    const app = await start(adapter, {
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true } as any)],
      controllers: [Messages],
      providers: [Queries, Chat, Vault],
      before(nest) {
        nest.useWebSocketAdapter(new IoAdapter(nest));
        return nest.connectMicroservice({ transport: Transport.TCP, options }).listen();
      },
    });
    const rpc = ClientProxyFactory.create({ transport: Transport.TCP, options });
    later(() => rpc.close());
    await checkRules(
      app,
      overHttp(app),
      overHttp(app, '/guarded'),
      async (rule, token) => {
        const { data, errors } = (await app.post('/graphql', { query: `{ ${rule} }` }, token)).body;
        return errors ? needs(errors[0].extensions) : data[rule];
      },
      async (rule, token) => (await connect(app.url, token))(rule),
      (rule, token) =>
        firstValueFrom(rpc.send(rule, { authorization: `Bearer ${token}` })).catch(needs),
    );

    const token = await app.signIn();
    expect(await (await connect(`${app.url}/vault`, token))('any')).toBe('second_factor');
    const ask = await connect(app.url, token);
    expect(await ask('recent')).toBe('ok');
    app.clock.advance(301);
    expect([await ask('recent'), await ask('plain')]).toEqual(['recent_login', 'ok']);
  });

  test.each([false, true])(
    'and in recipe mode (global guard: %s), where a limited user can enrol',
    async (globalGuard) => {
      const { RecipeModule, Open } = recipeApp({ globalGuard });
      const app = await start(adapter, {
        imports: [RecipeModule],
        settings: { JWT_SECRET: '' },
        options: { recipe: true, routes: { publicDecorator: Open() } },
      });
      await checkRules(app, overHttp(app), overHttp(app, '/guarded'));
      const proof = { amr: ['mfa'], at: app.clock.now() / 1000, mfa: app.clock.now() / 1000 };
      const own = await sign(
        { gh_auth: proof, amr: proof.amr, auth_time: proof.at },
        { now: app.clock.now() },
      );
      expect(await answer(app.get('/guarded/recent', own))).toBe(STEP_UP);
      const limited = await app.signIn('boss');
      for (const path of ['/stock', '/careless', '/blunt'])
        expect(await answer(app.get(path, limited))).toBe(STEP_UP);
      await app.get('/stock', (await enrol(app, limited)).token).expect(200);
    },
  );

  test.each(['off', 'refresh', 'all'])(
    'with cookies %s a refusal ends nothing, and the client steps up',
    async (mode) => {
      const { url, clock, accounts } = await start(adapter, {
        settings: { AUTH_COOKIES: mode },
        options: { users: undefined, loginPage: '/login' },
      });
      await accounts.create({ email: ANN, password: PASSWORD });
      const { tab, count, hooks } = device(url, clock);
      const auth = tab();
      await auth.login(ANN, PASSWORD);
      const { sessionId } = auth.getState().user!;
      clock.advance(301);
      const refusal = await auth.fetch('/recent', { headers: { accept: 'text/html' } });
      expect([refusal.status, refusal.headers.getSetCookie()]).toEqual([401, []]);
      expect(refusal.headers.get('www-authenticate')).toBe(
        `Bearer error="${CODE}", error_description="recent_login needed", max_age="300"`,
      );
      await expect(auth.stepUp('not the password')).rejects.toMatchObject({
        errorCode: 'invalid_credentials',
      });
      await expect(auth.stepUp()).rejects.toMatchObject({ status: 400 });
      expect(auth.getState().status).toBe('authenticated');

      // A refresh starts after the server has stepped up, and is answered after the client has heard of that.
      const [rotated, held] = [gate(), gate()];
      hooks['/auth/refresh'] = (send) => send().finally(() => (rotated.open(), held.opened));
      hooks['/auth/step-up'] = async (send) => {
        const response = await send();
        void auth.refresh();
        await rotated.opened;
        setTimeout(held.open, 20);
        return response;
      };
      await auth.stepUp(PASSWORD);
      expect([(await auth.fetch('/recent')).status, count('/auth/refresh')]).toEqual([200, 1]);
      clock.advance('2m');
      expect((await auth.refresh()).user?.sessionId).toBe(sessionId);
      expect((await auth.fetch('/recent')).status).toBe(200);
    },
  );

  test("an app's own login asks for the factor, and sets no cookie before it", async () => {
    const app = await start(adapter, { settings: { AUTH_COOKIES: 'refresh' } });
    const first = await app.post('/own-login', { id: 'ann' }).expect(201);
    expect(first.headers['set-cookie']).toHaveLength(1);
    const { next } = await enrol(app, first.body.access_token);
    const { body, headers } = await app.post('/own-login', { id: 'ann' }).expect(401);
    expect([body.errorCode, headers['set-cookie']]).toEqual(['second_factor_required', undefined]);
    expect(await answer(app.get('/plain', body.challenge))).toBe('401 token_invalid');
    const done = await app.post('/auth/totp/verify', { challenge: body.challenge, code: next() });
    expect(done.headers['set-cookie']).toHaveLength(1);
    expect(await answer(app.post('/own-login', { id: 'nobody' }))).toBe('401 invalid_credentials');
  });
});

describe('the proof', () => {
  test('keeps its time across a refresh, until a step-up', async () => {
    const app = await start();
    const { get, clock, tokens, accounts, post } = app;
    const { next } = await enrol(app, await app.signIn());
    const challenge = await challengeOf(accounts.signIn('ann'));
    const login = (await post('/auth/totp/verify', { challenge, code: next() })).body;
    const at = clock.now() / 1000;
    clock.set(at * 1000 + 300_999);
    await get('/fresh-factor', login.access_token).expect(200);
    clock.set(at * 1000 + 301_000);
    const later = await tokens.refresh(login.refresh_token);
    expect(claimsOf(later.accessToken).auth_time).toBe(at);
    await get('/factor', later.accessToken).expect(200);
    expect((await get('/fresh-factor', later.accessToken)).body).toMatchObject({
      needs: 'second_factor',
      max_age: 300,
    });
    await app.stepUp(later.accessToken, next());
    await get('/fresh-factor', (await tokens.refresh(later.refreshToken)).accessToken).expect(200);
    expect(await tokens.listSessions('ann')).toHaveLength(2);
  });

  test("is never taken from an app's claims, whose amr and auth_time stay", async () => {
    const { get, clock, tokens, rows, accounts } = await start();
    const at = clock.now() / 1000 + 301;
    const claims = { amr: ['mfa'], auth_time: at, gh_auth: { amr: ['mfa'], at, mfa: at } };
    rows[0].claims = claims;
    const sessions = [await accounts.signIn('ann'), await tokens.issue({ id: 'ann', claims })];
    const minted = await tokens.mint({ subject: 'ann', claims, expiresIn: '1d', operator: 'ops' });
    const refreshed = await Promise.all(
      sessions.map(({ refreshToken }) => tokens.refresh(refreshToken)),
    );
    clock.advance(301);
    for (const { accessToken } of [...sessions, ...refreshed, minted]) {
      expect(claimsOf(accessToken)).toMatchObject({ amr: ['mfa'], auth_time: at });
      for (const path of ['/recent', '/factor'])
        expect(await answer(get(path, accessToken))).toBe(STEP_UP);
    }
  });

  test('of an outside issuer counts only with trustForStepUp', async () => {
    const issuer = (name: string, trustForStepUp?: boolean) => ({
      issuer: `https://${name}.example`,
      audience: 'api',
      algorithms: ['HS256' as const],
      resolveKey: () => OTHER_SECRET,
      trustForStepUp,
    });
    const { get, post, clock } = await start('express', {
      options: { issuers: [issuer('trusted', true), issuer('other')] },
    });
    const now = clock.now() / 1000;
    const from = (name: string, claims: object) =>
      sign(
        { iss: `https://${name}.example`, aud: 'api', ...claims },
        { key: OTHER_SECRET, now: clock.now() },
      );
    const passes = async (name: string, claims: object) => {
      const token = await from(name, claims);
      return [(await get('/recent', token)).ok, (await get('/factor', token)).ok];
    };
    const both = { auth_time: now, amr: ['pwd', 'mfa'] };
    expect(await passes('trusted', both)).toEqual([true, true]);
    expect(await passes('trusted', { auth_time: now, amr: ['pwd'] })).toEqual([true, false]);
    expect(await passes('trusted', { ...both, auth_time: now - 301 })).toEqual([false, true]);
    expect(await passes('trusted', { ...both, auth_time: now * 1000 })).toEqual([false, false]);
    expect(await passes('trusted', { gh_auth: { at: now, mfa: now } })).toEqual([false, false]);
    expect(await passes('other', both)).toEqual([false, false]);
    for (const path of ['/auth/step-up', '/auth/totp/setup'])
      expect(await answer(post(path, {}, await from('trusted', both)))).toBe('403 forbidden');
  });

  test('lasts in a store that keeps only the released fields', async () => {
    const { store } = restorableStore();
    const fields =
      'id userId kind tokenDigest parentDigest salt createdAt refreshedAt expiresAt accessExpiresAt keepUntil ip userAgent operator';
    const row = ({ grant: { roles, permissions, tenant, claims }, ...session }: any) =>
      JSON.parse(
        JSON.stringify({
          ...Object.fromEntries(fields.split(' ').map((name) => [name, session[name]])),
          grant: { roles, permissions, tenant, claims },
        }),
      );
    const { createSession, rotateSession } = store;
    store.createSession = (session) => createSession(row(session));
    store.rotateSession = (expected, next) => rotateSession(expected, row(next));
    const { accounts, tokens, clock, post, get } = await start('express', {
      options: {
        store,
        features: [],
        secondFactor: {},
        users: undefined,
        routes: { stepUp: true },
      },
    });
    const { id } = await accounts.create({ email: ANN, password: PASSWORD });
    const first = await tokens.refresh((await accounts.signIn(id)).refreshToken);
    await get('/recent', first.accessToken).expect(200);
    clock.advance(301);
    await get('/recent', first.accessToken).expect(401);
    await post('/auth/step-up', { password: PASSWORD }, first.accessToken).expect(200);
    await get('/recent', (await tokens.refresh(first.refreshToken)).accessToken).expect(200);
  });
});

describe('a step-up', () => {
  test('by password still asks for the factor, and leaves the count of wrong codes', async () => {
    const app = await start('express', { options: { users: undefined } });
    const { id } = await app.accounts.create({ email: ANN, password: PASSWORD });
    const token = await app.signIn(id);
    const { next } = await enrol(app, await app.signIn(id));
    const verify = async (route: string, codes: string[]) => {
      const { challenge } = (await app.post(route, { email: ANN, password: PASSWORD }, token)).body;
      return Promise.all(
        codes.map((code) => answer(app.post('/auth/totp/verify', { challenge, code }))),
      );
    };
    expect(await verify('/auth/step-up', Array(5).fill('wrong'))).toEqual(
      Array(5).fill('401 invalid_credentials'),
    );
    expect(await verify('/auth/login', [next()])).toEqual(['429 rate_limited']);
  });

  test('gives a session that the app issued what a refresh would, and no more', async () => {
    const app = await start('express', { options: { users: undefined, secondFactor: {} } });
    const { id } = await app.accounts.create({ email: ANN, password: PASSWORD, roles: ['admin'] });
    const narrow = await app.token({ id, roles: ['reader'], claims: { shop: 7 } });
    const { body } = await app.post('/auth/step-up', { password: PASSWORD }, narrow).expect(200);
    expect(claimsOf(body.access_token)).toMatchObject({ roles: ['reader'], shop: 7, amr: ['pwd'] });
  });

  test('is not for a minted token, or a session that has ended meanwhile', async () => {
    const app = await start();
    const { post, tokens } = app;
    const { token, next } = await enrol(app, await app.signIn());
    const minted = await tokens.mint({ subject: 'ann', expiresIn: '1d', operator: 'ops' });
    expect(await answer(post('/auth/step-up', {}, minted.accessToken))).toBe('403 forbidden');
    const { challenge } = (await post('/auth/step-up', {}, token)).body;
    await post('/auth/logout', {}, token).expect(204);
    expect(await answer(post('/auth/totp/verify', { challenge, code: next() }))).toBe(
      '401 token_revoked',
    );
  });
});

describe('a role that needs a factor', () => {
  test('has no rights until its holder enrols, and then needs no new login', async () => {
    const app = await start();
    const { get, tokens, accounts } = app;
    const login = await tokens.refresh((await accounts.signIn('boss')).refreshToken);
    expect((await get('/auth/me', login.accessToken)).body).toMatchObject({
      roles: [],
      permissions: [],
      scopes: [],
      claims: { name: 'B', gh_auth: { limited: true } },
    });
    for (const path of ['/staff', '/auth/sessions'])
      expect(await answer(get(path, login.accessToken))).toBe(STEP_UP);
    expect(await outcome(tokens.verify(login.accessToken))).toBe(`${CODE}/second_factor_missing`);
    await get('/staff', (await enrol(app, login.accessToken)).token).expect(200);
    const { accessToken } = await tokens.refresh(login.refreshToken);
    expect(await tokens.verify(accessToken)).toMatchObject({
      roles: ['admin'],
      permissions: ['pay'],
      scopes: ['pay'],
    });
  });

  test('limits a session at its next refresh after a promotion, until a step-up', async () => {
    const app = await start();
    const { refreshToken } = await app.accounts.signIn('ann');
    const { next } = await enrol(app, await app.signIn());
    app.rows[0].roles = ['staff'];
    const { accessToken } = await app.tokens.refresh(refreshToken);
    expect(await answer(app.get('/staff', accessToken))).toBe(STEP_UP);
    await app.get('/staff', (await app.stepUp(accessToken, next())).access_token).expect(200);
  });

  test.each([
    [{ requiredFor: ['admin'] }, 'needs totp() or passkeys()'],
    [{ required: ['admin'] }, 'must be an object with requiredFor'],
    [{ retired: 'totp' }, 'secondFactor.retired'],
  ])('secondFactor: %j does not start', (secondFactor: any, problem) =>
    expect(openCore({}, { secondFactor })).rejects.toThrow(problem),
  );
});

describe('an instance without the feature', () => {
  test('does not start once a factor is in use, unless that is retired', async () => {
    const options = { store: new MemoryStore(), users: directory({ id: 'ann' }) };
    const app = await start('express', { options });
    await app.post('/auth/totp/setup', {}, await app.signIn()).expect(200);
    await openCore({}, options);
    await enrol(app, await app.signIn());
    await expect(openCore({}, options)).rejects.toThrow('have the second factor "totp"');
    const otherKey = { AUTH_DATA_KEYS: [...OTHER_SECRET].reverse().join('') };
    await expect(openCore(otherKey, { ...options, features: features() })).rejects.toThrow(
      'AUTH_DATA_KEYS lacks the key',
    );
    const retired = { ...options, secondFactor: { retired: ['totp'] } };
    const { core, accounts } = await openCore({}, retired);
    await core.factors.noticeUse();
    expect(await outcome(accounts.signIn('ann'))).toBe('ok');
    const both = await openCore(DATA_KEYS, { ...retired, features: features() });
    expect(await outcome(both.accounts.signIn('ann'))).toBe('second_factor_required');
  });

  test('that was running already comes to refuse enrolled users', async () => {
    const store = new MemoryStore();
    const timers = jest.spyOn(globalThis, 'setInterval');
    later(() => timers.mockRestore());
    const old = await start('express', { options: { store, features: [], secondFactor: {} } });
    const [watch] = timers.mock.calls.find(([, every]) => every === 15_000)!;
    const app = await start('express', { options: { store } });
    await enrol(app, await app.signIn());
    (watch as () => void)();
    await until(async () => (await outcome(old.signIn())) === 'second_factor_required');
    expect(await outcome(old.signIn('bob'))).toBe('ok');
  });
});

test('createTestAuth gives tokens for both rules, which age with its clock', async () => {
  const auth = await createTestAuth(
    Test.createTestingModule({ imports: [configModule(), AuthModule], controllers: [Site] }),
  );
  const app = auth.module.createNestApplication();
  later(() => app.close());
  await app.listen(0, '127.0.0.1');
  const status = async (path: string, token: string) =>
    (await supertest(app.getHttpServer()).get(path).auth(token, { type: 'bearer' })).status;
  const both = async (token: string) => [
    await status('/recent', token),
    await status('/factor', token),
  ];
  const withFactor = await auth.token({ roles: ['staff'] }, { secondFactor: true });
  expect(await both(await auth.token())).toEqual([401, 401]);
  expect(await both(await auth.token({}, { recentLogin: true }))).toEqual([200, 401]);
  expect([...(await both(withFactor)), await status('/staff', withFactor)]).toEqual([
    200, 200, 200,
  ]);
  auth.clock.advance('6m');
  expect(await both(withFactor)).toEqual([401, 200]);
});
