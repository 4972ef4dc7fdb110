import { expect, test } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { decodeJwt } from 'jose';
import { AccountService, RecentLogin, Roles, SecondFactor } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import { MemoryStore } from '../../../libs/auth/src/stores/memory.store.js';
import { ADAPTERS, answer, startApp } from '../../support/app.js';
import { directory } from '../../support/core.js';
import { outcome, PASSWORD } from '../../support/tools.js';

const roles = {
  member: {},
  billing: {},
  admin: { inherits: ['member'] },
  owner: { inherits: ['admin'] },
};
const PEOPLE = { ada: ['admin'], ann: ['member'], bob: ['billing'] };

@Controller()
class Shop {
  @Post('order') @Roles('member') order() {}
  @Get('till') @Roles('admin') till() {}
  @Get('recent') @RecentLogin('99y') recent() {}
  @Get('factor') @SecondFactor() factor() {}
}

async function start(
  adapter: string,
  people: Record<string, string[]> = PEOPLE,
  options = {},
  settings = {},
) {
  const store = new MemoryStore();
  for (const [id, held] of Object.entries(people))
    await store.createAccount({
      id,
      email: `${id}@example.test`,
      roles: held,
      passwordHash: '',
      disabled: false,
      emailVerified: true,
    });
  const started = await startApp(adapter, {
    controllers: [Shop],
    settings,
    options: {
      store,
      roles,
      routes: { account: true },
      features: [admin({ role: 'admin' }), apiKeys()],
      ...options,
    },
  });
  const accounts = started.app.get(AccountService);
  return {
    ...started,
    store,
    accounts,
    keys: started.app.get(ApiKeyService),
    signIn: async (id: string) => (await accounts.signIn(id)).accessToken,
    as: (token?: string) => (method: any, path: string, body?: object) =>
      started.send(method, `/auth/admin/users${path}`, token).send(body),
  };
}

test.each(ADAPTERS)('an administrator manages a user on %s', async (adapter) => {
  const { as, signIn, keys, store, get, sink, accounts } = await start(adapter);
  const ada = as(await signIn('ada'));
  const first = (await ada('get', '?search=A&limit=1')).body;
  expect(first.users).toEqual([
    {
      id: 'ada',
      email: 'ada@example.test',
      roles: ['admin'],
      emailVerified: true,
      disabled: false,
    },
  ]);
  expect((await ada('get', `?search=a&cursor=${first.next}`)).body).toEqual({
    users: [expect.objectContaining({ id: 'ann' })],
  });
  expect((await ada('get', '?search=&cursor=')).body.users).toHaveLength(3);
  for (const query of ['limit=0', 'search=a&search=b', 'search=%00'])
    expect(await answer(ada('get', `?${query}`))).toBe('400 invalid_request');

  const [one, two] = [await accounts.signIn('ann'), await accounts.signIn('ann')];
  const [key, spare] = [
    await keys.create('ann', { name: 'a' }),
    await keys.create('ann', { name: 'b' }),
  ];
  await store.records.insert(
    {
      kind: 'factor:totp',
      id: 'ann',
      owner: 'ann',
      version: '1',
      expiresAt: 4e12,
      data: { seed: 'hidden' },
    },
    0,
  );
  const { body, text } = await ada('get', '/ann');
  expect([body.user.id, body.sessions.length, body.factors, body.keys.length]).toEqual([
    'ann',
    2,
    ['totp'],
    2,
  ]);
  expect(text).not.toMatch(/hidden|digest|hash/i);
  const alive = (...tokens: string[]) =>
    Promise.all(tokens.map(async (token) => (await get('/auth/me', token)).ok));

  for (const path of [`/bob/sessions/${one.sessionId}`, `/bob/keys/${key.id}`, '/nobody', '/%00'])
    expect(await answer(ada('delete', path))).toBe('404 not_found');
  await ada('delete', `/ann/sessions/${one.sessionId}`).expect(204);
  await ada('delete', `/ann/keys/${spare.id}`).expect(204);
  expect(await alive(one.accessToken, two.accessToken, spare.key, key.key)).toEqual([
    false,
    true,
    false,
    true,
  ]);
  expect(await answer(ada('delete', '/ada/factors'))).toBe('403 forbidden');
  await ada('delete', '/ann/factors').expect(204);
  const three = await signIn('ann');
  await ada('delete', '/ann/sessions').expect(204);
  expect(await alive(two.accessToken, three, key.key)).toEqual([false, false, true]);

  for (const given of [undefined, null, 'admin', [''], ['a\n'], [null], Array(51).fill('a')])
    expect(await answer(ada('put', '/ann/roles', { roles: given }))).toBe('400 invalid_request');
  await ada('put', '/ann/roles', { roles: ['billing'] }).expect(204);
  expect((await get('/auth/me', key.key)).body.roles).toEqual([]);
  await ada('post', '/ann/disable').expect(204);
  expect([await alive(key.key), await outcome(signIn('ann'))]).toEqual([
    [false],
    'invalid_credentials/user_disabled',
  ]);
  await ada('post', '/ann/enable').expect(204);
  const last = await signIn('ann');
  await ada('delete', '/ann').expect(204);
  expect([await alive(last), await answer(ada('get', '/ann'))]).toEqual([[false], '404 not_found']);

  const acts = (await sink.events()).filter(({ type }) =>
    /^account\.|^factors\.|revoked$/.test(type),
  );
  expect(acts.length).toBeGreaterThan(8);
  for (const event of acts) expect(event).toMatchObject({ subject: 'ann', operator: 'ada' });
});

