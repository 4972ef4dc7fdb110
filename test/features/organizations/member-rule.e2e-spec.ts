import { randomUUID } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { AuthModule, RequestAuthenticator, RouteInventory } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import {
  CurrentMember,
  Member,
  organizations,
  OrganizationService,
} from 'nest-gatehouse/organizations';
import { createTestAuth, MemoryStore } from 'nest-gatehouse/testing';
import supertest from 'supertest';
import { configModule, newAdapter, startApp } from '../../support/app.js';
import { openCore } from '../../support/core.js';
import { enrol } from '../../support/factors.js';
import { captureLogs, gate, later, outcome, times, until } from '../../support/tools.js';
import { startTeam, told } from './world.js';

const [OUT, FORBIDDEN] = ['404 not_found', '403 forbidden'];

/** A controller with one route, `GET teams/:orgId`, under these decorators. */
function routeWith(...decorators: any[]) {
  @Controller('teams/:orgId')
  class Teams {
    @Get() show(@CurrentMember() member: unknown) {
      return member;
    }
  }
  Reflect.decorate(decorators, Teams);
  return Teams;
}

describe('the cache', () => {
  test('a member who was seen costs no read, and nor does a flood of made-up ids', async () => {
    const { at, call, readsOf, service, clock, ann, meg, eve } = await startTeam();
    clock.advance('5m');
    expect(await readsOf(() => times(20, () => at(meg)))).toBe(2);
    const flood = (who: typeof meg) =>
      times(50, async () => {
        expect(await at(who, '', randomUUID())).toBe(OUT);
        expect(await told(call(who, `DELETE ${randomUUID()}/members/${who.id}`))).toBe(OUT);
      });
    expect([await readsOf(() => flood(meg)), await readsOf(() => flood(eve))]).toEqual([0, 1]);
    // Another user's change is no news of this one.
    await service.create(ann.id, { name: 'Other' });
    clock.advance('11h');
    expect(await readsOf(async () => expect(await at(meg, '/read')).toBe('200'))).toBe(0);
    await service.addMember((await service.create(ann.id, { name: 'New' })).id, eve.id, 'admin');
    expect(await at(eve, '/admin', (await service.listFor(eve.id)).organizations[0].id)).toBe(
      '200',
    );
  });

  test('a read that a removal overtakes is not kept', async () => {
    const { at, service, id, meg } = await startTeam();
    const [hasRead, released] = [gate(), gate()];
    const { records } = service.keeping.parts as any;
    const page = records.page.bind(records);
    records.page = async (...args: unknown[]) => {
      records.page = page;
      const result = await page(...args);
      return (hasRead.open(), released.opened.then(() => result));
    };
    const first = at(meg);
    await hasRead.opened;
    await service.removeMember(id, meg.id);
    released.open();
    expect([await first, await at(meg)]).toEqual([OUT, OUT]);
  });

  test('in an outage a member who was seen gets in, and nobody else is guessed at', async () => {
    const { at, call, faults, roles, ann, abe, meg } = await startTeam();
    expect([await at(meg), await at(ann)]).toEqual(['200', '200']);
    faults.down = 'store';
    const DOWN = '503 auth_unavailable';
    expect([
      await at(meg),
      await at(abe),
      await told(call(ann, `DELETE ~/members/${meg.id}`)),
    ]).toEqual(['200', DOWN, DOWN]);
    faults.down = undefined;
    expect([await at(abe), (await roles()).meg]).toEqual(['200', 'member']);
  });

  test('whichever store call of a removal fails, the cache ends up agreeing with the store', async () => {
    const { at, service, faults, roles, id, meg } = await startTeam();
    const seen = new Set<string>();
    for (let calls = 0; !seen.has('ok removed'); calls++) {
      if (!(await roles()).meg) await service.addMember(id, meg.id, 'member');
      expect(await at(meg)).toBe('200');
      faults.failsIn = calls;
      const result = await outcome(service.removeMember(id, meg.id));
      faults.failsIn = undefined;
      const isRemoved = !(await roles()).meg;
      seen.add(`${result.split('/')[0]} ${isRemoved ? 'removed' : 'stays'}`);
      await until(async () => (await at(meg)) === (isRemoved ? OUT : '200'));
    }
    expect([...seen].sort()).toEqual([
      'auth_unavailable removed',
      'auth_unavailable stays',
      'ok removed',
    ]);
  });

  test('a removal whose instance dies before it can announce it counts within a minute', async () => {
    const { at, store, faults, clock, core, id, meg } = await startTeam();
    clock.advance('5m');
    const dying = await openCore({}, { store, clock, features: [organizations()] });
    expect(await at(meg)).toBe('200');
    faults.before = async (name) => {
      if (name !== 'commit') return;
      faults.before = undefined;
      // Between the warning and the commit, so that the old membership is read anew.
      await core.mirror.sync();
      expect(await at(meg)).toBe('200');
      dying.core.signals.announce = () => Promise.resolve();
    };
    await dying.core.openFeatures.service(OrganizationService).removeMember(id, meg.id);
    await core.mirror.sync();
    expect(await at(meg)).toBe('200');
    clock.advance('1m');
    expect(await at(meg)).toBe(OUT);
  });
});

