// The refusals follow OWASP ASVS 5.0 (10.4 and 10.7) and RFC 9700; each test names its item.
import { createHash } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { sessionIdOf } from '../../../libs/auth/src/sessions/refresh-token.js';
import { ADAPTERS } from '../../support/app.js';
import {
  CALLBACK,
  CLIENT_SECRET,
  FILES,
  ISSUER,
  MCP,
  OPTIONS,
  startServer,
  told,
  VERIFIER,
} from './world.js';

const answerIn = (location: string | URL) => Object.fromEntries(new URL(location).searchParams);

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('a client finds the server under a global prefix, connects, refreshes and revokes', async () => {
    const resources = [{ path: '/api/mcp', scopes: ['read'] }];
    const app = await startServer({
      adapter,
      prefix: '/api',
      feature: { resources },
      controllers: [],
    });
    const resource = await app.get('/.well-known/oauth-protected-resource/api/mcp').expect(200);
    expect(resource.body).toMatchObject({
      resource: `${ISSUER}/api/mcp`,
      authorization_servers: [ISSUER],
      scopes_supported: ['read'],
    });
    const server = await app.get('/.well-known/oauth-authorization-server').expect(200);
    expect(server.headers['access-control-allow-origin']).toBe('*');
    expect(server.body).toMatchObject({
      issuer: ISSUER,
      authorization_endpoint: `${ISSUER}/api/auth/oauth/authorize`,
      token_endpoint: `${ISSUER}/api/auth/oauth/token`,
      code_challenge_methods_supported: ['S256'],
    });
    expect(server.body).not.toHaveProperty('registration_endpoint');

    const { headers } = await app.authorize().set('Host', 'evil.example');
    expect(headers.location).toMatch(`${ISSUER}/api/auth/ui/consent?request=`);
    const back = await app.allow();
    expect(answerIn(back)).toEqual({ code: expect.any(String), state: 'st&te', iss: ISSUER });
    const first = await app.redeem(answerIn(back).code).expect(200);
    expect(first.headers['cache-control']).toBe('no-store');
    expect(first.headers['set-cookie']).toBeUndefined();
    expect(first.body).toMatchObject({ token_type: 'Bearer', scope: 'read', expires_in: 900 });
    const second = await app.refresh(first.body.refresh_token).expect(200);
    expect(second.body.refresh_token).not.toBe(first.body.refresh_token);
    await app.revoke(second.body.refresh_token).expect(200);
    expect(await told(app.refresh(second.body.refresh_token))).toBe('400 invalid_grant');
  });

  test('the token endpoint refuses what is no form, and parameters that come twice', async () => {
    const app = await startServer({ adapter });
    const code = await app.code();
    expect(await told(app.redeem(code, { client_id: ['editor', 'robot'] }))).toBe(
      '400 invalid_request',
    );
    expect(await told(app.http.post('/auth/oauth/token'))).toBe('400 invalid_request');
    expect(await told(app.post('/auth/oauth/token', { grant_type: { a: 1 } }))).toMatch(/^400 /);
    await app.redeem(code).expect(200);
  });
});