test('every admin route is described, and refuses all but an administrator in person', async () => {
  const { app, as, signIn, keys, token, store, send } = await start('express', {
    ...PEOPLE,
    abe: ['admin'],
    old: ['admin'],
  });
  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  const routes = Object.entries(paths)
    .filter(([path]) => path.startsWith('/auth/admin'))
    .flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => [method, path.replace(/\{\w+\}/g, 'bob')]),
    );
  expect(routes).toHaveLength(11);
  const demoted = await signIn('old');
  await store.updateAccount('old', { roles: ['member'] });
  const callers = [
    await signIn('ann'),
    demoted,
    await token({ id: 'ann', roles: ['admin'] }),
    (await keys.create('ada', { name: 'ci' })).key,
    (await as(await signIn('ada'))('post', '/abe/impersonate')).body.access_token,
  ];
  const stranger = await token({ id: 'script', roles: ['admin'] });
  for (const [method, path] of routes) {
    const ask = (caller?: string) => answer(send(method as any, path, caller).send({ roles: [] }));
    expect([
      path,
      await ask(),
      await ask(stranger),
      ...(await Promise.all(callers.map(ask))),
    ]).toEqual([
      path,
      '401 token_missing',
      method === 'get' ? '200' : '403 forbidden',
      ...callers.map(() => '403 forbidden'),
    ]);
  }
});

test('a role above the administrators is out of their reach', async () => {
  const { as, signIn } = await start('express', { ...PEOPLE, oda: ['owner'] });
  const [ada, oda] = [as(await signIn('ada')), as(await signIn('oda'))];
  await ada('put', '/ada/roles', { roles: ['owner'] }).expect(403);
  for (const path of ['/oda/disable', '/oda/impersonate']) await ada('post', path).expect(403);
  await ada('delete', '/oda/factors').expect(403);
  await oda('put', '/ann/roles', { roles: ['owner'] }).expect(204);
});

