import { describe, expect, test } from '@jest/globals';
import { Authorizer, RouteInventory } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { organizations } from 'nest-gatehouse/organizations';
import { ADAPTERS } from '../../support/app.js';
import { PASSWORD } from '../../support/tools.js';
import { FILES, ISSUER, MCP, startServer, told } from './world.js';

type App = Awaited<ReturnType<typeof startServer>>;
const METADATA = `resource_metadata="${ISSUER}/.well-known/oauth-protected-resource/mcp"`;

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('a token is good at its own resource alone, and nothing else is good there', async () => {
    const app = await startServer({ adapter });
    const { access_token: token } = await app.connect();
    const { key } = (await app.post('/auth/api-keys', { name: 'ci' }, app.ann.token)).body;
    const forged = await app.token({ id: app.ann.id, claims: { scope: 'read' } });
    // Twice: the second time, each token is cached.
    for (let round = 0; round < 2; round++) {
      expect([await app.at('/mcp', token), await app.at('/mcp/stock', token)]).toEqual([
        '200',
        '200',
      ]);
      expect(await app.at('/reports', app.ann.token)).toBe('200');
      for (const path of [
        '/files',
        '/reports',
        '/reports/stock',
        '/reports/scoped',
        '/reports/optional',
      ])
        expect([path, await app.at(path, token)]).toEqual([path, '401 token_invalid']);
      for (const other of [app.ann.token, key, forged])
        for (const path of ['/mcp', '/mcp/stock'])
          expect([path, await app.at(path, other)]).toEqual([path, '401 token_invalid']);
      await expect(app.tokens.verify(token)).rejects.toMatchObject({ status: 401 });
    }
    const files = await app.connect(app.ann, { resource: FILES });
    expect(await app.at('/files', files.access_token)).toBe('200');
    expect(await app.at('/mcp', `${token.slice(0, -8)}AAAAAAAA`)).toBe('401 token_invalid');
    app.clock.advance('16m');
    expect(await app.at('/mcp', token)).toBe('401 token_expired');
  });

  test('challenges say where to get a token, and with which scopes', async () => {
    const app = await startServer({ adapter });
    const challenge = async (path: string, token?: string) =>
      (await app.get(path, token)).headers['www-authenticate'];
    for (const path of ['/mcp', '/mcp/stock'])
      for (const token of [undefined, app.ann.token])
        expect(await challenge(path, token)).toContain(
          `${METADATA}, scope="read write note:purge"`,
        );
    const { access_token: token } = await app.connect(app.ann, { scope: 'read' });
    for (const [path, scope] of [
      ['write', 'write'],
      ['purge', 'note:purge'],
    ]) {
      const header = await challenge(`/mcp/${path}`, token);
      expect(header).toContain('error="insufficient_scope"');
      expect(header).toContain(`${METADATA}, scope="read ${scope}"`);
      expect(header.match(/ scope=/g)).toHaveLength(1);
    }
    expect(await challenge('/reports')).not.toContain('resource_metadata');
  });
});

test("a grant's token opens none of the module's own routes", async () => {
  const app = await startServer({ more: [organizations(), admin({ role: 'admin' })] });
  const { access_token: token } = await app.connect();
  const routes = app.app
    .get(RouteInventory)
    .list()
    .filter(({ path, access }: any) => path.startsWith('/auth/') && access !== 'public');
  expect(routes.length).toBeGreaterThan(30);
  for (const { method, path } of routes as any[]) {
    const { status } = await app.send(method.toLowerCase(), path.replace(/:\w+/g, 'x'), token);
    expect([method, path, status]).toEqual([method, path, 401]);
  }
  await app.post('/auth/logout', {}, token).expect(401);
  expect(await app.at('/mcp', token)).toBe('200');
});

