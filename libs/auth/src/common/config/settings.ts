import type { KeyObject } from 'node:crypto';
import { DAY, HOUR, MINUTE, SECOND } from '../clock.js';
import { type CookieSettings, readCookieSettings } from './cookie-settings.js';
import { readDataKeys } from './data-keys.js';
import type { SettingsReader } from './settings-reader.js';
import { readStoreSettings, type StoreSettings } from './store-settings.js';
import { readWebhookSettings, type WebhookSettings } from './webhook-settings.js';

/** Stores keep revocations for longer than this past a token's `exp`. */
export const MAX_CLOCK_TOLERANCE = 5 * MINUTE;

/** Durations are milliseconds throughout. */
export interface TokenSettings {
  readonly issuer: string | undefined;
  readonly audience: readonly string[];
  readonly lifetime: number;
  readonly clockTolerance: number;
  readonly maxAge: number | undefined;
  readonly requiredClaims: readonly string[];
  readonly maxBytes: number;
  readonly cacheSize: number;
  readonly allowMissingExp: boolean;
}

export interface SessionSettings {
  readonly idleLifetime: number;
  readonly maxAge: number;
  readonly grace: number;
  readonly maxPerUser: number | undefined;
}

export interface Settings {
  readonly production: boolean;
  readonly tokens: TokenSettings;
  readonly sessions: SessionSettings;
  readonly store: StoreSettings;
  readonly cookies: CookieSettings;
  /** For secrets in records. The first encrypts, all decrypt. */
  readonly dataKeys: readonly KeyObject[];
  readonly auditFile: string | undefined;
  readonly webhook: WebhookSettings | undefined;
}

/** Everything but the keys, which `loadKeyRing` takes from the same reader. */
export function readSettings(reader: SettingsReader, hasStoreOption: boolean): Settings {
  const production = reader.text('NODE_ENV')?.toLowerCase() === 'production';
  return Object.freeze({
    production,
    tokens: Object.freeze(readTokenSettings(reader)),
    sessions: Object.freeze({
      idleLifetime: reader.duration('JWT_REFRESH_EXPIRES_IN', SECOND) ?? 7 * DAY,
      maxAge: reader.duration('AUTH_SESSION_MAX_AGE', SECOND) ?? 90 * DAY,
      grace: reader.duration('AUTH_REFRESH_GRACE', 0, HOUR) ?? 10 * SECOND,
      maxPerUser: reader.integer('AUTH_MAX_SESSIONS', 1, 10_000),
    }),
    store: Object.freeze(readStoreSettings(reader, production, hasStoreOption)),
    cookies: Object.freeze(readCookieSettings(reader)),
    dataKeys: readDataKeys(reader),
    auditFile: reader.text('AUTH_AUDIT_FILE'),
    webhook: readWebhookSettings(reader),
  });
}

function readTokenSettings(reader: SettingsReader): TokenSettings {
  return {
    issuer: reader.text('JWT_ISSUER'),
    audience: Object.freeze(reader.list('JWT_AUDIENCE')),
    lifetime: reader.duration('JWT_EXPIRES_IN', SECOND) ?? 15 * MINUTE,
    clockTolerance: reader.duration('JWT_CLOCK_TOLERANCE', 0, MAX_CLOCK_TOLERANCE) ?? 30 * SECOND,
    maxAge: reader.duration('JWT_MAX_AGE', SECOND),
    requiredClaims: Object.freeze(reader.list('JWT_REQUIRED_CLAIMS')),
    maxBytes: reader.integer('JWT_MAX_TOKEN_BYTES', 512, 65_536) ?? 8192,
    cacheSize: reader.integer('JWT_CACHE_SIZE', 0, 1_000_000) ?? 10_000,
    allowMissingExp: reader.boolean('JWT_UNSAFE_ALLOW_MISSING_EXP', false),
  };
}

/** Settings that work but that an operator should know about. */
export function settingsWarnings({ production, tokens, store, cookies }: Settings): string[] {
  const unbound = tokens.issuer === undefined || tokens.audience.length === 0;
  return [
    store.defaulted &&
      'AUTH_STORE_URL is not set, so sessions, revocations and accounts are kept in memory and lost on restart. Try sqlite:data/auth.db.',
    store.ignored.length > 0 &&
      `AUTH_STORE_URL has parameters that tune other drivers, and have no effect here: ${store.ignored.join(', ')}.`,
    tokens.maxAge !== undefined &&
      tokens.maxAge < tokens.lifetime &&
      'JWT_MAX_AGE is shorter than JWT_EXPIRES_IN, so access tokens are refused before they expire.',
    production &&
      unbound &&
      'Set JWT_ISSUER and JWT_AUDIENCE. Without them, a token from any service that shares the key is accepted here.',
    production &&
      cookies.mode !== 'off' &&
      !cookies.secure &&
      'AUTH_COOKIE_SECURE is off, so session cookies travel over plain HTTP.',
    tokens.allowMissingExp &&
      'JWT_UNSAFE_ALLOW_MISSING_EXP is on, so tokens that never expire are accepted. Turn it off once they are replaced.',
  ].filter((warning) => warning !== false);
}
