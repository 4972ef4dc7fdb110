import { describe, expect, jest, test } from '@jest/globals';
import {
  Controller,
  Get,
  Injectable,
  Module,
  NotFoundException,
  Param,
  Post,
  UseGuards,
} from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { AuthGuard } from '@nestjs/passport';
import { ApiOkResponse, ApiSecurity, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import {
  Authorize,
  Authorizer,
  CurrentUser,
  errorResponse,
  OptionalAuth,
  Permissions,
  Public,
  RequestAuthenticator,
  Resource,
  Roles,
  RolesGuard,
  RouteInventory,
  SameTenant,
  Scopes,
} from 'nest-gatehouse';
import { RoleGraph } from '../../libs/auth/src/guards/rules/roles.js';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { later, outcome } from '../support/tools.js';

const DOCS: any = {
  draft: { owner: 'ann' },
  post: { owner: 'ann', published: true },
  odd: { owner: 'ann', verdict: 'yes' },
  broken: { throws: true },
};

@Injectable()
class DocPolicy {
  loads = 0;
  load({ params }: any) {
    this.loads++;
    if (params.id === 'gone') throw new NotFoundException();
    return params.id === 'null' ? null : DOCS[params.id];
  }
  async can(user: any, action: string, doc: any) {
    if (doc.throws) throw new Error('quotes a secret');
    return doc.verdict ?? ((action === 'read' && doc.published) || doc.owner === user?.id);
  }
}

@Controller()
class Docs {
  constructor(private readonly authorizer: Authorizer) {}
  @Get('editor') @Roles('editor', 'guest') editor() {}
  @Get('both') @Permissions('doc:read', 'user:ban') both() {}
  @Get('scoped') @Scopes('mail', 'doc:read') @ApiOkResponse({ description: 'Mine.' }) scoped() {}
  @Get('orgs/:tenantId') @SameTenant() org() {}
  @Get('misspelt/:org') @SameTenant() @ApiSecurity('key') misspelt() {}
  @Get('docs/:id') @OptionalAuth() @Authorize(DocPolicy, 'read') read(@Resource() doc: unknown) {
    return doc;
  }
  @Post('docs/:id') @UseGuards(RolesGuard) @Authorize(DocPolicy, 'edit', { hide: true }) edit() {}
  @Get('service/:id') service(@CurrentUser() user: any, @Param('id') id: string) {
    return this.authorizer.authorize(user, DocPolicy, 'edit', DOCS[id]);
  }
  @Get('unloaded') @Public() unloaded(@Resource() doc: unknown) {
    return doc;
  }
}

const roles = {
  viewer: { permissions: ['doc:read'] },
  editor: { inherits: ['viewer'] },
  admin: { inherits: ['editor'], permissions: ['user:*'] },
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  const start = (more: any = {}) =>
    startApp(adapter, {
      controllers: [Docs],
      providers: [DocPolicy],
      ...more,
      options: { roles, ...more.options },
    });

  test('roles inherit, permissions add up, scopes and tenants match exactly', async () => {
    const { get, token } = await start();
    const cases: [string, object, number][] = [
      ['/editor', { roles: ['admin'] }, 200],
      ['/editor', { roles: ['guest'] }, 200],
      ['/editor', { roles: ['viewer', 'Editor'] }, 403],
      ['/both', { roles: ['other', 'admin'] }, 200],
      ['/both', { roles: ['editor'], permissions: ['x', 'user:ban'] }, 200],
      ['/both', { permissions: ['*'] }, 200],
      ['/both', { roles: ['editor'] }, 403],
      ['/both', { permissions: ['user:ban'] }, 403],
      ['/both', { claims: { scope: '*' } }, 403],
      ['/scoped', { claims: { scope: 'doc:read mail' } }, 200],
      ['/scoped', { roles: ['admin'], permissions: ['*'], claims: { scope: 'mail' } }, 403],
      ['/orgs/7', { tenant: 7 }, 200],
      ['/orgs/70', { tenant: 7 }, 403],
      ['/orgs/undefined', {}, 403],
      ['/misspelt/7', {}, 403],
      ['/misspelt/7', { tenant: 7 }, 403],
    ];
    for (const [path, grant, status] of cases)
      expect([path, grant, (await get(path, await token(grant))).status]).toEqual([
        path,
        grant,
        status,
      ]);
    await get('/scoped', await token()).expect(
      'WWW-Authenticate',
      'Bearer error="insufficient_scope"',
    );
  });

  test('a rule is worked out once', async () => {
    const { get, token } = await start();
    const lookUp = jest.spyOn(RoleGraph.prototype, 'holdersOfRole');
    later(() => lookUp.mockRestore());
    for (let round = 0; round < 3; round++) await get('/editor', await token()).expect(403);
    expect(lookUp).toHaveBeenCalledTimes(1);
  });

  test('a policy allows only by true, runs once, and can hide a resource', async () => {
    const { get, post, token, sink, app } = await start();
    const [ann, bob] = [await token(), await token({ id: 'bob' })];
    expect((await get('/docs/post')).body).toEqual(DOCS.post);
    const cases: [string, string | undefined, string][] = [
      ['/docs/draft', ann, '200'],
      ['/docs/draft', bob, '403 forbidden'],
      ['/docs/draft', undefined, '401 token_missing'],
      ['/docs/odd', ann, '403 forbidden'],
      ['/docs/broken', ann, '403 forbidden'],
      ...['none', 'null', 'gone'].map((id): [string, string, string] => [
        `/docs/${id}`,
        ann,
        '404 not_found',
      ]),
      ['/service/draft', ann, '200'],
      ['/service/draft', bob, '403 forbidden'],
      ['/service/none', bob, '404 not_found'],
      ['/unloaded', ann, '500'],
    ];
    for (const [path, bearer, expected] of cases)
      expect([path, await answer(get(path, bearer))]).toEqual([path, expected]);
    const [hidden, absent] = [await post('/docs/post', {}, bob), await post('/docs/none', {}, bob)];
    expect([hidden.status, hidden.text]).toEqual([404, absent.text]);
    app.get(DocPolicy).loads = 0;
    expect([await answer(post('/docs/post', {}, ann)), app.get(DocPolicy).loads]).toEqual([
      '201',
      1,
    ]);
    const denials = await sink.events('authorization.denied');
    expect(
      denials.filter(({ subject, reason }) => subject === 'bob' && reason === 'policy_denied'),
    ).toHaveLength(3);
    expect(JSON.stringify(denials)).not.toContain('quotes a secret');
  });

  test('middleware guards what is outside the router', async () => {
    const before = (app: any) => {
      const requests = app.get(RequestAuthenticator);
      const show = (request: any, response: any) => response.end(request.user?.id ?? 'anonymous');
      for (const [path, options] of Object.entries({
        '/queues': {
          roles: ['editor'],
          optional: true,
          except: ['/queues/health', '/queues/static/*'],
        },
        '/maybe': { optional: true },
        '/any': undefined,
      })) {
        app.use(path, requests.middleware(options));
        app.use(path, show);
      }
    };
    const { get, token, sink } = await start({ before });
    await get('/queues/a').expect(401).expect('WWW-Authenticate', 'Bearer realm="api"');
    expect([
      await answer(get('/queues', await token())),
      (await get('/queues/a', await token({ roles: ['admin'] }))).text,
    ]).toEqual(['403 forbidden', 'ann']);
    for (const path of ['/queues/health?x=1', '/queues/static/a.css', '/maybe'])
      await get(path).expect(200, 'anonymous');
    for (const path of [
      '/queues/health/x',
      '/queues/staticx',
      '/queues/static/..%2fjobs',
      '/queues/static/%252e%252e/jobs',
      '/queues/a?/queues/health',
      '/any',
    ])
      await get(path).expect(401);
    expect([
      await answer(get('/maybe', 'bad')),
      (await sink.events('authorization.denied'))[0].path,
    ]).toEqual(['401 token_invalid', '/queues']);
  });

  test('OpenAPI follows the rules, and what the app declares wins', async () => {
    const { app } = await start({ options: { routes: { register: true } } });
    const { paths }: any = SwaggerModule.createDocument(
      app,
      new DocumentBuilder().addBearerAuth().build(),
    );
    const shape = (path: string, method = 'get') => [
      paths[path][method].security,
      Object.keys(paths[path][method].responses).join(),
    ];
    const bearer = { bearer: [] };
    expect([
      shape('/editor'),
      shape('/service/{id}'),
      shape('/docs/{id}'),
      shape('/docs/{id}', 'post'),
      shape('/unloaded'),
      shape('/misspelt/{org}'),
      shape('/auth/login', 'post'),
      shape('/auth/me'),
    ]).toEqual([
      [[bearer], '200,401,403'],
      [[bearer], '200,401'],
      [[bearer, {}], '200,401,403,404'],
      [[bearer], '201,401,404'],
      [undefined, '200'],
      [[{ key: [] }], '200,401,403'],
      [undefined, '200,400,401,403,429,503'],
      [[bearer], '200,401'],
    ]);
    expect(paths['/scoped'].get.responses[200].description).toBe('Mine.');
    expect(
      paths['/auth/login'].post.requestBody.content['application/json'].schema.required,
    ).toEqual(['password']);
    const ours = Object.keys(paths)
      .filter((path) => /auth|jwks/.test(path))
      .flatMap((path) => Object.values<any>(paths[path]));
    expect(ours.map(({ summary }) => typeof summary)).toEqual(Array(14).fill('string'));
  });
});

