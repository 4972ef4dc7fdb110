import { Controller, Get, Injectable, Post, Req, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { describe, expect, test } from '@jest/globals';
import { Permissions, Public, Roles, RouteInventory, Scopes } from 'nest-gatehouse';
import { oauth, OAuthResource } from 'nest-gatehouse/oauth';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { ADAPTERS, startApp } from '../../support/app.js';
import { startProvider } from '../../support/issuer.js';
import { captureLogs, SECRET, sign } from '../../support/tools.js';
import { CALLBACK, ISSUER, MCP, OPTIONS, startServer, told } from './world.js';

@Controller()
class Routes {
  @Get('mcp') @OAuthResource('/mcp') @Scopes('read') mcp() {}
  @Get('mcp/stock') @OAuthResource('/mcp') @UseGuards(AuthGuard('jwt')) stock() {}
  @Get('mcp/staff') @OAuthResource('/mcp') @Roles('admin') staff() {}
  @Get('mcp/write') @OAuthResource('/mcp') @Permissions('write') write() {}
  @Get('mcp/read') @OAuthResource('/mcp') @Permissions('read') read() {}
  @Get('reports') reports() {}
}
const resources = [{ path: '/mcp', scopes: ['read'] }];
const settings = { AUTH_PUBLIC_URL: ISSUER };

describe.each(ADAPTERS)('with an outside issuer, on %s', (adapter) => {
  test('the audience is kept both ways, and the app is no authorization server', async () => {
    const [provider, other] = [await startProvider({ roles: ['admin'] }), await startProvider()];
    const app = await startApp(adapter, {
      settings,
      controllers: [Routes],
      options: {
        routes: true,
        roles: { admin: { permissions: ['*'] } },
        issuers: [
          { issuer: provider.issuer, audience: [MCP, 'urn:api'], claims: { roles: 'roles' } },
          { issuer: other.issuer, audience: 'urn:api' },
        ],
        features: [oauth({ resources })],
      },
    });
    const reach = async (token: string) => {
      const paths = ['/mcp', '/mcp/stock', '/reports', '/auth/me'];
      const answers = await Promise.all(paths.map((path) => app.get(path, token)));
      return answers.map(({ status }) => status).join(' ');
    };
    const tokens = [
      await provider.token(MCP),
      await provider.token('urn:api'),
      await other.token(MCP),
      await app.token({ claims: { scope: 'read' } }),
      await sign({ aud: MCP, scope: 'read' }),
    ];
    // The second time, each token is cached.
    for (let round = 0; round < 2; round++)
      expect(await Promise.all(tokens.map(reach))).toEqual([
        '200 200 401 401',
        '401 401 200 200',
        '401 401 401 401',
        '401 401 200 200',
        '401 401 401 401',
      ]);
    const ofAdmin = ['staff', 'write', 'read'].map((path) =>
      told(app.get(`/mcp/${path}`, tokens[0])),
    );
    expect(await Promise.all(ofAdmin)).toEqual(['403 forbidden', '403 forbidden', '200']);
    const { body } = await app.get('/.well-known/oauth-protected-resource/mcp');
    expect(body.authorization_servers).toEqual([provider.issuer]);
    for (const path of ['/.well-known/oauth-authorization-server', '/auth/oauth/authorize'])
      await app.get(path).expect(404);
  });
});

describe('start-up stops', () => {
  const client = { id: 'editor', name: 'Editor', redirectUris: [CALLBACK] };
  test.each([
    [{ resources: [] }, 'needs at least one'],
    [{ resources: [{ path: 'mcp/', scopes: ['read'] }] }, "needs a path such as '/mcp'"],
    [{ resources: [{ path: '/mcp', scopes: ['two words'] }] }, 'needs scopes'],
    [{ resources: [...OPTIONS.resources, ...resources] }, 'has one twice'],
    [{ clients: [{ ...client, secret: undefined }] }, 'needs a secret of 32'],
    [{ clients: [{ ...client, clientSecret: 'x' }] }, 'has no option "clientSecret"'],
    [{ clients: [{ ...client, scopes: ['admin'] }] }, 'needs in scopes'],
    [{ clients: [{ ...client, redirectUris: ['http://a.example/'] }] }, 'is not https'],
    [{ registration: 'false' }, 'must be true or false'],
    [{ clientDocuments: { hosts: undefined } }, 'a list of host names'],
    [{ resource: [] }, 'resource'],
  ])('at %j', async (feature, message) => {
    await expect(startServer({ feature: feature as any })).rejects.toThrow(message);
  });

  test('without a public URL, without pages, and where logins have the same audience', async () => {
    const start = (given: object) =>
      startApp('fastify', {
        settings: { ...given },
        options: { routes: true, features: [oauth({ resources })] },
      });
    await expect(start({})).rejects.toThrow(/AUTH_PUBLIC_URL.*needed by oauth/);
    await expect(start(settings)).rejects.toThrow('needs pages()');
    await expect(startServer({ settings: { JWT_AUDIENCE: MCP } })).rejects.toThrow('JWT_AUDIENCE');
  });

  test("at a route on a resource's path that logins would open", async () => {
    @Controller()
    class Half {
      @Get('mcp') @OAuthResource('/api/mcp') stream() {}
      @Post('mcp') call() {}
    }
    const feature = { resources: [{ path: '/api/mcp', scopes: ['read'] }] };
    await expect(startServer({ prefix: '/api', feature, controllers: [Half] })).rejects.toThrow(
      "Half.call is at the path of an OAuth resource, and needs @OAuthResource('/api/mcp')",
    );
  });

  test('when a route of the flow is left out', async () => {
    const routes = { except: ['oauth/grants'] };
    await expect(startServer({ options: { routes } })).rejects.toThrow(
      'needs the routes oauth/grants',
    );
  });

  test("at an issuer's audience that is a resource in another spelling", async () => {
    const issuers = [{ issuer: 'https://id.example', audience: `${MCP}/` }];
    await expect(startServer({ options: { issuers } })).rejects.toThrow('spelled');
  });

  test('at a resource that is not listed, at two, and at one on a gateway', async () => {
    await expect(startApp('fastify', { controllers: [Routes] })).rejects.toThrow(
      "@OAuthResource('/mcp') needs that path in oauth({ resources })",
    );
    @Controller()
    class Both {
      @Get() @OAuthResource('/mcp') @OAuthResource('/files') both() {}
    }
    await expect(startServer({ controllers: [Both] })).rejects.toThrow('one @OAuthResource only');
    @WebSocketGateway()
    class Gateway {
      @SubscribeMessage('x') @OAuthResource('/mcp') x() {}
    }
    await expect(startServer({ providers: [Gateway] })).rejects.toThrow(
      'HTTP routes and MCP tools only',
    );
  });
});

test('a resource is closed also without defaultDeny, shows in the inventory, and is missed if no route has it', async () => {
  @Controller('mcp')
  @OAuthResource('/mcp')
  class Bare {
    @Get() mcp() {}
    @Get('staff') @Public() @Roles('admin') staff() {}
  }
  const logs = captureLogs();
  const app = await startServer({ controllers: [Bare], options: { defaultDeny: false } });
  expect(await told(app.get('/mcp'))).toBe('401 token_missing');
  expect(await app.at('/mcp/staff', app.ann.token)).toBe('401 token_invalid');
  expect(app.app.get(RouteInventory).list()).toContainEqual(
    expect.objectContaining({ path: '/mcp', access: 'required', resources: ['/mcp'] }),
  );
  expect(JSON.stringify(logs)).toContain("No route has @OAuthResource('/files')");
  expect(JSON.stringify(logs)).not.toContain("@OAuthResource('/mcp')");
});

test('tokens open with an older data key, and not in another app that has the same keys', async () => {
  const [older, newer] = ['a', 'b'].map((letter) => Buffer.alloc(32, letter).toString('base64url'));
  const start = (more: object) => startServer({ settings: { ...more } });
  const { access_token: token } = await (await start({ AUTH_DATA_KEYS: older })).connect();
  const others = [
    { AUTH_DATA_KEYS: `${newer},${older}` },
    { AUTH_DATA_KEYS: newer },
    { AUTH_DATA_KEYS: older, AUTH_PUBLIC_URL: 'https://staging.example' },
  ];
  const answers = [];
  for (const more of others) answers.push(await (await start(more)).at('/mcp', token));
  expect(answers).toEqual(['200', '401 token_invalid', '401 token_invalid']);
});

test("with `recipe`, the app's own strategy and guards keep the audience too, and see no role", async () => {
  @Injectable()
  class JwtStrategy extends PassportStrategy(Strategy) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
    }
    validate = ({ sub, roles }: any) => ({ id: sub, roles });
  }
  @Controller()
  @UseGuards(AuthGuard('jwt'))
  class Guarded {
    @Get('mcp') @OAuthResource('/mcp') mcp(@Req() { user }: any) {
      return user;
    }
    @Get('reports') reports() {}
  }
  const app = await startServer({
    settings: { AUTH_COOKIES: 'refresh' },
    options: { recipe: true },
    controllers: [Guarded],
    providers: [JwtStrategy],
  });
  const { access_token: token } = await app.connect();
  expect((await app.get('/mcp', token).expect(200)).body).toEqual({ id: app.ann.id });
  await app.get('/reports', token).expect(401);
  await app.get('/reports', app.ann.token).expect(200);
  const { headers } = await app.get('/mcp', app.ann.token).expect(401);
  expect(headers['www-authenticate']).toContain('resource_metadata');
  await app.revoke(token).expect(200);
  await app.get('/mcp', token).expect(401);
});