describe('an authorization request', () => {
  test('never returns to an address that is not listed exactly (10.4.1)', async () => {
    const app = await startServer();
    for (const redirect_uri of [
      `${CALLBACK}/`,
      `${CALLBACK}/../other`,
      `${CALLBACK}?next=1`,
      `${CALLBACK}#part`,
      'https://editor.example:8443/callback',
      'https://EDITOR.example/callback',
      'https://editor.example.evil.example/callback',
      'http://editor.example/callback',
      'http://localhost:51000/other',
      'http://localhost:1@evil.example/callback',
      'http://127.0.0.1:51000/callback',
      'http://localhost:99999/callback',
      [CALLBACK, 'https://evil.example'],
      undefined,
    ]) {
      const { status, headers } = await app.authorize({ redirect_uri });
      expect([redirect_uri, status, headers.location]).toEqual([redirect_uri, 400, undefined]);
    }
    const unknown = await app.authorize({ client_id: '<script>' }).expect(400);
    expect([unknown.type, unknown.text.includes('script')]).toEqual(['text/plain', false]);
  });

  test("returns to any loopback port, and to an app's own scheme with its query", async () => {
    const app = await startServer();
    for (const redirect_uri of [
      'http://localhost:51000/callback',
      'cursor://editor/back?from=shop',
    ]) {
      const back = await app.allow(app.ann, { redirect_uri });
      expect(back.href.startsWith(redirect_uri)).toBe(true);
      await app.redeem(answerIn(back).code, { redirect_uri }).expect(200);
    }
  });

  test('needs the code flow, PKCE with S256, a known resource and known scopes (10.4.4, 10.4.6, 10.4.11)', async () => {
    const app = await startServer();
    const cases: [object, string][] = [
      [{ response_type: 'token' }, 'unsupported_response_type'],
      [{ response_type: 'code id_token' }, 'unsupported_response_type'],
      [{ response_mode: 'fragment' }, 'invalid_request'],
      [{ request_uri: 'https://editor.example/r' }, 'invalid_request'],
      [{ request: 'signed' }, 'invalid_request'],
      [{ client_id: 'robot', resource: FILES }, 'invalid_scope'],
      [{ code_challenge: undefined }, 'invalid_request'],
      [{ code_challenge: 'short' }, 'invalid_request'],
      [{ code_challenge_method: undefined }, 'invalid_request'],
      [{ code_challenge_method: 'plain', code_challenge: VERIFIER }, 'invalid_request'],
      [{ prompt: 'none' }, 'interaction_required'],
      [{ resource: ISSUER }, 'invalid_target'],
      [{ resource: [MCP, FILES] }, 'invalid_target'],
      [{ resource: undefined }, 'invalid_target'],
      [{ scope: 'read files' }, 'invalid_scope'],
      [{ client_id: 'robot', scope: 'write' }, 'invalid_scope'],
    ];
    for (const [fields, error] of cases) {
      const { location } = (await app.authorize({ ...fields }).expect(303)).headers;
      expect([fields, location.split('?')[0], answerIn(location)]).toEqual([
        fields,
        CALLBACK,
        { error, error_description: expect.any(String), state: 'st&te', iss: ISSUER },
      ]);
    }
    await app.authorize({ state: 's'.repeat(2049) }).expect(400);
  });

  test('needs no state, nor a redirect URI if the client has only one', async () => {
    const app = await startServer();
    const bare = { client_id: 'robot', redirect_uri: undefined };
    const back = await app.allow(app.ann, { ...bare, state: undefined });
    expect(Object.keys(answerIn(back))).toEqual(['code', 'iss']);
    await app.redeem(answerIn(back).code, { ...bare, client_secret: CLIENT_SECRET }).expect(200);
  });

  test('is throttled for each address', async () => {
    const app = await startServer({ options: { throttle: { oauthPerAddress: { limit: 1 } } } });
    await app.authorize().expect(303);
    await app.authorize().expect(429);
  });
});

