import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { oauthClient } from 'nest-gatehouse-client/oauth';
import { oauth, OAuthResource } from 'nest-gatehouse/oauth';
import { calculatePKCECodeChallenge, randomPKCECodeVerifier } from 'openid-client';
import { device } from '../support/client.js';
import { startPagesAtPublicUrl } from '../support/pages.js';
import { PASSWORD } from '../support/tools.js';
import { ANN } from './shop.js';

const RETURN = { client_id: 'diary', redirect_uri: 'https://diary.example.test/callback' };
const SCOPES = { 'notes:read': 'Read your notes', 'notes:write': 'Change your notes' };
const CLIENT = { id: 'diary', name: 'Diary', trust: 'listed' };
const READ = { name: 'notes:read', description: 'Read your notes' };

@Controller('notes')
@OAuthResource('/notes')
class Notes {
  @Get() list() {
    return [];
  }
}

async function start() {
  const feature = oauth({
    resources: [{ path: '/notes', scopes: SCOPES }],
    clients: [{ id: 'diary', name: 'Diary', redirectUris: [RETURN.redirect_uri] }],
  });
  const { url, http, get, clock } = await startPagesAtPublicUrl(
    {},
    { controllers: [Notes], options: { features: [feature] } },
  );
  const auth = device(url, clock).tab();
  await auth.register(ANN, PASSWORD);
  const [resource, verifier] = [`${url}/notes`, randomPKCECodeVerifier()];
  const { headers } = await http
    .get('/auth/oauth/authorize')
    .query({
      ...RETURN,
      response_type: 'code',
      resource,
      scope: Object.keys(SCOPES).join(' '),
      code_challenge: await calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    })
    .expect(303);
  async function redeem(location: string) {
    const code = new URL(location).searchParams.get('code');
    const form = { ...RETURN, grant_type: 'authorization_code', code, code_verifier: verifier };
    return (await http.post('/auth/oauth/token').type('form').send(form).expect(200)).body;
  }
  const id = new URL(headers.location, url).searchParams.get('request')!;
  return { apps: oauthClient(auth), id, resource, redeem, get };
}

test('a user reads a request, allows part of it, and disconnects the app', async () => {
  const { apps, id, resource, redeem, get } = await start();
  expect(await apps.getRequest(id)).toEqual({
    client: CLIENT,
    returnsTo: 'diary.example.test',
    isLocal: false,
    isVerified: true,
    resource,
    scopes: [READ, { name: 'notes:write', description: 'Change your notes' }],
    lastsFor: expect.any(Number),
  });
  const tokens = await redeem((await apps.allow(id, ['notes:read'])).location);
  await get('/notes', tokens.access_token).expect(200);
  await expect(apps.getRequest(id)).rejects.toMatchObject({ reason: 'link_expired' });

  const grants = await apps.listGrants();
  const time = expect.stringMatching(/^\d{4}-.*Z$/);
  expect(grants).toEqual([
    {
      id: expect.any(String),
      client: CLIENT,
      resource,
      scopes: [READ],
      createdAt: time,
      lastUsedAt: time,
      expiresAt: time,
    },
  ]);
  await apps.revokeGrant(grants[0].id);
  expect(await apps.listGrants()).toEqual([]);
  await get('/notes', tokens.access_token).expect(401);
});

test('allow without scopes grants all that were asked for', async () => {
  const { apps, id, redeem } = await start();
  expect((await redeem((await apps.allow(id)).location)).scope).toBe('notes:read notes:write');
});

test('deny tells the app, and grants nothing', async () => {
  const { apps, id } = await start();
  const { searchParams } = new URL((await apps.deny(id)).location);
  expect([searchParams.get('error'), searchParams.has('code')]).toEqual(['access_denied', false]);
  expect(await apps.listGrants()).toEqual([]);
});
