import { describe, expect, test } from '@jest/globals';
import { HttpException, Injectable } from '@nestjs/common';
import { admin } from 'nest-gatehouse/admin';
import { serialTable } from '../../support/account-world.js';
import { ADAPTERS } from '../../support/app.js';
import { enrol } from '../../support/factors.js';
import { captureLogs, gate, outcome, PASSWORD, times, until } from '../../support/tools.js';
import { ROLES, startTeam, told } from './world.js';

const LAST_OWNER = '400 invalid_request last_owner';

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('an organization from its creation to its deletion', async () => {
    const { call, at, get, mail, sink, eve, meg } = await startTeam({ adapter });
    await sink.clear();
    const { body } = await call(eve, 'POST', { name: '  Evil <b>Inc</b> ' }).expect(201);
    const { id } = body;
    expect(body).toEqual({ id, name: 'Evil <b>Inc</b>', role: 'owner' });
    expect((await get(`/orgs/${id}`, eve.token)).body).toEqual({
      organizationId: id,
      userId: eve.id,
      role: 'owner',
    });
    expect([await at(eve, '/admin', id), await told(get('/staff', eve.token))]).toEqual([
      '200',
      '403 forbidden',
    ]);

    expect(await at(meg, '', id)).toBe('404 not_found');
    await call(eve, `POST ${id}/invitations`, { email: meg.email, role: 'member' }).expect(201);
    const { token } = await mail.next('invitation');
    await call(meg, 'POST invitations/accept', { token }).expect(200, { ...body, role: 'member' });
    expect([await at(meg, '/read', id), await at(meg, '/write', id)]).toEqual([
      '200',
      '403 forbidden',
    ]);

    await call(eve, `PATCH ${id}`, { name: 'Good Inc' }).expect(204);
    await call(eve, `PUT ${id}/members/${meg.id}`, { role: 'admin' }).expect(204);
    expect([await at(meg, '/write', id), await at(meg, '/write')]).toEqual([
      '200',
      '403 forbidden',
    ]);
    await call(eve, `POST ${id}/transfer`, { userId: meg.id }).expect(204);
    expect((await call(eve, `GET ${id}`)).body).toMatchObject({
      ...{ name: 'Good Inc', role: 'admin', memberCount: 2, assignableRoles: ['admin', 'member'] },
      can: { update: true, invite: true, delete: false, transfer: false },
    });
    await call(eve, `DELETE ${id}/members/${eve.id}`).expect(204);
    expect([await at(eve, '/stock', id), await at(meg, '/stock', id)]).toEqual([
      '404 not_found',
      '200',
    ]);
    await call(meg, `DELETE ${id}`).expect(204);
    expect(await at(meg, '', id)).toBe('404 not_found');
    expect((await call(meg, 'GET')).body).toEqual({
      organizations: [expect.objectContaining({ name: 'Acme' })],
    });

    const events = (await sink.events()).filter(({ organizationId }) => organizationId === id);
    const names = { [eve.id]: 'eve', [meg.id]: 'meg' };
    expect(
      events.map(({ type, by, subject, role }: any) =>
        [type, names[by], names[subject], role].join(' ').trim(),
      ),
    ).toEqual([
      'organization.created eve eve',
      'invitation.created eve eve member',
      'member.added meg meg member',
      'invitation.accepted meg meg',
      'organization.updated eve eve',
      'member.role_changed eve meg admin',
      'member.role_changed eve meg owner',
      'member.role_changed eve eve admin',
      'member.removed eve eve admin',
      'organization.deleted meg meg',
    ]);
    expect(JSON.stringify(await sink.events())).not.toContain(token.split('.')[2]);
  });

  test('an outsider cannot tell an organization from a made-up id, and a member needs the right', async () => {
    const { call, invite, roles, id, ann, abe, meg, eve } = await startTeam({ adapter });
    const invitation = await invite(ann, 'new@example.com');
    const routes: [string, object?][] = [
      ['PATCH ~', { name: 'Mine' }],
      ['DELETE ~'],
      [`PUT ~/members/${abe.id}`, { role: 'member' }],
      [`DELETE ~/members/${abe.id}`],
      ['POST ~/transfer', { userId: abe.id }],
      ['POST ~/invitations', { email: 'x@example.com', role: 'member' }],
      ['GET ~/invitations'],
      [`POST ~/invitations/${invitation.id}/resend`],
      [`DELETE ~/invitations/${invitation.id}`],
    ];
    for (const [route, body] of [...routes, ['GET ~'], ['GET ~/members']] as typeof routes) {
      const [real, madeUp] = [
        await call(eve, route, body),
        await call(eve, route.replace('~', id.replace(/^.{8}/, '0'.repeat(8))), body),
      ];
      expect([route, real.status, real.body]).toEqual([route, 404, madeUp.body]);
      expect((await call({}, route, body)).status).toBe(401);
    }
    for (const [route, body] of routes)
      expect([route, await told(call(meg, route, body))]).toEqual([route, '403 forbidden']);
    expect(await roles()).toEqual({ ann: 'owner', abe: 'admin', meg: 'member' });
  });
});

