// Every entry point, as a user would import it. @simplewebauthn/server and nodemailer are not installed here.
import { strict as assert } from 'node:assert';
import { type INestApplication, Module } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { AuthModule, type AuthOptions } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { mail } from 'nest-gatehouse/mail';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { oauth } from 'nest-gatehouse/oauth';
import { organizations } from 'nest-gatehouse/organizations';
import { pages } from 'nest-gatehouse/pages';
import { passkeys } from 'nest-gatehouse/passkeys';
import { oidc, social, type SocialProfile } from 'nest-gatehouse/social';
import { startTestProvider, TestClock } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';

function create(features: AuthOptions['features']): Promise<INestApplication> {
  process.env.AUTH_STORE_URL = 'memory:';
  process.env.AUTH_COOKIES = 'refresh';
  @Module({
    imports: [
      ConfigModule.forRoot(),
      AuthModule.forRoot({
        routes: { register: true },
        audit: { sinks: [] },
        clock: new TestClock(),
        features,
      }),
    ],
  })
  class WithFeatures {}
  return NestFactory.create(WithFeatures, { logger: false, abortOnError: false });
}

export async function useFeatures(email: string) {
  await assert.rejects(
    create([passkeys({ rpId: 'localhost', origins: ['http://localhost:3000'] })]),
    /npm install @simplewebauthn\/server/,
  );

  process.env.AUTH_PUBLIC_URL ??= 'http://localhost:3000';
  process.env.AUTH_MAIL_FROM = 'no-reply@example.com';
  process.env.AUTH_SMTP_URL = 'smtp://127.0.0.1:1';
  await assert.rejects(create([mail({ appName: 'Shop' })]), /npm install nodemailer/);
  delete process.env.AUTH_SMTP_URL;

  const idp = await startTestProvider();
  const { issuer, clientId, clientSecret } = idp;
  let url = '';
  const app = await create([
    totp({ issuer: 'Shop' }),
    mail({ appName: 'Shop' }),
    mailLogin(),
    apiKeys(),
    pages({ appName: 'Shop' }),
    admin({ role: 'admin' }),
    organizations(),
    oauth({ resources: [{ path: '/mcp', scopes: ['notes:read'] }] }),
    social({
      providers: [oidc({ name: 'test', issuer, clientId, clientSecret })],
      baseUrl: () => url,
      onNewUser: (profile: SocialProfile) => profile.emailVerified && { roles: ['admin'] },
    }),
  ]);
  let token = '';
  async function call(path: string, body?: object) {
    const response = await fetch(`${url}/auth/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { 'content-type': 'application/json', authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    assert.ok(response.ok, `${path}: ${text}`);
    return text;
  }
  try {
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
    const proof = await idp.prove(`${url}/auth/social/test`, { sub: email, email });
    token = JSON.parse(await call('social/login', proof)).access_token;
    assert.match(await call('totp/setup', {}), /otpauth:.*<svg|<svg.*otpauth:/);
    assert.match(await call('api-keys', { name: 'ci' }), /"key":/);
    assert.ok((await call('admin/users')).includes(email));
    assert.match(await call('ui/sign-in'), /<title>Shop/);
    assert.match(await call('ui/pages.js'), /page-data/);
    assert.match(await call('organizations', { name: 'Acme' }), /"role":"owner"/);
    assert.equal(await call('oauth/grants'), '{"grants":[]}');
    assert.match(await call('../.well-known/oauth-protected-resource/mcp'), /notes:read/);
    await call('mail/start', { email });
  } finally {
    await app.close();
    await idp.close();
  }
}
