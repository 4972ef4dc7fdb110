import type { KeyObject } from 'node:crypto';
import { readCipherKeys } from './data-keys.js';
import type { SettingsReader } from './settings-reader.js';
import { parseTrustedOrigin } from './trusted-origins.js';

export interface CookieSettings {
  readonly mode: 'off' | 'refresh' | 'all';
  readonly secure: boolean;
  readonly sameSite: 'lax' | 'strict' | 'none';
  readonly domain: string | undefined;
  /** Without `__Host-` or `__Secure-`. */
  readonly names: { readonly access: string; readonly refresh: string };
  /** AES-256 keys. The first encrypts, all decrypt; with none, values are not encrypted. */
  readonly keys: readonly KeyObject[];
  readonly trustedOrigins: readonly string[];
}

export function readCookieSettings(reader: SettingsReader): CookieSettings {
  const secure = reader.boolean('AUTH_COOKIE_SECURE', true);
  const sameSite = reader.choice('AUTH_COOKIE_SAME_SITE', ['lax', 'strict', 'none']) ?? 'lax';
  if (sameSite === 'none' && !secure) {
    reader.problem(
      'AUTH_COOKIE_SAME_SITE',
      'is none while AUTH_COOKIE_SECURE is off. Browsers drop such cookies; change one of the two.',
    );
  }
  const domain = reader.text('AUTH_COOKIE_DOMAIN');
  if (domain !== undefined && !/^\.?[a-z0-9]+([.-]+[a-z0-9]+)*$/i.test(domain)) {
    reader.problem('AUTH_COOKIE_DOMAIN', 'must be a bare host name such as example.com.');
  }
  const names = {
    access: readName(reader, 'AUTH_COOKIE_ACCESS_NAME', 'access_token'),
    refresh: readName(reader, 'AUTH_COOKIE_REFRESH_NAME', 'refresh_token'),
  };
  if (names.access === names.refresh)
    reader.problem('AUTH_COOKIE_ACCESS_NAME', 'and AUTH_COOKIE_REFRESH_NAME must differ.');
  const keys = readCipherKeys(reader, 'AUTH_COOKIE_KEYS', 'cookie');
  const origins = reader.attempt('AUTH_TRUSTED_ORIGINS', () =>
    reader.list('AUTH_TRUSTED_ORIGINS').map(parseTrustedOrigin),
  );
  return {
    mode: reader.choice('AUTH_COOKIES', ['off', 'refresh', 'all']) ?? 'off',
    secure,
    sameSite,
    domain,
    names: Object.freeze(names),
    keys,
    trustedOrigins: Object.freeze(origins ?? []),
  };
}

/** The prefix follows from the other settings, since browsers drop a cookie that belies its own. */
function readName(reader: SettingsReader, setting: string, fallback: string): string {
  const name = reader.text(setting) ?? fallback;
  if (/^__(host|secure|http)-/i.test(name))
    reader.problem(setting, 'must come without __Host- or __Secure-. The fitting one is added.');
  else if (!/^[\w.-]{1,64}$/.test(name))
    reader.problem(setting, 'must be up to 64 letters, digits, "_", "-" or ".".');
  return name;
}