test('a store that loses writes undoes no removal, demotion, handover, requirement, cancellation or deletion', async () => {
  const team = await startTeam();
  const {
    at,
    call,
    invite,
    service,
    backUp,
    core,
    clock,
    sink,
    roles,
    person,
    id,
    ann,
    abe,
    meg,
    eve,
  } = team;
  const [zoe, doomed] = [await person('zoe'), await service.create(meg.id, { name: 'Doomed' })];
  const strict = await service.create(meg.id, { name: 'Strict' });
  await service.addMember(id, zoe.id, 'admin');
  const invitation = await service.invite(id, { email: eve.email, role: 'member' });
  const { token } = await team.mail.next('invitation');
  const restore = backUp();

  await service.removeMember(id, meg.id);
  await service.setRole(id, zoe.id, 'member');
  await service.transfer(id, { from: ann.id, to: abe.id, role: 'member' });
  await service.cancelInvitation(id, invitation.id);
  await service.update(strict.id, { requireSecondFactor: true });
  await service.delete(doomed.id);
  await core.audit.pending.finish(1000);
  await restore();
  await until(
    async () => (await core.mirror.sync(), (await sink.events('alert.store_data_lost')).length > 0),
  );
  await core.audit.pending.finish(1000);

  expect([
    await at(meg),
    await at(zoe, '/admin'),
    await at(ann, '/admin'),
    await at(abe, '/admin'),
  ]).toEqual([OUT, FORBIDDEN, FORBIDDEN, '200']);
  expect([await at(meg, '', doomed.id), await at(meg, '', strict.id)]).toEqual([
    OUT,
    '401 insufficient_user_authentication',
  ]);
  await call(eve, 'POST invitations/accept', { token }).expect(400);
  expect(await told(call(abe, `DELETE ~/members/${abe.id}`))).toBe(
    '400 invalid_request last_owner',
  );
  await call(meg, 'POST invitations/accept', await invite(abe, meg.email)).expect(200);
  const expected = { ann: 'member', abe: 'owner', meg: 'member', zoe: 'member' };
  expect([await roles(), (await service.get(id))?.memberCount]).toEqual([expected, 4]);

  // An instance that starts long after learns it all from the store.
  clock.advance('800d');
  const late = await openCore({}, { store: team.store, clock, features: [organizations()] });
  const lateService = late.core.openFeatures.service(OrganizationService);
  expect([
    (await lateService.membership(id, zoe.id))?.role,
    await lateService.get(doomed.id),
  ]).toEqual(['member', undefined]);
});

