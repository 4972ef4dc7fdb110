import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Cluster, Redis } from 'ioredis';
import { organizationContract, storeContract } from 'nest-gatehouse/testing';
import pg from 'pg';
import { openStore } from '../../libs/auth/src/stores/open-store.js';
import { recordContract } from '../../libs/auth/src/testing/record-contract.js';
import { configured, openCore } from '../support/core.js';
import { runCli } from '../support/processes.js';
import {
  freePort,
  startPooler,
  startPostgres,
  startRedis,
  startValkey,
} from '../support/servers.mjs';
import { checkSessionModel } from '../support/session-model.js';
import { later, outcome, SECRET, times, until } from '../support/tools.js';

const servers: any = {};
let [cluster, prefixes] = [undefined as any, 0];

beforeAll(async () => {
  servers.PostgreSQL = await startPostgres();
  servers.PgBouncer = await startPooler(servers.PostgreSQL);
  servers.Redis = await startRedis();
  servers.Valkey = await startValkey();
  // Three masters, so that a key outside the hash tag would be redirected or refused.
  const nodes: any[] = [];
  for (let index = 0; index < 3; index++) {
    const bus = await freePort();
    const server = (servers[`node${index}`] = await startRedis(
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      String(bus),
      '--cluster-announce-ip',
      '127.0.0.1',
    ));
    const client = new Redis(server.url);
    await client.call(
      'CLUSTER',
      'ADDSLOTSRANGE',
      index * 5462,
      Math.min(index * 5462 + 5461, 16_383),
    );
    for (const other of nodes)
      await client.call('CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus);
    nodes.push({ client, bus, port: server.port });
  }
  for (const { client } of nodes)
    await until(async () =>
      String(await client.call('CLUSTER', 'INFO')).includes('cluster_state:ok'),
    ).then(() => client.disconnect());
  cluster = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }]);
  const seeds = [await freePort(), nodes[1].port].map((port) => `127.0.0.1:${port}`);
  servers['Redis Cluster'] = { url: `redis+cluster://${seeds}`, remove: () => undefined };
});

afterAll(async () => {
  cluster?.disconnect();
  for (const server of Object.values<any>(servers).reverse()) await server.remove();
});

const newSettings = (name: string) => ({
  AUTH_STORE_URL: servers[name]?.url,
  AUTH_STORE_PREFIX: `t${++prefixes}_`,
  AUTH_STORE_TIMEOUT: '10s',
});

async function open(name: string, settings: object = newSettings(name)) {
  const { store, close } = await openStore(configured(settings as any).settings.store);
  later(close);
  return store;
}

describe.each(['PostgreSQL', 'PgBouncer', 'Redis', 'Valkey', 'Redis Cluster'])('%s', (name) => {
  for (const check of storeContract(() => open(name))) test(check.name, check.run);
  for (const check of recordContract(() => open(name))) test(`records: ${check.name}`, check.run);
  for (const check of organizationContract(() => open(name)))
    test(`organizations: ${check.name}`, check.run);

  test('random histories match the model', async () => checkSessionModel(await open(name), 25));

  test('eight instances can start at once on an empty store', async () => {
    const settings = newSettings(name);
    const stores = await times(8, () => open(name, settings));
    await Promise.all(stores.map((store) => store.records?.prepare?.(true)));
    await stores[0].swapSigningKey('key');
    expect(await Promise.all(stores.map((store) => store.signingKey()))).toEqual(
      Array(8).fill('key'),
    );
  });

  test(
    name === 'PgBouncer'
      ? 'polling spreads a revocation where LISTEN cannot'
      : 'a push spreads a revocation',
    async () => {
      const settings = {
        ...newSettings(name),
        ...(name !== 'PgBouncer' && {
          AUTH_STORE_POLL_INTERVAL: '1m',
          AUTH_STORE_MAX_STALENESS: '2m',
        }),
      };
      const [one, two] = await times(2, (index) =>
        openCore(settings, name === 'Redis Cluster' && index ? { store: { redis: cluster } } : {}),
      );
      for (const id of ['a', 'b', 'c']) {
        const { accessToken } = await one.tokens.issue({ id });
        await one.tokens.revokeUser(id);
        await until(
          async () => (await outcome(two.tokens.verify(accessToken))) === 'token_revoked',
          3000,
        );
      }
    },
  );
});

test("the app's own pool and client are used and left open; a newer schema is refused", async () => {
  const [postgres, redis] = [
    new pg.Pool({ connectionString: servers.PostgreSQL.url, max: 1 }),
    new Redis(servers.Redis.url, { keyPrefix: 'app:' }),
  ];
  later(() => Promise.all([postgres.end(), redis.quit()]));
  for (const store of [{ postgres }, { redis }]) {
    const { tokens, core } = await openCore({}, { store });
    await tokens.revokeSession((await tokens.issue({ id: 'ann' })).sessionId);
    await core.close();
  }
  expect([
    (await postgres.query('SELECT * FROM gatehouse_revocations')).rowCount,
    await redis.hlen('{gatehouse_}revocations'),
  ]).toEqual([1, 1]);
  await postgres.query('UPDATE gatehouse_state SET schema_version = 2');
  await redis.hset('{gatehouse_}state', 'schemaVersion', 2);
  for (const store of [{ postgres }, { redis }])
    await expect(openCore({}, { store })).rejects.toThrow('Upgrade nest-gatehouse');
});

test.each(['PostgreSQL', 'Redis'])(
  '%s: migrate runs apart, and a failed connection shows no password',
  async (name) => {
    const env = { ...newSettings(name), JWT_SECRET: SECRET, AUTH_STORE_MIGRATE: 'false' };
    expect([
      (await runCli(['doctor'], { env })).code,
      (await runCli(['migrate'], { env })).code,
      (await runCli(['doctor'], { env })).code,
    ]).toEqual([1, 0, 0]);
    for (const port of [await freePort(), servers[name].port]) {
      const failed = await runCli(['migrate'], {
        env: {
          AUTH_STORE_URL: `${name === 'Redis' ? 'redis' : 'postgres'}://nobody:hunter2@127.0.0.1:${port}/0`,
        },
      });
      expect([failed.code, failed.err]).toEqual([
        4,
        expect.stringMatching(/^(?![^]*hunter2)nest-gatehouse cannot open/),
      ]);
    }
  },
);

test('doctor finds Redis settings that break the guarantees', async () => {
  const server = await startRedis('--appendfsync', 'everysec', '--maxmemory-policy', 'allkeys-lru');
  later(server.remove);
  const doctor = () =>
    runCli(['doctor'], { env: { JWT_SECRET: SECRET, AUTH_STORE_URL: server.url } });
  expect(await doctor()).toMatchObject({
    code: 1,
    out: expect.stringMatching(/allkeys-lru[^]*appendfsync everysec/),
  });
  const client = new Redis(server.url);
  await client.config('SET', 'appendonly', 'no').finally(() => client.disconnect());
  expect((await doctor()).out).toContain('appendonly off');
});

test('revocations still spread after Redis has lost everything', async () => {
  const settings = newSettings('Redis');
  const [one, two] = await times(2, () => openCore(settings));
  const { accessToken, sessionId } = await one.tokens.issue({ id: 'ann' });
  for (const id of ['a', 'b', 'c']) await two.tokens.revokeUser(id);
  const client = new Redis(servers.Redis.url);
  await client.flushall().finally(() => client.disconnect());
  await one.tokens.revokeSession(sessionId);
  await until(async () => (await outcome(two.tokens.verify(accessToken))) === 'token_revoked');
});