test('nobody gives or takes a role above their own', async () => {
  const roles = {
    ...ROLES,
    billing: {},
    recruiter: { inherits: ['member'], permissions: ['member:invite'] },
  };
  const team = await startTeam({ feature: { roles } });
  const { call, invite, ann, abe, meg } = team;
  const forOwner = await invite(ann, 'boss@example.com', 'owner');
  const tries: [string, object?][] = [
    [`PUT ~/members/${ann.id}`, { role: 'member' }],
    [`DELETE ~/members/${ann.id}`],
    [`PUT ~/members/${abe.id}`, { role: 'owner' }],
    [`PUT ~/members/${meg.id}`, { role: 'billing' }],
    ['POST ~/invitations', { email: 'x@example.com', role: 'owner' }],
    ['POST ~/invitations', { email: 'boss@example.com', role: 'member' }],
    [`POST ~/invitations/${forOwner.id}/resend`],
    [`DELETE ~/invitations/${forOwner.id}`],
    ['POST ~/transfer', { userId: meg.id }],
    ['DELETE ~'],
  ];
  for (const [route, body] of tries)
    expect([route, await told(call(abe, route, body))]).toEqual([route, '403 forbidden']);
  await call({}, 'POST invitations/preview', forOwner).expect(200);

  await call(ann, `PUT ~/members/${meg.id}`, { role: 'recruiter' }).expect(204);
  await invite(meg, 'friend@example.com');
  await call(meg, 'POST ~/invitations', { email: 'y@example.com', role: 'admin' }).expect(403);
  await call(meg, `PUT ~/members/${meg.id}`, { role: 'member' }).expect(403);
  expect(await team.roles()).toEqual({ ann: 'owner', abe: 'admin', meg: 'recruiter' });
});

test('an act that was let in does not slip past the demotion of its actor', async () => {
  const { call, service, faults, roles, id, abe, meg } = await startTeam();
  const [reached, released] = [gate(), gate()];
  // The throttle is counted after the guard, and before the change.
  faults.before = (name) => name.startsWith('count') && (reached.open(), released.opened);
  const removal = told(call(abe, `DELETE ~/members/${meg.id}`));
  const promotion = told(call(abe, `PUT ~/members/${meg.id}`, { role: 'admin' }));
  await reached.opened;
  await service.setRole(id, abe.id, 'member');
  released.open();
  expect([await removal, await promotion]).toEqual(['403 forbidden', '403 forbidden']);
  expect(await roles()).toEqual({ ann: 'owner', abe: 'member', meg: 'member' });
});

