import { createSecretKey } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { configured, openCore } from '../../../../../test/support/core.js';
import {
  jwk,
  keyPair,
  OTHER_SECRET,
  outcome,
  pem,
  SECRET,
  serve,
} from '../../../../../test/support/tools.js';
import { issuerPresets } from './issuer-presets.js';

const [one, two, rsa] = [keyPair('ES256'), keyPair('ES256'), keyPair('RS256')];
const publish = (key: any) =>
  serve((_, response) => response.end(JSON.stringify({ keys: [jwk(key)] })));
const [A, B] = ['https://a.example/', 'https://b.example'];

async function twoIssuers(settings = {}, more = {}) {
  const core = await openCore(settings, {
    issuers: [
      { issuer: A, audience: 'api', jwksUri: await publish(one.publicKey), ...more },
      { issuer: B, audience: 'api', jwksUri: await publish(two.publicKey) },
    ],
  });
  return {
    ...core,
    from: (iss: unknown, pair = one, claims = {}) =>
      core.signed(
        { iss, aud: 'api', ...claims },
        { key: pair.privateKey, header: { alg: 'ES256' } },
      ),
  };
}

test('equal subjects from two issuers and from this app are three users', async () => {
  const { tokens, from, signed } = await twoIssuers();
  const all = [await from(A), await from(B, two), await signed()];
  expect(await Promise.all(all.map(async (token) => (await tokens.verify(token)).id))).toEqual([
    `${A}#ann`,
    `${B}#ann`,
    'ann',
  ]);
  await tokens.revokeUser(`${A}#ann`);
  expect(await Promise.all(all.map((token) => outcome(tokens.verify(token))))).toEqual([
    'token_revoked',
    'ok',
    'ok',
  ]);
  await tokens.revokeToken(all[1]);
  expect(await Promise.all(all.map((token) => outcome(tokens.verify(token))))).toEqual([
    'token_revoked',
    'token_revoked',
    'ok',
  ]);
  expect(await outcome(tokens.verify(await signed({ sub: `${B}#ann` })))).toBe(
    'token_invalid/subject_reserved',
  );
  expect(await outcome(tokens.issue({ id: `${B}#ann` }))).toBe('invalid_request');
});

test("one issuer's key never verifies another's token, and each is held to its rules", async () => {
  const { tokens, from, signed } = await twoIssuers(
    { JWT_UNSAFE_ALLOW_MISSING_EXP: true },
    { requiredClaims: { acr: true, azp: 'web' } },
  );
  const good = { acr: 1, azp: 'web' };
  const cases = [
    [from(B, one), 'bad_signature'],
    [signed({ iss: A, aud: 'api' }), 'algorithm_mismatch'],
    [from(undefined), 'algorithm_mismatch'],
    [from(A, one, { ...good, aud: 'other' }), 'wrong_audience'],
    [from(A, one, { azp: 'web' }), 'claim_missing'],
    [from(A, one, { ...good, azp: 'cli' }), 'claim_mismatch'],
    [
      from(A, one, {
        ...good,
        exp: undefined,
        token_use: 'service',
        sid: 'a'.repeat(32),
        jti: 'j',
      }),
      'expiry_missing',
    ],
    [from(A, one, { ...good, sub: 'x'.repeat(500) }), 'subject_missing'],
  ] as const;
  for (const [token, reason] of cases)
    expect(await outcome(tokens.verify(await token))).toBe(`token_invalid/${reason}`);
  expect(
    (
      await tokens.verify(
        await from(A, one, { ...good, token_use: 'access', sid: 'a'.repeat(32), jti: 'j' }),
      )
    ).sessionId,
  ).toBeUndefined();
  expect(await outcome(tokens.verify(await from(B, two, { exp: 1 })))).toBe('token_expired');
});

test.each([{}, { JWT_ISSUER: 'us' }, { JWT_SECRET: undefined }])(
  'with %j, a trailing slash is a 401 whose event names the near miss',
  async (settings) => {
    const { tokens, from, sink } = await twoIssuers(settings);
    expect(await outcome(tokens.verify(await from('https://a.example')))).toBe(
      'token_invalid/wrong_issuer',
    );
    expect(await outcome(tokens.verify(await from({})))).toBe('token_invalid/wrong_issuer');
    expect((await sink.events()).map(({ detail }) => detail)).toEqual([
      expect.stringContaining(`near miss of the configured "${A}"`),
      expect.stringContaining('expects one of'),
    ]);
  },
);