test('a change that is stored, and whose answer is lost, is audited and survives a loss like any other', async () => {
  const team = await startTeam();
  const { call, at, service, roles, core, sink, id, ann, abe, meg } = team;
  const restore = team.backUp();
  const records = core.records as any;
  const commit = records.commit.bind(records);
  records.commit = (changes: unknown) =>
    commit(changes).then(() => core.monitor.call(() => Promise.reject(new Error('cut off'))));
  await call(ann, `PUT ~/members/${abe.id}`, { role: 'member' }).expect(503);
  await call(ann, `DELETE ~/members/${meg.id}`).expect(503);
  records.commit = commit;
  await until(async () => (await at(meg)) === OUT);
  await call(ann, `PUT ~/members/${abe.id}`, { role: 'member' }).expect(204);
  const events = [await sink.events('member.role_changed'), await sink.events('member.removed')];
  expect(events).toMatchObject([[{ subject: abe.id }], [{ subject: meg.id }]]);

  await restore();
  await until(
    async () => (await core.mirror.sync(), (await sink.events('alert.store_data_lost')).length),
  );
  expect([await at(abe, '/admin'), await at(meg)]).toEqual([FORBIDDEN, OUT]);
  expect(await roles()).toEqual({ ann: 'owner', abe: 'member' });
  await until(async () => (await service.get(id))?.memberCount === 2);
});

test("a minted token is no member, though its subject is a member's id", async () => {
  const { tokens, at, call, ann } = await startTeam();
  const { accessToken: token } = await tokens.mint({
    subject: ann.id,
    expiresIn: '1h',
    operator: 'ops',
  });
  expect([await at({ token }), await told(call({ token }, 'GET'))]).toEqual([OUT, FORBIDDEN]);
});

