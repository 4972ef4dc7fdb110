// Each release's stores beside today's indexes, records and copies.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder } from '../../scripts/shell.mjs';
import { startPostgres, startRedis } from '../support/servers.mjs';
import { load, RELEASED, TODAY } from './builds.mjs';

const STORES = {
  SQLite: () => ({ url: `sqlite:${join(scratchFolder(), 'auth.db')}` }),
  PostgreSQL: startPostgres,
  Redis: startRedis,
};

const account = (id) => ({
  id,
  email: `${id}@example.com`,
  passwordHash: 'hash',
  roles: ['admin'],
  disabled: false,
  emailVerified: false,
});

const CASES = Object.keys(RELEASED).flatMap((version) =>
  Object.entries(STORES).map(([name, start]) => ({ version, name, start })),
);

for (const { version, name, start } of CASES) {
  const released = RELEASED[version];
  test(`accounts and copies of ${version} on ${name}`, async (t) => {
    const [server, stores] = [await start(), []];
    t.after(async () => {
      await Promise.all(stores.map((store) => store.close()));
      await server.remove?.();
    });
    async function open(folder, prefix = 'app_', more = {}) {
      const { configure } = await load(folder, 'module/configuration.js');
      const { openStore } = await load(folder, 'stores/open-store.js');
      const env = { JWT_SECRET: 'k'.repeat(32), AUTH_STORE_URL: server.url };
      const { store: settings } = configure((setting) => env[setting], {}, '').settings;
      stores.push((await openStore({ ...settings, prefix, timeout: 20_000, ...more })).store);
      return stores.at(-1);
    }
    const ids = (accounts) => accounts.map(({ id }) => id).sort();

    const release = await open(released);
    await release.createAccount(account('before'));
    const today = await open(TODAY);
    await today.records.prepare(true);
    assert.deepEqual(ids((await today.listAccounts({ limit: 9 })).accounts), ['before']);
    await release.createAccount(account('during'));
    assert.deepEqual(ids((await today.listAccounts({ limit: 9 })).accounts), ['before', 'during']);
    assert.deepEqual(ids(await today.findAccountsWithRole(['admin'], 9)), ['before', 'during']);

    await today.deleteAccount('before');
    await today.changeEmail('during', 'before@example.com', true);
    const restarted = await open(released);
    assert.equal((await restarted.findAccount('email', 'before@example.com')).id, 'during');
    assert.equal(await restarted.findAccount('id', 'before'), undefined);

    const { copyStore } = await load(TODAY, 'stores/copy/copy-store.js');
    const interrupt = () => assert.fail('interrupted');
    await assert.rejects(copyStore(today, await open(TODAY, 'copy_'), interrupt), /interrupted/);
    // 0.1.0 takes the mark of an unfinished copy for a later schema.
    const refusal =
      version === '0.1.0' ? /Upgrade nest-gatehouse/ : /"store copy" into it has not finished/;
    await assert.rejects(open(released, 'copy_'), refusal);
    await copyStore(today, await open(TODAY, 'copy_', { unfinished: true }), () => undefined);
    assert.ok(await (await open(released, 'copy_')).findAccount('id', 'during'));
  });
}

