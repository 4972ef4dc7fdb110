import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { SetContextLink } from '@apollo/client/link/context';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import axios from 'axios';
import { CurrentUser } from 'nest-gatehouse';
import { io } from 'socket.io-client';
import { ADAPTERS, startApp } from '../support/app.js';
import { device } from '../support/client.js';
import { later, PASSWORD, until } from '../support/tools.js';

@Resolver()
class Who {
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

// The wiring is that of docs/client.md. `network` and `jar` stand in for a browser's cookies.
describe.each(
  ADAPTERS.flatMap((adapter) => ['off', 'refresh', 'all'].map((mode) => [adapter, mode])),
)('on %s with AUTH_COOKIES=%s', (adapter, mode) => {
  async function start() {
    const api = await startApp(adapter, {
      imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })],
      providers: [Who, Chat],
      settings: { AUTH_COOKIES: mode },
      options: { routes: { register: true } },
    });
    const browser = device(api.url, api.clock);
    const auth = browser.tab();
    const { id } = await auth.register('ann@example.com', PASSWORD);
    const { now } = performance;
    later(() => (performance.now = now));
    function expire() {
      api.clock.advance('16m');
      performance.now = () => now.call(performance) + 16 * 60_000;
    }
    return { ...api, ...browser, auth, id, expire };
  }

  test('axios and Apollo Client go on past expiry', async () => {
    const { auth, url, network, id, expire } = await start();
    const http = axios.create({
      baseURL: url,
      allowAbsoluteUrls: false,
      withCredentials: true,
      adapter: 'fetch',
      env: { fetch: network },
    });
    http.interceptors.request.use(async (config) => {
      const token = await auth.getAccessToken();
      if (token) config.headers.Authorization = `Bearer ${token}`;
      return config;
    });
    const withToken = new SetContextLink(async ({ headers }) => {
      const token = await auth.getAccessToken();
      return { headers: { ...headers, ...(token && { authorization: `Bearer ${token}` }) } };
    });
    const apollo = new ApolloClient({
      cache: new InMemoryCache(),
      link: withToken.concat(
        new HttpLink({ uri: `${url}/graphql`, credentials: 'include', fetch: network }),
      ),
    });
    const ask = () =>
      Promise.all([
        apollo
          .query<any>({ query: gql('{ who }'), fetchPolicy: 'no-cache' })
          .then(({ data }) => data.who),
        http.get('/auth/me').then(({ data }) => data.id),
      ]);
    expect(await ask()).toEqual([id, id]);
    expire();
    expect(await ask()).toEqual([id, id]);
  });

  test('socket.io reconnects after expiry, and stays away after a revocation', async () => {
    const { auth, url, jar, id, expire, tokens } = await start();
    const extraHeaders = { cookie: jar.header() };
    const socket = io(url, {
      transports: ['websocket'],
      extraHeaders,
      withCredentials: true,
      auth: (send) =>
        void auth.getAccessToken().then(
          (token) => send({ token }),
          () => send({}),
        ),
    });
    later(() => socket.close());
    socket.on('disconnect', async (reason) => {
      if (reason !== 'io server disconnect') return;
      const { user } = await auth.refresh().catch(auth.getState);
      extraHeaders.cookie = jar.header();
      if (user) socket.connect();
    });
    expect(await socket.emitWithAck('who')).toBe(id);
    const first = socket.id;
    expire();
    socket.emit('who');
    await until(() => socket.connected && socket.id !== first);
    expect(await socket.emitWithAck('who')).toBe(id);
    await tokens.revokeUser(id);
    await until(() => auth.getState().status === 'anonymous');
    expect(socket.active).toBe(false);
  });
});
