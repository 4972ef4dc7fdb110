import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Req, UseGuards } from '@nestjs/common';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { passportJwtSecret } from 'jwks-rsa';
import { RouteInventory } from 'nest-gatehouse';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { answer, type AppParts, startApp } from '../../support/app.js';
import {
  captureLogs,
  jwk,
  keyPair,
  OTHER_SECRET,
  SECRET,
  serve,
  sign,
} from '../../support/tools.js';

/** An app with a strategy and a route for each name. */
function start(strategies: Record<string, object>, { settings, options }: AppParts = {}) {
  const made = Object.entries(strategies).map(([name, given]) => {
    @Injectable()
    class AppStrategy extends PassportStrategy(Strategy, name) {
      constructor() {
        super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), ...given } as any);
      }
      validate = ({ sub }: any) => ({ sub, by: name });
    }
    @Controller(name)
    class Routes {
      @Get() @UseGuards(AuthGuard(name)) me(@Req() request: any) {
        return request.user;
      }
    }
    return { AppStrategy, Routes };
  });
  return startApp('express', {
    providers: made.map(({ AppStrategy }) => AppStrategy),
    controllers: made.map(({ Routes }) => Routes),
    settings: { JWT_SECRET: '', ...settings },
    options: { recipe: true, routes: { login: false }, ...options },
  });
}

describe('several strategies', () => {
  const [access, refresh] = [{ secretOrKey: SECRET }, { secretOrKey: OTHER_SECRET }];

  test("need a choice, unless one is 'jwt'", async () => {
    await expect(start({ 'jwt-refresh': refresh, 'jwt-access': access })).rejects.toThrow(
      "'jwt-refresh', 'jwt-access'. Name the one for access tokens, as in recipe: { strategy: 'jwt-access' }",
    );
  });

  test.each(['jwt-refresh', 'jwt'])("keep their keys, and '%s' sees revokeUser", async (other) => {
    const { app, get, tokens, token, clock } = await start(
      { [other]: refresh, 'jwt-access': access },
      { options: { recipe: { strategy: 'jwt-access' } } },
    );
    const own = await sign({ type: 'refresh' }, { key: OTHER_SECRET, now: clock.now() });
    expect((await get('/jwt-access', await token())).body).toEqual({
      sub: 'ann',
      by: 'jwt-access',
    });
    expect((await get(`/${other}`, own)).body).toEqual({ sub: 'ann', by: other });
    await get(`/${other}`, await token()).expect(401);
    await get('/jwt-access', own).expect(401);
    await tokens.revokeUser('ann');
    await get(`/${other}`, own).expect(401);
    const rules = app.get(RouteInventory).list();
    expect(rules.find(({ path }) => path === '/jwt-access')!.access).toBe('required');
  });

  test("one may read the app's expired tokens, but not a session's", async () => {
    const { get, token, clock } = await start({
      jwt: access,
      renew: { ...access, ignoreExpiration: true },
    });
    const session = await token();
    clock.advance('1h');
    await get('/renew', await sign({}, { now: clock.now() - 3_600_000 })).expect(200);
    await get('/renew', await sign({ exp: 1000 })).expect(401);
    await get('/renew', session).expect(401);
  });
});