describe('consent (10.7.1, 10.7.2)', () => {
  test('names the client, the way back and the scopes that this user can give', async () => {
    const app = await startServer();
    const path = await app.ask({ redirect_uri: 'http://localhost:51000/callback' });
    expect((await app.get(path, app.bob.token)).body).toEqual({
      client: { id: 'editor', name: 'Editor', trust: 'listed' },
      resource: MCP,
      returnsTo: 'localhost:51000',
      isLocal: true,
      isVerified: true,
      lastsFor: expect.any(Number),
      scopes: [
        { name: 'read', description: 'Read notes' },
        { name: 'write', description: 'Change notes' },
      ],
    });
    expect((await app.get(path, app.ann.token)).body.scopes).toHaveLength(3);
  });

  test('is answered once, in time, and gives no more than was asked for', async () => {
    const app = await startServer();
    const path = await app.ask({ scope: 'read' });
    const answer = (body: object, at = path) => app.post(at, body, app.ann.token);
    await answer({ allow: 'false' }).expect(400);
    await answer({ allow: true, scopes: ['write'] }).expect(400);
    const { body } = await answer({ allow: false }).expect(200);
    expect(answerIn(body.location)).toEqual({
      error: 'access_denied',
      state: 'st&te',
      iss: ISSUER,
    });
    await answer({ allow: true }).expect(400);

    const raced = await app.ask();
    let other: any;
    app.faults.before = async (name) => {
      if (name !== 'take') return;
      app.faults.before = undefined;
      other = await answer({ allow: true }, raced);
    };
    const both = [await answer({ allow: true }, raced), other];
    expect(both.map(({ status }) => status).sort()).toEqual([200, 400]);
    expect(
      (await app.connect(app.ann, { scope: 'read write' }, ['write', 'note:purge'])).scope,
    ).toBe('write');

    const old = await app.ask();
    app.clock.advance('30m');
    await app.post(old, { allow: true }, (await app.person('ann')).token).expect(400);
  });

  test('needs a verified address where the app asks that for credentials', async () => {
    const app = await startServer({
      options: { accounts: { credentialsNeedVerifiedEmail: true } },
    });
    const { token } = await app.person('eve', { emailVerified: false });
    await app.post(await app.ask(), { allow: true }, token).expect(403);
  });

  test("takes the user's own recent login, and no other credential", async () => {
    const app = await startServer({ settings: { JWT_EXPIRES_IN: '1d' } });
    const key = await app.post('/auth/api-keys', { name: 'ci' }, app.ann.token).expect(201);
    const acting = await app.tokens.issue({ id: app.bob.id, claims: { act: { sub: app.ann.id } } });
    const grant = await app.connect();
    const path = await app.ask();
    const tries = [undefined, grant.access_token, key.body.key, acting.accessToken];
    expect(
      await Promise.all(tries.map((token) => told(app.post(path, { allow: true }, token)))),
    ).toEqual([
      '401 token_missing',
      '401 token_invalid',
      '403 forbidden',
      '401 insufficient_user_authentication',
    ]);
    app.clock.advance('20m');
    expect(await told(app.post(path, { allow: true }, app.ann.token))).toBe(
      '401 insufficient_user_authentication',
    );
    await app.post(path, { allow: true }, (await app.person('ann')).token).expect(200);
  });
});

describe('a code', () => {
  test('works once, and its replay ends the grant (10.4.2)', async () => {
    const app = await startServer();
    const code = await app.code();
    const { body } = await app.redeem(code).expect(200);
    // Without the verifier, a stranger who saw the code cannot end the grant.
    await app.redeem(code, { code_verifier: 'w'.repeat(43) }).expect(400);
    expect(await app.at('/mcp', body.access_token)).toBe('200');
    app.clock.advance('2m');
    expect(await told(app.redeem(code))).toBe('400 invalid_grant');
    expect(await app.at('/mcp', body.access_token)).toBe('401 token_revoked');
    expect(await told(app.refresh(body.refresh_token))).toBe('400 invalid_grant');
  });

  test('that is redeemed twice at once leaves no working token', async () => {
    const app = await startServer();
    const code = await app.code();
    const answers = await Promise.all([app.redeem(code), app.redeem(code)]);
    const issued = answers.filter(({ status }) => status === 200);
    expect(issued.length).toBeLessThan(2);
    for (const { body } of issued) {
      expect(await app.at('/mcp', body.access_token)).toBe('401 token_revoked');
      await app.refresh(body.refresh_token).expect(400);
    }
    expect(await app.service.listGrants(app.ann.id)).toEqual([]);
  });

  test('that is replayed at any step of its redemption leaves no session behind', async () => {
    const app = await startServer();
    for (let step = 0, isPast = false; !isPast; step++) {
      const code = await app.code(await app.person(`user${step}`));
      let [calls, replay] = [0, undefined as Promise<any> | undefined];
      app.faults.before = () => (calls++ === step ? (replay = app.redeem(code).then()) : undefined);
      const answers = [await app.redeem(code), await replay];
      app.faults.before = undefined;
      isPast = !replay;
      for (const { body } of isPast ? [] : answers.filter(({ status }) => status === 200))
        expect([step, await app.store.findSession(sessionIdOf(body.refresh_token))]).toEqual([
          step,
          undefined,
        ]);
    }
  });

  test('lasts a minute (10.4.3)', async () => {
    const app = await startServer();
    const [first, second] = [await app.code(), await app.code()];
    app.clock.advance('59s');
    await app.redeem(first).expect(200);
    app.clock.advance('1s');
    expect(await told(app.redeem(second))).toBe('400 invalid_grant');
  });

  test('is bound to its client, redirect URI, verifier and resource (RFC 9700 4.5, 4.8)', async () => {
    const app = await startServer();
    const code = await app.code();
    for (const fields of [
      { client_id: 'robot', client_secret: CLIENT_SECRET },
      { redirect_uri: 'http://localhost/callback' },
      { redirect_uri: undefined },
      { code_verifier: undefined },
      { code_verifier: 'w'.repeat(43) },
      { code: 'unknown' },
    ])
      expect([fields, await told(app.redeem(code, fields))]).toEqual([fields, '400 invalid_grant']);
    expect(await told(app.redeem(code, { resource: FILES }))).toBe('400 invalid_target');
    const weak = await app.code(app.ann, {
      code_challenge: createHash('sha256').update('short').digest('base64url'),
    });
    await app.redeem(weak, { code_verifier: 'short' }).expect(400);
    await app.redeem(code, { resource: 'https://SHOP.example/mcp/' }).expect(200);
  });

  test('is the only way to a first token (10.4.4)', async () => {
    const app = await startServer();
    for (const grant_type of ['password', 'client_credentials', 'implicit'])
      expect(await told(app.redeem('', { grant_type }))).toBe('400 unsupported_grant_type');
  });
});

