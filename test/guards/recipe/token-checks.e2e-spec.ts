import { expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Post,
  Req,
  Scope,
  SetMetadata,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { JwtModule, JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { Test } from '@nestjs/testing';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import jsonwebtoken from 'jsonwebtoken';
import { AccountService, AuthModule } from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { totp } from 'nest-gatehouse/totp';
import Custom from 'passport-custom';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { io } from 'socket.io-client';
import { answer, configModule, startApp } from '../../support/app.js';
import { faultyStore } from '../../support/core.js';
import { DOORS, moduleWith } from '../../support/doors.js';
import { DATA_KEYS, enrol } from '../../support/factors.js';
import { captureLogs, later, OTHER_SECRET, SECRET, sign } from '../../support/tools.js';

const jwtModule = () => JwtModule.register({ secret: SECRET, signOptions: { expiresIn: 600 } });
const base = { recipe: true, routes: { login: false } } as const;
const newRows = () =>
  ['root', 'bob'].map((n, i) => ({
    id: i + 1,
    phone: `555-${i}`,
    email: `${n}@example.com`,
    role: i ? 'member' : 'admin',
  }));
const finder = (rows: any[]) => (where: object) =>
  rows.find((row) => Object.entries(where).every(([k, v]) => v === undefined || row[k] === v));
const directory = (rows: any[]) => ({
  findById: (id: string) => rows.find((r) => r.id === Number(id)),
  findByLogin: (email: string) => rows.find((r) => r.email === email),
});
const strict = (rows = newRows()) => ({
  ...base,
  users: directory(rows),
  features: [totp({ issuer: 'S' })],
  secondFactor: { strict: true },
});
const enrolUser = async (app: any, id: number) =>
  enrol(app, (await app.app.get(AccountService).signIn(id)).accessToken);
function me() {
  @Controller('me')
  class Me {
    @Get() me(@Req() r: any) {
      return r.user ?? r.raw?.user ?? {};
    }
  }
  return Me;
}
function strategyOf(name: string, secretOrKey: string) {
  @Injectable()
  class S extends PassportStrategy(Strategy, name) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey });
    }
    validate(p: any) {
      return { id: p.sub };
    }
  }
  return S;
}

test.each(['expired', 'revoked'])(
  'a password login works with an %s token in a cookie',
  async (kind) => {
    const argon2 = { verify: async (a: string, b: string) => a === b };
    @Injectable()
    class AuthService {
      constructor(@Inject(JwtService) private jwt: JwtService) {}
      async validateUser(password: string) {
        return (await argon2.verify('pw', password)) && { id: 'ann' };
      }
      login(user: any) {
        return { token: this.jwt.sign({ sub: user.id }) };
      }
    }
    @Injectable()
    class Local extends PassportStrategy(Custom.Strategy, 'local') {
      constructor(@Inject(AuthService) private auth: AuthService) {
        super();
      }
      validate(request: any) {
        return this.auth.validateUser(request.body.password);
      }
    }
    @Controller()
    class Login {
      constructor(@Inject(AuthService) private auth: AuthService) {}
      @Post('login') @UseGuards(AuthGuard('local')) login(@Req() r: any) {
        return this.auth.login(r.user);
      }
    }
    const app = await startApp('express', {
      imports: [jwtModule()],
      controllers: [Login],
      providers: [AuthService, Local, strategyOf('jwt', SECRET)],
      options: base,
    });
    const old = await sign({}, { now: app.clock.now() - (kind === 'expired' ? 3_600_000 : 0) });
    if (kind === 'revoked') await app.tokens.revokeUser('ann');
    await app.post('/login', { password: 'pw' }).expect(201);
    expect(await answer(app.post('/login', { password: 'pw' }).set('cookie', `jwt=${old}`))).toBe(
      '201',
    );
  },
);

