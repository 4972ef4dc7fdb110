import { EventEmitter, on } from 'node:events';
import { createRequire } from 'node:module';
import { expect, jest, test } from '@jest/globals';
import { GraphQLModule, Query, Resolver, Subscription } from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import { CurrentUser, Roles } from 'nest-gatehouse';
import WebSocket from 'ws';
import { startApp } from '../support/app.js';
import { later, until } from '../support/tools.js';

// Mercurius loads it for GraphiQL only, and it requires ESM, which Jest cannot do before Node 24.9.
const mercurius = createRequire(import.meta.url).resolve('mercurius');
jest.doMock(createRequire(mercurius).resolve('@fastify/static'), () => ({}));
const { MercuriusDriver } = await import('@nestjs/mercurius');

const news = new EventEmitter();

@Resolver()
class News {
  @Query(() => String) me(@CurrentUser('id') id: string) {
    return id;
  }
  @Subscription(() => String, { resolve: ([text]) => text }) news(@CurrentUser('id') id: string) {
    setImmediate(() => news.emit(id, `for ${id}`));
    return on(news, id);
  }
  @Subscription(() => String) @Roles('admin') secrets() {
    return on(news, 'secrets');
  }
}

async function start() {
  const graphql = { driver: MercuriusDriver, autoSchemaFile: true, subscription: true };
  const app = await startApp('fastify', {
    imports: [GraphQLModule.forRoot(graphql as any)],
    providers: [News],
    settings: { AUTH_COOKIES: 'all', AUTH_COOKIE_SECURE: false },
  });
  function subscribe(field: string, connectionParams?: any, headers = {}) {
    const seen: string[] = [];
    const client = createClient({
      url: `${app.url.replace('http', 'ws')}/graphql`,
      webSocketImpl: class extends WebSocket {
        constructor(address: string, protocol: string) {
          super(address, protocol, { headers });
        }
      },
      connectionParams,
      retryAttempts: 0,
    });
    later(() => client.terminate());
    client.subscribe(
      { query: `subscription { ${field} }` },
      {
        next: ({ data }: any) => seen.push(data[field]),
        error: (error: any) => seen.push(error.reason ?? error[0].message),
        complete: () => undefined,
      },
    );
    return () => until(() => seen.shift());
  }
  return { ...app, subscribe };
}

test('a Mercurius subscription takes a token, obeys its rule and ends with its session', async () => {
  const { token, tokens, subscribe, post } = await start();
  const own = await token();
  expect((await post('/graphql', { query: '{ me }' }, own)).body).toEqual({ data: { me: 'ann' } });
  const next = subscribe('news', { token: own });
  expect([
    await next(),
    await subscribe('news', undefined, { authorization: `Bearer ${await token({ id: 'bob' })}` })(),
    await subscribe('news')(),
    await subscribe('secrets', { headers: { authorization: `Bearer ${own}` } })(),
  ]).toEqual([
    'for ann',
    'for bob',
    'An access token is required.',
    'You are not allowed to do this.',
  ]);
  await tokens.revokeUser('ann');
  expect(await next()).toBe('token_revoked');
});

test('a page of another site cannot vouch for itself in connection_init', async () => {
  const { token, subscribe, url } = await start();
  const cookie = `access_token=${await token()}`;
  const lie = { 'sec-fetch-site': 'same-origin' };
  expect([
    await subscribe('news', lie, { cookie, origin: 'https://evil.test' })(),
    await subscribe('news', undefined, { cookie, origin: url })(),
  ]).toEqual(['This request came from another site.', 'for ann']);
});
