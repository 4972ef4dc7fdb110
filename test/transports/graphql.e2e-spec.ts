import { EventEmitter, on } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Injectable, UseGuards } from '@nestjs/common';
import {
  Args,
  Field,
  GqlExecutionContext,
  GraphQLModule,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  ResolveReference,
  Subscription,
} from '@nestjs/graphql';
import { AuthGuard } from '@nestjs/passport';
import { createClient } from 'graphql-ws';
import {
  Authenticated,
  AuthError,
  Authorize,
  CurrentUser,
  Public,
  Resource,
  Roles,
  RouteInventory,
} from 'nest-gatehouse';
import WebSocket from 'ws';
import { ADAPTERS, startApp } from '../support/app.js';
import { later, until } from '../support/tools.js';

@ObjectType()
class Person {
  @Field(() => String) name!: string;
}

@Injectable()
class OwnerPolicy {
  load = async ({ params }: any) => ({ name: params.name });
  can = (user: any, _: string, person: any) =>
    user.id === person.name || user.roles.includes('admin');
}

/** As the passport recipe has it for GraphQL. */
@Injectable()
class GqlAuthGuard extends AuthGuard('jwt') {
  getRequest(context: any) {
    return GqlExecutionContext.create(context).getContext().req;
  }
}

const news = new EventEmitter();
const nullable = { nullable: true };

@Resolver(() => Person)
class People {
  @Query(() => String) @Public() hello() {
    return 'hi';
  }
  @Query(() => Person, nullable) @UseGuards(GqlAuthGuard) me(@CurrentUser('id') name: string) {
    return { name };
  }
  @Query(() => Person, nullable) @Authorize(OwnerPolicy, 'read') person(
    @Args('name') _name: string,
    @Resource() person: object,
  ) {
    return person;
  }
  @Query(() => String, nullable) thrown() {
    throw new AuthError('rate_limited');
  }
  @Mutation(() => Boolean, nullable) @Roles('admin') promote() {
    return true;
  }
  @ResolveField(() => String, nullable) @Roles('admin') salary() {
    return 'high';
  }
  @Subscription(() => String, { resolve: ([text]) => text }) news() {
    return on(news, 'news');
  }
  @Subscription(() => String) @Roles('admin') secrets() {
    return on(news, 'secrets');
  }
}

