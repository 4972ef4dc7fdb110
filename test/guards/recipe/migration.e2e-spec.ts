import { describe, expect, test } from '@jest/globals';
import { Body, Controller, Get, Inject, Post, Req, Res } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import {
  AccountService,
  AuthHealthIndicator,
  type AuthOptions,
  HttpSessionService,
} from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import { passkeys } from 'nest-gatehouse/passkeys';
import { MemoryStore, TestAuthenticator } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { answer, startApp } from '../../support/app.js';
import { DOORS, moduleWith } from '../../support/doors.js';
import { DATA_KEYS, enrol } from '../../support/factors.js';
import { captureLogs, SECRET } from '../../support/tools.js';

const ORIGIN = 'http://localhost:3000';
const newRows = () =>
  ['root', 'bob', 'cy'].map((handle, index) => ({
    id: index + 1,
    handle,
    email: `${handle}@example.com`,
    role: index === 0 ? 'admin' : 'member',
    companyId: 10 + index,
  }));
type Row = ReturnType<typeof newRows>[0];
type Find = (where: object) => Row | undefined;

interface Shape {
  payload(row: Row): object;
  /** In the strategy or the guard. */
  toUser(payload: any, find: Find): unknown;
  /** In the handler. Default: `request.user` is the row. */
  toRow?(user: any, find: Find): unknown;
  subject?: string;
}

const asItIs = (payload: unknown) => payload;
const SHAPES: Record<string, Shape> = {
  '{ id }': { payload: ({ id }) => ({ id }), toUser: ({ id }, find) => find({ id }) },
  '{ sub } as a number': {
    payload: ({ id }) => ({ sub: id }),
    toUser: ({ sub }, find) => find({ id: sub }),
  },
  '{ userId }, read by the handler from a copy': {
    payload: ({ id }) => ({ userId: id }),
    toUser: (payload) => ({ ...payload }),
    toRow: ({ userId }, find) => find({ id: userId }),
  },
  '{ accountId }, merged with the row': {
    payload: ({ id }) => ({ accountId: id }),
    toUser: (payload, find) => ({ ...payload, ...find({ id: payload.accountId }) }),
    toRow: ({ id }, find) => find({ id }),
    subject: 'accountId',
  },
  '{ user: { id } }': {
    payload: ({ id }) => ({ user: { id } }),
    toUser: ({ user }, find) => find({ id: user?.id }),
  },
  '{ email }': {
    payload: ({ email }) => ({ email }),
    toUser: ({ email }, find) => find({ email }),
    subject: 'email',
  },
  '{ handle }': {
    payload: ({ handle }) => ({ handle }),
    toUser: ({ handle }, find) => find({ handle }),
    subject: 'handle',
  },
  '{ sub, username }, looked up by the handler': {
    payload: ({ id, handle }) => ({ sub: id, username: handle }),
    toUser: ({ sub, username }) => ({ userId: sub, username }),
    toRow: ({ username }, find) => find({ handle: username }),
  },
  '{ id, companyId }, passed on as it is': {
    payload: ({ id, companyId }) => ({ id, companyId }),
    toUser: asItIs,
    toRow: ({ companyId }, find) => find({ companyId }),
  },
};

