import { createHash } from 'node:crypto';
import { Controller, Get, Injectable, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import {
  AccountService,
  type AuthOptions,
  Authorize,
  CurrentUser,
  OptionalAuth,
  Permissions,
  Roles,
  Scopes,
} from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { oauth, type OAuthOptions, OAuthResource, OAuthService } from 'nest-gatehouse/oauth';
import { pages } from 'nest-gatehouse/pages';
import { totp } from 'nest-gatehouse/totp';
import { AuthLifecycle } from '../../../libs/auth/src/module/auth-lifecycle.js';
import { type Faults, fragileStore } from '../../support/account-world.js';
import { type AppParts, startApp } from '../../support/app.js';
import { DATA_KEYS, mailbox } from '../../support/factors.js';

export const ISSUER = 'https://shop.example';
export const [MCP, FILES] = [`${ISSUER}/mcp`, `${ISSUER}/files`];
export const CALLBACK = 'https://editor.example/callback';
export const VERIFIER = 'v'.repeat(43);
export const CLIENT_SECRET = 'a secret: with & and + and 32 characters';

export const OPTIONS: OAuthOptions = {
  resources: [
    {
      path: '/mcp',
      scopes: { read: 'Read notes', write: 'Change notes', 'note:purge': 'Delete all notes' },
    },
    { path: '/files', scopes: ['files'] },
  ],
  clients: [
    {
      id: 'editor',
      name: 'Editor',
      redirectUris: [CALLBACK, 'http://localhost/callback', 'cursor://editor/back?from=shop'],
    },
    {
      id: 'robot',
      name: 'Robot',
      redirectUris: [CALLBACK],
      secret: CLIENT_SECRET,
      scopes: ['read'],
    },
  ],
};

@Injectable()
class Lenient {
  load = () => ({});
  can = () => true;
}

@Controller('mcp')
@OAuthResource('/mcp')
class Mcp {
  @Get() me(@CurrentUser() user: unknown) {
    return user;
  }
  @Get('stock') @UseGuards(AuthGuard('jwt')) stock() {}
  @Get('write') @Scopes('write') write() {}
  @Get('purge') @Permissions('note:purge') purge() {}
  @Get('billing') @Permissions('billing:read') billing() {}
  @Get('policy') @Authorize(Lenient, 'delete') policy() {}
  @Get('staff') @Roles('admin') staff() {}
  @Get('staff-write') @Roles('admin') @Scopes('write') staffWrite() {}
}

@Controller()
class Others {
  @Get('files') @OAuthResource('/files') files() {}
  @Get('reports') reports() {}
  @Get('reports/stock') @UseGuards(AuthGuard('jwt')) stock() {}
  @Get('reports/scoped') @Scopes('read') scoped() {}
  @Get('reports/optional') @OptionalAuth() optional(@CurrentUser() user: unknown) {
    return { user };
  }
}

/** "200", "400 invalid_grant" or "403 forbidden". */
export async function told(request: PromiseLike<{ status: number; body: any }>) {
  const { status, body } = await request;
  return [status, body?.errorCode ?? body?.error].filter(Boolean).join(' ');
}

type Fields = Record<string, string | string[] | undefined>;

const formOf = (fields: Fields) =>
  new URLSearchParams(
    Object.entries(fields).flatMap(([name, value]) =>
      [value ?? []].flat().map((one): [string, string] => [name, one]),
    ),
  ).toString();

interface How extends AppParts {
  adapter?: string;
  prefix?: string;
  feature?: Partial<OAuthOptions>;
  more?: NonNullable<AuthOptions['features']>;
}

/** Ann is an admin, Bob is not. The helpers play a browser and the client "editor". */
export async function startServer({
  adapter = 'fastify',
  prefix = '',
  feature,
  more = [],
  options,
  ...parts
}: How = {}) {
  const [faults, mail] = [{} as Faults, mailbox()];
  const fragile = fragileStore(faults);
  const app = await startApp(adapter, {
    controllers: [Mcp, Others],
    ...parts,
    providers: [Lenient, ...(parts.providers ?? [])],
    before: (nest) => (prefix && nest.setGlobalPrefix(prefix), parts.before?.(nest)),
    settings: { ...DATA_KEYS, AUTH_PUBLIC_URL: ISSUER, AUTH_COOKIES: 'all', ...parts.settings },
    options: {
      store: fragile.store,
      routes: { register: true, account: true },
      roles: { admin: { permissions: ['note:purge', 'billing:read'] } },
      features: [
        oauth({ ...OPTIONS, ...feature }),
        pages({ appName: 'Shop' }),
        apiKeys(),
        totp({ issuer: 'Shop' }),
        ...more,
      ],
      ...options,
      accounts: { deliver: mail.deliver, ...options?.accounts },
    },
  });
  const accounts = app.app.get(AccountService);
  async function person(name: string, fields = {}) {
    const email = `${name}@example.com`;
    const { id } =
      (await accounts.find(email)) ??
      (await accounts.create({ email, emailVerified: true, ...fields }));
    return { id, email, token: (await accounts.signIn(id)).accessToken };
  }
  const [ann, bob] = [await person('ann', { roles: ['admin'] }), await person('bob')];
  const base = `${prefix}/auth/oauth`;
  const post = (name: string, fields: Fields) =>
    app.http.post(`${base}/${name}`).type('form').send(formOf(fields));

  const authorize = (fields: Fields = {}) =>
    app.http.get(
      `${base}/authorize?${formOf({
        response_type: 'code',
        client_id: 'editor',
        redirect_uri: CALLBACK,
        code_challenge: createHash('sha256').update(VERIFIER).digest('base64url'),
        code_challenge_method: 'S256',
        resource: `${ISSUER}${prefix}/mcp`,
        state: 'st&te',
        ...fields,
      })}`,
    );
  /** Gives the path at which the consent page asks and answers. */
  async function ask(fields?: Fields) {
    const { headers } = await authorize(fields).expect(303);
    return `${base}/consent/${new URL(headers.location).searchParams.get('request')}`;
  }
  async function allow(who = ann, fields?: Fields, scopes?: string[]) {
    const { body } = await app
      .post(await ask(fields), { allow: true, scopes }, who.token)
      .expect(200);
    return new URL(body.location);
  }
  const code = async (...args: Parameters<typeof allow>) =>
    (await allow(...args)).searchParams.get('code')!;
  const redeem = (given: string, fields?: Fields) =>
    post('token', {
      grant_type: 'authorization_code',
      client_id: 'editor',
      redirect_uri: CALLBACK,
      code: given,
      code_verifier: VERIFIER,
      ...fields,
    });
  return {
    ...{ ...app, ...fragile, faults, mail, accounts, person, ann, bob },
    ...{ authorize, ask, allow, code, redeem },
    core: app.app.get(AuthLifecycle).core,
    service: app.app.get(OAuthService),
    connect: async (...args: Parameters<typeof allow>) =>
      (await redeem(await code(...args)).expect(200)).body,
    refresh: (token: string, fields?: Fields) =>
      post('token', {
        grant_type: 'refresh_token',
        client_id: 'editor',
        refresh_token: token,
        ...fields,
      }),
    revoke: (token: string, fields?: Fields) =>
      post('revoke', { client_id: 'editor', token, ...fields }),
    at: (path: string, token?: string) => told(app.get(path, token)),
  };
}
