// One contender's process. Arguments: adapter, contender. For each message with keys it replaces its
// app by a new one with one path, so that Node's long warm-up is paid once for all algorithms.
import 'reflect-metadata';
import { executionAsyncResource } from 'node:async_hooks';
import { createPublicKey, createSecretKey } from 'node:crypto';
import {
  Controller,
  Get,
  HttpCode,
  Logger,
  Module,
  Post,
  Req,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { APP_GUARD, APP_INTERCEPTOR, NestFactory } from '@nestjs/core';

const [adapter, contender] = process.argv.slice(2);
let algorithm, key, settings, app;
let requests = 0;

// If a full collection happens to find no tick object alive, process.nextTick stays about 5% of a
// request slower for the life of the process. Holding one takes that luck out, for every contender.
process.nextTick(() => (globalThis.heldTick = executionAsyncResource()));

/** The step that this module takes on Express before Node 24; see `readyForProperties`. */
const takesStep = adapter === 'Express' && parseInt(process.versions.v8) < 13;
function requestOf(context) {
  const [request, response] = context.getArgs();
  if (!takesStep) return request;
  delete request.res;
  request.res = response;
  return request;
}

async function recipe(secretOrKey, isTuned) {
  const { AuthGuard, PassportModule, PassportStrategy } = await import('@nestjs/passport');
  const { ExtractJwt, Strategy } = await import('passport-jwt');
  class JwtStrategy extends PassportStrategy(Strategy) {
    constructor() {
      super({
        jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
        ignoreExpiration: false,
        secretOrKey,
      });
    }
    async validate(payload) {
      return { id: payload.sub, roles: payload.roles };
    }
  }
  class Tuned extends AuthGuard('jwt') {
    getRequest = requestOf;
  }
  return {
    imports: [PassportModule],
    providers: [JwtStrategy],
    guard: isTuned ? Tuned : AuthGuard('jwt'),
  };
}

async function gatehouse(stockGuard, options = {}) {
  const { AuthModule, TokenService } = await import('nest-gatehouse');
  const { AuthGuard } = await import('@nestjs/passport');
  const prepare = async (app) => {
    for (let index = 0; index < 1000; index++)
      await app.get(TokenService).revokeSession(String(index).padStart(32, 'a'));
  };
  return { imports: [AuthModule.forRoot(options)], guard: stockGuard && AuthGuard('jwt'), prepare };
}

/** What Nest itself charges for a guard, an interceptor, and a line as long as an audit event's. */
function bare({ interceptor, line }) {
  const [logger, text] = [new Logger('Audit'), 'x'.repeat(300)];
  const canActivate = (context) => Boolean(requestOf(context));
  const intercept = (_, next) => (line && logger.log(text), next.handle());
  return {
    providers: [
      { provide: APP_GUARD, useValue: { canActivate } },
      ...(interceptor ? [{ provide: APP_INTERCEPTOR, useValue: { intercept } }] : []),
    ],
  };
}

const SETUPS = {
  none: () => ({}),
  recipe: () => recipe(key),
  'recipe + KeyObject': () =>
    recipe(algorithm === 'HS256' ? createSecretKey(key, 'utf8') : createPublicKey(key), true),
  async 'fast-jwt'() {
    const verify = (await import('fast-jwt')).createVerifier({
      key,
      algorithms: [algorithm],
      cache: Number(process.env.CACHE_SIZE),
    });
    const canActivate = (context) => {
      const request = requestOf(context);
      try {
        const payload = verify(request.headers.authorization.slice(7));
        request.user = { id: payload.sub, roles: payload.roles };
        return true;
      } catch {
        throw new UnauthorizedException();
      }
    };
    return { providers: [{ provide: APP_GUARD, useValue: { canActivate } }] };
  },
  'gatehouse global': () => gatehouse(false),
  "gatehouse AuthGuard('jwt')": () => gatehouse(true),
  'gatehouse validate': () => gatehouse(false, { validate: async () => true }),
  async 'gatehouse recipe'() {
    const [stock, ours] = [await recipe(key), await gatehouse(false, { recipe: true })];
    return { ...ours, ...stock, imports: [...stock.imports, ...ours.imports] };
  },
  async 'gatehouse API keys'() {
    const { apiKeys, ApiKeyService } = await import('nest-gatehouse/api-keys');
    const { MEMBERS } = await import('./shared.mjs');
    const ours = await gatehouse(false, { users: MEMBERS, features: [apiKeys()] });
    async function prepare(app) {
      await ours.prepare(app);
      const made = [];
      for (let index = 0; index < 1000; index++)
        made.push((await app.get(ApiKeyService).create(`user-${index}`, { name: 'bench' })).key);
      return made;
    }
    return { ...ours, prepare };
  },
  'gatehouse members': async () => (await import('./member-apps.mjs')).gatehouseApp(settings),
  'better-auth members': async () => (await import('./member-apps.mjs')).betterAuthApp(settings),
  'empty enhancers': () => bare({ interceptor: true }),
  'empty enhancers + line': () => bare({ interceptor: true, line: true }),
  'gatehouse public': () => gatehouse(false, { defaultDeny: false }),
  'gatehouse unaudited': () => gatehouse(false, { audit: { requests: 'marked' } }),
  'gatehouse without sinks': () => gatehouse(false, { audit: { sinks: [] } }),
  'better-auth': async () => (await import('./better-auth-app.mjs')).betterAuthApp(settings),
  'gatehouse routes': () => gatehouse(false, { routes: { register: true } }),
  // A second app that checks nothing.
  'empty guard': () => bare({}),
};

async function start() {
  const {
    imports = [],
    providers = [],
    controllers = [],
    guard,
    rule,
    path = 'profile',
    prepare,
  } = await SETUPS[contender]();
  class Profile {
    show(request) {
      return { id: request.user?.id ?? 'user-000' };
    }
    change(request) {
      return { id: request.user?.id ?? 'user-000', name: request.body.name };
    }
  }
  for (const [name, verb] of Object.entries({ show: Get, change: Post })) {
    const method = [
      Profile.prototype,
      name,
      Object.getOwnPropertyDescriptor(Profile.prototype, name),
    ];
    Req()(Profile.prototype, name, 0);
    for (const decorator of [verb(path), HttpCode(200)]) decorator(...method);
    if (guard) UseGuards(guard)(...method);
    rule?.(...method);
  }
  Controller()(Profile);
  class AppModule {}
  Module({
    imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load: [() => settings] }), ...imports],
    providers,
    controllers: [Profile, ...controllers],
  })(AppModule);

  const Platform =
    adapter === 'Fastify'
      ? (await import('@nestjs/platform-fastify')).FastifyAdapter
      : (await import('@nestjs/platform-express')).ExpressAdapter;
  app = await NestFactory.create(AppModule, new Platform());
  await app.listen(0, '127.0.0.1');
  app.getHttpServer().on('request', () => requests++);
  const startUp = performance.now();
  return { url: `${await app.getUrl()}/profile`, startUp, made: await prepare?.(app) };
}

process.on('message', async (message) => {
  if (message === 'tally') {
    const { user, system } = process.cpuUsage();
    return void process.send({ requests, seconds: (user + system) / 1e6 });
  }
  ({ algorithm, verifyWith: key, settings } = message);
  await app?.close();
  process.send(await start());
});
process.on('disconnect', () => process.exit());
