import { once } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { Controller, HttpException, Sse, UseGuards } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AuthGuard, PassportModule } from '@nestjs/passport';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  Audited,
  AuthError,
  CurrentUser,
  JwtAuthGuard,
  OptionalAuth,
  Public,
  Roles,
  SameTenant,
} from 'nest-gatehouse';
import { NEVER, startWith } from 'rxjs';
import { io } from 'socket.io-client';
import WebSocket from 'ws';
import { ADAPTERS, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { later, until } from '../support/tools.js';

const reply = (data: unknown) => ({ event: 'reply', data });

function gateways(at: (name: string) => object) {
  @WebSocketGateway(at('chat'))
  class Chat {
    handleConnection(client: any) {
      client.greeted = client.user?.id;
    }
    @SubscribeMessage('who') @Audited('chat.who') who(@CurrentUser('id') id: string) {
      return reply(id);
    }
    @SubscribeMessage('greeted') greeted(client: any) {
      return reply(client.greeted);
    }
    @SubscribeMessage('kick') @Roles('admin') kick() {
      return reply('kicked');
    }
    @SubscribeMessage('join') @SameTenant('org') join(@MessageBody() { org }: any) {
      return reply(org);
    }
    @SubscribeMessage('deny') deny() {
      throw new AuthError('not_found');
    }
  }
  @WebSocketGateway(at('staff'))
  @Roles('admin')
  class Staff {}
  @WebSocketGateway(at('lobby'))
  @Public()
  class Lobby {
    @SubscribeMessage('who') who() {
      return reply('anyone');
    }
    @SubscribeMessage('kick') @Roles('admin') kick() {
      return reply('kicked');
    }
  }
  @WebSocketGateway(at('feed'))
  @OptionalAuth()
  class Feed {}
  return [Chat, Staff, Lobby, Feed];
}

/** Resolves with a client, or with the error code of a refused handshake. */
type Connect = (
  url: string,
  name: string,
  how: { token?: string; headers?: Record<string, string> },
) => Promise<any>;

const connectIo: Connect = (url, name, { token, headers }) => {
  const socket = io(`${url}/${name}`, {
    auth: { token },
    extraHeaders: headers,
    transports: ['websocket'],
    reconnection: false,
    forceNew: true,
  });
  later(() => socket.close());
  const inbox: any[] = [];
  socket.onAny((event, data) => inbox.push(event === 'reply' ? data : data.errorCode));
  const client = {
    ask: (event: string, data = {}) => (socket.emit(event, data), until(() => inbox.shift())),
    closedWith: () => until(() => socket.disconnected && inbox.at(-1)),
  };
  return new Promise((resolve) =>
    socket
      .on('connect', () => resolve(client))
      .on('connect_error', (error: any) => resolve(error.data.errorCode)),
  );
};

const connectWs: Connect = (url, name, { token, headers }) => {
  const socket = new WebSocket(`${url}/${name}`, token ? ['bearer', token] : [], { headers });
  later(() => socket.on('error', () => undefined).terminate());
  const inbox: any[] = [];
  let reason: string;
  socket
    .on('message', (text) => inbox.push(JSON.parse(String(text))))
    .on('close', (_, text) => (reason = String(text)));
  const client = {
    ask: (event: string, data = {}) => (
      socket.send(JSON.stringify({ event, data })),
      until(() => inbox.shift()).then(({ data }) => data.errorCode ?? data)
    ),
    closedWith: () => until(() => reason),
  };
  return new Promise((resolve) =>
    socket
      .on('open', () => resolve(client))
      .on('unexpected-response', async (_, response) =>
        resolve(JSON.parse(await once(response, 'data').then(String)).errorCode),
      ),
  );
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  describe.each([
    ['socket.io', IoAdapter, connectIo, 'namespace'],
    ['ws', WsAdapter, connectWs, 'path'],
  ] as const)('%s', (_, Adapter, connect, key) => {
    async function start(options = {}) {
      const app = await startApp(adapter, {
        options,
        providers: gateways((name) => ({ [key]: `/${name}` })),
        settings: { AUTH_COOKIES: 'all' },
        before: (nest) => nest.useWebSocketAdapter(new Adapter(nest)),
      });
      return { ...app, connect: (name: string, how = {}) => connect(app.url, name, how) };
    }

    test('the handshake applies the rule of the class', async () => {
      const { connect, token, url, sink } = await start();
      const bearer = await token();
      const cookie = `__Host-access_token=${bearer}`;
      const refused = [
        await connect('chat'),
        await connect('chat', { token: 'bad' }),
        await connect('staff', { token: bearer }),
        await connect('feed', { token: 'bad' }),
        await connect('chat', { headers: { cookie, origin: 'https://evil.example' } }),
      ];
      expect(refused).toEqual([
        'token_missing',
        'token_invalid',
        'forbidden',
        'token_invalid',
        'csrf_rejected',
      ]);
      expect(
        (await sink.events())
          .filter(({ method, ip }) => method === 'WS' && ip === '127.0.0.1')
          .map(({ errorCode }) => errorCode),
      ).toEqual(refused);
      for (const how of [
        { token: bearer },
        { headers: { authorization: `Bearer ${bearer}` } },
        { headers: { cookie, origin: url } },
      ])
        expect(await (await connect('chat', how)).ask('greeted')).toBe('ann');
      expect([
        typeof (await connect('feed')),
        typeof (await connect('staff', { token: await token({ roles: ['admin'] }) })),
      ]).toEqual(['object', 'object']);
    });

    test.each([
      [401, 'token_revoked'],
      [404, 'forbidden'],
      [429, 'rate_limited'],
      [503, 'auth_unavailable'],
    ])("the hook's own %i refuses the handshake with %s", async (status, code) => {
      const { connect, token } = await start({
        validate: () => Promise.reject(new HttpException('No', status)),
      });
      expect(await connect('chat', { token: await token() })).toBe(code);
    });

    test('each message meets its own rule, and the hook, once', async () => {
      let [active, checks] = [true, 0];
      const { connect, token, sink } = await start({ validate: () => ++checks > 0 && active });
      const chat = await connect('chat', { token: await token({ tenant: 'a' }) });
      expect([
        await chat.ask('who'),
        await chat.ask('kick'),
        await chat.ask('join', { org: 'a' }),
        await chat.ask('join', { org: 'b' }),
        await chat.ask('deny'),
      ]).toEqual(['ann', 'forbidden', 'a', 'forbidden', 'not_found']);
      expect([checks, await sink.events('request.handled')]).toMatchObject([
        6,
        [{ action: 'chat.who', path: 'who', subject: 'ann' }],
      ]);
      const [anonymous, admin] = [
        await connect('lobby'),
        await connect('lobby', { token: await token({ roles: ['admin'] }) }),
      ];
      expect([
        await anonymous.ask('who'),
        await anonymous.ask('kick'),
        await admin.ask('kick'),
      ]).toEqual(['anyone', 'token_missing', 'kicked']);
      active = false;
      expect(await chat.ask('who')).toBe('token_revoked');
    });

    test('a socket that only listens is closed at logout, at expiry and in a long outage', async () => {
      const { store, faults } = faultyStore();
      const { connect, token, tokens, clock, sink } = await start({ store });
      const [ann, bob] = [
        await connect('chat', { token: await token() }),
        await connect('feed', { token: await token({ id: 'bob' }) }),
      ];
      await tokens.revokeUser('ann');
      expect([
        await ann.closedWith(),
        (await sink.events('connection.closed')).map(({ subject }) => subject),
      ]).toEqual(['token_revoked', ['ann']]);
      clock.advance('16m');
      expect(await bob.closedWith()).toBe('token_expired');
      const eve = await connect('chat', { token: await token({ id: 'eve' }) });
      faults.down = true;
      clock.advance('31s');
      expect(await eve.closedWith()).toBe('auth_unavailable');
    });
  });

  test.each(['logout', 'expiry'])('an event stream ends at %s', async (cause) => {
    @Controller()
    class Events {
      @Sse('events') events() {
        return NEVER.pipe(startWith({ data: 'hello' }));
      }
    }
    const { url, token, tokens, clock, sink } = await startApp(adapter, { controllers: [Events] });
    expect((await fetch(`${url}/events`)).status).toBe(401);
    const response = await fetch(`${url}/events`, {
      headers: { authorization: `Bearer ${await token()}` },
    });
    if (cause === 'logout') await tokens.revokeUser('ann');
    else clock.advance('16m');
    expect(await response.text()).toContain('data: hello');
    expect(await sink.events('connection.closed')).toMatchObject([
      { path: '/events', outcome: 'success' },
    ]);
  });
});