test('a refresh guard on jsonwebtoken works beside the expired access token', async () => {
  @Injectable()
  class RefreshGuard {
    canActivate(c: any) {
      const request = c.switchToHttp().getRequest();
      request.user = jsonwebtoken.verify(
        /rt=([^;]+)/.exec(request.headers.cookie)![1],
        OTHER_SECRET,
      );
      return true;
    }
  }
  @Controller()
  class C {
    @Post('renew') @UseGuards(RefreshGuard) renew() {}
  }
  const app = await startApp('express', {
    controllers: [C],
    providers: [strategyOf('jwt', SECRET)],
    options: base,
  });
  const [at, rt] = [
    await sign({}, { now: app.clock.now() - 3_600_000 }),
    await sign({}, { key: OTHER_SECRET }),
  ];
  expect(await answer(app.post('/renew').set('cookie', `at=${at}; rt=${rt}`))).toBe('201');
});

function libraryGuard() {
  @Injectable()
  class G {
    canActivate(c: any) {
      const request = c.switchToHttp().getRequest();
      request.user = jsonwebtoken.verify(
        request.headers.authorization.replace('Bearer ', ''),
        SECRET,
      );
      return true;
    }
  }
  return G;
}
test.each(['revoked', 'strict'])(
  "a guard on replace('Bearer ', '') refuses a %s token with the prefix inside",
  async (kind) => {
    const app = await startApp('express', {
      imports: [moduleWith({ guard: libraryGuard() }, me())],
      settings: DATA_KEYS,
      options: { ...strict(), claims: { subject: 'sub' } },
    });
    const token = await sign({ sub: 2 }, { now: app.clock.now() });
    await (kind === 'strict' ? enrolUser(app, 2) : app.tokens.revokeUser(2));
    await app.get('/me', token).expect(401);
    await app
      .get('/me')
      .set('authorization', `eBearer ${token.slice(1)}`)
      .expect(401);
  },
);

test('a gateway guard on jsonwebtoken that sets data.user refuses a revoked token', async () => {
  @Injectable()
  class WsGuard {
    canActivate(c: any) {
      const [client, data] = [c.switchToWs().getClient(), c.switchToWs().getData()];
      data.user = jsonwebtoken.verify(client.handshake.auth.token, SECRET);
      return true;
    }
  }
  @WebSocketGateway()
  class Chat {
    @UseGuards(WsGuard) @SubscribeMessage('who') who(_: any, data: any) {
      return data.user.sub;
    }
  }
  const logs = captureLogs();
  const app = await startApp('express', { providers: [Chat], options: base });
  expect(logs.join()).toMatch(/Revoked tokens are rejected by WsGuard/);
  const token = await sign({}, { now: app.clock.now() });
  await app.tokens.revokeUser('ann');
  const socket = io(app.url, { auth: { token }, transports: ['websocket'], reconnection: false });
  later(() => socket.close());
  expect(
    await socket
      .timeout(1500)
      .emitWithAck('who', {})
      .catch(() => 'refused'),
  ).toBe('refused');
});

test('@Public() plus a guard on jsonwebtoken that sets request.auth refuses a revoked token', async () => {
  @Injectable()
  class G {
    canActivate(c: any) {
      const request = c.switchToHttp().getRequest();
      request.auth = jsonwebtoken.verify(request.headers.authorization.split(' ')[1], SECRET);
      return true;
    }
  }
  @Controller()
  class C {
    @Get('x') @SetMetadata('isPublic', true) @UseGuards(G) x(@Req() r: any) {
      return r.auth;
    }
  }
  const app = await startApp('express', { controllers: [C], options: base });
  const token = await sign({}, { now: app.clock.now() });
  await app.tokens.revokeUser('ann');
  expect((await app.get('/x', token)).status).toBe(401);
});

test.each([false, true])(
  'a user whom the middleware turns away stays out, defaultDeny %s',
  async (defaultDeny) => {
    @Injectable()
    class Mw {
      constructor(@Inject(JwtService) private jwt: JwtService) {}
      async use(request: any, _: any, next: any) {
        const { sub } = await this.jwt.verifyAsync(request.headers.authorization.slice(7));
        request.user = sub === 'banned' ? null : { id: sub };
        next();
      }
    }
    @Injectable()
    class LoggedIn {
      canActivate(c: any) {
        if (c.switchToHttp().getRequest().user) return true;
        throw new UnauthorizedException();
      }
    }
    const app = await startApp('express', {
      imports: [moduleWith({ guard: LoggedIn, middleware: Mw }, me())],
      options: { ...base, defaultDeny },
    });
    await app.get('/me', await sign()).expect(200);
    expect((await app.get('/me', await sign({ sub: 'banned' }))).status).toBe(401);
  },
);