/** `declares`: the directory gives the app's payload as `claims`, as the guide says. */
async function start(doorName: string, shape: Shape, declares: boolean, options: AuthOptions = {}) {
  const rows = newRows();
  // As TypeORM does, it drops a condition that is undefined.
  const find: Find = (where) =>
    rows.find((row: any) =>
      Object.entries(where).every(([name, value]) => value === undefined || row[name] === value),
    );
  const asUser = (row?: Row) =>
    row && { ...row, roles: [row.role], ...(declares && { claims: shape.payload(row) as any }) };
  const users = {
    findById: (id: string) => asUser(find({ id: Number(id) })),
    findByLogin: (login: string) => asUser(find({ email: login }) ?? find({ handle: login })),
  };
  @Controller('me')
  class Me {
    @Get() me(@Req() { user }: any) {
      return shape.toRow ? shape.toRow(user, find) : user;
    }
  }
  @Controller()
  class Logins {
    constructor(
      @Inject(JwtService) private readonly jwt: JwtService,
      @Inject(HttpSessionService) private readonly sessions: HttpSessionService,
    ) {}
    @Post('old-login') old(@Body() { id, nonce }: any) {
      return {
        token: this.jwt.sign({ ...shape.payload(find({ id })!), nonce }, { secret: SECRET }),
      };
    }
    @Post('login') login(@Req() request: any, @Res({ passthrough: true }) response: any) {
      return this.sessions.signIn(request, response, request.body.id);
    }
  }
  const door = DOORS[doorName]((payload) => shape.toUser(payload, find));
  const subject =
    shape.subject ?? (door.isLibrary ? ['id', 'sub', 'userId', 'user.id'] : undefined);
  const store = options.store ?? new MemoryStore();
  const app = await startApp('express', {
    imports: [moduleWith(door, Me, [Logins])],
    settings: DATA_KEYS,
    options: {
      recipe: true,
      routes: { login: false },
      store,
      users,
      features: [
        totp({ issuer: 'Shop' }),
        passkeys({ rpId: 'localhost', origins: [ORIGIN] }),
        apiKeys(),
        admin({ role: 'admin' }),
      ],
      roles: { member: {}, admin: { inherits: ['member'] } },
      ...(declares && subject && { claims: { subject } }),
      ...options,
    },
  });
  // The app signs by the system's clock, and its tokens must be older than any revocation.
  app.clock.advance('2m');
  let nonce = 0;
  const ok = async (path: string, body = {}, token?: string) => {
    const response = await app.post(path, body, token);
    expect([path, response.body.errorCode, response.ok]).toEqual([path, undefined, true]);
    return response.body;
  };
  return {
    ...app,
    door,
    rows,
    store,
    ok,
    ownToken: async (id: number) => (await ok('/old-login', { id, nonce: ++nonce })).token,
    /** The handle of the row that the app's code ends up with. */
    async who(token: string) {
      const { status, body } = await app.get('/me', token);
      return status === 200 ? body.handle : status;
    },
  };
}
type App = Awaited<ReturnType<typeof start>>;

/** Bob's credential from each way in. */
async function waysIn(app: App) {
  const { ok, post } = app;
  const login = await ok('/login', { id: 2 });
  const { refresh_token } = login;
  const factor = await enrol(app, login.access_token);
  const { challenge } = (await post('/login', { id: 2 })).body;
  const device = new TestAuthenticator(ORIGIN);
  const asked = await ok('/auth/passkeys/register/options', {}, factor.token);
  await ok('/auth/passkeys/register', { credential: device.create(asked) }, factor.token);
  const credential = device.get(await ok('/auth/passkeys/login/options'));
  const root = (await ok('/login', { id: 1 })).access_token;
  return {
    login: login.access_token,
    refresh: (await ok('/auth/refresh', { refresh_token })).access_token,
    totp: (await ok('/auth/totp/verify', { challenge, code: factor.next() })).access_token,
    passkey: (await ok('/auth/passkeys/login', { credential })).access_token,
    key: (await ok('/auth/api-keys', { name: 'CI' }, factor.token)).key,
    impersonation: (await ok('/auth/admin/users/2/impersonate', {}, root)).access_token,
  };
}

const IN_FULL = ["the 'jwt' strategy", 'a guard on verifyAsync', 'a guard on jsonwebtoken'];

describe.each(Object.keys(DOORS))('behind %s', (door) => {
  // The other doors take turns at the shapes.
  const turn = Object.keys(DOORS).indexOf(door) % 4;
  const shapes = Object.entries(SHAPES).filter(
    (_, at) => IN_FULL.includes(door) || at % 4 === turn,
  );

  test.each(shapes)(
    "with the guide's steps, every way in is Bob for tokens of %s",
    async (_, shape) => {
      const app = await start(door, shape, true, { secondFactor: { strict: true } });
      const before = await app.ownToken(2);
      expect(await app.who(before)).toBe('bob');
      const ways = await waysIn(app);
      const takesKeys = !app.door.isLibrary && door !== 'a second strategy';
      for (const [way, token] of Object.entries(ways))
        expect([way, await app.who(token)]).toEqual([
          way,
          way === 'key' && !takesKeys ? 401 : 'bob',
        ]);

      const cy = await app.ownToken(3);
      expect([await app.who(before), await app.who(await app.ownToken(2))]).toEqual([401, 401]);
      expect(await app.who(cy)).toBe('cy');
      await Promise.all([app.tokens.revokeUser(2), app.tokens.revokeUser(3)]);
      for (const token of [cy, ...Object.values(ways)]) expect(await app.who(token)).toBe(401);
    },
  );

  test.each(shapes)('without them, tokens of %s give Bob or a refusal', async (_, shape) => {
    const logs = captureLogs();
    const app = await start(door, shape, false);
    const { accessToken } = await app.app.get(AccountService).signIn(2);
    const { key } = await app.app.get(ApiKeyService).create(2, { name: 'CI' });
    for (const token of [accessToken, key]) expect(['bob', 401]).toContain(await app.who(token));
    const isExplained = /"users" directory return|"sub" as a number/;
    await app.who(await app.ownToken(2));
    if ((await app.who(accessToken)) === 401) expect(logs.join()).toMatch(isExplained);
  });
});