describe('API keys', () => {
  async function withKeys(how?: Parameters<typeof startTeam>[0]) {
    const team = await startTeam(how);
    const ask = (who: { token: string }, body: object) =>
      team.post('/auth/api-keys', { name: 'ci', ...body }, who.token);
    const key = async (who: { token: string }, body = {}) => ({
      token: (await ask(who, body).expect(201)).body.key as string,
    });
    return { ...team, ask, key };
  }

  test('one for an organization works there and nowhere else', async () => {
    const { at, get, call, key, tokens, service, app, id, abe } = await withKeys();
    const other = await service.create(abe.id, { name: 'Other' });
    const [confined, general] = [await key(abe, { organization: id }), await key(abe)];
    expect([
      await at(confined, '/admin'),
      await at(confined, '/stock'),
      await at(confined, '', other.id),
    ]).toEqual(['200', '200', OUT]);
    for (const path of [
      '/anyone',
      '/auth/me',
      '/auth/organizations',
      `/auth/organizations/${id}/members`,
    ])
      expect([path, await told(get(path, confined.token))]).toEqual([path, FORBIDDEN]);
    const request = new Request('http://localhost/', { headers: { 'x-api-key': confined.token } });
    for (const work of [
      tokens.verify(confined.token),
      app.get(RequestAuthenticator).authenticate(request),
    ])
      expect(await outcome(work)).toBe('forbidden/key_confined');
    expect(
      (await get('/auth/api-keys', abe.token)).body
        .map(({ organization }: any) => organization)
        .sort(),
    ).toEqual([id, undefined]);
    await call(general, 'POST ~/invitations', { email: 'x@example.com', role: 'admin' }).expect(
      403,
    );

    await service.removeMember(id, abe.id);
    expect([await at(confined), await at(general), await at(general, '', other.id)]).toEqual([
      OUT,
      OUT,
      '200',
    ]);
    await service.addMember(id, abe.id, 'admin');
    expect([await at(confined), await at(general)]).toEqual([OUT, '200']);
  });

  test("one has no more than both its own limits and its owner's present role", async () => {
    const { at, ask, key, service, id, abe, meg, eve } = await withKeys();
    const rights = async (who: { token: string }) =>
      (await Promise.all(['/read', '/write', '/admin'].map((tail) => at(who, tail))))
        .map((result) => result.slice(0, 3))
        .join(' ');
    const [ofMember, ofAdmin] = [
      await key(meg, { organization: id }),
      await key(abe, { organization: id }),
    ];
    const writer = await key(abe, { organization: id, permissions: ['note:write'] });
    const empty = await key(abe, { permissions: [] });
    expect([await rights(writer), await rights(empty)]).toEqual(['403 200 403', '403 403 403']);
    await service.setRole(id, meg.id, 'admin');
    await service.setRole(id, abe.id, 'member');
    expect([await rights(ofMember), await rights(ofAdmin), await rights(writer)]).toEqual([
      '200 403 403',
      '200 403 403',
      '403 403 403',
    ]);

    expect(await told(ask(abe, { organization: id, permissions: ['note:write'] }))).toBe(FORBIDDEN);
    expect(await told(ask(eve, { organization: id }))).toBe(OUT);
    for (const body of [
      { organizationId: id },
      { org: id },
      { organisation: id },
      { organization: [id] },
      { organization: '' },
    ])
      expect([body, (await ask(meg, body)).status]).toEqual([body, 400]);
  });

  test('a required second factor is not avoided by a key, or by an impersonation', async () => {
    const team = await withKeys({ more: [admin({ role: 'admin' })] });
    const { at, post, call, key, service, person, id, meg } = team;
    const early = await key(meg, { organization: id });
    const root = await person('root', { roles: ['admin'] });
    const { body } = await post(`/auth/admin/users/${meg.id}/impersonate`, {}, root.token).expect(
      200,
    );
    const asMeg = { token: body.access_token };
    expect([await at(asMeg), await told(call(asMeg, `DELETE ~/members/${meg.id}`))]).toEqual([
      '200',
      FORBIDDEN,
    ]);
    await service.update(id, { requireSecondFactor: true });
    const strong = await enrol(team, meg.token);
    const results = [
      await at(early),
      await at(await key(strong)),
      await at(await key(strong, { organization: id })),
      await at(asMeg),
    ];
    expect(results).toEqual([FORBIDDEN, FORBIDDEN, '200', '401 insufficient_user_authentication']);
  });

  test('an app without organizations makes no key for one', async () => {
    const { accounts, core } = await openCore({}, { features: [apiKeys()] });
    const { id } = await accounts.create({ email: 'ann@example.com' });
    const made = core.openFeatures
      .service(ApiKeyService)
      .create(id, { name: 'ci', organization: 'acme' });
    expect(await outcome(made)).toBe('invalid_request');
  });
});