const SEEN: Record<string, (p: any, find: any) => any> = {
  'row merged with the payload': (p, find) => ({ ...find({ phone: p.phone }), ...p }),
  'id from the token, role from the row': (p, find) => ({
    userId: p.sub,
    role: find({ phone: p.phone }).role,
  }),
};
test.each(Object.keys(SEEN))('tokens of { sub, phone }, %s', async (name) => {
  const rows = newRows();
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS["the 'jwt' strategy"]((p) => SEEN[name](p, finder(rows))),
        me(),
      ),
    ],
    options: { ...base, users: directory(rows) },
  });
  expect((await app.get('/me', await sign({ sub: 2, phone: '555-1' }))).body.role).toBe('member');
  const { status, body } = await app.get(
    '/me',
    (await app.app.get(AccountService).signIn(2)).accessToken,
  );
  expect(status === 200 ? body.role : 'member').toBe('member');
});

test('a handler that reads userId by JwtService.decode gets Bob', async () => {
  const rows = newRows();
  @Controller('me')
  class Me {
    constructor(@Inject(JwtService) private jwt: JwtService) {}
    @Get() me(@Req() r: any) {
      return finder(rows)({ id: this.jwt.decode(r.headers.authorization.slice(7)).userId });
    }
  }
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        Me,
      ),
    ],
    options: { ...base, users: directory(rows) },
  });
  const { status, body } = await app.get(
    '/me',
    (await app.app.get(AccountService).signIn(2)).accessToken,
  );
  expect(status === 200 ? body.id : 2).toBe(2);
});

test.each(['no directory', 'row deleted first', 'address in sub'])(
  'revokeUser(id) ends tokens that name an address, or warns: %s',
  async (kind) => {
    const rows = newRows();
    const logs = captureLogs();
    const subject = kind === 'address in sub' ? 'sub' : 'email';
    const app = await startApp('express', {
      imports: [
        moduleWith(
          DOORS["the 'jwt' strategy"]((p) => p),
          me(),
        ),
      ],
      options: {
        ...base,
        claims: { subject },
        ...(kind !== 'no directory' && { users: directory(rows) }),
      },
    });
    const token = await sign(
      { sub: undefined, [subject]: 'bob@example.com' },
      { now: app.clock.now() },
    );
    await app.get('/me', token).expect(200);
    if (kind === 'row deleted first') rows.pop();
    logs.length = 0;
    await app.tokens.revokeUser(2);
    expect(logs.join().includes('those tokens still pass')).toBe(subject === 'email');
    if (subject === 'email') await app.tokens.revokeUser('bob@example.com');
    await app.get('/me', token).expect(401);
  },
);

test.each(['enrols', 'is revoked'])(
  'staff member 1, under another key, stays in when customer 1 %s',
  async (kind) => {
    @Controller()
    class C {
      @Get('staff') @UseGuards(AuthGuard('staff')) x() {}
    }
    const app = await startApp('express', {
      controllers: [C],
      providers: [strategyOf('jwt', SECRET), strategyOf('staff', OTHER_SECRET)],
      settings: DATA_KEYS,
      options: { ...strict(), recipe: { except: ['staff'] } },
    });
    const token = await sign({ sub: 1 }, { key: OTHER_SECRET, now: app.clock.now() });
    await app.get('/staff', token).expect(200);
    await (kind === 'enrols' ? enrolUser(app, 1) : app.tokens.revokeUser(1));
    expect((await app.get('/staff', token)).status).toBe(200);
  },
);