describe('the last owner', () => {
  test('cannot leave, step down, be disabled or be deleted, and a refusal changes nothing', async () => {
    const team = await startTeam({ more: [admin({ role: 'admin' })] });
    const { call, send, post, at, accounts, service, person, id, ann, abe } = team;
    const root = await person('root', { roles: ['admin'] });
    const ways = [
      () => call(ann, `DELETE ~/members/${ann.id}`),
      () => call(ann, `PUT ~/members/${ann.id}`, { role: 'admin' }),
      () => post('/auth/account/delete', {}, ann.token),
      () => post(`/auth/admin/users/${ann.id}/disable`, {}, root.token),
      () => send('delete', `/auth/admin/users/${ann.id}`, root.token),
    ];
    for (const way of ways) expect(await told(way())).toBe(LAST_OWNER);
    // An owner who is disabled is no owner to count on.
    await service.setRole(id, abe.id, 'owner');
    await accounts.setDisabled(abe.id, true);
    for (const way of ways) expect(await told(way())).toBe(LAST_OWNER);
    expect(await at(ann, '/admin')).toBe('200');

    await accounts.setDisabled(abe.id, false);
    await post('/auth/account/delete', {}, ann.token).expect(204);
    expect(await team.roles()).toEqual({ abe: 'owner', meg: 'member' });
    expect((await service.get(id))?.memberCount).toBe(2);
    expect(await service.listFor(ann.id)).toEqual({ organizations: [] });
  });

  test('can still be banned, by saying so', async () => {
    const { post, at, accounts, sink, roles, person, id, ann } = await startTeam({
      more: [admin({ role: 'admin' })],
    });
    const root = await person('root', { roles: ['admin'] });
    const disable = (evenIfLastOwner: unknown) =>
      told(post(`/auth/admin/users/${ann.id}/disable`, { evenIfLastOwner }, root.token));
    expect([await disable('false'), await disable(true), await at(ann)]).toEqual([
      LAST_OWNER,
      '204',
      '401 token_revoked',
    ]);
    expect(await sink.events('organization.owner_disabled')).toMatchObject([
      { organizationId: id, subject: ann.id, operator: root.id },
    ]);
    expect([await outcome(accounts.delete(ann.id)), (await roles()).ann]).toEqual([
      'invalid_request/last_owner',
      'owner',
    ]);
  });

  test('keeps the organization through a password reset that claims the account', async () => {
    const { post, call, mail, service } = await startTeam();
    const email = 'zoe@example.com';
    const { body } = await post('/auth/register', { email, password: PASSWORD }).expect(201);
    await call({ token: body.access_token }, 'POST', { name: 'Zoo' }).expect(201);
    await post('/auth/password/forgot', { email });
    const { token } = await mail.next('password-reset');
    await post('/auth/password/reset', { token, password: `${PASSWORD}s` }).expect(204);
    expect((await service.listFor(body.user.id)).organizations).toMatchObject([{ role: 'owner' }]);
  });
});

test("a new user inherits no membership with the id of one whom the app's own code deleted", async () => {
  const table = serialTable({});
  const { at, person, service, roles, id, meg } = await startTeam({
    options: { users: table.users },
  });
  const own = await service.create(meg.id, { name: 'Solo' });
  expect(await at(meg)).toBe('200');
  table.rows.splice(2, 1);
  const zoe = await person('zoe');
  expect([zoe.id, await at(zoe), await at(zoe, '', own.id)]).toEqual([
    meg.id,
    '404 not_found',
    '404 not_found',
  ]);
  expect([await roles(id), await service.get(own.id)]).toEqual([
    { ann: 'owner', abe: 'admin' },
    undefined,
  ]);
});