test('the Authorizer answers questions without recording them', async () => {
  const { app, sink } = await startApp('express', { providers: [DocPolicy], options: { roles } });
  const authorizer = app.get(Authorizer);
  const user: any = { id: 'bob', roles: ['x', 'editor'], permissions: ['y', 'mail:*'] };
  expect([
    authorizer.hasRole(user, 'viewer'),
    authorizer.hasPermission(user, 'doc:read'),
    authorizer.hasPermission(user, 'mail:send'),
    await authorizer.can(user, DocPolicy, 'read', DOCS.post),
  ]).toEqual([true, true, true, true]);
  expect([
    authorizer.hasRole(user, 'admin'),
    authorizer.hasRole(undefined, 'viewer'),
    authorizer.hasPermission(user, 'user:ban'),
    authorizer.hasPermission(undefined, 'doc:read'),
    await authorizer.can(user, DocPolicy, 'edit', DOCS.post),
  ]).toEqual([false, false, false, false, false]);
  expect(await sink.events()).toEqual([]);
  expect(
    await outcome(authorizer.authorize(undefined, DocPolicy, 'edit', DOCS.post, { hide: true })),
  ).toBe('not_found/policy_denied');
});

test('a policy that no module provides, or that cannot load, stops start-up', async () => {
  await expect(startApp('express', { controllers: [Docs] })).rejects.toThrow(
    'Docs.read: The policy DocPolicy must be listed in the providers',
  );
  await expect(
    startApp('express', {
      controllers: [Docs],
      providers: [{ provide: DocPolicy, useValue: { can: () => true } }],
    }),
  ).rejects.toThrow('needs a load() method');
});