const GUARD = 'a guard on verifyAsync';

test.each(['{ id }', '{ userId }, read by the handler from a copy', '{ email }'])(
  'tokens of %s need no claims from the directory',
  async (name) => {
    for (const door of ["the 'jwt' strategy", GUARD]) {
      const app = await start(door, SHAPES[name], false);
      expect(await app.who((await app.ok('/login', { id: 2 })).access_token)).toBe('bob');
      await app.close();
    }
  },
);

test("a claim that is missing finds no row, so Bob gets nothing of the admin's", async () => {
  const shape: Shape = {
    payload: ({ id, handle }) => ({ sub: id, username: handle }),
    toUser: ({ sub, username }, find) => ({
      userId: sub,
      handle: find({ handle: username })?.role ?? 'none',
    }),
  };
  const app = await start(GUARD, shape, false);
  expect(await app.who((await app.ok('/login', { id: 2 })).access_token)).toBe('none');
});

describe('the second factor', () => {
  const shape = SHAPES['{ id }'];
  const enrolBob = async (app: App) => enrol(app, (await app.ok('/login', { id: 2 })).access_token);
  const strict = { secondFactor: { strict: true } };

  test('with strict, issue asks for it, and a session from before the enrolment ends', async () => {
    const app = await start(GUARD, shape, true, strict);
    const earlier = await app.tokens.issue({ id: 2 });
    expect(await app.who(earlier.accessToken)).toBe('bob');
    const factor = await enrolBob(app);
    expect(await app.who(earlier.accessToken)).toBe(401);
    await expect(app.tokens.refresh(earlier.refreshToken)).rejects.toMatchObject({
      reason: 'second_factor_skipped',
    });
    const { challenge } = await app.tokens.issue({ id: 2 }).catch((error) => error.getResponse());
    const { access_token } = await app.ok('/auth/totp/verify', { challenge, code: factor.next() });
    const minted = await app.tokens.mint({ subject: 2, expiresIn: '1h', operator: 'ops' });
    expect([await app.who(access_token), await app.who(minted.accessToken)]).toEqual([
      'bob',
      'bob',
    ]);
  });

  test.each([GUARD, 'a synchronous guard', 'middleware', "the 'jwt' strategy"])(
    'with strict, %s pays one read for a new token, and an outage lets nobody in',
    async (door) => {
      const app = await start(door, shape, true, strict);
      const factor = await enrolBob(app);
      const { records } = app.store as any;
      const list = records.list.bind(records);
      let [reads, isDown] = [0, false];
      records.list = (...args: unknown[]) => (
        reads++,
        isDown ? Promise.reject(new Error('down')) : list(...args)
      );
      const [bob, cy] = [await app.ownToken(2), await app.ownToken(3)];
      for (let use = 0; use < 4; use++) {
        expect([await app.who(bob), await app.who(cy), await app.who(factor.token)]).toEqual([
          401,
          'cy',
          'bob',
        ]);
        await app.tokens.revokeUser(`someone ${use}`).then(() => reads--);
      }
      expect(reads).toBe(2);
      isDown = true;
      expect(await app.who(await app.ownToken(3))).toBe(503);
      isDown = false;
      await app.send('delete', '/auth/totp', factor.token).expect(204);
      expect(await app.who(bob)).toBe('bob');
    },
  );

  test('with strict, an enrolment on another instance reaches a token that is cached', async () => {
    const one = await start(GUARD, shape, true, strict);
    const two = await start(GUARD, shape, true, { ...strict, store: one.store });
    const token = await two.ownToken(2);
    for (let use = 0; use < 3; use++) expect(await two.who(token)).toBe('bob');
    await enrolBob(one);
    await two.app.get(AuthHealthIndicator).check();
    expect(await two.who(token)).toBe(401);
  });

  test.each<[string, (row: Row) => object]>([
    ['a user name alone', ({ handle }) => ({ username: handle })],
    ['an address in sub', ({ email }) => ({ sub: email })],
    ['a sub that is not the id', ({ id }) => ({ sub: 3, userId: id })],
    ['a claim that the module does not know', ({ handle }) => ({ handle })],
  ])('with strict, a token that names its user by %s does not get round it', async (_, payload) => {
    const app = await start(GUARD, { payload, toUser: () => ({ handle: 'in' }) }, false, strict);
    await enrolBob(app);
    expect(await app.who(await app.ownToken(2))).toBe(401);
  });

  test('with strict, requiredFor holds for those who have yet to enrol', async () => {
    const app = await start(GUARD, shape, true, {
      secondFactor: { strict: true, requiredFor: ['admin'] },
    });
    const issued = await app.tokens.issue({ id: 1, roles: ['admin'] });
    expect(await app.who(await app.ownToken(1))).toBe(401);
    expect(await answer(app.get('/me', issued.accessToken))).toBe(
      '401 insufficient_user_authentication',
    );
    expect(await app.who(await app.ownToken(2))).toBe('bob');
  });

  test("with strict, a mail's token still verifies for an enrolled user", async () => {
    const app = await start(GUARD, shape, true, strict);
    await enrolBob(app);
    const jwt = app.app.get(JwtService, { strict: false });
    const claims = { purpose: 'reset-password' };
    expect(jwt.verify(jwt.sign({ id: 2, ...claims }))).toMatchObject(claims);
    await expect(jwt.verifyAsync(await app.ownToken(2))).rejects.toThrow('second_factor_skipped');
    const unseen = await app.ownToken(2);
    expect(() => jwt.verify(unseen)).toThrow('unavailable');
  });

  test.each(['issue', 'signed_by_app'])(
    'without strict, %s gets a warning and an alert',
    async (reason) => {
      const logs = captureLogs();
      const app = await start(GUARD, shape, true);
      expect(logs.join()).toContain(
        'These logins go round the second factor: tokens that the app signs',
      );
      const logIn = async (id: number) =>
        app.who(
          reason === 'issue'
            ? (await app.tokens.issue({ id })).accessToken
            : await app.ownToken(id),
        );
      await enrolBob(app);
      expect([await logIn(3), await logIn(2), await logIn(2)]).toEqual(['cy', 'bob', 'bob']);
      const alerts = (await app.sink.events()).filter(({ type }) => type.startsWith('alert.'));
      expect(alerts).toMatchObject([{ type: 'alert.second_factor_skipped', subject: '2', reason }]);
      expect(logs.join()).toMatch(/got in without it.*strict: true/);
    },
  );

  test.each<[object, AuthOptions, RegExp]>([
    [{ strict: true }, { features: [] }, /strict needs totp\(\) or passkeys\(\)/],
    [{ strict: 'yes' }, {}, /strict must be true or false/],
  ])('%j stops start-up with %j', async (secondFactor, options, message) => {
    await expect(start(GUARD, shape, true, { secondFactor, ...options })).rejects.toThrow(message);
  });
});