const entry = { issuer: A, audience: 'api' };
test.each<[object[], string]>([
  [[{ audience: 'api' }], 'needs an "issuer"'],
  [[{ issuer: A }], 'needs an "audience"'],
  [[{ issuer: A, audience: ['api', ''] }], 'needs an "audience"'],
  [[{ ...entry, issuer: 'http://a.example' }], 'needs an https://'],
  [[{ ...entry, jwksUri: 'http://localhost.example/keys' }], 'needs an https://'],
  [[{ ...entry, jwksUri: 'ftp://a.example', unsafeAllowHttp: true }], 'needs an https://'],
  [[{ ...entry, issuer: 'name' }], 'needs an https://'],
  [[{ ...entry, algorithms: ['RS256', 'none'] }], 'unsupported'],
  [[{ ...entry, algorithms: [] }], 'unsupported'],
  [[{ ...entry, jwksUri: B, resolveKey: () => SECRET }], 'Keep one'],
  [[{ ...entry, fetch: 'http://proxy' }], 'a function for "fetch"'],
  [[{ ...entry, iatBackdatedBy: '-5m' }], 'iatBackdatedBy'],
  [[{ ...entry, iatBackdatedBy: 300_000 }], 'iatBackdatedBy'],
  [[{ ...entry, scopesAsPermissions: 'false' }], 'true or false'],
  [[{ ...entry, requireAnyClaim: [undefined] }], 'requireAnyClaim'],
  [[{ ...entry, idPerTenant: true, claims: { tenant: [] } }], 'map no tenant'],
  [[{ ...entry, issuer: [A, 'http://b.example'], keysPerIssuer: true }], 'needs an https://'],
  [[entry, { ...entry, idPrefix: 'x' }], 'an earlier entry'],
  [[{ ...entry, issuer: 'https://us.example' }], 'JWT_ISSUER'],
  [[{ ...entry, idPrefix: '' }], 'idPrefix'],
  [
    [
      { ...entry, idPrefix: 'a' },
      { issuer: B, audience: 'api', idPrefix: 'ab' },
    ],
    'idPrefix',
  ],
  [
    [
      { ...entry, idPrefix: 'ab' },
      { issuer: B, audience: 'api', idPrefix: 'a' },
    ],
    'idPrefix',
  ],
])('the entries %j stop start-up', (issuers, message) => {
  expect(() => configured({ JWT_ISSUER: 'https://us.example' }, { issuers } as any)).toThrow(
    message,
  );
});

test('plain HTTP can be opted into, and a sole source of users needs no prefix', () => {
  const { issuers } = configured(
    { JWT_SECRET: undefined },
    {
      issuers: [
        { issuer: 'http://keycloak:8080', audience: 'api', unsafeAllowHttp: true, idPrefix: '' },
      ],
    },
  );
  expect(issuers.all).toHaveLength(1);
});

describe('a key resolver', () => {
  async function tenants(keys: Record<string, any>) {
    const resolveKey = async ({ tenant, claims }: any) => {
      claims.roles = ['admin'];
      if (tenant === 'broken') throw new Error(`query failed for ${SECRET}`);
      return keys[tenant];
    };
    const core = await openCore(
      {},
      { issuers: [{ issuer: 'tenants', audience: 'api', resolveKey }] },
    );
    return {
      ...core,
      token: (tenant: string, key: any, alg = 'HS256') =>
        core.signed(
          { iss: 'tenants', aud: 'api', tenant, role: 'admin', permissions: ['*'] },
          { key, header: { alg } },
        ),
    };
  }

  test('keeps tenants apart, and a retired secret stops at once', async () => {
    const keys: any = {
      'a#1': SECRET,
      b: Buffer.from(OTHER_SECRET),
      c: createSecretKey(SECRET, 'utf8'),
    };
    const { tokens, token } = await tenants(keys);
    const ofA = await token('a#1', SECRET);
    for (let round = 0; round < 3; round++)
      expect(await tokens.verify(ofA)).toMatchObject({
        id: 'tenants#a%231#ann',
        tenant: 'a#1',
        roles: [],
        permissions: [],
        claims: expect.not.objectContaining({ roles: ['admin'] }),
      });
    expect((await tokens.verify(await token('b', OTHER_SECRET))).id).toBe('tenants#b#ann');
    expect(await outcome(tokens.verify(await token('b', SECRET)))).toBe(
      'token_invalid/bad_signature',
    );
    expect(await outcome(tokens.verify(await token('c', SECRET)))).toBe('ok');
    delete keys['a#1'];
    expect(await outcome(tokens.verify(ofA))).toBe('token_invalid/unknown_key');
  });

  test.each([
    pem(one.publicKey),
    Buffer.from(pem(one.publicKey)),
    one.privateKey,
    jwk(one.publicKey),
    JSON.stringify(jwk(one.publicKey)),
  ])('may return key form %#, which is never a secret', async (key) => {
    const { tokens, token } = await tenants({ a: key });
    expect(await outcome(tokens.verify(await token('a', one.privateKey, 'ES256')))).toBe('ok');
    expect(await outcome(tokens.verify(await token('a', String(key))))).toBe(
      'token_invalid/algorithm_mismatch',
    );
  });

  test('that fails or returns a weak secret is a 503 that quotes nothing', async () => {
    const { tokens, token, sink } = await tenants({ weak: 'short', a: SECRET });
    expect(await outcome(tokens.verify(await token('broken', SECRET)))).toBe(
      'auth_unavailable/app_callback_failed',
    );
    expect(await outcome(tokens.verify(await token('weak', 'short')))).toBe(
      'auth_unavailable/unusable_key',
    );
    expect(await outcome(tokens.verify(await token('a', SECRET)))).toBe('ok');
    expect(JSON.stringify(await sink.events())).not.toContain(SECRET);
  });
});