test('a Fetch API request is authenticated in one call', async () => {
  const { app, token } = await startApp('express', {
    settings: { AUTH_COOKIES: 'all' },
    options: { roles },
  });
  const requests = app.get(RequestAuthenticator);
  const bearer = await token({ roles: ['admin'] });
  const request = (headers = {}, method = 'GET') =>
    new Request('https://app.example/api?x=1', { method, headers });
  const cookie = `__Host-access_token=${bearer}`;
  expect(
    (
      await requests.authenticate(request({ authorization: `Bearer ${bearer}` }), {
        roles: ['editor'],
        permissions: ['user:ban'],
      })
    ).id,
  ).toBe('ann');
  expect([
    await requests.authenticate(request(), { optional: true }),
    await outcome(
      requests.authenticate(request({ cookie, origin: 'https://app.example' }, 'POST')),
    ),
  ]).toEqual([undefined, 'ok']);
  expect(
    await outcome(
      requests.authenticate(request({ cookie, origin: 'https://evil.example' }, 'POST')),
    ),
  ).toBe('csrf_rejected');
  expect(await outcome(requests.authenticate(request({ cookie }), { scopes: ['mail'] }))).toBe(
    'forbidden/scope_missing',
  );
  await expect(requests.authenticate(request({ cookie }), { roles: [] })).rejects.toThrow(
    'needs one or more',
  );
  const response = (await requests.authenticate(request()).catch(errorResponse)) as Response;
  expect([
    response.status,
    response.headers.get('www-authenticate'),
    await response.json(),
  ]).toMatchObject([401, 'Bearer realm="api"', { errorCode: 'token_missing' }]);
});

test('the inventory lists every route with the rule that it really has', async () => {
  @Controller(['a', 'b'])
  class Small {
    @Get() open() {}
    @Post(':id') @UseGuards(AuthGuard('jwt')) guarded() {}
  }
  @Module({ controllers: [Small] })
  class Mounted {}
  const { app } = await startApp('express', {
    controllers: [Docs],
    providers: [DocPolicy],
    imports: [Mounted, RouterModule.register([{ path: 'v1', module: Mounted }])],
    options: { defaultDeny: false },
  });
  const list = app.get(RouteInventory).list();
  expect(
    list
      .filter(({ path }) => path.startsWith('/v1'))
      .map(({ method, path, access }) => `${method} ${path} ${access}`),
  ).toEqual([
    'GET /v1/a public',
    'POST /v1/a/:id required',
    'GET /v1/b public',
    'POST /v1/b/:id required',
  ]);
  expect(list.slice(0, 4)).toEqual([
    {
      transport: 'http',
      method: 'GET',
      path: '/both',
      handler: 'Docs.both',
      access: 'required',
      permissions: ['doc:read', 'user:ban'],
    },
    {
      transport: 'http',
      method: 'GET',
      path: '/docs/:id',
      handler: 'Docs.read',
      access: 'optional',
      policies: ['DocPolicy.read'],
    },
    {
      transport: 'http',
      method: 'POST',
      path: '/docs/:id',
      handler: 'Docs.edit',
      access: 'required',
      policies: ['DocPolicy.edit (hidden)'],
    },
    {
      transport: 'http',
      method: 'GET',
      path: '/editor',
      handler: 'Docs.editor',
      access: 'required',
      roles: [['editor', 'guest']],
    },
  ]);
});