describe('a role claim', () => {
  const shape: Shape = {
    payload: ({ id, role }) => ({ id, role, isAdmin: role === 'admin' }),
    toUser: ({ id, role, isAdmin }) => ({ id, handle: `${role} ${isAdmin}` }),
  };

  test('from issue follows a demotion at the next refresh, and any other claim gets a warning', async () => {
    const logs = captureLogs();
    const app = await start(GUARD, shape, false);
    const issued = await app.tokens.issue({ id: 1, claims: { role: 'admin', plan: 'pro' } });
    app.rows[0].role = 'member';
    expect(await app.who((await app.tokens.refresh(issued.refreshToken)).accessToken)).toBe(
      'member undefined',
    );
    expect(logs.filter((line) => line.includes('A refresh kept'))).toEqual([
      expect.stringMatching(/"plan".*return it in "claims"/),
    ]);
  });

  test('is kept by a full key, narrows with its owner and never widens', async () => {
    const app = await start(GUARD, shape, true);
    const create = async (id: number, more = {}) =>
      (await app.app.get(ApiKeyService).create(id, { name: 'CI', ...more })).key;
    const keys = [await create(1), await create(2), await create(1, { permissions: [] })];
    const rights = () => Promise.all(keys.map(app.who));
    expect(await rights()).toEqual(['admin true', 'member false', 'undefined undefined']);
    [app.rows[0].role, app.rows[1].role] = ['member', 'admin'];
    app.clock.advance('2m');
    expect(await rights()).toEqual([
      'member undefined',
      'undefined undefined',
      'undefined undefined',
    ]);
  });
});