describe("a grant has no more than its scopes and its user's rights", () => {
  test('a permission needs its scope, and a role alone opens nothing', async () => {
    const app = await startServer();
    const reach = async ({ access_token: token }: any) => {
      const paths = ['write', 'purge', 'billing', 'staff', 'staff-write'];
      const answers = await Promise.all(paths.map((path) => app.at(`/mcp/${path}`, token)));
      expect(answers.every((one) => /^(200|403)/.test(one))).toBe(true);
      return paths.filter((_, at) => answers[at] === '200');
    };
    expect(await reach(await app.connect())).toEqual(['write', 'purge', 'staff-write']);
    expect(await reach(await app.connect(app.ann, { scope: 'read' }))).toEqual([]);
    const ofBob = await app.connect(app.bob);
    expect([ofBob.scope, await reach(ofBob)]).toEqual(['read write', ['write']]);
  });

  test("the app's own checks see no role, and a hook cannot widen the grant", async () => {
    const validate = (user: any) => ({
      ...user,
      claims: {},
      permissions: ['*'],
      scopes: ['read', 'write'],
    });
    for (const options of [{}, { validate }]) {
      const app = await startServer({ options });
      const { access_token: token } = await app.connect(app.ann, { scope: 'read' });
      const { body: user } = await app.get('/mcp', token).expect(200);
      expect(JSON.stringify(user)).not.toContain('admin');
      expect(app.app.get(Authorizer).hasPermission(user, 'note:purge')).toBe(false);
      for (const path of ['write', 'purge', 'staff', 'policy'])
        expect([path, await app.at(`/mcp/${path}`, token)]).toEqual([path, '403 forbidden']);
    }
  });

  test('a scope that roles give by a wildcard needs such a role', async () => {
    const app = await startServer({
      options: { roles: { admin: { permissions: ['note:*'] }, root: { permissions: ['*'] } } },
    });
    expect((await app.connect(app.bob)).scope).toBe('read write');
    expect((await app.connect(app.ann)).scope).toBe('read write note:purge');
  });

  test('nor more than the login that agreed to it', async () => {
    const app = await startServer({ settings: { AUTH_COOKIES: 'refresh' } });
    const person = await app.person('sam', { roles: ['admin'], password: PASSWORD });
    async function loginWith(grant: object) {
      const { accessToken } = await app.tokens.issue({ id: person.id, ...grant });
      const { body } = await app
        .post('/auth/step-up', { password: PASSWORD }, accessToken)
        .expect(200);
      return { ...person, token: body.access_token };
    }
    const first = await app.connect(await loginWith({ roles: [] }));
    const { body } = await app.refresh(first.refresh_token);
    expect(body.scope).toBe('read write');
    expect(await app.at('/mcp/staff-write', body.access_token)).toBe('403 forbidden');
    await app
      .post(await app.ask(), { allow: true }, (await loginWith({ tenant: 'one' })).token)
      .expect(403);
  });

  async function withOwnTable() {
    const rows: any = {
      ann: { id: 'ann', email: 'ann@example.com', roles: ['admin'], claims: { isAdmin: true } },
      bob: { id: 'bob', email: 'bob@example.com' },
    };
    const users = {
      findById: async (id: string) => rows[id],
      findByLogin: async (email: string) => rows[email.split('@')[0]],
      setPasswordHash: async () => undefined,
    };
    const secondFactor = { strict: true, requiredFor: ['root'] };
    return { rows, app: await startServer({ options: { users, routes: {}, secondFactor } }) };
  }

  test("a refresh reads the rights anew from an app's own table", async () => {
    const { app, rows } = await withOwnTable();
    const first = await app.connect();
    const { body: user } = await app.get('/mcp', first.access_token).expect(200);
    expect(user).toMatchObject({ id: 'ann', claims: { client_id: 'editor' } });
    expect(JSON.stringify(user)).not.toContain('isAdmin');
    rows.ann.roles = [];
    const { body: second } = await app.refresh(first.refresh_token).expect(200);
    expect(second.scope).toBe('read write');
    expect(await app.at('/mcp/staff-write', second.access_token)).toMatch(/^403/);
  });

  test.each([
    ['is disabled', { disabled: true }],
    ['has none of its scopes', { roles: [] }],
    ['has moved to another tenant', { tenant: 'two' }],
    ['has a role that needs a second factor', { roles: ['admin', 'root'] }],
  ])('a refresh ends it if the user now %s', async (_, change) => {
    const { app, rows } = await withOwnTable();
    const grant = await app.connect(app.ann, { scope: 'note:purge' });
    Object.assign(rows.ann, change);
    expect(await told(app.refresh(grant.refresh_token, { scope: 'note:purge' }))).toBe(
      '400 invalid_grant',
    );
    expect(await app.at('/mcp', grant.access_token)).toBe('401 token_revoked');
  });
});

const ENDINGS: Record<string, (app: App) => Promise<unknown>> = {
  'a reset': async (app) => {
    await app.post('/auth/password/forgot', { email: app.bob.email });
    const { token } = await app.mail.next('password-reset');
    await app.post('/auth/password/reset', { token, password: PASSWORD }).expect(204);
  },
  'a disabling': (app) => app.accounts.setDisabled(app.bob.id, true),
  'a deletion': (app) => app.accounts.delete(app.bob.id),
  'a change of roles': (app) => app.accounts.setRoles(app.bob.id, ['guest']),
  'a logout everywhere': (app) => app.post('/auth/logout-all', {}, app.bob.token).expect(204),
};