describe("an app's own tables", () => {
  @Injectable()
  class Table {
    rows: any = [{ userId: 'ann', organizationId: 7, role: 'admin' }];
    reads = 0;
    find = async (userId: string) => (
      this.reads++,
      this.rows.filter((row: any) => row.userId === userId)
    );
  }
  async function start(
    lookup = (userId: string, app: any) => app.get(Table).find(userId),
    store = new MemoryStore(),
  ) {
    const app = await startApp('express', {
      controllers: [routeWith(Member('orgId', { role: 'member' }))],
      providers: [Table],
      options: { store, features: [organizations({ lookup })] },
    });
    const token = await app.token();
    return {
      ...app,
      table: app.app.get(Table),
      at: (org: unknown = 7) => told(app.get(`/teams/${org}`, token)),
    };
  }

  test('one lookup serves a user, until any instance says that it has changed', async () => {
    const store = new MemoryStore();
    const [one, two] = [await start(undefined, store), await start(undefined, store)];
    expect(await Promise.all([7, 7, 8, '07', '7%20', 'constructor'].map(one.at))).toEqual([
      '200',
      '200',
      OUT,
      OUT,
      OUT,
      OUT,
    ]);
    one.table.rows = [];
    expect([await one.at(), one.table.reads]).toEqual(['200', 1]);
    const service = two.app.get(OrganizationService);
    await service.changed(['bob', 'ann']);
    await until(async () => (await one.at()) === OUT);
    expect(await outcome(service.create('ann', { name: 'x' }))).toMatch(/your own tables/);
    await one.get('/auth/organizations', await one.token()).expect(404);
  });

  test('a change that nobody announces counts within a minute', async () => {
    const { at, table, clock } = await start();
    expect(await at()).toBe('200');
    table.rows = [{ ...table.rows[0], requireSecondFactor: 1 }];
    clock.advance('1m');
    expect(await at()).toBe('401 insufficient_user_authentication');
  });

  const row = { organizationId: 7, role: 'admin' };
  test.each<[string, () => unknown, string, RegExp?]>([
    ['throws', () => Promise.reject(new Error('down')), '503 auth_unavailable'],
    ['gives one row', () => row, '500', /must return a list/],
    [
      'gives a row without a role',
      () => [{ organizationId: 7 }],
      '500',
      /without an organizationId or a role/,
    ],
    ["gives another user's row", () => [{ ...row, userId: 'bob' }], '500', /another user/],
    ['gives two roles', () => [{ ...row, role: 'guest' }, row], '500', /two rows/],
    ['gives an unknown role', () => [{ ...row, role: 'ADMIN' }], FORBIDDEN],
  ])('a lookup that %s lets nobody in', async (_, lookup, result, line = /^/) => {
    const logs = captureLogs();
    expect(await (await start(lookup)).at()).toBe(result);
    expect(logs.join()).toMatch(line);
  });
});