test('hooks reach providers, and their refusals change nothing', async () => {
  @Injectable()
  class Billing {
    seats = 3;
    isOpen = true;
    failures = 1;
    cleaned: string[] = [];
  }
  const payment = new HttpException('Pay first.', 402);
  const team = await startTeam({
    providers: [Billing],
    feature: {
      canCreate: (user) => (user.email === 'ann@example.com' ? true : ('yes' as any)),
      beforeJoin: ({ organization }, app) =>
        organization.memberCount >= app.get(Billing).seats && Promise.reject(payment),
      beforeDelete: (_, app) => app.get(Billing).isOpen && Promise.reject(payment),
      afterDelete: ({ name }, app) =>
        app.get(Billing).failures-- > 0
          ? Promise.reject(new Error('down'))
          : app.get(Billing).cleaned.push(name),
    },
  });
  const { call, invite, at, sink, store, service, ann, eve } = team;
  const billing = team.app.get(Billing);
  expect([await told(call(eve, 'POST', { name: 'x' })), await told(call(ann, 'DELETE ~'))]).toEqual(
    ['403 forbidden', '402'],
  );
  const invitation = await invite(ann, eve.email);
  expect([await told(call(eve, 'POST invitations/accept', invitation)), await at(eve)]).toEqual([
    '402',
    '404 not_found',
  ]);
  billing.seats++;
  await call(eve, 'POST invitations/accept', invitation).expect(200);

  await invite(ann, 'pending@example.com');
  billing.isOpen = false;
  await call(ann, 'DELETE ~').expect(204);
  expect([
    await at(eve),
    billing.cleaned,
    (await sink.events('organization.cleanup_failed')).length,
  ]).toEqual(['404 not_found', [], 1]);
  await service.keeping.sweeper.run();
  await service.keeping.sweeper.run();
  expect(billing.cleaned).toEqual(['Acme']);
  const { records } = await store.records.scan(undefined, 1000);
  expect(records.filter((record) => JSON.stringify(record).includes(team.id))).toEqual([]);
});

test('an organization can require a second factor, and a member without one can only leave', async () => {
  const team = await startTeam();
  const { call, at, get, service, ann, abe, meg } = team;
  const other = await service.create(meg.id, { name: 'Other' });
  const STEP_UP = '401 insufficient_user_authentication';
  const on = { requireSecondFactor: true };
  expect([await at(meg), await told(call(ann, 'PATCH ~', on))]).toEqual(['200', STEP_UP]);
  ann.token = (await enrol(team, ann.token)).token;
  await call(ann, 'PATCH ~', on).expect(204);

  expect((await get(`/orgs/${team.id}`, meg.token)).body).toMatchObject({ needs: 'second_factor' });
  expect([await at(ann), await at(meg), await at(meg, '', other.id)]).toEqual([
    '200',
    STEP_UP,
    '200',
  ]);
  expect(await told(call(abe, 'PATCH ~', { requireSecondFactor: false }))).toBe(STEP_UP);
  expect(await told(call(abe, `DELETE ~/members/${meg.id}`))).toBe(STEP_UP);
  await call(abe, `DELETE ~/members/${abe.id}`).expect(204);
  expect(await at(await enrol(team, meg.token))).toBe('200');
});