test("gateways on one server all have a say, and so has the app's own verifyClient", async () => {
  const options = { path: '/shared', verifyClient: ({ req }: any) => !req.headers['x-banned'] };
  @WebSocketGateway(options)
  @Public()
  class Open {}
  @WebSocketGateway(options)
  class Closed {}
  const { url, token } = await startApp('express', {
    providers: [Open, Closed],
    before: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
  });
  expect([
    await connectWs(url, 'shared', {}),
    typeof (await connectWs(url, 'shared', { token: await token() })),
  ]).toEqual(['token_missing', 'object']);
  const [error] = await once(
    new WebSocket(`${url}/shared`, ['bearer', await token()], { headers: { 'x-banned': '1' } }),
    'error',
  );
  expect(error.message).toContain('401');
});

test("socket.io's main namespace is guarded with no set-up at all", async () => {
  @WebSocketGateway()
  class Main {}
  const { url, token } = await startApp('express', { providers: [Main] });
  expect([
    await connectIo(url, '', {}),
    await connectIo(url, '', { token: 7 as any }),
    typeof (await connectIo(url, '', { token: `Bearer ${await token()}` })),
  ]).toEqual(['token_missing', 'token_invalid', 'object']);
});

test('what a handshake cannot enforce stops start-up', async () => {
  @WebSocketGateway()
  @SameTenant()
  class PerTenant {}
  @WebSocketGateway({ connectionStateRecovery: {} })
  class Recovering {}
  await expect(startApp('express', { providers: [PerTenant] })).rejects.toThrow(
    "Put them on the gateway's methods",
  );
  await expect(startApp('express', { providers: [Recovering] })).rejects.toThrow(
    'connectionStateRecovery',
  );
});