test('a client with a secret must show it, in the form or as Basic (10.4.10)', async () => {
  const app = await startServer();
  const code = await app.code(app.ann, { client_id: 'robot' });
  const robot = { client_id: 'robot', client_secret: CLIENT_SECRET };
  const basic = (secret: string) => ['robot', encodeURIComponent(secret)] as const;
  for (const client_secret of [undefined, '', 'wrong'])
    expect(await told(app.redeem(code, { ...robot, client_secret }))).toBe('401 invalid_client');
  expect(await told(app.redeem(code, { client_id: 'nobody' }))).toBe('401 invalid_client');
  expect(await told(app.redeem(code).auth(...basic(CLIENT_SECRET)))).toBe('401 invalid_client');
  expect(await told(app.redeem(code, robot).auth(...basic(CLIENT_SECRET)))).toBe(
    '400 invalid_request',
  );
  const wrong = await app
    .redeem(code, { client_id: undefined })
    .auth(...basic('wrong'))
    .expect(401);
  expect(wrong.headers['www-authenticate']).toMatch(/^Basic /);

  const { body } = await app.redeem(code, { client_id: undefined }).auth(...basic(CLIENT_SECRET));
  expect(body.scope).toBe('read');
  await app.refresh(body.refresh_token, { client_id: 'robot' }).expect(401);
  await app.revoke(body.refresh_token, { client_id: 'robot' }).expect(401);
  await app.refresh(body.refresh_token, robot).expect(200);
});