test('lists are paged, and bad input is told so', async () => {
  const { call, service, accounts, id, ann, meg } = await startTeam();
  await times(57, async (index) =>
    service.addMember(id, (await accounts.create({ email: `u${index}@example.com` })).id, 'member'),
  );
  await times(6, (index) => service.create(meg.id, { name: `Org ${index}` }));
  async function sizes(who: typeof ann, route: string, name: string, limit = '') {
    const [seen, pages] = [new Set<string>(), [] as number[]];
    for (let cursor = ''; cursor !== undefined;) {
      const { body } = await call(who, `${route}?cursor=${cursor}${limit}`).expect(200);
      for (const item of body[name]) seen.add(item.userId ?? item.id);
      [cursor] = [body.next, pages.push(body[name].length)];
    }
    return [seen.size, pages];
  }
  expect(await sizes(ann, 'GET ~/members', 'members')).toEqual([60, [50, 10]]);
  expect(await sizes(meg, 'GET ', 'organizations', '&limit=3')).toEqual([7, [3, 3, 1]]);

  const bad: [string, object?][] = [
    ...[undefined, '', ' ', 7, ['a'], 'a\nb', 'x'.repeat(101)].map((name): [string, object] => [
      'POST',
      { name },
    ]),
    ...[{}, { name: null }, { require2fa: true }, { requireSecondFactor: 'true' }].map(
      (body): [string, object] => ['PATCH ~', body],
    ),
    ...[undefined, '', 'root', ['admin'], 'constructor'].map((role): [string, object] => [
      `PUT ~/members/${meg.id}`,
      { role },
    ]),
    ['POST ~/transfer', {}],
    ['POST ~/transfer', { userId: ann.id }],
    ['POST ~/invitations', { email: 'a@example.com, b@example.com', role: 'member' }],
    ['GET ~/members?limit=201'],
    ['GET ~/members?limit=x'],
  ];
  for (const [route, body] of bad)
    expect([route, body, (await call(ann, route, body)).status]).toEqual([route, body, 400]);
  await call(ann, 'PUT ~/members/nobody', { role: 'admin' }).expect(404);
  expect(await outcome(service.addMember(id, 'nobody', 'member'))).toBe('not_found');
  expect(await outcome(service.addMember(id, meg.id, 'owner'))).toBe(
    'invalid_request/already_member',
  );
});

test('each limit of the feature has an effect', async () => {
  const once = { limit: 1 };
  const throttle = {
    organizationPerAccount: once,
    invitationPerAccount: once,
    organizationChangePerAccount: { limit: 4 },
  };
  const { call, invite, ann } = await startTeam({ options: { throttle } });
  await call(ann, 'POST', { name: 'One' }).expect(201);
  await call(ann, 'POST', { name: 'Two' }).expect(429);
  await invite(ann, 'one@example.com');
  await call(ann, 'POST ~/invitations', { email: 'two@example.com', role: 'member' }).expect(429);
  await call(ann, 'PATCH ~', { name: 'Five' }).expect(429);
});

