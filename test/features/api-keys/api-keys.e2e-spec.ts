import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Post, Req, UseGuards } from '@nestjs/common';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import {
  ClientProxyFactory,
  GrpcMethod,
  MessagePattern,
  Payload,
  Transport,
} from '@nestjs/microservices';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { AccountService, CurrentUser, Permissions, RecentLogin, Roles } from 'nest-gatehouse';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import { totp } from 'nest-gatehouse/totp';
import { apiKeysClient } from 'nest-gatehouse-client/api-keys';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { firstValueFrom } from 'rxjs';
import { io } from 'socket.io-client';
import { ADAPTERS, answer, type AppParts, startApp } from '../../support/app.js';
import { device } from '../../support/client.js';
import { directory } from '../../support/core.js';
import { freePort } from '../../support/servers.mjs';
import { captureLogs, later, PASSWORD, SECRET, tempDir, until } from '../../support/tools.js';

const roles = {
  member: { permissions: ['note:read'] },
  editor: { inherits: ['member'], permissions: ['note:write'] },
};

@Controller()
class Notes {
  @Get('read') @Permissions('note:read') read() {}
  @Post('write') @Permissions('note:write') write() {}
  @Get('editor') @Roles('editor') editor() {}
  @Get('recent') @RecentLogin('1h') recent() {}
  @Get('stock') @UseGuards(AuthGuard('jwt')) stock(@Req() { user }: any) {
    return { id: user.id };
  }
}

async function start(adapter: string, { options, ...parts }: AppParts = {}) {
  const users = directory({ id: 'ann', roles: ['editor'] }, { id: 'bob', roles: ['member'] });
  const started = await startApp(adapter, {
    controllers: [Notes],
    ...parts,
    options: { routes: true, roles, users, features: [apiKeys()], ...options },
  });
  const [accounts, keys] = [started.app.get(AccountService), started.app.get(ApiKeyService)];
  const signIn = async (id: string) => (await accounts.signIn(id)).accessToken;
  return { ...started, accounts, keys, signIn, users };
}

test.each(ADAPTERS)('the life of a key on %s', async (adapter) => {
  const logs = captureLogs();
  const { get, post, send, http, signIn, sink, clock, token } = await start(adapter);
  const [ann, bob] = [await signIn('ann'), await signIn('bob')];
  const made = await post('/auth/api-keys', { name: 'ci', userId: 'bob', expires_in: 3600 }, ann);
  expect([made.status, made.headers['cache-control']]).toEqual([201, 'no-store']);
  const { id, key } = made.body;
  const narrow = (await post('/auth/api-keys', { name: 'r', permissions: ['note:read'] }, ann))
    .body;

  expect((await get('/stock', key)).body).toEqual({ id: 'ann' });
  expect((await http.get('/stock').set('X-API-Key', key)).body).toEqual({ id: 'ann' });
  const reach = (one: string) =>
    Promise.all(
      [get('/read', one), post('/write', {}, one), get('/editor', one), get('/recent', one)].map(
        answer,
      ),
    );
  const stepUp = '401 insufficient_user_authentication';
  expect(await reach(key)).toEqual(['200', '201', '200', stepUp]);
  expect(await reach(narrow.key)).toEqual(['200', '403 forbidden', '403 forbidden', stepUp]);
  expect(await sink.events('request.handled')).toContainEqual(
    expect.objectContaining({ path: '/write', subject: 'ann', keyId: id }),
  );

  for (const request of [
    () => post('/auth/api-keys', { name: 'child' }, key),
    () => get('/auth/api-keys', key),
    () => send('delete', `/auth/api-keys/${narrow.id}`, key),
    () => post('/auth/password/change', { current_password: 'a', new_password: PASSWORD }, key),
    () => post('/auth/step-up', {}, key),
    () => post('/auth/logout-all', {}, key),
    () => post('/auth/api-keys', { name: 'wide', permissions: ['note:write'] }, bob),
    () => post('/auth/api-keys', { name: 'wide', permissions: ['*'] }, ann),
  ])
    expect(await answer(request())).toBe('403 forbidden');
  for (const change of [
    ...['', ' ', 7, 'a\nb', 'x'.repeat(101), undefined].map((name) => ({ name })),
    ...['note:read', [''], [7], Array(101).fill('note:read')].map((permissions) => ({
      permissions,
    })),
    ...[0, -1, 'soon', [60], 1e30, false].map((expires_in) => ({ expires_in })),
    { expiresIn: 60 },
    { scopes: ['note:read'] },
  ])
    expect(await answer(post('/auth/api-keys', { name: 'ci', ...change }, ann))).toBe(
      '400 invalid_request',
    );
  expect(await answer(post('/auth/api-keys', { name: 'ci' }, await token()))).toBe(stepUp);

  expect((await get('/auth/api-keys', bob)).body).toEqual([]);
  for (const other of [id, '%00', key])
    expect(await answer(send('delete', `/auth/api-keys/${other}`, bob))).toBe('404 not_found');
  const now = new Date(clock.now()).toISOString();
  expect((await get('/auth/api-keys', ann)).body).toContainEqual({
    id,
    name: 'ci',
    hint: key.slice(0, 8),
    permissions: null,
    createdAt: now,
    lastUsedAt: now,
    expiresAt: new Date(clock.now() + 3_600_000).toISOString(),
  });

  await post('/auth/logout-all', {}, ann).expect(204);
  expect([await answer(get('/read', ann)), await answer(get('/read', key))]).toEqual([
    '401 token_revoked',
    '200',
  ]);
  const again = await signIn('ann');
  await send('delete', `/auth/api-keys/${id}`, again).expect(204);
  await post('/auth/logout', {}, narrow.key).expect(204);
  for (const one of [key, narrow.key])
    expect(await answer(get('/stock', one))).toBe('401 token_revoked');
  expect((await get('/auth/api-keys', again)).body).toEqual([]);
  clock.advance('601s');
  expect(await answer(post('/auth/api-keys', { name: 'ci' }, again))).toBe(stepUp);

  const written = JSON.stringify([await sink.events(), logs]);
  expect(written).toContain('/auth/api-keys/[token]');
  expect(written).not.toContain(key.slice(4, 20));
});

