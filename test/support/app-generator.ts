import { ApolloDriver } from '@nestjs/apollo';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Catch,
  ClassSerializerInterceptor,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Scope,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE, NestFactory } from '@nestjs/core';
import { Args, GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { JwtModule } from '@nestjs/jwt';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import fc from 'fast-check';
import * as gatehouse from 'nest-gatehouse';
import { Member, organizations } from 'nest-gatehouse/organizations';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { firstValueFrom, of } from 'rxjs';
import { io } from 'socket.io-client';
import { configModule, newAdapter } from './app.js';
import { decorate, wrapMethods, WRAPPERS } from './decorators.js';
import { type Door, DOORS } from './doors.js';
import { freePort } from './servers.mjs';
import { OTHER_SECRET, SECRET, sign } from './tools.js';

const nothing = () => undefined;
const RULES: Record<string, () => any> = {
  none: () => nothing,
  public: gatehouse.Public,
  optional: gatehouse.OptionalAuth,
  authenticated: gatehouse.Authenticated,
  roles: () => gatehouse.Roles('admin'),
  permissions: () => gatehouse.Permissions('all:write'),
  scopes: () => gatehouse.Scopes('write'),
  members: () => Member('org', { role: 'admin' }),
};
const GUARDS: Record<string, any> = {
  none: undefined,
  JwtAuthGuard: gatehouse.JwtAuthGuard,
  RolesGuard: gatehouse.RolesGuard,
  "AuthGuard('jwt')": AuthGuard('jwt'),
  "AuthGuard(['jwt'])": AuthGuard(['jwt']),
  'AuthGuard()': AuthGuard(),
};
/** What each hook gives for a user who is gone. */
const HOOKS: Record<string, () => unknown> = {
  none: nothing,
  'validate false': () => false,
  'validate rejects': () => Promise.reject(new Error('down')),
  'validate text': async () => 'no',
  'toUser null': async () => null,
  'toUser throws': () => JSON.parse('{'),
  'toUser list': async () => [],
  'toUser stream': () => of(null),
};
const CLASS_WRAPPERS: Record<string, (type: any) => any> = {
  none: (type) => type,
  methods: (type) => wrapMethods(type),
  subclass: (type) => class Sub extends type {},
};
const rights = { roles: ['admin'], permissions: ['all:*'], scope: 'write' };
export const CALLERS = {
  nobody: nothing,
  forged: () => sign(rights, { key: OTHER_SECRET }),
  revoked: () => sign({ ...rights, sub: 'revoked' }, { now: Date.now() - 300_000 }),
  deleted: () => sign({ ...rights, sub: 'deleted' }),
  'logged out': nothing,
  'member by a session': nothing,
  member: () => sign({ sub: 'member' }),
  admin: () => sign({ ...rights, sub: 'admin' }),
};

const oneOf = (names: string[], usual?: string) =>
  fc.constantFrom(...names, ...(usual ? names.map(() => usual) : []));
const sometimes = fc.nat(5).map((number) => number === 5);

export const appPlans = fc.record({
  adapter: oneOf(['express', 'fastify']),
  transport: oneOf(['http', 'http', 'graphql', 'ws', 'rpc']),
  importOrder: fc.shuffledSubarray([0, 1, 2], { minLength: 3 }),
  dependency: oneOf(
    ['singleton', 'transient', 'request-scoped', 'circular', 'none', 'none'],
    'none',
  ),
  recipe: fc.nat(2).map((number) => number === 2),
  /** With `recipe`: how the app verifies tokens, and so what its guards are made of. */
  door: oneOf(Object.keys(DOORS).filter((name) => !/middleware|custom|second|scoped/.test(name))),
  ownStrategy: fc.nat(9).map((number) => number === 9),
  hasOrganizations: fc.nat(9).map((number) => number < 9),
  defaultDeny: fc.constantFrom(undefined, true, false, false),
  hook: oneOf(Object.keys(HOOKS), 'none'),
  enhancers: fc.subarray(['cache', 'serializer', 'pipe', 'filter', 'guard', 'scoped guard']),
  isRequestScoped: sometimes,
  bindsMethods: sometimes,
  classWrapper: oneOf(Object.keys(CLASS_WRAPPERS), 'none'),
  baseRule: oneOf(Object.keys(RULES), 'none'),
  classRule: oneOf(Object.keys(RULES), 'none'),
  handlers: fc.array(
    fc.record({
      rule: oneOf(Object.keys(RULES)),
      guard: oneOf(Object.keys(GUARDS), 'none'),
      place: oneOf(['own', 'own', 'inherited', 'overridden']),
      wrappers: fc.array(oneOf(Object.keys(WRAPPERS)), { maxLength: 2 }),
      ruleAt: fc.nat(4),
    }),
    { minLength: 2, maxLength: 4 },
  ),
});
export type AppPlan = typeof appPlans extends fc.Arbitrary<infer Plan> ? Plan : never;

let made = 0;

function handlerClass(plan: AppPlan, door: Door | undefined, names: string[], ran: Set<string>) {
  const { transport, handlers } = plan;
  class Base {
    constructor() {
      if (plan.bindsMethods)
        for (const name of names) (this as any)[name] = (this as any)[name].bind(this);
    }
  }
  class Host extends Base {}
  const entrance = (name: string): any =>
    ({
      http: () => Get(`${name}/:org`),
      graphql: () => Query(() => String, { name, nullable: true }),
      ws: () => SubscribeMessage(name),
      rpc: () => MessagePattern(name),
    })[transport]!();
  const define = (type: any, name: string, decorators: any[]) => {
    Object.assign(type.prototype, { [name]: () => (ran.add(name), 'ran') });
    Reflect.defineMetadata('design:paramtypes', [String], type.prototype, name);
    if (transport === 'graphql') Args('org')(type.prototype, name, 0);
    Reflect.defineMetadata('design:returntype', String, type.prototype, name);
    decorate(type, name, decorators);
  };
  handlers.forEach(({ rule, guard, place, wrappers, ruleAt }, index) => {
    const name = names[index];
    // Nest's own decorators go above the wrappers, since Nest's metadata does not survive them.
    const nests = [
      entrance(name),
      GUARDS[guard] ? UseGuards(guardFor(guard, transport, door)) : nothing,
    ];
    const stack = [...nests, ...wrappers.map((kind) => WRAPPERS[kind])];
    if (place === 'overridden') define(Base, name, [...stack.slice(2), RULES[rule]()]);
    else stack.splice(ruleAt % (stack.length + 1), 0, RULES[rule]());
    define(place === 'inherited' ? Base : Host, name, stack);
  });
  const scope = plan.isRequestScoped && transport !== 'ws' ? Scope.REQUEST : undefined;
  const kind = { graphql: [Resolver(), Injectable({ scope })], ws: [WebSocketGateway()] }[
    transport
  ] ?? [Controller({ scope })];
  Reflect.decorate([RULES[plan.baseRule]()], Base);
  const wrapper =
    transport === 'graphql' && plan.classWrapper === 'subclass' ? 'none' : plan.classWrapper;
  return Reflect.decorate([...kind, CLASS_WRAPPERS[wrapper], RULES[plan.classRule]()] as any, Host);
}

/** With the `getRequest` that apps write for each transport. */
function guardFor(name: string, transport: string, door: Door | undefined) {
  if (!name.startsWith('AuthGuard')) return GUARDS[name];
  const isStock = !door || door.guard === AuthGuard('jwt');
  const guard = isStock ? GUARDS[name] : door.guard;
  if (transport === 'http' || !guard.prototype.getRequest) return guard;
  @Injectable()
  class Adapted extends guard {
    getRequest(context: any) {
      const [first, second, third] = context.getArgs();
      if (transport === 'rpc') return Object.assign(second, { headers: first.headers });
      return transport === 'ws' ? first.handshake : third.req;
    }
  }
  return Adapted;
}

function enhancersOf({ enhancers, transport }: AppPlan) {
  const allowing = (scope?: Scope) => {
    @Injectable({ scope })
    class Allowing {
      canActivate = async () => true;
    }
    return Allowing;
  };
  @Catch()
  class Swallowing {
    catch(_: unknown, host: any) {
      host.getArgByIndex(1).status(200).send({});
    }
  }
  const isHttp = transport === 'http';
  const providers: Record<string, any> = {
    cache: isHttp && { provide: APP_INTERCEPTOR, useClass: CacheInterceptor },
    serializer: { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
    pipe: { provide: APP_PIPE, useValue: new ValidationPipe({ whitelist: true }) },
    filter: isHttp && { provide: APP_FILTER, useClass: Swallowing },
    guard: { provide: APP_GUARD, useClass: allowing() },
    'scoped guard': isHttp && { provide: APP_GUARD, useClass: allowing(Scope.REQUEST) },
  };
  return enhancers.map((name) => providers[name]).filter(Boolean);
}

function authModule({ dependency, hook, recipe, defaultDeny, hasOrganizations }: AppPlan) {
  const scope = { transient: Scope.TRANSIENT, 'request-scoped': Scope.REQUEST }[dependency];
  @Injectable({ scope })
  class Inner {}
  @Injectable()
  class Users {
    constructor(
      @Inject(dependency === 'circular' ? gatehouse.TokenService : Inner) readonly needed: unknown,
    ) {}
  }
  @Module({ providers: [Inner, Users], exports: [Users] })
  class UsersModule {}
  const [name] = hook.split(' ');
  const options = {
    recipe,
    defaultDeny,
    audit: { sinks: [] },
    ...(name !== 'none' && {
      [name]: (user: any) => (user.id === 'deleted' ? HOOKS[hook]() : user),
    }),
  };
  // Each caller has the higher role somewhere, so that a rule which looked at the wrong id would show.
  const lookup = async (id: string) => [
    { organizationId: 'acme', role: id === 'member' ? 'member' : 'admin' },
    { organizationId: 'other', role: 'owner' },
  ];
  const features = hasOrganizations ? [organizations({ lookup })] : [];
  return dependency === 'none'
    ? gatehouse.AuthModule.forRoot({ ...options, features })
    : gatehouse.AuthModule.forRootAsync({
        features,
        imports: [UsersModule],
        inject: [Users],
        useFactory: async () => options,
      });
}

/** `call` tells whether the handler's body ran, which no filter or cache can fake. */
export async function startPlan(plan: AppPlan) {
  const { transport } = plan;
  const ran = new Set<string>();
  const names = plan.handlers.map((_, index) => `app${++made}handler${index}`);
  const toUser = (payload: any) => payload.sub !== 'deleted' && payload;
  const door = plan.recipe ? DOORS[plan.door](toUser) : undefined;
  const host: any = handlerClass(plan, door, names, ran);
  @Injectable()
  class OwnStrategy extends PassportStrategy(Strategy) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
    }
    validate = toUser;
  }
  const isController = transport === 'http' || transport === 'rpc';
  @Module({
    imports: [
      PassportModule.register({ defaultStrategy: 'jwt' }),
      CacheModule.register(),
      JwtModule.register({ global: true, ...(door?.jwt ?? { secret: SECRET }) }),
    ],
    controllers: isController ? [host] : [],
    providers: [
      ...(isController ? [] : [host]),
      ...(door ? (door.providers ?? []) : plan.ownStrategy ? [OwnStrategy] : []),
      ...enhancersOf(plan),
    ],
  })
  class Feature {}
  const parts = [configModule(), authModule(plan), Feature];
  const graphql = () => GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true });
  @Module({
    imports: [
      ...plan.importOrder.map((at) => parts[at]),
      ...(transport === 'graphql' ? [graphql()] : []),
    ],
  })
  class App {}

  const app = await NestFactory.create(App, newAdapter(plan.adapter), {
    abortOnError: false,
    forceCloseConnections: true,
  });
  const options = { host: '127.0.0.1', port: await freePort() };
  const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
  const close = async () => void (await Promise.allSettled([client.close(), app.close()]));
  try {
    if (transport === 'ws') app.useWebSocketAdapter(new IoAdapter(app));
    if (transport === 'rpc')
      await app.connectMicroservice({ transport: Transport.TCP, options }).listen();
    await app.listen(0, '127.0.0.1');
  } catch (error) {
    await close();
    throw error;
  }
  const url = await app.getUrl();
  const tokens = app.get(gatehouse.TokenService);
  await tokens.revokeUser('revoked');
  const ended = await tokens.issue({ id: 'admin', roles: rights.roles });
  await tokens.revokeSession(ended.sessionId);
  const issued: Record<string, string> = {
    'logged out': ended.accessToken,
    'member by a session': (await tokens.issue({ id: 'member' })).accessToken,
  };

  async function call(index: number, caller: keyof typeof CALLERS) {
    const name = names[index];
    const token = issued[caller] ?? (await CALLERS[caller]());
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    ran.clear();
    if (transport === 'http')
      await (await fetch(`${url}/${name}/acme?${caller}`, { headers })).text();
    else if (transport === 'graphql') {
      const body = JSON.stringify({ query: `{ ${name}(org: "acme") }` });
      const json = { ...headers, 'content-type': 'application/json' };
      await (await fetch(`${url}/graphql`, { method: 'POST', headers: json, body })).text();
    } else if (transport === 'rpc')
      await firstValueFrom(client.send(name, { ...headers, headers, org: 'acme' })).catch(nothing);
    else {
      const socket = io(url, { extraHeaders: headers, transports: ['websocket'], forceNew: true });
      await new Promise((resolve) =>
        socket
          .on('connect_error', resolve)
          .on('exception', resolve)
          .emit(name, { org: 'acme' }, resolve),
      );
      socket.close();
    }
    return ran.has(name);
  }
  return { call, close };
}
