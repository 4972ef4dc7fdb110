import type { StoreSettings } from '../common/config/store-settings.js';
import { withTimeout } from '../common/timeout.js';
import { messageOf } from '../common/values.js';
import type { AuthStore } from './auth.store.js';
import { MemoryStore } from './memory.store.js';
import { RedisConnection } from './redis/connection.js';
import { RedisStore } from './redis/redis.store.js';
import { addNameColumn, ensureSchema, type SchemaSettings } from './sql/migrations.js';
import { openPostgres, Postgres } from './sql/postgres.js';
import { PostgresStore } from './sql/postgres.store.js';
import { openSqlite } from './sql/sqlite.js';
import { SqliteStore } from './sql/sqlite.store.js';

/** A store of your own, or a `pg.Pool`, or an ioredis `Redis` or `Cluster`. You close it. */
export type StoreOption = AuthStore | { postgres: object } | { redis: object };

export interface OpenStore {
  store: AuthStore;
  /** For messages. */
  name: string;
  close(): Promise<void>;
}

const NAMES = { memory: 'memory', sqlite: 'SQLite', postgres: 'PostgreSQL', redis: 'Redis' };
/** Instances that start together wait for each other's migration. */
const OPEN_TIMEOUT = 10_000;

export async function openStore(
  settings: StoreSettings & SchemaSettings,
  option?: StoreOption,
): Promise<OpenStore> {
  if (option && 'createSession' in option)
    return { store: option, name: 'custom', close: () => Promise.resolve() };
  let { kind, target }: { kind: keyof typeof NAMES; target: string | object } = settings.location;
  if (option)
    [kind, target] =
      'postgres' in option
        ? (['postgres', option.postgres] as const)
        : (['redis', option.redis] as const);
  try {
    const store = await connect(kind, target, settings);
    return { store, name: NAMES[kind], close: async () => store.close?.() };
  } catch (error) {
    // eslint-disable-next-line preserve-caught-error -- a driver's error can carry the URL with its password
    throw new Error(`nest-gatehouse cannot open the ${NAMES[kind]} store: ${messageOf(error)}`);
  }
}

async function connect(
  kind: keyof typeof NAMES,
  target: string | object,
  settings: StoreSettings & SchemaSettings,
): Promise<AuthStore> {
  const { prefix, migrate, timeout } = settings;
  if (kind === 'memory') return new MemoryStore();
  if (kind === 'redis') {
    const store = new RedisStore(await RedisConnection.open(target, settings), prefix);
    const schema = withTimeout(store.ensureSchema(migrate, settings.unfinished), OPEN_TIMEOUT);
    // A rebuild takes as long as the store is large, so only its steps have a time limit.
    return prepared(
      store,
      schema.then(() => store.losses.checkAtOpening()),
    );
  }
  const database =
    kind === 'sqlite'
      ? await openSqlite(target as string, settings)
      : await openPostgres(target, settings);
  const store = await prepared(
    database instanceof Postgres
      ? new PostgresStore(database, prefix, timeout)
      : new SqliteStore(database, prefix),
    withTimeout(ensureSchema(database, settings), OPEN_TIMEOUT),
  );
  // The role may lack the right, or another instance may be at it. `doctor` names what PostgreSQL still lacks.
  if (migrate) await addNameColumn(database, prefix).catch(() => undefined);
  if (migrate) await store.addIndexes().catch(() => undefined);
  return store;
}

async function prepared<Store extends AuthStore>(
  store: Store,
  ready: Promise<void>,
): Promise<Store> {
  try {
    await ready;
    return store;
  } catch (error) {
    await store.close?.();
    throw error;
  }
}
