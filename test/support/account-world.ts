import { AccountService, AuthHealthIndicator, type RemovalNotice } from 'nest-gatehouse';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { passkeys } from 'nest-gatehouse/passkeys';
import { social } from 'nest-gatehouse/social';
import { MemoryStore, type TestProvider } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { AuthLifecycle } from '../../libs/auth/src/module/auth-lifecycle.js';
import { startApp } from './app.js';
import { DATA_KEYS, mailbox } from './factors.js';
import { providerFor } from './social.js';

export const ORIGIN = 'http://localhost:3000';

const LIMITS =
  'loginPerAddress signUpPerAddress signUpPerAccount mailPerAddress mailPerAccount redeemPerAddress signInPerAddress credentialChangePerAccount passwordChangePerAccount';

/** `down` fails every call to that part. `failsIn` counts down to one call, of either, that fails. */
export interface Faults {
  down?: 'store' | 'directory';
  failsIn?: number;
  /** What the store calls its server. */
  server?: string;
  before?: (name: string, args: any[]) => unknown;
}

function fail(faults: Faults, part: Faults['down']) {
  if (faults.down === part || (faults.failsIn !== undefined && faults.failsIn-- === 0))
    throw new Error('connection refused');
}

/** `backUp` gives the function that takes the store back to this moment. */
export function fragileStore(faults: Faults) {
  let real: any = new MemoryStore();
  let journal: ((store: any) => unknown)[] = [];
  const guarded = (partOf: (store: any) => any): any =>
    new Proxy(
      {},
      {
        has: (_, name) => name in partOf(real),
        get(_, name: string) {
          if (name === 'watchRevocations') return undefined;
          if (name === 'records') return guarded((store) => store.records);
          if (typeof partOf(real)[name] !== 'function') return partOf(real)[name];
          return async (...args: unknown[]) => {
            await faults.before?.(name, args);
            fail(faults, 'store');
            journal.push((store) => partOf(store)[name](...args));
            const result = await partOf(real)[name](...args);
            return name === 'readRevocations' ? { ...result, server: faults.server } : result;
          };
        },
      },
    );
  const store: MemoryStore = guarded((whole) => whole);
  function backUp() {
    const saved = [...journal];
    return async () => {
      const restored: any = new MemoryStore();
      for (const call of saved) await call(restored);
      [real, journal] = [restored, [...saved]];
    };
  }
  return { store, backUp };
}

/** An app's own table, which gives the lowest id that is free. */
export function serialTable(faults: Faults) {
  const rows: any[] = [];
  const byId = (id: string) => rows.find((row) => String(row.id) === id);
  const methods: Record<string, (...args: any[]) => unknown> = {
    findById: byId,
    findByLogin: (email) => rows.find((row) => row.email === email),
    create(user) {
      let id = 1;
      while (byId(String(id))) id++;
      return rows[rows.push({ ...user, id }) - 1];
    },
    update: (id, changes) => Object.assign(byId(id), changes),
    setPasswordHash: (id, passwordHash) => Object.assign(byId(id), { passwordHash }),
    changeAccountEmail: (id, email, emailVerified) =>
      Boolean(Object.assign(byId(id), { email, emailVerified })),
    deleteAccount: (id) => void (byId(id) && rows.splice(rows.indexOf(byId(id)), 1)),
  };
  const users = Object.fromEntries(
    Object.entries(methods).map(([name, method]) => [
      name,
      async (...args: unknown[]) => (fail(faults, 'directory'), structuredClone(method(...args))),
    ]),
  );
  return { rows, users: users as any };
}

/** An app with every way in, whose store and user table can fail. `asGuided` turns on what the guides do. */
export async function startWorld(
  provider: TestProvider,
  { ownUsers = false, asGuided = true } = {},
) {
  const [faults, mail] = [{} as Faults, mailbox()];
  const notices: RemovalNotice[] = [];
  const [{ store, backUp }, table] = [fragileStore(faults), serialTable(faults)];
  const app: Awaited<ReturnType<typeof startApp>> = await startApp('fastify', {
    settings: { ...DATA_KEYS, JWT_EXPIRES_IN: '1d' },
    options: {
      store,
      ...(ownUsers && { users: table.users }),
      routes: { register: true, account: true },
      secondFactor: { strict: true },
      features: [
        totp({ issuer: 'Shop' }),
        mailLogin({ signUp: true }),
        passkeys({ rpId: 'localhost', origins: [ORIGIN] }),
        social({ providers: [providerFor(provider)], baseUrl: () => app.url, returnUrl: ORIGIN }),
      ],
      accounts: {
        deliver: mail.deliver,
        notifyRemoval: (notice) => void notices.push(notice),
        verificationNeedsLogin: asGuided,
        credentialsNeedVerifiedEmail: asGuided,
      },
      throttle: Object.fromEntries(LIMITS.split(' ').map((name) => [name, { limit: Infinity }])),
    },
  });
  const { core } = app.app.get(AuthLifecycle);
  /** Lets mail go out, and the instance read the store's log. */
  async function settle() {
    await core.outbox.flush();
    await core.mirror.sync();
    await app.sink.events();
  }
  /** What opens the account, as the store and the table have it. */
  async function stateOf(id: string) {
    const user = await core.users.findWithHash(id);
    const records = (await core.records.list<any>(id, '')).filter(({ kind }) =>
      /^(factor|social-link|recovery)/.test(kind),
    );
    return {
      user: user && [
        user.email,
        user.passwordHash,
        user.emailVerified,
        !user.isHeld && !!user.disabled,
      ],
      credentials: records
        .filter(({ kind }) => kind !== 'recovery-codes')
        .map(({ kind, id }) => `${kind} ${id}`)
        .sort(),
      codes: records.flatMap(({ data }) => data.recovery ?? []).sort(),
    };
  }
  return {
    ...app,
    core,
    store,
    faults,
    mail,
    notices,
    provider,
    backUp,
    settle,
    stateOf,
    ...table,
    accounts: app.app.get(AccountService),
    health: app.app.get(AuthHealthIndicator),
  };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