test('without defaultDeny, the stock guard works on a message, and a global JwtAuthGuard covers handshakes', async () => {
  @WebSocketGateway()
  class Old {
    @SubscribeMessage('who') @UseGuards(AuthGuard('jwt')) who(client: any) {
      return reply(client.user.id);
    }
  }
  const open = await startApp('express', { providers: [Old], options: { defaultDeny: false } });
  expect([
    await (await connectIo(open.url, '', {})).ask('who'),
    await (await connectIo(open.url, '', { token: await open.token() })).ask('who'),
  ]).toEqual(['token_missing', 'ann']);
  const closed = await startApp('express', {
    providers: [Old, { provide: APP_GUARD, useClass: JwtAuthGuard }],
    options: { defaultDeny: false },
  });
  expect(await connectIo(closed.url, '', {})).toBe('token_missing');
});

describe.each<[string, any]>([
  ["AuthGuard('jwt')", AuthGuard('jwt')],
  ["AuthGuard(['jwt'])", AuthGuard(['jwt'])],
  ['AuthGuard()', AuthGuard()],
  [
    'a guard that hands passport the handshake',
    class extends AuthGuard('jwt') {
      getRequest = (context: any) => context.getArgByIndex(0).handshake;
    },
  ],
])('%s on a gateway, without default deny', (_, guard) => {
  test('guards the handshake, and asks the validate hook for every message', async () => {
    @WebSocketGateway({ namespace: 'chat' })
    @UseGuards(guard)
    class Chat {
      @SubscribeMessage('who') who(@CurrentUser('id') id: string) {
        return reply(id);
      }
    }
    let isWelcome = true;
    const { url, token } = await startApp('express', {
      imports: [PassportModule.register({ defaultStrategy: 'jwt' })],
      providers: [Chat],
      options: { defaultDeny: false, validate: () => isWelcome },
      before: (app) => app.useWebSocketAdapter(new IoAdapter(app)),
    });
    expect(await connectIo(url, 'chat', {})).toBe('token_missing');
    const client = await connectIo(url, 'chat', { token: await token() });
    expect(await client.ask('who')).toBe('ann');
    isWelcome = false;
    expect(await client.ask('who')).toBe('token_revoked');
  });
});

test('a guard with a second strategy leaves the handshake to clients without a token', async () => {
  @WebSocketGateway({ namespace: 'mixed' })
  @UseGuards(AuthGuard(['jwt', 'api-key']))
  class Mixed {
    @SubscribeMessage('who') who() {}
  }
  const { url } = await startApp('express', {
    providers: [Mixed],
    options: { defaultDeny: false },
    before: (app) => app.useWebSocketAdapter(new IoAdapter(app)),
  });
  expect(await connectIo(url, 'mixed', { token: 'bad' })).toBe('token_invalid');
  expect(await (await connectIo(url, 'mixed', {})).ask('who')).toBe('token_missing');
});