const { keycloak, auth0, cognito, entra, okta, supabase, firebase } = issuerPresets;
const GOOGLE_KEYS =
  'https://www.googleapis.com/service_accounts/v1/jwk/securetoken@system.gserviceaccount.com';
test.each<[string, any, any, object, object, string?]>(
  [
    [
      'Keycloak',
      keycloak({ url: 'https://sso.example/', realm: 'r', clientId: 'my.api' }),
      {
        iss: 'https://sso.example/realms/r',
        aud: ['my.api', 'account'],
        typ: 'Bearer',
        scope: 'openid',
        realm_access: { roles: ['a'] },
        resource_access: { 'my.api': { roles: ['b'] }, other: { roles: ['c'] } },
      },
      { roles: ['a', 'b'], scopes: ['openid'] },
      { typ: 'ID' },
    ],
    [
      'Auth0',
      auth0({
        domain: 'https://t.auth0.com/',
        audience: 'https://api',
        rolesClaim: 'https://app.example/roles',
      }),
      {
        iss: 'https://t.auth0.com/',
        aud: ['https://api', 'https://t.auth0.com/userinfo'],
        'https://app.example/roles': ['a'],
        scope: 'openid asked:for',
        org_id: 'org_1',
      },
      { roles: ['a'], permissions: [], scopes: ['openid', 'asked:for'], tenant: 'org_1' },
      { aud: 'client-id' },
    ],
    [
      'Cognito',
      cognito({ userPoolId: 'eu-west-1_AbC', clientId: 'c' }),
      {
        iss: 'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_AbC',
        client_id: 'c',
        token_use: 'access',
        'cognito:groups': ['a'],
      },
      { roles: ['a'] },
      { token_use: undefined },
      'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_AbC/.well-known/jwks.json',
    ],
    [
      'Entra ID v2',
      entra({ tenantId: 't', clientId: 'c' }),
      {
        iss: 'https://login.microsoftonline.com/t/v2.0',
        aud: 'c',
        oid: 'o',
        tid: 't',
        roles: ['a'],
        scp: 'x y',
      },
      {
        id: 'https://login.microsoftonline.com/t/v2.0#o',
        roles: ['a'],
        scopes: ['x', 'y'],
        tenant: 't',
      },
      { iss: 'https://login.microsoftonline.com/other/v2.0' },
    ],
    [
      'Entra ID v1',
      entra({ tenantId: 't', clientId: 'c' }),
      { iss: 'https://sts.windows.net/t/', aud: 'api://c', oid: 'o', scp: 'x' },
      { id: 'https://login.microsoftonline.com/t/v2.0#o' },
      { aud: 'https://graph.microsoft.com' },
    ],
    [
      'Okta',
      okta({ domain: 't.okta.com' }),
      {
        iss: 'https://t.okta.com/oauth2/default',
        aud: 'api://default',
        uid: '00u',
        cid: '0oa',
        groups: ['a'],
        scp: ['x'],
      },
      { id: 'https://t.okta.com/oauth2/default#00u', roles: ['a'], scopes: ['x'] },
      { aud: '0oa' },
    ],
    [
      'Supabase',
      supabase({ url: 'https://p.supabase.co' }),
      {
        iss: 'https://p.supabase.co/auth/v1',
        aud: 'authenticated',
        role: 'authenticated',
        user_role: 'a',
        app_metadata: { roles: ['b'], role: 'c' },
        user_metadata: { roles: ['admin'] },
      },
      { roles: ['a', 'b', 'c'] },
      { aud: 'anon' },
      'https://p.supabase.co/auth/v1/.well-known/jwks.json',
    ],
    [
      'Firebase',
      firebase({ projectId: 'p' }),
      { iss: 'https://securetoken.google.com/p', aud: 'p', role: 'a', firebase: { tenant: 't' } },
      { roles: ['a'], tenant: 't' },
      { aud: 'other' },
      GOOGLE_KEYS,
    ],
  ].map((row) => (row.length === 6 ? row : [...row, undefined])) as any,
)(
  'the %s preset reads that shape of token, and refuses a near relative',
  async (_, preset, claims, expected, relative, jwksUri) => {
    expect(preset.jwksUri).toBe(jwksUri);
    const { tokens, signed } = await openCore(
      {},
      { issuers: [{ ...preset, jwksUri: await publish(rsa.publicKey) }] },
    );
    const how = { key: rsa.privateKey, header: { alg: 'RS256' } };
    expect(await tokens.verify(await signed(claims, how))).toMatchObject(expected as any);
    expect(await outcome(tokens.verify(await signed({ ...claims, ...relative }, how)))).toMatch(
      /^token_invalid/,
    );
  },
);