test('a logged-out token stays refused by verifyAsync with ignoreExpiration, after a restart', async () => {
  const { store } = faultyStore();
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        me(),
      ),
    ],
    options: { ...base, store },
  });
  const jwt = app.app.get(JwtService, { strict: false });
  const token = await sign({}, { now: app.clock.now() });
  await app.post('/auth/logout', {}, token).expect(204);
  const renew = () =>
    jwt.verifyAsync(token, { ignoreExpiration: true }).then(
      () => 'accepted',
      (e) => e.message,
    );
  expect(await renew()).toBe('jwt revoked');
  app.clock.advance('3h');
  const next = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        me(),
      ),
    ],
    options: { ...base, store, clock: app.clock },
  });
  await expect(
    next.app.get(JwtService, { strict: false }).verifyAsync(token, { ignoreExpiration: true }),
  ).rejects.toThrow('jwt revoked');
  app.clock.advance('8d');
  expect(await renew()).toContain('expired_long_ago');
});

test("with strict, the old login's refresh token does not open a gateway's handleConnection", async () => {
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        me(),
      ),
    ],
    settings: DATA_KEYS,
    options: strict(),
  });
  await enrolUser(app, 2);
  const jwt = app.app.get(JwtService, { strict: false });
  await expect(jwt.verifyAsync(jwt.sign({ sub: 2, type: 'refresh' }))).rejects.toThrow(
    'second_factor_skipped',
  );
});

test('a request-scoped APP_GUARD on jsonwebtoken refuses a revoked token', async () => {
  const G = libraryGuard();
  const app = await startApp('express', {
    imports: [jwtModule()],
    controllers: [me()],
    providers: [{ provide: APP_GUARD, useClass: G, scope: Scope.REQUEST }],
    options: base,
  });
  const token = await sign({}, { now: app.clock.now() });
  await app.tokens.revokeUser('ann');
  expect((await app.get('/me', token)).status).toBe(401);
});

test('a test that overrides the only guard starts', async () => {
  const [G, Me] = [libraryGuard(), me()];
  UseGuards(G)(Me);
  const module = await Test.createTestingModule({
    imports: [configModule(), AuthModule.forRoot({ recipe: true })],
    controllers: [Me],
  })
    .overrideGuard(G)
    .useValue({ canActivate: () => true })
    .compile();
  const app = module.createNestApplication();
  later(() => app.close());
  await expect(app.init()).resolves.toBe(app);
});

test('middleware on a cookie answers 503 in an outage', async () => {
  @Injectable()
  class Mw {
    constructor(@Inject(JwtService) private jwt: JwtService) {}
    async use(request: any, response: any, next: any) {
      try {
        request.user = await this.jwt.verifyAsync(request.headers.cookie.slice(4));
      } catch {
        return response.status(401).end();
      }
      next();
    }
  }
  const { store, faults } = faultyStore();
  const app = await startApp('express', {
    imports: [moduleWith({ middleware: Mw }, me())],
    options: { ...base, store },
  });
  const cookie = `jwt=${await sign()}`;
  await app.get('/me').set({ cookie }).expect(200);
  faults.down = true;
  app.clock.advance('1m');
  expect((await app.get('/me').set({ cookie })).status).toBe(503);
});

test('behind middleware on all routes, an admin who must enrol can', async () => {
  const { middleware } = DOORS.middleware((p) => p);
  @Module({ imports: [jwtModule()] })
  class M {
    configure(c: any) {
      c.apply(middleware).forRoutes('{*all}');
    }
  }
  const rows = newRows().map((r) => ({ ...r, roles: [r.role] }));
  const app = await startApp('express', {
    imports: [M],
    settings: DATA_KEYS,
    options: { ...strict(rows), secondFactor: { strict: true, requiredFor: ['admin'] } },
  });
  const token = async (id: number) => (await app.app.get(AccountService).signIn(id)).accessToken;
  await app.get('/auth/totp/setup', await token(1)).expect(401);
  await app.post('/auth/totp/setup', {}, await token(2)).expect(200);
  expect(await answer(app.post('/auth/totp/setup', {}, await token(1)))).toBe('200');
});

