import { DAY, MINUTE, SECOND } from '../clock.js';
import { parsePostgresUrl } from './postgres-url.js';
import { parseRedisUrl } from './redis-url.js';
import { isQuoted, type SettingsReader } from './settings-reader.js';

export interface StoreLocation {
  readonly kind: 'memory' | 'sqlite' | 'postgres' | 'redis';
  /** A file's path or a server's URL. It may hold a password. */
  readonly target: string;
}

export interface StoreSettings {
  readonly location: StoreLocation;
  /** True when nobody chose a store. */
  readonly defaulted: boolean;
  /** Parameters of the URL that are tuning for other drivers. */
  readonly ignored: readonly string[];
  readonly prefix: string;
  readonly poolSize: number;
  readonly timeout: number;
  readonly migrate: boolean;
  readonly push: boolean;
  /** No timers and no idle connections: the store is read when a request needs it. */
  readonly serverless: boolean;
  readonly pollInterval: number;
  readonly maxStaleness: number;
}

const FORMS = 'sqlite:PATH, postgres://…, redis://… or memory:';

export function readStoreSettings(
  reader: SettingsReader,
  production: boolean,
  hasStoreOption: boolean,
): StoreSettings {
  const url = reader.secret('AUTH_STORE_URL')?.trim();
  const defaulted = !reader.has('AUTH_STORE_URL') && !hasStoreOption;
  if (defaulted && production) {
    reader.problem(
      'AUTH_STORE_URL',
      `is required in production, or a restart would undo every logout. Set it to ${FORMS}`,
    );
  }
  const parsed =
    url === undefined
      ? undefined
      : reader.attempt('AUTH_STORE_URL', () => parseLocation(url, hasStoreOption));
  const poolSize = reader.integer('AUTH_STORE_POOL_SIZE', 1, 1000) ?? parsed?.poolSize;
  if (parsed?.poolSize !== undefined && parsed.poolSize !== poolSize)
    reader.problem('AUTH_STORE_POOL_SIZE', 'differs from the limit in AUTH_STORE_URL. Keep one.');

  const prefix = reader.text('AUTH_STORE_PREFIX') ?? 'gatehouse_';
  if (!/^[a-z][a-z0-9_]{0,31}$/.test(prefix)) {
    reader.problem(
      'AUTH_STORE_PREFIX',
      'must start with a letter and have up to 32 of a-z, 0-9 and _.',
    );
  }
  const pollInterval = reader.duration('AUTH_STORE_POLL_INTERVAL', 20, MINUTE) ?? 500;
  const maxStaleness = reader.duration('AUTH_STORE_MAX_STALENESS', 100, DAY) ?? 30 * SECOND;
  if (maxStaleness < 2 * pollInterval) {
    reader.problem('AUTH_STORE_MAX_STALENESS', 'must be at least twice AUTH_STORE_POLL_INTERVAL.');
  }
  return {
    location: Object.freeze({ kind: parsed?.kind ?? 'memory', target: parsed?.target ?? '' }),
    defaulted,
    ignored: parsed?.ignored ?? [],
    prefix,
    poolSize: poolSize ?? 10,
    timeout: reader.duration('AUTH_STORE_TIMEOUT', 50, MINUTE) ?? 2 * SECOND,
    migrate: reader.boolean('AUTH_STORE_MIGRATE', true),
    push: reader.boolean('AUTH_STORE_PUSH', parsed?.pooled !== true),
    serverless: reader.boolean('AUTH_SERVERLESS', false),
    pollInterval,
    maxStaleness,
  };
}

/** Beside the `store` option the URL is `unused` here, and may be one that the app gives its own client. */
function parseLocation(
  text: string,
  unused: boolean,
): StoreLocation & { ignored?: string[]; poolSize?: number; pooled?: boolean } {
  const target = isQuoted(text) ? text.slice(1, -1) : text;
  if (/^memory:?(\/\/)?$/i.test(target)) return { kind: 'memory', target: '' };
  const path = /^sqlite:(?:\/\/)?(?!\/\/$)(.+)$/i.exec(target)?.[1];
  if (path !== undefined) return { kind: 'sqlite', target: path };
  if (/^postgres(ql)?:\/\//.test(target)) {
    if (unused) return { kind: 'postgres', target };
    const { ignored, poolSize, pooled } = parsePostgresUrl(target);
    return { kind: 'postgres', target, ignored, poolSize, pooled };
  }
  if (!/^(redis|valkey)s?([+-](sentinel|cluster))?:\/\//.test(target))
    throw new Error(`must be ${FORMS}`);
  const redis = target.replace(/^valkey/, 'redis');
  return { kind: 'redis', target: redis, ignored: unused ? [] : parseRedisUrl(redis).ignored };
}
