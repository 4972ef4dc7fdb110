import { describe, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { organizations, OrganizationService } from 'nest-gatehouse/organizations';
import pg from 'pg';
import { systemClock } from '../../libs/auth/src/common/clock.js';
import { openPasskeys, withPasskeys } from '../support/passkeys.js';
import { runCli } from '../support/processes.js';
import { securityWrites } from '../support/security-writes.js';
import {
  dumpPostgres,
  startPostgres,
  startPostgresReplica,
  startProxy,
  startRedis,
  startSentinel,
} from '../support/servers.mjs';
import { later, outcome, SECRET, times, until } from '../support/tools.js';

async function started(starting: Promise<any>) {
  const server = await starting;
  later(server.remove);
  return server;
}

async function sql({ url }: any, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

async function redis({ port }: any, command: string, ...args: (string | number)[]) {
  const client = new Redis(port, '127.0.0.1');
  return String(await client.call(command, ...args).finally(() => client.disconnect()));
}

const open = (url: string, settings = {}, options = {}) =>
  openPasskeys(
    { AUTH_STORE_URL: url, ...settings },
    { clock: systemClock, features: [...withPasskeys(), organizations()], ...options },
  );

const teamsOf = ({ core }: Awaited<ReturnType<typeof open>>) =>
  core.openFeatures.service(OrganizationService);

/** An organization whose handover and removal the store is going to lose. */
async function team(writer: Awaited<ReturnType<typeof open>>) {
  const service = teamsOf(writer);
  const ids = await times(
    3,
    async (index) => (await writer.accounts.create({ email: `team${index}@example.com` })).id,
  );
  const [from, to, removed] = ids;
  const { id } = await service.create(from, { name: 'Acme' });
  for (const userId of [to, removed]) await service.addMember(id, userId, 'admin');
  return {
    write: () =>
      service
        .transfer(id, { from, to, role: 'member' })
        .then(() => service.removeMember(id, removed)),
    roles: (instance: typeof writer) =>
      Promise.all(ids.map(async (one) => (await teamsOf(instance).membership(id, one))?.role)),
  };
}

/** Sessions and accounts that exist before the fault. `lose` changes them; `check` wants none of that undone. */
async function scenario(url: string, options = {}) {
  const [writer, witness] = [await open(url), await open(url, {}, options)];
  const accounts = await securityWrites(writer);
  const acme = await team(writer);
  const sessions = await times(40, (index) => writer.tokens.issue({ id: `user${index % 20}` }));
  const honest = await writer.tokens.issue({ id: 'honest' });
  let newest: string;
  return {
    writer,
    witness,
    async lose() {
      await times(20, async (index) => {
        if (index < 5) return writer.tokens.revokeUser(`user${index}`);
        for (const one of [sessions[index], sessions[index + 20]])
          await writer.tokens.revokeToken(one.refreshToken);
      });
      newest = (await writer.tokens.refresh(honest.refreshToken)).refreshToken;
      await accounts.write();
      await acme.write();
      await witness.core.mirror.sync();
      // Only an instance that merely heard of them lives on.
      await writer.core.close();
    },
    async check(rowsSurvive = true) {
      await until(
        async () => (await witness.sink.events('alert.store_data_lost')).length > 0,
        40_000,
      );
      const late = await open(url);
      const all = (act: (one: any) => Promise<unknown>) =>
        Promise.all(sessions.map((one) => outcome(act(one))));
      await until(async () =>
        (await all((one) => late.tokens.verify(one.accessToken))).every(
          (o) => o === 'token_revoked',
        ),
      );
      expect(new Set(await all((one) => late.tokens.refresh(one.refreshToken)))).toEqual(
        new Set(['refresh_invalid/session_unknown']),
      );
      expect(await outcome(late.tokens.refresh(newest))).toBe(
        `refresh_invalid/${rowsSurvive ? 'store_rolled_back' : 'session_unknown'}`,
      );
      expect(await late.sink.events('refresh.reused')).toEqual([]);
      if (rowsSurvive) await accounts.checkHeld(late);
      const roles = rowsSurvive
        ? ['member', 'owner', undefined]
        : [undefined, undefined, undefined];
      expect(await acme.roles(witness)).toEqual(roles);
      await until(async () => String(await acme.roles(late)) === String(roles));
      const { refreshToken } = await witness.tokens.issue({ id: 'next' });
      expect(await outcome(late.tokens.refresh(refreshToken))).toBe('ok');
    },
  };
}

/** A replica's answers count for as long as it hears from its primary, and no longer. */
async function checkStalledReplica(primary: any, replica: any, stall: () => unknown) {
  const writer = await open(primary.url);
  const { accessToken, sessionId } = await writer.tokens.issue({ id: 'ann' });
  const reader = await until(() =>
    open(replica.url, { AUTH_STORE_MAX_STALENESS: '3s' }).catch(() => undefined),
  );
  await until(async () => {
    await writer.tokens.issue({ id: 'traffic' });
    return (await outcome(reader.tokens.verify(accessToken))) === 'ok';
  });
  expect((await reader.core.health.check()).auth).toMatchObject({ status: 'down', readOnly: true });
  await stall();
  await writer.tokens.revokeSession(sessionId);
  await until(async () => (await reader.core.health.check()).auth.revocations === 'stale');
  expect(await outcome(reader.tokens.verify(accessToken))).toBe(
    'auth_unavailable/revocations_stale',
  );
  expect(await reader.sink.events('alert.store_data_lost')).toEqual([]);
  const doctor = await runCli(['doctor'], {
    env: { JWT_SECRET: SECRET, AUTH_STORE_URL: replica.url },
  });
  expect([doctor.code, doctor.out]).toEqual([1, expect.stringContaining('read-only replica')]);
}

describe('PostgreSQL', () => {
  async function pair() {
    const primary = await started(startPostgres('fsync=off'));
    const link = await started(startProxy(primary));
    return { primary, link, replica: await started(startPostgresReplica(link)) };
  }

  test('a lagging replica is promoted, and new writes pass the old end of the log', async () => {
    const { primary, link, replica } = await pair();
    const address = await started(startProxy(primary));
    const { lose, check } = await scenario(address.url);
    await until(() =>
      sql(replica, 'SELECT 1 FROM gatehouse_sessions').then(
        (rows) => rows.length === 41,
        () => false,
      ),
    );
    link.stall();
    await lose();
    await primary.crash();
    link.remove();
    await sql(replica, 'SELECT pg_promote()');
    const newcomer = await open(replica.url);
    await times(70, (id) => newcomer.tokens.revokeUser(id));
    address.server = replica;
    await check();
  });

  test('a dump is restored', async () => {
    const server = await started(startPostgres('fsync=off'));
    const { lose, check } = await scenario(server.url);
    const restore = await dumpPostgres(server);
    await lose();
    await until(() =>
      restore().catch((error: Error) =>
        /deadlock/.test(error.message) ? false : Promise.reject(error),
      ),
    );
    await check();
  });

  test.each(['its link is cut', 'its replay is paused'])(
    'a replica is not fresh once %s',
    async (how) => {
      const { primary, link, replica } = await pair();
      await checkStalledReplica(primary, replica, () =>
        how.includes('link')
          ? link.stall()
          : until(async () => {
              await sql(replica, 'SELECT pg_wal_replay_pause()');
              return (
                (await sql(replica, 'SELECT pg_get_wal_replay_pause_state() s'))[0].s === 'paused'
              );
            }),
      );
    },
  );
});

describe('Redis', () => {
  async function pair() {
    const master = await started(startRedis('--repl-diskless-sync-delay', '0'));
    const link = await started(startProxy(master));
    const replica = await started(startRedis('--replicaof', '127.0.0.1', String(master.port)));
    await until(async () => (await redis(replica, 'INFO')).includes('master_link_status:up'));
    return { master, link, replica };
  }

  async function watched() {
    const { master, replica } = await pair();
    const sentinel = await started(startSentinel(master));
    await until(async () =>
      /master-link-status,ok/.test(await redis(sentinel, 'SENTINEL', 'REPLICAS', 'main')),
    );
    return { master, replica, sentinel };
  }

  test('FLUSHALL', async () => {
    const server = await started(startRedis());
    const { lose, check } = await scenario(server.url);
    await lose();
    await redis(server, 'FLUSHALL');
    await check(false);
  });

  test('a replica is not fresh once its master has gone silent', async () => {
    const { master, link, replica } = await pair();
    await redis(replica, 'REPLICAOF', '127.0.0.1', link.port);
    await checkStalledReplica(master, replica, link.stall);
  });

  test('a planned Sentinel failover under a stream of logouts loses none', async () => {
    const { replica, sentinel } = await watched();
    const instances = await times(2, () => open(sentinel.url));
    const waiting = await times(1500, (id) => instances[0].tokens.issue({ id }));
    await until(async () => (await redis(replica, 'HLEN', '{gatehouse_}sessions')) === '1500');
    const acknowledged: any[] = [];
    let switched = false;
    const stream = times(2, async (index) => {
      while (!switched && waiting.length > 0) {
        const one = waiting.pop()!;
        if ((await outcome(instances[index].tokens.revokeSession(one.sessionId))) === 'ok')
          acknowledged.push(one);
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
    });
    await redis(sentinel, 'SENTINEL', 'FAILOVER', 'main');
    const alerts = () =>
      Promise.all(instances.map(({ sink }) => sink.events('alert.store_data_lost')));
    await until(async () => (await alerts()).flat().length > 0, 40_000).finally(
      () => (switched = true),
    );
    await stream;
    const late = await open(replica.url);
    for (const { accessToken, refreshToken } of acknowledged) {
      await until(async () => (await outcome(late.tokens.verify(accessToken))) === 'token_revoked');
      expect(await outcome(late.tokens.refresh(refreshToken))).toBe(
        'refresh_invalid/session_unknown',
      );
    }
  });

  test.each([
    ['is killed', 'its URL', 'crash'],
    ['hangs', 'its URL', 'freeze'],
    ['hangs', "the app's own client", 'freeze'],
  ])(
    "Sentinel's master %s with writes unreplicated, and is reached by %s",
    async (_, way, fail) => {
      const { master, replica, sentinel } = await watched();
      const sentinels = [{ host: '127.0.0.1', port: sentinel.port }];
      const client =
        way === 'its URL'
          ? undefined
          : new Redis({ sentinels, name: 'main' }).on('error', () => undefined);
      later(() => client?.disconnect());
      const { lose, check } = await scenario(sentinel.url, client && { store: { redis: client } });
      await until(async () => (await redis(replica, 'HLEN', '{gatehouse_}sessions')) === '41');
      // The replica cannot log in again, so it misses all that follows.
      await redis(replica, 'CONFIG', 'SET', 'masteruser', 'nobody', 'masterauth', 'wrong');
      await redis(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
      await lose();
      await master[fail]();
      // Clients reconnect when Sentinel announces the switch, and one that is just starting would give up.
      const named = () => redis(sentinel, 'SENTINEL', 'MASTER', 'main');
      await until(async () => (await named()).includes(`,port,${replica.port},`), 40_000);
      await check();
    },
  );
});