describe('wiring', () => {
  const withoutCommit = () => {
    const store = new MemoryStore();
    return Object.assign(store, {
      records: Object.assign(Object.create(store.records), { commit: undefined }),
    });
  };
  const lookup = () => [];
  test.each<[RegExp, any[], any, object?]>([
    [/Teams.show: @Member needs organizations\(\)/, [Member('orgId')], undefined],
    [
      /@Member\("id"\) needs that route parameter, which \/teams\/:orgId does not/,
      [Member('id')],
      {},
    ],
    [/@Member\("org"\) needs that route parameter/, [Member('org')], {}],
    [
      /the role "Admin", and organizations\({ roles }\) has only owner/,
      [Member('orgId', { role: 'Admin' })],
      {},
    ],
    [/the permission "note:read", which/, [Member('orgId', { permission: 'note:read' })], {}],
    [/needs a role named owner/, [], { roles: { boss: {} } }],
    [/inherits owner/, [], { roles: { owner: {}, root: { inherits: ['owner'] } } }],
    [/has a cycle/, [], { roles: { owner: { inherits: ['a'] }, a: { inherits: ['owner'] } } }],
    [/roles }\) must be like/, [], { roles: ['owner', 'member'] }],
    [/roles }\) must be like/, [], { roles: { owner: { permissions: 'note:*' } } }],
    [/has no option "beforeAdd"/, [], { beforeAdd: lookup }],
    [/canCreate }\) must be a function/, [], { canCreate: undefined }],
    [/beforeJoin }\) would never be called/, [], { lookup, beforeJoin: lookup }],
    [/needs commit\(\) and listAfter\(\)/, [], {}, { store: withoutCommit() }],
  ])('start-up stops with %s', async (message, decorators, feature, options = {}) => {
    const features = feature ? [organizations(feature)] : [];
    const starting = startApp('fastify', {
      controllers: [routeWith(...decorators)],
      options: { features, ...options },
    });
    await expect(starting).rejects.toThrow(message);
  });

  test.each([
    [undefined],
    ['orgId', 'admin'],
    ['orgId', { roles: ['admin'] }],
    ['orgId', { role: undefined }],
    ['orgId', { role: [] }],
    ['orgId', { permission: '' }],
  ])('@Member(%j) is refused, since it would ask for less than was meant', (...args: any[]) =>
    expect(() => (Member as any)(...args)).toThrow(TypeError),
  );

  test('without mail or a second factor, what needs them is refused', async () => {
    const { accounts, core } = await openCore({}, { features: [organizations()] });
    const service = core.openFeatures.service(OrganizationService);
    const { id } = await service.create((await accounts.create({ email: 'ann@example.com' })).id, {
      name: 'Acme',
    });
    await expect(service.invite(id, { email: 'a@example.com', role: 'member' })).rejects.toThrow(
      /need mail\(\)/,
    );
    await expect(service.update(id, { requireSecondFactor: true })).rejects.toThrow(
      /no second factor/,
    );
  });

  test("a handler's rule about another organization adds to its class's, and both are listed", async () => {
    @Controller()
    @Member('from', { role: 'admin' })
    class Moves {
      @Get('to/:to') @Member('to') move(@CurrentMember('to') member: unknown) {
        return member;
      }
      @Get('unnamed/:to') @Member('to') unnamed(@CurrentMember() member: unknown) {
        return member;
      }
    }
    @Module({ controllers: [Moves] })
    class MovesModule {}
    const imports = [
      MovesModule,
      RouterModule.register([{ path: 'from/:from', module: MovesModule }]),
    ];
    const { get, service, app, id, meg, eve } = await startTeam({ imports });
    const [own, foreign] = [
      await service.create(meg.id, { name: 'Own' }),
      await service.create(eve.id, { name: 'Eve' }),
    ];
    const move = (from: string, to: string, name = 'to') =>
      get(`/from/${from}/${name}/${to}`, meg.token);
    await move(own.id, id).expect(200, { organizationId: id, userId: meg.id, role: 'member' });
    const refused = [
      move(id, own.id),
      move(foreign.id, own.id),
      move(own.id, foreign.id),
      move(own.id, id, 'unnamed'),
    ];
    expect(await Promise.all(refused.map(told))).toEqual([FORBIDDEN, OUT, OUT, '500']);

    expect(
      app
        .get(RouteInventory)
        .list()
        .find(({ handler }) => handler === 'Moves.move'),
    ).toMatchObject({
      access: 'required',
      members: [{ param: 'from', roles: ['admin'] }, { param: 'to' }],
    });
    const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
    expect(Object.keys(paths['/orgs/{orgId}'].get!.responses)).toEqual([
      '200',
      '401',
      '403',
      '404',
    ]);
    const ofFeature = Object.entries(paths).filter(([path]) =>
      path.startsWith('/auth/organizations'),
    );
    expect(ofFeature).toHaveLength(11);
    for (const [path, methods] of Object.entries(paths).filter(([path]) =>
      path.startsWith('/auth'),
    ))
      for (const { parameters } of Object.values<any>(methods))
        expect([
          path,
          parameters
            .filter((one: any) => one.in === 'path')
            .map(({ name }: any) => `{${name}}`)
            .sort(),
        ]).toEqual([path, (path.match(/{\w+}/g) ?? []).sort()]);
  });

  test('a test gets a member in one line', async () => {
    const auth = await createTestAuth(
      Test.createTestingModule({
        imports: [configModule(), AuthModule.forRoot({ features: [organizations()] })],
        controllers: [routeWith(Member('orgId', { role: 'admin' }))],
      }),
    );
    const app = auth.module.createNestApplication(newAdapter('express'));
    later(() => app.close());
    await app.listen(0, '127.0.0.1');
    const owner = await auth.member();
    const { organizationId } = owner;
    const callers = [
      owner,
      await auth.member({ role: 'member', organizationId }),
      await auth.member({ role: 'admin' }),
    ];
    const ask = ({ token }: typeof owner) =>
      told(
        supertest(app.getHttpServer())
          .get(`/teams/${organizationId}`)
          .auth(token, { type: 'bearer' }),
      );
    expect(await Promise.all(callers.map(ask))).toEqual(['200', FORBIDDEN, OUT]);
  });
});