describe.each(Object.keys(ENDINGS))('%s', (name) => {
  test('ends grants on every instance, and codes that wait', async () => {
    const app = await startServer();
    const other = await startServer({ options: { store: app.store, clock: app.clock } });
    const [grant, code, ofAnn] = [
      await app.connect(app.bob),
      await app.code(app.bob),
      await app.connect(),
    ];
    expect(await other.at('/mcp', grant.access_token)).toBe('200');
    await ENDINGS[name](app);
    await other.core.mirror.sync();
    for (const one of [app, other]) {
      expect(await one.at('/mcp', grant.access_token)).toBe('401 token_revoked');
      expect(await told(one.refresh(grant.refresh_token))).toBe('400 invalid_grant');
      expect(await told(one.redeem(code))).toBe('400 invalid_grant');
      expect(await one.at('/mcp', ofAnn.access_token)).toBe('200');
    }
    expect(await app.service.listGrants(app.bob.id)).toEqual([]);
  });

  test('wins at every step of a code being redeemed', async () => {
    const app = await startServer();
    for (let step = 0, isPast = false; !isPast; step++) {
      app.bob = await app.person(`user${step}`);
      const code = await app.code(app.bob);
      let calls = 0;
      let ending: Promise<unknown> | undefined;
      app.faults.before = () => {
        if (calls++ !== step) return undefined;
        app.faults.before = undefined;
        return (ending = Promise.resolve(ENDINGS[name](app)));
      };
      const { status, body } = await app.redeem(code);
      isPast = app.faults.before !== undefined;
      app.faults.before = undefined;
      await ending;
      if (isPast) expect([status, step > 3]).toEqual([200, true]);
      else if (status !== 400) {
        expect([step, await app.at('/mcp', body.access_token)]).toEqual([
          step,
          '401 token_revoked',
        ]);
        await app.refresh(body.refresh_token).expect(400);
      }
    }
  });
});

describe('connected apps (ASVS 10.7.3)', () => {
  test('are listed apart from logins, outlast a logout, and only their user disconnects them', async () => {
    const app = await startServer();
    const grant = await app.connect(app.ann, { scope: 'read' });
    const { body: sessions } = await app.get('/auth/sessions', app.ann.token);
    expect(sessions).toHaveLength(1);
    await app.post('/auth/logout', {}, app.ann.token).expect(204);
    const { token } = await app.person('ann');
    const { grants } = (await app.get('/auth/oauth/grants', token)).body;
    expect(grants).toMatchObject([
      { client: { name: 'Editor' }, resource: MCP, scopes: [{ description: 'Read notes' }] },
    ]);
    const disconnect = (by: string, id = grants[0].id) =>
      app.send('delete', `/auth/oauth/grants/${id}`, by);
    expect((await app.get('/auth/oauth/grants', app.bob.token)).body).toEqual({ grants: [] });
    await disconnect(app.bob.token).expect(404);
    await disconnect(token, sessions[0].id).expect(404);
    expect(await app.at('/mcp', grant.access_token)).toBe('200');
    await disconnect(token).expect(204);
    expect(await app.at('/mcp', grant.access_token)).toBe('401 token_revoked');
    expect(await app.at('/reports', token)).toBe('200');
  });

  test('stay disconnected when the store goes back in time', async () => {
    const app = await startServer();
    const grant = await app.connect();
    const restore = app.backUp();
    await app.revoke(grant.refresh_token).expect(200);
    await app.core.mirror.sync();
    await restore();
    app.faults.server = 'the replica';
    await app.core.mirror.sync();
    expect(await app.at('/mcp', grant.access_token)).toBe('401 token_revoked');
    await app.refresh(grant.refresh_token).expect(400);
  });

  test('are at most 50 for a user, and push no login out', async () => {
    const app = await startServer({
      options: { throttle: { credentialChangePerAccount: { limit: Infinity } } },
    });
    const oldest = await app.connect();
    for (let count = 0; count < 50; count++) {
      app.clock.advance('1s');
      await app.connect();
    }
    expect(await app.service.listGrants(app.ann.id)).toHaveLength(50);
    expect(await app.at('/mcp', oldest.access_token)).toBe('401 token_revoked');
    expect(await app.at('/reports', app.ann.token)).toBe('200');
  });
});

describe('with the store down', () => {
  test('a request needs no lookup, even on an instance that never saw the token', async () => {
    const app = await startServer();
    const other = await startServer({ options: { store: app.store, clock: app.clock } });
    const grant = await app.connect();
    app.faults.down = 'store';
    expect(await other.at('/mcp/write', grant.access_token)).toBe('200');
    expect(await told(app.refresh(grant.refresh_token))).toBe('503 temporarily_unavailable');
    expect(await told(app.revoke(grant.refresh_token))).toBe('503 temporarily_unavailable');
    app.faults.down = undefined;
    await app.refresh(grant.refresh_token).expect(200);
  });

  test('for any one call, the step can be repeated and gives one grant', async () => {
    const app = await startServer();
    const retried = async (step: number, send: () => PromiseLike<any>) => {
      app.faults.failsIn = step;
      const first = await send();
      const failed = app.faults.failsIn < 0;
      app.faults.failsIn = undefined;
      expect([200, 503]).toContain(first.status);
      const { status, body } = first.status === 200 ? first : await send();
      expect([step, status]).toEqual([step, 200]);
      return { body, failed };
    };
    for (let step = 0, failed = true; failed; step++) {
      const [user, path] = [await app.person(`user${step}`), await app.ask()];
      const consent = await retried(step, () => app.post(path, { allow: true }, user.token));
      const code = new URL(consent.body.location).searchParams.get('code')!;
      const first = await retried(step, () => app.redeem(code));
      const second = await retried(step, () => app.refresh(first.body.refresh_token));
      expect(await app.at('/mcp', second.body.access_token)).toBe('200');
      expect(await app.service.listGrants(user.id)).toHaveLength(1);
      failed = consent.failed || first.failed || second.failed;
    }
  });
});
