// better-auth as a contender: a global guard that reads the session, and its own routes under /auth.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { All, Controller, Req, Res, UnauthorizedException } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import pg from 'pg';

/** `pluginsIn` picks from better-auth's plugins. */
export async function openBetterAuth(settings, pluginsIn = () => []) {
  const { FOLDER, COOKIE_CACHE, JWT_SECRET, AUTH_STORE_URL } = settings;
  const load = (name) => import(createRequire(join(FOLDER, 'app.js')).resolve(name));
  const { betterAuth } = await load('better-auth');
  const { fromNodeHeaders } = await load('better-auth/node');
  const { getMigrations } = await load('better-auth/db/migration');
  const options = {
    database: new pg.Pool({ connectionString: AUTH_STORE_URL }).on('error', () => undefined),
    secret: JWT_SECRET,
    baseURL: 'http://127.0.0.1',
    emailAndPassword: { enabled: true },
    session: { cookieCache: { enabled: COOKIE_CACHE, maxAge: 3600 } },
    rateLimit: { enabled: false },
    telemetry: { enabled: false },
    logger: { level: 'error' },
    plugins: pluginsIn(await load('better-auth/plugins')),
  };
  await (await getMigrations(options)).runMigrations();
  return { api: betterAuth(options).api, fromNodeHeaders };
}

export async function betterAuthApp(settings) {
  const { api, fromNodeHeaders } = await openBetterAuth(settings);

  class Entrance {
    async enter({ params, body }, reply) {
      const call = params.action === 'register' ? api.signUpEmail : api.signInEmail;
      const { headers, response } = await call({
        body: { name: 'Ann', ...body },
        returnHeaders: true,
      });
      reply.header('set-cookie', headers.getSetCookie());
      return response;
    }
  }
  const method = [
    Entrance.prototype,
    'enter',
    Object.getOwnPropertyDescriptor(Entrance.prototype, 'enter'),
  ];
  Req()(Entrance.prototype, 'enter', 0);
  Res({ passthrough: true })(Entrance.prototype, 'enter', 1);
  All(':action')(...method);
  Controller('auth')(Entrance);

  async function canActivate(context) {
    if (context.getClass() === Entrance) return true;
    const request = context.switchToHttp().getRequest();
    request.user = (await api.getSession({ headers: fromNodeHeaders(request.headers) }))?.user;
    if (!request.user) throw new UnauthorizedException();
    return true;
  }
  return {
    controllers: [Entrance],
    providers: [{ provide: APP_GUARD, useValue: { canActivate } }],
  };
}