test('start-up says that function middleware on jsonwebtoken is not checked', async () => {
  const logs = captureLogs();
  function authenticate(request: any, _: any, next: any) {
    request.user = jsonwebtoken.verify(request.headers.authorization.split(' ')[1], SECRET);
    next();
  }
  await startApp('express', {
    imports: [moduleWith({ middleware: authenticate }, me())],
    options: base,
  });
  expect(logs.join()).toContain('No strategy, guard or middleware class was found');
});

test('with strict and requiredFor, issue({ id, claims: { role } }) does not let an unenrolled admin in', async () => {
  const rows = newRows().map((r) => ({ ...r, roles: [r.role] }));
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS["the 'jwt' strategy"]((p) => p),
        me(),
      ),
    ],
    settings: DATA_KEYS,
    options: { ...strict(rows), secondFactor: { strict: true, requiredFor: ['admin'] } },
  });
  await app.get('/me', await sign({ sub: 1, role: 'admin' })).expect(401);
  const { accessToken } = await app.tokens.issue({ id: 1, claims: { role: 'admin' } });
  expect((await app.get('/me', accessToken)).status).toBe(401);
});

test('a second passport-jwt strategy with its own refresh token, beside the JwtService guard, is not taken for the access one', async () => {
  const door = DOORS['a guard on verifyAsync']((p) => p);
  const app = await startApp('express', {
    imports: [moduleWith({ ...door, providers: [strategyOf('jwt-refresh', OTHER_SECRET)] }, me())],
    settings: { JWT_SECRET: '' },
    options: base,
  });
  const token = await sign({}, { now: app.clock.now() });
  await app.get('/me', token).expect(200);
  const out = await answer(app.post('/auth/logout', {}, token));
  expect([
    out,
    (await app.get('/me', token)).status,
    (await app.get('/me', await app.token())).status,
  ]).toEqual(['204', 401, 200]);
});

test('a guard that refuses refresh tokens by type and sets request.auth takes a session of the module', async () => {
  @Injectable()
  class G {
    constructor(@Inject(JwtService) private jwt: JwtService) {}
    async canActivate(c: any) {
      const r = c.switchToHttp().getRequest();
      const p = await this.jwt.verifyAsync(r.headers.authorization.slice(7));
      if (p.type === 'refresh') return false;
      r.auth = p;
      return true;
    }
  }
  const rows = newRows().map((r) => ({ ...r, claims: { sub: r.id, role: r.role } }));
  const app = await startApp('express', {
    imports: [moduleWith({ guard: G }, me())],
    options: { ...base, claims: { subject: 'sub' }, users: directory(rows) },
  });
  expect(
    await answer(app.get('/me', (await app.app.get(AccountService).signIn(2)).accessToken)),
  ).toBe('200');
});

test('the last of two apps keeps its request-scoped guard checked when the first closes', async () => {
  const G = libraryGuard();
  Injectable({ scope: Scope.REQUEST })(G);
  const m = moduleWith({ guard: G }, me());
  const one = await startApp('express', { imports: [m], options: base });
  const two = await startApp('express', { imports: [m], options: base });
  const token = await sign({}, { now: two.clock.now() });
  await two.tokens.revokeUser('ann');
  await two.get('/me', token).expect(401);
  await one.close();
  expect((await two.get('/me', token)).status).toBe(401);
});

test.each([
  [{ except: ['stuff'] }, /recipe.except lists 'stuff'/],
  [true, /Both the strategy 'staff' and \w+ verify tokens/],
])(
  'start-up stops for a guard beside a lone strategy with recipe: %j',
  async (recipe: any, message) => {
    const door = {
      ...DOORS['a guard on verifyAsync']((p) => p),
      providers: [strategyOf('staff', SECRET)],
    };
    await expect(
      startApp('express', { imports: [moduleWith(door, me())], options: { ...base, recipe } }),
    ).rejects.toThrow(message);
  },
);

test('with strategy: false, a lone strategy is not the one for access tokens', async () => {
  const door = {
    ...DOORS['a guard on verifyAsync']((p) => p),
    providers: [strategyOf('staff', OTHER_SECRET)],
  };
  const app = await startApp('express', {
    imports: [moduleWith(door, me())],
    options: { ...base, recipe: { strategy: false } },
  });
  await app.get('/me', await app.token()).expect(200);
});