describe('invitations', () => {
  const DEAD = '400 invalid_request link_expired';

  test('one link signs up, verifies and joins, also where a login needs a verified address', async () => {
    const signUps: unknown[] = [];
    const accounts = {
      requireVerifiedEmail: true,
      beforeSignUp: (signUp: unknown) => void signUps.push(signUp),
    };
    const { call, at, mail, post, id, ann } = await startTeam({ options: { accounts } });
    await call(ann, 'POST ~/invitations', { email: ' Zoe@Example.com', role: 'admin' }).expect(201);
    const { token, ...message } = await mail.next('invitation');
    const email = 'zoe@example.com';
    expect(message).toMatchObject({
      email,
      invitation: {
        organizationId: id,
        organizationName: 'Acme',
        role: 'admin',
        inviterName: 'Ann',
      },
    });
    for (let visit = 0; visit < 2; visit++)
      expect((await call({}, 'POST invitations/preview', { token })).body).toMatchObject({
        organization: { id, name: 'Acme' },
        email,
        role: 'admin',
      });
    const signUp = (password: string) =>
      call({}, 'POST invitations/sign-up', {
        token,
        password,
        email: 'eve@evil.example',
        plan: 'pro',
      });
    expect(await told(signUp('short'))).toBe('400 invalid_request password_too_short');
    const { body } = await signUp(PASSWORD).expect(201);
    expect([body.user, signUps]).toMatchObject([
      { email, emailVerified: true },
      [{ email, way: 'invitation', fields: { plan: 'pro' } }],
    ]);
    expect([
      await at({ token: body.access_token }, '/admin'),
      await told(signUp(PASSWORD)),
    ]).toEqual(['200', DEAD]);
    await post('/auth/login', { email, password: PASSWORD }).expect(200);
    expect(mail.messages).toEqual([]);
  });

  test('an app without sign-up gets no new user by an invitation', async () => {
    const { call, invite, ann } = await startTeam({ options: { routes: true } });
    const { token } = await invite(ann, 'zoe@example.com');
    await call({}, 'POST invitations/sign-up', { token, password: PASSWORD }).expect(404);
  });

  test('it takes both the mailed secret and the address, in any letter case', async () => {
    const { call, invite, at, person, accounts, id, ann, eve } = await startTeam();
    const squatter = await person('zoe', { emailVerified: false });
    const { token, ...shown } = await invite(ann, 'ZOE@example.com');
    const listed = (await call(ann, 'GET ~/invitations')).body;
    expect(listed).toEqual({
      invitations: [{ ...shown, email: 'zoe@example.com', invitedBy: ann.id }],
    });
    expect(JSON.stringify(listed)).not.toContain(token.split('.')[2]);
    for (const guess of [shown.id, `${id}.${shown.id}.${'A'.repeat(43)}`, [token], undefined])
      expect(await told(call(squatter, 'POST invitations/accept', { token: guess }))).toBe(DEAD);
    expect(await told(call(eve, 'POST invitations/accept', { token }))).toBe(
      '403 forbidden wrong_account',
    );
    expect(await told(call({}, 'POST invitations/sign-up', { token, password: PASSWORD }))).toBe(
      '409 account_exists',
    );
    expect([await at(squatter), await at(eve)]).toEqual(['404 not_found', '404 not_found']);

    const results = await times(4, () =>
      told(call(squatter, 'POST invitations/accept', { token })),
    );
    expect(results.sort()).toEqual(['200', DEAD, DEAD, DEAD]);
    expect((await accounts.findById(squatter.id))?.emailVerified).toBe(true);
    expect(
      await told(call(ann, 'POST ~/invitations', { email: 'Zoe@example.com', role: 'admin' })),
    ).toBe('400 invalid_request already_member');
  });

  test.each<
    [string, (team: Awaited<ReturnType<typeof startTeam>>, invitationId: string) => unknown]
  >([
    ['it is cancelled', ({ call, ann }, id) => call(ann, `DELETE ~/invitations/${id}`).expect(204)],
    ['it expires', ({ clock }) => clock.advance('7d')],
    ['the inviter is removed', ({ service, id, abe }) => service.removeMember(id, abe.id)],
    ['the inviter is demoted', ({ service, id, abe }) => service.setRole(id, abe.id, 'member')],
    [
      'the inviter is disabled, and enabled again',
      ({ accounts, abe }) =>
        accounts.setDisabled(abe.id, true).then(() => accounts.setDisabled(abe.id, false)),
    ],
    [
      "the inviter's password is reset, and they invite someone else",
      async ({ accounts, mail, invite, call, abe }) => {
        await accounts.requestPasswordReset(abe.email);
        await accounts.resetPassword((await mail.next('password-reset')).token, PASSWORD);
        const token = (await accounts.signIn(abe.id)).accessToken;
        await call(
          { token },
          `DELETE ~/invitations/${(await invite({ token }, 'other@example.com')).id}`,
        ).expect(204);
      },
    ],
    [
      'it is cancelled while the inviter is demoted',
      async ({ service, call, id, ann, abe }, invitationId) => {
        await service.setRole(id, abe.id, 'member');
        await call(ann, `DELETE ~/invitations/${invitationId}`).expect(204);
        await service.setRole(id, abe.id, 'admin');
      },
    ],
    ['the inviter is deleted', ({ accounts, abe }) => accounts.delete(abe.id)],
    [
      'the inviter is removed and added again',
      ({ service, id, abe }) =>
        service.removeMember(id, abe.id).then(() => service.addMember(id, abe.id, 'admin')),
    ],
  ])('it dies when %s', async (_, end) => {
    const team = await startTeam();
    const { call, invite, at, ann, abe, eve } = team;
    const invitation = await invite(abe, eve.email);
    await end(team, invitation.id);
    expect(await told(call({}, 'POST invitations/preview', invitation))).toBe(DEAD);
    expect([await told(call(eve, 'POST invitations/accept', invitation)), await at(eve)]).toEqual([
      DEAD,
      '404 not_found',
    ]);
    expect((await call(ann, 'GET ~/invitations')).body).toEqual({ invitations: [] });
    await call(eve, 'POST invitations/accept', await invite(ann, eve.email)).expect(200);
  });

  test('it outlives a logout and a handover of its inviter', async () => {
    const { call, post, invite, service, id, ann, abe, eve } = await startTeam();
    const invitation = await invite(ann, eve.email);
    await post('/auth/logout-all', {}, ann.token).expect(204);
    await service.transfer(id, { from: ann.id, to: abe.id });
    await call(eve, 'POST invitations/accept', invitation).expect(200);
  });

  test('neither many inviters nor many accounts at one place get round the limits', async () => {
    const throttle = { invitationPerRecipient: { limit: 1 }, invitationPerAddress: { limit: 3 } };
    const { call, ann, abe } = await startTeam({ options: { throttle } });
    const results = [];
    for (const [by, name] of [
      [ann, 'zoe'],
      [abe, 'Zoe'],
      [abe, 'yan'],
      [ann, 'xia'],
    ] as const)
      results.push(
        (await call(by, 'POST ~/invitations', { email: `${name}@example.com`, role: 'member' }))
          .status,
      );
    expect(results).toEqual([201, 429, 201, 429]);
  });

  test.each([false, true])(
    'start-up warns if unverified users can invite (they cannot: %s)',
    async (credentialsNeedVerifiedEmail) => {
      const logs = captureLogs();
      await startTeam({ options: { accounts: { credentialsNeedVerifiedEmail } } });
      expect(logs.join().includes('invite an accomplice')).toBe(!credentialsNeedVerifiedEmail);
    },
  );

  test('a new link replaces the old, and none from before a removal is a way back', async () => {
    const { call, invite, service, mail, roles, id, ann, eve } = await startTeam();
    const first = await invite(ann, eve.email, 'owner');
    await call(ann, `POST ~/invitations/${first.id}/resend`).expect(204);
    const second = await mail.next('invitation');
    expect(await told(call(eve, 'POST invitations/accept', first))).toBe(DEAD);
    await service.addMember(id, eve.id, 'member');
    await service.removeMember(id, eve.id);
    expect(await told(call(eve, 'POST invitations/accept', second))).toBe(DEAD);

    const third = await invite(ann, eve.email, 'owner');
    await service.addMember(id, eve.id, 'member');
    await call(eve, 'POST invitations/accept', third).expect(200);
    expect((await roles()).eve).toBe('member');
  });

  test('an address is not flooded, guesses are limited, and an unverified user may be kept from inviting', async () => {
    const options = {
      accounts: { credentialsNeedVerifiedEmail: true },
      throttle: { redeemPerAddress: { limit: 2 } },
    };
    const { call, invite, person, mail, ann } = await startTeam({ options });
    const invitation = await invite(ann, 'zoe@example.com');
    for (let visit = 0; visit < 3; visit++)
      await call({}, 'POST invitations/preview', invitation).expect(200);
    const guess = () => told(call({}, 'POST invitations/preview', { token: 'x' }));
    expect([await guess(), await guess(), await guess()]).toEqual([DEAD, DEAD, '429 rate_limited']);
    const resent = await times(6, () =>
      told(call(ann, `POST ~/invitations/${invitation.id}/resend`)),
    );
    expect(resent.filter((result) => result === '204')).toHaveLength(4);
    await until(() => mail.messages.length === 4);

    const stranger = await person('sam', { emailVerified: false });
    const { body } = await call(stranger, 'POST', { name: 'Trap' }).expect(201);
    expect(
      await told(
        call(stranger, `POST ${body.id}/invitations`, { email: 'pal@example.com', role: 'owner' }),
      ),
    ).toBe('403 forbidden email_unverified');
  });
});