describe('a refresh token', () => {
  test('comes unasked, keeps its audience, and can ask for less but not more', async () => {
    const app = await startServer();
    const first = await app.connect(app.ann, { scope: 'openid read write' });
    expect(await told(app.refresh(first.refresh_token, { resource: FILES }))).toBe(
      '400 invalid_target',
    );
    expect(await told(app.refresh(first.refresh_token, { scope: 'note:purge' }))).toBe(
      '400 invalid_scope',
    );
    const { body: less } = await app.refresh(first.refresh_token, { scope: 'read' }).expect(200);
    expect(await app.at('/mcp/write', less.access_token)).toBe('403 forbidden');
    const { body: whole } = await app.refresh(less.refresh_token).expect(200);
    expect(whole.scope).toBe('read write');
    expect(await app.at('/mcp/write', whole.access_token)).toBe('200');
    expect(await app.at('/files', whole.access_token)).toBe('401 token_invalid');
  });

  test('that is used again ends the grant (10.4.5)', async () => {
    const app = await startServer();
    const first = await app.connect();
    const { body: second } = await app.refresh(first.refresh_token).expect(200);
    app.clock.advance('2m');
    expect(await told(app.refresh(first.refresh_token))).toBe('400 invalid_grant');
    expect(await app.at('/mcp', second.access_token)).toBe('401 token_revoked');
    await app.refresh(second.refresh_token).expect(400);
    expect(await app.at('/reports', app.ann.token)).toBe('200');
  });

  test('ends at a fixed time, however often it is used (10.4.8)', async () => {
    const app = await startServer();
    let { refresh_token: token } = await app.connect();
    const [{ expiresAt }] = await app.service.listGrants(app.ann.id);
    while (app.clock.now() + 2 * 86_400_000 < Date.parse(expiresAt)) {
      app.clock.advance('2d');
      token = (await app.refresh(token).expect(200)).body.refresh_token;
    }
    app.clock.advance('2d');
    expect(await told(app.refresh(token))).toBe('400 invalid_grant');
  });

  test("is of no use to another client or at the login routes, and a login's is of none here", async () => {
    const app = await startServer();
    const { refresh_token: token, access_token } = await app.connect();
    const robot = { client_id: 'robot', client_secret: CLIENT_SECRET };
    expect(await told(app.refresh(token, robot))).toBe('400 invalid_grant');
    await app.revoke(token, robot).expect(200);
    await app.revoke(access_token, robot).expect(200);
    for (const refreshToken of [token, token.replace('ro1_', 'rt1_')]) {
      await app.post('/auth/refresh', { refreshToken }).expect(401);
      await expect(app.tokens.refresh(refreshToken)).rejects.toMatchObject({ status: 401 });
    }
    const login = await app.accounts.signIn(app.ann.id);
    for (const other of [login.refreshToken, login.refreshToken.replace('rt1_', 'ro1_')]) {
      expect(await told(app.refresh(other))).toBe('400 invalid_grant');
      await app.revoke(other).expect(200);
    }
    await app.tokens.refresh(login.refreshToken);
    await app.refresh(token).expect(200);
  });

  test('or an access token, once revoked, ends the grant (10.4.9)', async () => {
    const app = await startServer();
    for (const kind of ['access_token', 'refresh_token']) {
      const grant = await app.connect();
      await app.revoke(grant[kind]).expect(200);
      expect(await app.at('/mcp', grant.access_token)).toBe('401 token_revoked');
      await app.refresh(grant.refresh_token).expect(400);
    }
    await app.revoke('unknown').expect(200);
    const leaked = await app.connect();
    await app.tokens.revokeToken(leaked.refresh_token);
    expect(await app.at('/mcp', leaked.access_token)).toBe('401 token_revoked');
    const written = async () =>
      (await app.sink.events()).filter(({ type }) => /revoked/.test(type));
    const before = await written();
    await app.revoke(leaked.access_token).expect(200);
    expect([before.length, await written()]).toEqual([3, before]);
  });

  test("does not use up its user's limit on refreshes", async () => {
    const app = await startServer({ options: { throttle: { refreshPerAccount: { limit: 1 } } } });
    const { body } = await app.refresh((await app.connect()).refresh_token).expect(200);
    expect(await told(app.refresh(body.refresh_token))).toBe('429 temporarily_unavailable');
    await app.tokens.refresh((await app.accounts.signIn(app.ann.id)).refreshToken);
  });

  test('stops when its client, or a scope, is taken off the list', async () => {
    const app = await startServer();
    const [editor] = OPTIONS.clients!;
    const { refresh_token: token } = await app.connect();
    const restart = (clients: object[]) =>
      startServer({ options: { store: app.store, clock: app.clock }, feature: { clients } as any });
    await (await restart([])).refresh(token).expect(401);
    const narrowed = await restart([{ ...editor, scopes: ['read'] }]);
    expect((await narrowed.refresh(token)).body.scope).toBe('read');
  });
});

test('the audit trail tells the story, without a code, a token or a secret', async () => {
  const app = await startServer();
  const code = await app.code();
  const { body } = await app.redeem(code);
  await app.get('/reports', body.access_token).set('User-Agent', body.refresh_token);
  await app.get('/reports').set('User-Agent', body.access_token);
  const request = await app.ask();
  await app.get(request).expect(401);
  await app.refresh(body.refresh_token, { client_id: 'robot', client_secret: CLIENT_SECRET });
  await app.redeem(code);
  const events = await app.sink.events();
  const about = { subject: app.ann.id, clientId: 'editor' };
  expect(events).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ type: 'oauth.allowed', ...about }),
      expect.objectContaining({ type: 'oauth.connected', ...about }),
      expect.objectContaining({ reason: 'code_reused', ...about }),
      expect.objectContaining({ reason: 'wrong_audience', subject: app.ann.id }),
    ]),
  );
  for (const secret of [
    code,
    body.access_token.slice(0, 40),
    body.refresh_token,
    VERIFIER,
    CLIENT_SECRET,
    request,
  ])
    expect(JSON.stringify(events)).not.toContain(secret.slice(-20));
});
