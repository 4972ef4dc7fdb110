import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { AuditService, AuthHealthIndicator, Public } from 'nest-gatehouse';
import { MemoryStore } from 'nest-gatehouse/testing';
import { Webhook } from 'standardwebhooks';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { faultyStore } from '../support/core.js';
import { startProvider } from '../support/issuer.js';
import { keyPair, OTHER_SECRET, pem, SECRET, serve, times, until } from '../support/tools.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('takes tokens of real OpenID providers by discovery, beside its own', async () => {
    const [one, two, stranger] = [
      await startProvider(),
      await startProvider(),
      await startProvider(),
    ];
    const { get, post, token } = await startApp(adapter, {
      options: {
        routes: true,
        issuers: [one, two].map(({ issuer }) => ({ issuer, audience: 'urn:api' })),
      },
    });
    const [first, second] = [await one.token('urn:api'), await two.token('urn:api')];
    expect((await get('/auth/me', first)).body).toMatchObject({
      id: `${one.issuer}#job`,
      scopes: ['read'],
    });
    await post('/auth/logout-all', undefined, first).expect(204);
    const tokens = [
      first,
      second,
      await token({ id: 'job' }),
      await two.token('urn:other'),
      await stranger.token('urn:api'),
    ];
    expect(await Promise.all(tokens.map((bearer) => answer(get('/auth/me', bearer))))).toEqual([
      '401 token_revoked',
      '200',
      '200',
      '401 token_invalid',
      '401 token_invalid',
    ]);
  });

  test('jose verifies our tokens through our key set, which holds no secret', async () => {
    const settings = {
      JWT_SECRET: '',
      JWT_PRIVATE_KEY: pem(keyPair('EdDSA').privateKey),
      JWT_PREVIOUS_SECRETS: SECRET,
      JWT_ISSUER: 'us',
      JWT_AUDIENCE: 'api',
    };
    const { url, get, token } = await startApp(adapter, {
      settings,
      options: { routes: true },
      before: (app) => app.setGlobalPrefix('api', { exclude: ['.well-known/jwks.json'] }),
    });
    const { payload } = await jwtVerify(
      await token(),
      createRemoteJWKSet(new URL('/.well-known/jwks.json', url)),
      { issuer: 'us', audience: 'api' },
    );
    expect([
      payload.sub,
      (await get('/.well-known/jwks.json')).body.keys.map(Object.keys).flat().sort(),
    ]).toEqual(['ann', ['alg', 'crv', 'kid', 'kty', 'use', 'x']]);
  });

  test('a rolling rotation over two instances under traffic fails no request', async () => {
    const [store, next] = [new MemoryStore(), keyPair('ES256')];
    const start = (settings: object) =>
      startApp(adapter, {
        settings: settings as any,
        options: {
          routes: true,
          store,
          throttle: {
            refreshPerAccount: { limit: Infinity },
            refreshPerAddress: { limit: Infinity },
          },
        },
      });
    const pool = [await start({}), await start({})];
    const statuses: number[] = [];
    const rounds = [0, 0, 0];
    let running = true;
    // Each client refreshes on one instance, then uses its new and its last token on both.
    const traffic = times(3, async (client) => {
      let { accessToken, refreshToken } = await pool[0].tokens.issue({ id: client });
      while (running) {
        const { status, body } = await pool[rounds[client] % 2].post('/auth/refresh', {
          refresh_token: refreshToken,
        });
        statuses.push(status);
        for (const slot of [0, 1])
          for (const token of [accessToken, body.access_token])
            statuses.push((await pool[slot].get('/auth/me', token)).status);
        [accessToken, refreshToken] = [body.access_token, body.refresh_token];
        rounds[client]++;
      }
    });
    const signsNext = { JWT_SECRET: '', JWT_PRIVATE_KEY: pem(next.privateKey) };
    for (const settings of [
      { JWT_PREVIOUS_KEYS: pem(next.publicKey) },
      { ...signsNext, JWT_PREVIOUS_SECRETS: SECRET },
      signsNext,
    ]) {
      for (const slot of [0, 1]) {
        const old = pool[slot];
        pool[slot] = await start(settings);
        const since = [...rounds];
        await until(() => rounds.every((count, client) => count >= since[client] + 3));
        expect(await pool[slot].sink.events('key.changed')).toEqual([]);
        await old.close();
      }
    }
    running = false;
    await traffic;
    expect(new Set(statuses)).toEqual(new Set([200]));
  });

  test('a rebuilt node with a new key tells the app, and the owner of a failing token', async () => {
    const received: any[] = [];
    const AUTH_WEBHOOK_SECRET = `whsec_${btoa(SECRET)}`;
    const AUTH_WEBHOOK_URL = await serve(async (request, response) => {
      received.push(
        new Webhook(AUTH_WEBHOOK_SECRET).verify(await text(request), request.headers as any),
      );
      response.end();
    });
    @Injectable()
    class Cache {
      purged = false;
      constructor(private readonly audit: AuditService) {}
      onModuleInit() {
        this.audit.on('key.changed', () => (this.purged = true));
      }
    }
    const store = new MemoryStore();
    const { accessToken } = await (
      await startApp(adapter, { options: { store } })
    ).tokens.mint({ subject: 'billing', expiresIn: 'never', operator: 'ops' });
    const { get, app, close } = await startApp(adapter, {
      providers: [Cache],
      settings: { JWT_SECRET: OTHER_SECRET, AUTH_WEBHOOK_URL, AUTH_WEBHOOK_SECRET },
      options: { store, routes: true },
    });
    await times(60, () => get('/auth/me', accessToken).expect(401));
    expect(app.get(Cache).purged).toBe(true);
    await close();
    expect(received.sort((a, b) => a.type.localeCompare(b.type))).toMatchObject([
      {
        type: 'alert.service_token_failing',
        data: { subject: 'billing', operator: 'ops', reason: 'unknown_key' },
      },
      { type: 'alert.signature_failures', data: { likelyKeyChange: true } },
      { type: 'key.changed' },
    ]);
  });

  test('the health indicator works with terminus', async () => {
    @Controller()
    class Health {
      constructor(
        private readonly health: HealthCheckService,
        private readonly auth: AuthHealthIndicator,
      ) {}
      @Get('health') @Public() check() {
        return this.health.check([() => this.auth.check()]);
      }
    }
    const { store, faults } = faultyStore();
    const { get } = await startApp(adapter, {
      imports: [TerminusModule],
      controllers: [Health],
      options: { store },
    });
    expect((await get('/health').expect(200)).body.info.auth).toMatchObject({
      status: 'up',
      key: 'ok',
    });
    faults.down = true;
    expect((await get('/health').expect(503)).body.error.auth.store).toBe('down');
  });
});