describe('jwks-rsa', () => {
  const { publicKey, privateKey } = keyPair('RS256');
  const now = Date.now();
  const signed = (claims = {}, header = {}) =>
    sign(
      { sub: 'auth0|1', iss: 'https://idp.test/', aud: 'api', ...claims },
      { key: privateKey, header: { alg: 'RS256', kid: 'one', ...header }, now },
    );
  async function startWithIssuer(parts?: AppParts) {
    const issuer = { isUp: true, keys: [jwk(publicKey, { kid: 'one', use: 'sig' })], asked: 0 };
    const jwksUri = await serve((_, response) => {
      issuer.asked++;
      response.writeHead(issuer.isUp ? 200 : 502).end(JSON.stringify(issuer));
    });
    const secretOrKeyProvider = passportJwtSecret({ jwksUri, cache: false });
    const jwt = {
      secretOrKeyProvider,
      issuer: 'https://idp.test/',
      audience: 'api',
      algorithms: ['RS256'],
    };
    return { issuer, ...(await start({ jwt }, parts)) };
  }

  test('needs no key of ours, and gains logout and revokeUser', async () => {
    const { get, post, tokens } = await startWithIssuer();
    const [first, second] = [await signed(), await signed({ jti: '2' })];
    expect((await get('/auth/me', first)).body.id).toBe('auth0|1');
    await post('/auth/logout', {}, first).expect(204);
    await get('/jwt', first).expect(401);
    await get('/jwt', second).expect(200);
    await tokens.revokeUser('auth0|1');
    await get('/jwt', second).expect(401);
  });

  test('is asked every time: a retired key is 401, and an outage 503', async () => {
    const { get, issuer } = await startWithIssuer();
    const token = await signed();
    for (let use = 0; use < 3; use++) await get('/jwt', token).expect(200);
    issuer.isUp = false;
    expect(await answer(get('/jwt', token))).toBe('503 auth_unavailable');
    Object.assign(issuer, { isUp: true, keys: [jwk(publicKey, { kid: 'two' })] });
    await get('/jwt', token).expect(401);
  });

  test("takes Cognito's ID tokens by their audience, and no public key as a secret", async () => {
    const { get } = await startWithIssuer();
    await get('/jwt', await signed({ token_use: 'id' })).expect(200);
    await get('/jwt', await signed({ token_use: 'id', aud: 'other' })).expect(401);
    const key = publicKey.export({ type: 'spki', format: 'pem' }) as string;
    const claims = { iss: 'https://idp.test/', aud: 'api' };
    await get('/jwt', await sign(claims, { key, header: { kid: 'one' } })).expect(401);
  });

  test("with JWT_SECRET takes the module's sessions too, and neither kind passes for the other", async () => {
    const { get, token, issuer } = await startWithIssuer({ settings: { JWT_SECRET: SECRET } });
    await get('/jwt', await token()).expect(200);
    expect(issuer.asked).toBe(0);
    await get('/jwt', await sign({ iss: 'https://idp.test/', aud: 'api' })).expect(401);
    const claims = { token_use: 'access', sid: 'a'.repeat(32), jti: 'j', gh_auth: { at: 1 } };
    expect((await get('/auth/me', await signed(claims))).body.sessionId).toBeUndefined();
  });
});

describe('a key for each tenant', () => {
  const keys: Record<string, string> = { a: SECRET, b: OTHER_SECRET, weak: 'secret' };
  const jwt = {
    secretOrKeyProvider: (request: any, _token: string, done: any) =>
      done(null, keys[request.headers.tenant]),
  };

  test("opens no other tenant, also for a cached token or one of the module's", async () => {
    const { get, post, token, tokens } = await start({ jwt }, { settings: { JWT_SECRET: SECRET } });
    const session = await token();
    for (const text of [await sign(), session]) {
      for (let use = 0; use < 3; use++) await get('/jwt', text).set('tenant', 'a').expect(200);
      if (text === session) for (let use = 0; use < 3; use++) await tokens.verify(text);
      await get('/jwt', text).set('tenant', 'b').expect(401);
    }
    const ofB = await sign({}, { key: OTHER_SECRET });
    await post('/auth/logout', {}, ofB).set('tenant', 'b').expect(204);
    await get('/jwt', ofB).set('tenant', 'b').expect(401);
  });

  test('must not be weak, and cannot have API keys', async () => {
    const logs = captureLogs();
    const { get, close } = await start({ jwt });
    await get('/jwt', await sign({}, { key: 'secret' }))
      .set('tenant', 'weak')
      .expect(401);
    expect(logs.join()).toMatch(/secretOrKeyProvider of AppStrategy is 6 bytes.*keygen/);
    await close();
    await expect(start({ jwt }, { options: { features: [apiKeys()] } })).rejects.toThrow(
      'an API key would pass for all of them',
    );
  });
});