const codes = (result: any) =>
  result.errors?.map(({ extensions }: any) => `${extensions.code} ${extensions.errorCode}`);

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function start(graphql = {}, options = {}) {
    const imports = [
      GraphQLModule.forRoot({
        driver: ApolloDriver,
        autoSchemaFile: true,
        fieldResolverEnhancers: ['guards'],
        subscriptions: { 'graphql-ws': true },
        ...graphql,
      } as any),
    ];
    const app = await startApp(adapter, {
      imports,
      options,
      providers: [People, OwnerPolicy],
      settings: { AUTH_COOKIES: 'all' },
    });
    function subscribe(query: string, connectionParams?: any, headers = {}) {
      const seen: any[] = [];
      const webSocketImpl = class extends WebSocket {
        constructor(address: string, protocol: string) {
          super(address, protocol, { headers });
        }
      };
      const client = createClient({
        url: `${app.url.replace('http', 'ws')}/graphql`,
        webSocketImpl,
        connectionParams,
        retryAttempts: 0,
      });
      later(() => client.terminate());
      client.subscribe(
        { query },
        {
          next: (result) => seen.push(codes(result)?.[0] ?? result.data),
          error: (error: any) =>
            seen.push(
              Array.isArray(error)
                ? codes({ errors: error })[0]
                : `closed ${error.code} ${error.reason}`,
            ),
          complete: () => undefined,
        },
      );
      return () => until(() => seen.shift());
    }
    return {
      ...app,
      subscribe,
      ask: async (query: string, token?: string) =>
        (await app.post('/graphql', { query }, token)).body,
    };
  }

  test('queries, mutations and fields each meet their rule, on one verification', async () => {
    let checks = 0;
    const { ask, token, sink, post, app } = await start({}, { validate: () => ++checks > 0 });
    const [ann, admin] = [await token(), await token({ roles: ['admin'] })];
    expect((await ask('{ hello }', 'bad')).data).toEqual({ hello: 'hi' });
    expect(codes(await ask('{ a: me { name } b: me { name } }'))).toEqual(
      Array(2).fill('UNAUTHENTICATED token_missing'),
    );
    expect(await sink.events('authentication.failed')).toHaveLength(1);
    const mixed = await ask(
      '{ me { name salary } own: person(name: "ann") { name } other: person(name: "bob") { name } }',
      ann,
    );
    expect([mixed.data, codes(mixed), checks]).toEqual([
      { me: { name: 'ann', salary: null }, own: { name: 'ann' }, other: null },
      Array(2).fill('FORBIDDEN forbidden'),
      1,
    ]);
    expect(
      (await ask('{ a: person(name: "a") { name salary } b: person(name: "b") { name } }', admin))
        .data,
    ).toEqual({ a: { name: 'a', salary: 'high' }, b: { name: 'b' } });
    expect([
      codes(await ask('mutation { promote }', ann)),
      (await ask('mutation { promote }', admin)).data,
    ]).toEqual([['FORBIDDEN forbidden'], { promote: true }]);
    expect(codes(await ask('{ thrown }', ann))[0]).toMatch(/ rate_limited$/);
    expect(await sink.events('request.handled')).toMatchObject([
      { handler: 'People.promote', subject: 'ann', outcome: 'success' },
    ]);
    const byCookie = (site: string) =>
      post('/graphql', { query: 'mutation { promote }' }).set({
        Cookie: `__Host-access_token=${admin}`,
        'Sec-Fetch-Site': site,
      });
    expect([
      codes((await byCookie('same-origin')).body),
      codes((await byCookie('cross-site')).body),
    ]).toEqual([undefined, ['FORBIDDEN csrf_rejected']]);
    expect(
      app
        .get(RouteInventory)
        .list()
        .find(({ path }) => path === 'salary'),
    ).toMatchObject({ method: 'Field', access: 'required', roles: [['admin']] });
  });

  test('a subscription takes connectionParams, and its socket closes at logout', async () => {
    const { subscribe, token, tokens } = await start();
    const bearer = await token();
    expect(await subscribe('subscription { news }')()).toBe('UNAUTHENTICATED token_missing');
    expect(await subscribe('subscription { secrets }', { token: bearer })()).toBe(
      'FORBIDDEN forbidden',
    );
    expect(
      await subscribe('subscription { news }', undefined, {
        cookie: `__Host-access_token=${bearer}`,
        origin: 'https://evil.example',
      })(),
    ).toBe('FORBIDDEN csrf_rejected');
    news.removeAllListeners();
    const next = subscribe('subscription { news }', { Authorization: `Bearer ${bearer}` });
    await until(() => news.emit('news', 'first'));
    expect(await next()).toEqual({ news: 'first' });
    await tokens.revokeUser('ann');
    expect(await next()).toBe('closed 4403 token_revoked');
  });

  test("a context that hands over the socket's request is still cut at logout; one that hides the socket is denied", async () => {
    const { subscribe, token, tokens } = await start({
      context: ({ extra, connectionParams }: any) => ({
        req: connectionParams ? { headers: connectionParams } : extra.request,
      }),
    });
    const authorization = `Bearer ${await token()}`;
    expect(await subscribe('subscription { news }', { authorization })()).toBe(
      'FORBIDDEN forbidden',
    );
    news.removeAllListeners();
    const next = subscribe('subscription { news }', undefined, { authorization });
    await until(() => news.listenerCount('news'));
    await tokens.revokeUser('ann');
    expect(await next()).toMatch(/^closed 1006/);
  });

  test('a field rule that Nest would skip stops start-up', async () => {
    await expect(start({ fieldResolverEnhancers: [] })).rejects.toThrow(
      /People.salary: .*fieldResolverEnhancers/,
    );
  });
});

test('so does a federation reference, which default deny would otherwise miss', async () => {
  @Resolver(() => Person)
  class References {
    @Query(() => Person) one() {}
    @ResolveReference() resolve() {}
  }
  const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })];
  await expect(startApp('express', { imports, providers: [References] })).rejects.toThrow(
    /References.resolve: .*fieldResolverEnhancers/,
  );
});

test('and @Authenticated on such a field, and a rule on a type', async () => {
  @ObjectType()
  @Roles('admin')
  class Vault {
    @Field() code: string;
  }
  @Resolver(() => Vault)
  class Vaults {
    @Query(() => Vault) @Public() vault() {}
    @ResolveField(() => String) @Authenticated() hint() {}
  }
  const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })];
  await expect(startApp('express', { imports, providers: [Vaults] })).rejects.toThrow(
    /Vaults.hint: .*fieldResolverEnhancers[^]*Vault is a GraphQL type/,
  );
});