test.each(ADAPTERS)('an impersonation on %s', async (adapter) => {
  const { as, signIn, get, post, sink, clock, tokens } = await start(
    adapter,
    PEOPLE,
    {},
    { AUTH_MAX_SESSIONS: 1, AUTH_COOKIES: 'all' },
  );
  const [own, ann] = [await signIn('ada'), await signIn('ann')];
  const ada = as(own);
  for (const id of ['bob', 'ada'])
    expect(await answer(ada('post', `/${id}/impersonate`))).toBe('403 forbidden');
  const { body, headers } = await ada('post', '/ann/impersonate');
  const { access_token: token, session_id: sessionId } = body;
  expect([headers['set-cookie'], body.refresh_token, body.expires_in]).toEqual([
    undefined,
    undefined,
    900,
  ]);
  expect(decodeJwt(token)).toMatchObject({ sub: 'ann', act: { sub: 'ada' }, roles: ['member'] });
  await get('/auth/me', ann).expect(200);
  await signIn('ann');

  await post('/order', {}, token).expect(201);
  await get('/till', token).expect(403);
  for (const path of ['/recent', '/factor'])
    expect(await answer(get(path, token))).toBe('401 insufficient_user_authentication');
  for (const path of [
    'password/change',
    'password/set',
    'email/change',
    'account/delete',
    'api-keys',
    'step-up',
    'logout-all',
  ])
    expect([
      path,
      await answer(post(`/auth/${path}`, { name: 'x', password: PASSWORD }, token)),
    ]).toEqual([path, '403 forbidden']);
  expect(await tokens.listSessions('ann')).toContainEqual(
    expect.objectContaining({ id: sessionId, operator: 'ada' }),
  );

  await post('/auth/logout', {}, token).expect(204);
  expect([await answer(get('/auth/me', token)), await answer(get('/till', own))]).toEqual([
    '401 token_revoked',
    '200',
  ]);
  const events = (await sink.events()).filter((event) => event.sessionId === sessionId);
  expect([...new Set(events.map(({ type }) => type))].sort()).toEqual([
    'authentication.failed',
    'authorization.denied',
    'impersonation.started',
    'request.handled',
    'session.revoked',
  ]);
  for (const event of events) expect(event).toMatchObject({ subject: 'ann', actor: 'ada' });

  const next = (await ada('post', '/ann/impersonate')).body.access_token;
  clock.advance('930s');
  expect(await answer(get('/auth/me', next))).toBe('401 token_expired');
});

test('the last administrator stays, whichever way is tried', async () => {
  const { as, signIn, post, accounts } = await start('express', { ...PEOPLE, abe: ['admin'] });
  const token = await signIn('ada');
  const ada = as(token);
  await ada('post', '/abe/disable').expect(204);
  for (const request of [
    () => ada('put', '/ada/roles', { roles: ['member'] }),
    () => ada('post', '/ada/disable'),
    () => ada('delete', '/ada'),
    () => post('/auth/account/delete', {}, token),
  ]) {
    const { status, body } = await request();
    expect([status, body.message]).toEqual([400, expect.stringContaining('last administrator')]);
  }
  await ada('post', '/abe/enable').expect(204);
  await ada('delete', '/ada').expect(204);
  expect(await outcome(accounts.setDisabled('abe', true))).toBe('invalid_request/last_admin');
});

test("with the app's own directory, tenants stay apart, and one that cannot list keeps its administrators", async () => {
  const table = directory(
    { id: 'ada', roles: ['admin'], tenant: 'a' },
    { id: 'ben', roles: ['admin'], tenant: 'b' },
    { id: 'ann', roles: ['member'], tenant: 'a' },
    { id: 'sue', roles: ['member'], tenant: 'a', claims: { scope: 'pay' } },
    { id: 'pat', roles: ['member'], tenant: 'a', permissions: ['refund'] },
  );
  const users: any = {
    ...table,
    update: (id: string, changes: object) => Object.assign(table.findById(id), changes),
  };
  const { as, signIn } = await start('fastify', {}, { users });
  const ada = as(await signIn('ada'));
  await ada('post', '/ann/impersonate').expect(200);
  for (const id of ['sue', 'pat']) await ada('post', `/${id}/impersonate`).expect(403);
  await ada('get', '/ben').expect(404);
  await ada('post', '/ben/disable').expect(404);
  await ada('put', '/ann/roles', { roles: ['admin'] }).expect(204);
  for (const { body } of [await ada('get', ''), await ada('post', '/ann/disable')])
    expect(body.message).toContain('listAccounts');

  users.listAccounts = ({ cursor = '0' }) => ({
    users: [table.rows[+cursor]],
    next: +cursor < 4 ? `${+cursor + 1}` : undefined,
  });
  await ada('get', '?cursor=1').expect(500);
  await ada('post', '/ann/disable').expect(204);
  await ada('post', '/ada/disable').expect(400);
  table.rows.shift();
  await ada('get', '/ann').expect(403);
});