test('a guard on jsonwebtoken is checked for a token in the body, and refused for one that is hidden', async () => {
  @Injectable()
  class BodyGuard {
    canActivate(c: any) {
      const request = c.switchToHttp().getRequest();
      request.user = jsonwebtoken.verify(
        request.body.token ?? request.body.parts.join('.'),
        SECRET,
      );
      return true;
    }
  }
  @Controller()
  class C {
    @Post('x') @UseGuards(BodyGuard) x() {}
  }
  const app = await startApp('express', { controllers: [C], options: base });
  const token = await sign({}, { now: app.clock.now() });
  await app.post('/x', { token }).expect(201);
  await app.post('/x', { parts: token.split('.') }).expect(401);
  await app.tokens.revokeUser('ann');
  await app.post('/x', { token }).expect(401);
});

test('a handler that reads a claim of any name, which the directory does not give, is refused', async () => {
  const rows = newRows();
  @Controller('me')
  class Me {
    @Get() me(@Req() r: any) {
      return finder(rows)({ phone: r.user.db_name });
    }
  }
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        Me,
      ),
    ],
    options: { ...base, users: directory(rows) },
  });
  await app.get('/me', (await app.app.get(AccountService).signIn(2)).accessToken).expect(401);
});

test('start-up names a controller that calls a JWT library', async () => {
  const logs = captureLogs();
  @Controller()
  class Tools {
    @Post('x') x(@Req() r: any) {
      return jsonwebtoken.verify(r.body.token, SECRET);
    }
  }
  await startApp('express', {
    controllers: [Tools],
    providers: [strategyOf('jwt', SECRET)],
    options: base,
  });
  expect(logs.join()).toContain('they accept revoked tokens: Tools.');
});

test("roles of any shape reach the app's code, and a key gains none that its owner gets later", async () => {
  const rows = newRows().map((row) => ({
    ...row,
    roles: [row.role],
    claims: { roles: [{ value: row.role }] },
  }));
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => ({ id: p.id, roles: p.roles })),
        me(),
      ),
    ],
    options: { ...base, users: directory(rows), features: [apiKeys()] },
  });
  const { accessToken } = await app.app.get(AccountService).signIn(2);
  const { key } = (await app.post('/auth/api-keys', { name: 'ci' }, accessToken).expect(201)).body;
  for (const credential of [accessToken, key])
    expect((await app.get('/me', credential)).body).toEqual({
      id: 2,
      roles: [{ value: 'member' }],
    });
  rows[1].claims.roles = [{ value: 'admin' }];
  await app.tokens.revokeUser(1);
  app.clock.advance('10m');
  expect((await app.get('/me', key).expect(200)).body.roles).toEqual([]);
});

test('the log says when the app gives a narrowed key the role of its owner', async () => {
  const [rows, logs] = [newRows(), captureLogs()];
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync'](({ id }) => finder(rows)({ id })),
        me(),
      ),
    ],
    options: { ...base, users: directory(rows), features: [apiKeys()] },
  });
  const { accessToken } = await app.app.get(AccountService).signIn(1);
  const { key } = (await app.post('/auth/api-keys', { name: 'ci', permissions: [] }, accessToken))
    .body;
  await app.get('/me', key).expect(200);
  expect(logs.join()).toContain(`gave an API key its owner's "role"`);
});

test("an ORM may probe request.user for an entity's fields, once the directory gives { id, email } as its claims", async () => {
  const rows = newRows().map((row) => ({ ...row, claims: { id: row.id, email: row.email } }));
  @Controller('me')
  class Me {
    @Get() me(@Req() { user }: any) {
      return { id: user.id, projects: user.projects ?? 'none' };
    }
  }
  const app = await startApp('express', {
    imports: [
      moduleWith(
        DOORS['a guard on verifyAsync']((p) => p),
        Me,
      ),
    ],
    options: { ...base, users: directory(rows) },
  });
  const { accessToken } = await app.app.get(AccountService).signIn(2);
  expect((await app.get('/me', accessToken)).body).toEqual({ id: 2, projects: 'none' });
});