test('GraphQL, TCP and gRPC take a key, and its socket closes when it is revoked', async () => {
  @Resolver()
  class People {
    @Query(() => String) who(@CurrentUser('id') id: string) {
      return id;
    }
  }
  @WebSocketGateway()
  class Chat {
    @SubscribeMessage('who') who(@CurrentUser('id') id: string) {
      return id;
    }
  }
  @Controller()
  class Messages {
    @MessagePattern('echo') echo(@CurrentUser('id') id: string, @Payload() data: object) {
      return { id, data };
    }
    @GrpcMethod('People') who(@CurrentUser('id') id: string) {
      return { id };
    }
  }
  const protoPath = join(tempDir(), 'people.proto');
  writeFileSync(
    protoPath,
    'syntax = "proto3"; package t; message Who { string id = 1; } service People { rpc Who (.t.Who) returns (.t.Who); }',
  );
  const tcp = {
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  } as const;
  const grpcUrl = `127.0.0.1:${await freePort()}`;
  const { url, http, keys, signIn, post } = await start('express', {
    imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })],
    controllers: [Messages],
    providers: [People, Chat],
    before(app) {
      app.useWebSocketAdapter(new IoAdapter(app));
      app.connectMicroservice(tcp);
      app.connectMicroservice({
        transport: Transport.GRPC,
        options: { url: grpcUrl, package: 't', protoPath },
      });
      return app.startAllMicroservices();
    },
  });
  const { id, key } = await keys.create('ann', { name: 'ci' });
  const client = ClientProxyFactory.create(tcp);
  const { t } = loadPackageDefinition(loadSync(protoPath)) as any;
  const people = new t.People(grpcUrl, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  later(() => (people.close(), client.close()));

  const sockets = [];
  for (const [name, value] of [
    ['authorization', `Bearer ${key}`],
    ['x-api-key', key],
  ]) {
    const { body } = await http.post('/graphql').set(name, value).send({ query: '{ who }' });
    expect(body.data).toEqual({ who: 'ann' });
    expect(await firstValueFrom(client.send('echo', { [name]: value, n: 1 }))).toEqual({
      id: 'ann',
      data: { n: 1 },
    });
    const metadata = new Metadata();
    metadata.set(name, value);
    expect(await promisify(people.who.bind(people))({}, metadata)).toEqual({ id: 'ann' });
    const socket = io(url, {
      extraHeaders: { [name]: value },
      transports: ['websocket'],
      reconnection: false,
      forceNew: true,
    });
    later(() => socket.close());
    expect(await socket.emitWithAck('who')).toBe('ann');
    sockets.push(socket);
  }
  await post('/auth/logout-all', {}, await signIn('ann')).expect(204);
  expect(await sockets[0].emitWithAck('who')).toBe('ann');
  await keys.revoke('ann', id);
  for (const socket of sockets) await until(() => socket.disconnected);
});

test("with recipe: true, a key goes through the app's own validate", async () => {
  const banned = new Set<string>();
  @Injectable()
  class JwtStrategy extends PassportStrategy(Strategy) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
    }
    validate({ sub }: any) {
      return !banned.has(sub) && { id: `user ${sub}` };
    }
  }
  const { get, http, keys, tokens } = await start('fastify', {
    providers: [JwtStrategy],
    options: { recipe: true, routes: false },
  });
  const [ann, bob] = [
    await keys.create('ann', { name: 'a' }),
    await keys.create('bob', { name: 'b' }),
  ];
  expect((await get('/stock', ann.key)).body).toEqual({ id: 'user ann' });
  expect((await http.get('/stock').set('X-API-Key', bob.key)).body).toEqual({ id: 'user bob' });
  banned.add('bob');
  await tokens.revokeUser('ann');
  for (const { key } of [ann, bob]) await get('/stock', key).expect(401);
});

test('a user who has yet to enrol the factor that their role needs makes no key', async () => {
  const { post, signIn, keys } = await start('express', {
    settings: { AUTH_DATA_KEYS: randomBytes(32).toString('hex') },
    options: {
      features: [apiKeys(), totp({ issuer: 'Shop' })],
      secondFactor: { requiredFor: ['editor'] },
    },
  });
  const make = async (id: string) =>
    answer(post('/auth/api-keys', { name: 'ci' }, await signIn(id)));
  expect([await make('ann'), await make('bob')]).toEqual([
    '401 insufficient_user_authentication',
    '201',
  ]);
  expect(await keys.list('ann')).toEqual([]);
});

test.each(['refresh', 'all'])('the client manages keys with AUTH_COOKIES=%s', async (mode) => {
  const { url, clock, get } = await start('express', {
    settings: { AUTH_COOKIES: mode },
    options: {
      users: undefined,
      routes: { register: true },
      accounts: { defaultRoles: ['member'] },
    },
  });
  const auth = device(url, clock).tab();
  await auth.register('ann@example.test', PASSWORD);
  const keys = apiKeysClient(auth);
  const { id, key } = await keys.create({ name: 'ci', expiresIn: '1d' });
  expect(await keys.list()).toMatchObject([{ id, expiresAt: expect.any(String) }]);
  await get('/read', key).expect(200);
  await keys.revoke(id);
  await get('/read', key).expect(401);
});
