import { describe, expect, test } from '@jest/globals';
import { openCore } from '../../../../../test/support/core.js';
import { jwk, keyPair, outcome } from '../../../../../test/support/tools.js';
import { issuerPresets } from './issuer-presets.js';

const { cognito, entra, firebase, keycloak, okta } = issuerPresets;
const rsa = keyPair('RS256');
const keySet = (key = rsa) => Response.json({ keys: [jwk(key.publicKey)] });

/** Nothing leaves the process: the entry's `fetch` answers. */
async function provider(entry: any, base: object, settings = {}) {
  const core = await openCore(settings, {
    issuers: [{ jwksUri: 'https://keys.invalid/', fetch: async () => keySet(), ...entry }],
  });
  const token = (claims = {}, key = rsa) =>
    core.signed(
      { iss: [entry.issuer].flat()[0], aud: [entry.audience].flat()[0], ...base, ...claims },
      { key: key.privateKey, header: { alg: 'RS256' } },
    );
  const verify = async (claims = {}, key = rsa) => core.tokens.verify(await token(claims, key));
  return {
    ...core,
    token,
    verify,
    check: (claims = {}, key = rsa) => outcome(verify(claims, key)),
  };
}

describe('Entra ID', () => {
  const tenant = { tenantId: 't', clientId: 'c' };

  test('needs a scope or a role, unless the app opts out', async () => {
    const strict = await provider(entra(tenant), { oid: 'o' });
    const open = await provider(entra({ ...tenant, unsafeAllowAnyApp: true }), { oid: 'o' });
    for (const none of [{}, { roles: [] }, { scp: ' ' }, { scp: null, roles: [''] }]) {
      expect(await strict.check(none)).toBe('token_invalid/claim_missing');
      expect(await open.check(none)).toBe('ok');
    }
    expect(await strict.check({ scp: 'read' })).toBe('ok');
    expect(await strict.check({ roles: ['Reader'] })).toBe('ok');
  });

  test.each([
    [undefined, 'token_revoked'],
    ['5m', 'ok'],
  ])('with iatBackdatedBy %s, a sign-in just after a revocation is %s', async (by, after) => {
    const { check, verify, tokens, clock } = await provider(
      { ...entra(tenant), iatBackdatedBy: by },
      { oid: 'o', scp: 'read' },
    );
    const backdated = () => ({ iat: clock.now() / 1000 - 300 });
    const before = backdated();
    await tokens.revokeUser((await verify(before)).id);
    clock.advance('1s');
    expect([await check(before), await check(backdated())]).toEqual(['token_revoked', after]);
  });

  test('iatBackdatedBy counts for JWT_MAX_AGE, and refuses a token that is not backdated', async () => {
    const { check, clock } = await provider(
      { ...entra(tenant), iatBackdatedBy: '5m' },
      { oid: 'o', scp: 'read' },
      { JWT_MAX_AGE: '1h', JWT_CLOCK_TOLERANCE: '0' },
    );
    const aged = (seconds: number) => check({ iat: clock.now() / 1000 - seconds });
    expect([await aged(299), await aged(300), await aged(3899), await aged(3900)]).toEqual([
      'token_invalid/not_yet_valid',
      'ok',
      'ok',
      'token_expired/too_old',
    ]);
  });
});

describe('Cognito', () => {
  const preset = cognito({ userPoolId: 'eu-west-1_A', clientId: 'c' });
  const original = 'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_A';
  const updated = 'https://issuer-cognito-idp.eu-west-1.amazonaws.com/eu-west-1_A';
  const base = { client_id: 'c', token_use: 'access' };

  test('both issuers give one id, each with the keys that it publishes', async () => {
    const other = keyPair('RS256');
    const sets: any = { [original]: rsa, [updated]: other };
    const fetch = async (url: string) => {
      const key = sets[url.replace('/.well-known/jwks.json', '')];
      return key ? keySet(key) : new Response('', { status: 403 });
    };
    const { verify, check, core } = await provider({ ...preset, fetch }, base);
    expect((await verify({ iss: original })).id).toBe(`${original}#ann`);
    expect((await verify({ iss: updated }, other)).id).toBe(`${original}#ann`);
    expect(await check({ iss: `${updated}2` }, other)).toBe('token_invalid/wrong_issuer');

    const published = core.configuration.issuers.all[0].keySet!;
    delete sets[original];
    expect(await published.load()).toHaveLength(1);
    delete sets[updated];
    await expect(published.load()).rejects.toThrow('403');
  });

  test("a jwksUri of the app's own serves both", async () => {
    const asked: string[] = [];
    const jwksUri = 'https://mirror.invalid/keys';
    const fetch = async (url: string) => (asked.push(url), keySet());
    const { check } = await provider({ ...preset, jwksUri, fetch }, base);
    expect([await check({ iss: updated }), await check()]).toEqual(['ok', 'ok']);
    expect(asked).toEqual([jwksUri]);
  });
});

test('idPerTenant parts equal Firebase uids, and no uid can pose as a tenant', async () => {
  const preset = firebase({ projectId: 'p' });
  const users = [['1001', 'a'], ['1001', 'b'], ['1001'], ['a#1001'], ['x', 'a#b'], ['b#x', 'a']];
  const ids = async (entry: object) => {
    const { verify } = await provider({ ...preset, idPrefix: 'fb:', ...entry }, {});
    const found = users.map(([sub, tenant]) => verify({ sub, firebase: { tenant } }));
    return (await Promise.all(found)).map(({ id }) => id).join(' ');
  };
  expect(await ids({})).toBe('fb:1001 fb:1001 fb:1001 fb:a#1001 fb:x fb:b#x');
  expect(await ids({ idPerTenant: true })).toBe(
    'fb:a#1001 fb:b#1001 fb:1001 fb:#a#1001 fb:a%23b#x fb:a#b#x',
  );
  const { check } = await provider({ ...preset, idPerTenant: true }, {});
  expect(await check({ firebase: { tenant: ['a'] } })).toBe('token_invalid/claim_mismatch');
});

test.each<[string, any, object]>([
  ['Keycloak', keycloak({ url: 'https://sso.invalid', realm: 'r', clientId: 'c' }), { scope: 'x' }],
  ['Okta', okta({ domain: 'okta.invalid' }), { uid: 'u', scp: ['x'] }],
  ['Entra ID', entra({ tenantId: 't', clientId: 'c' }), { oid: 'o', scp: 'x' }],
  [
    'an entry that maps them',
    { issuer: 'i', audience: 'a', claims: { permissions: ['scope', 'permissions'] } },
    { scope: 'x' },
  ],
])('with %s, scopes are permissions until that is switched off', async (_, entry, claims) => {
  expect((await (await provider(entry, claims)).verify()).permissions).toEqual(['x']);
  const { verify } = await provider({ ...entry, scopesAsPermissions: false }, claims);
  expect(await verify()).toMatchObject({ permissions: [], scopes: ['x'] });
  expect((await verify({ permissions: ['y'] })).permissions).toEqual(['y']);
});