for (const [name, start] of Object.entries(STORES))
  test(`0.2.0 runs beside organizations on ${name}, and rejects a key that is limited to one`, async (t) => {
    const [server, cores] = [await start(), []];
    t.after(async () => {
      await Promise.all(cores.map((core) => core.close()));
      await server.remove?.();
    });
    async function open(folder, ...more) {
      const { configure } = await load(folder, 'module/configuration.js');
      const { openServices } = await load(folder, 'module/core-services.js');
      const { apiKeys } = await load(folder, 'features/api-keys/index.js');
      const env = {
        JWT_SECRET: 'k'.repeat(32),
        AUTH_STORE_URL: server.url,
        AUTH_STORE_TIMEOUT: '20s',
      };
      const options = { features: [apiKeys(), ...more], audit: { sinks: [] } };
      cores.push(await openServices(configure((setting) => env[setting], options, '')));
      return cores.at(-1);
    }
    const { organizations, OrganizationService } = await load(
      TODAY,
      'features/organizations/index.js',
    );
    const { ApiKeyService } = await load(TODAY, 'features/api-keys/index.js');
    const today = await open(TODAY, organizations());
    const [service, keys] = [OrganizationService, ApiKeyService].map((type) =>
      today.openFeatures.service(type),
    );
    const ann = (await today.accounts.create({ email: 'ann@example.com' })).id;
    const bob = (await today.accounts.create({ email: 'bob@example.com' })).id;
    const { id } = await service.create(ann, { name: 'Acme' });
    await service.addMember(id, bob, 'admin');
    await service.setRole(id, bob, 'member');
    const general = await keys.create(bob, { name: 'all' });
    const limited = await keys.create(bob, { name: 'one', organization: id });

    const release = await open(RELEASED['0.2.0']);
    assert.equal((await release.tokens.verify(general.key)).id, bob);
    await assert.rejects(release.tokens.verify(limited.key), { code: 'token_invalid' });
    assert.equal(
      (await release.tokens.verify((await release.accounts.signIn(bob)).accessToken)).id,
      bob,
    );
    await release.tokens.revokeUser(bob);
    assert.deepEqual(await keys.list(bob), []);
    const again = (await open(TODAY, organizations())).openFeatures.service(OrganizationService);
    assert.equal((await again.membership(id, bob)).role, 'member');
  });

for (const { version, name, start } of CASES)
  test(`${version} on ${name} takes nothing of an OAuth grant for a login, and ends it with its user's sessions`, async (t) => {
    const [server, cores] = [await start(), []];
    t.after(async () => {
      await Promise.all(cores.map((core) => core.close()));
      await server.remove?.();
    });
    const env = {
      JWT_SECRET: 'k'.repeat(32),
      AUTH_STORE_URL: server.url,
      AUTH_STORE_TIMEOUT: '20s',
    };
    async function open(folder, more = {}, options = {}) {
      const { configure } = await load(folder, 'module/configuration.js');
      const { Core, openServices = Core.open } = await load(
        folder,
        folder === RELEASED['0.1.0'] ? 'module/core.js' : 'module/core-services.js',
      );
      const read = (setting) => ({ ...env, ...more })[setting];
      cores.push(await openServices(configure(read, { ...options, audit: { sinks: [] } }, '')));
      return cores.at(-1);
    }
    const { oauth, OAuthService } = await load(TODAY, 'features/oauth/index.js');
    const { pages } = await load(TODAY, 'features/pages/index.js');
    const feature = oauth({
      resources: [{ path: '/mcp', scopes: ['read'] }],
      clients: [{ id: 'editor', name: 'Editor', redirectUris: ['https://editor.example/'] }],
    });
    const today = await open(
      TODAY,
      { AUTH_PUBLIC_URL: 'https://shop.example', AUTH_COOKIES: 'all' },
      { routes: true, features: [pages({ appName: 'Shop' }), feature] },
    );
    const { authorizations, consents, endpoint } = today.openFeatures.service(OAuthService).server;
    const exchange = (fields) =>
      endpoint.exchange(new URLSearchParams({ client_id: 'editor', ...fields }), undefined, {});

    const { id } = await today.accounts.create({ email: 'ann@example.com', roles: ['admin'] });
    const caller = await today.verifier.verify((await today.accounts.signIn(id)).accessToken);
    const verifier = 'v'.repeat(43);
    const query = new URLSearchParams({
      client_id: 'editor',
      response_type: 'code',
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
      code_challenge_method: 'S256',
    });
    const request = new URL(await authorizations.begin(query, {})).searchParams.get('request');
    const back = new URL(await consents.answer(caller, request, { allow: true }, {}));
    const grant = await exchange({
      grant_type: 'authorization_code',
      code: back.searchParams.get('code'),
      code_verifier: verifier,
    });

    const { tokens } = await open(RELEASED[version]);
    for (const token of [grant.access_token, grant.refresh_token])
      await assert.rejects(tokens.verify(token), { code: 'token_invalid' });
    for (const token of [grant.refresh_token, grant.refresh_token.replace('ro1_', 'rt1_')])
      await assert.rejects(tokens.refresh(token), { code: 'refresh_invalid' });
    const refresh = ({ refresh_token }) => exchange({ grant_type: 'refresh_token', refresh_token });
    const next = await refresh(grant);
    await tokens.revokeUser(id);
    await assert.rejects(refresh(next), { code: /^refresh_/ });
  });
