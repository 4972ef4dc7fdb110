import { createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';
import { parseSecretList } from './secrets.js';
import type { SettingsReader } from './settings-reader.js';

/** AES-256 keys from a list of secrets. `purpose` keeps two settings apart even if they share a secret. */
export function readCipherKeys(
  reader: SettingsReader,
  name: string,
  purpose: string,
): readonly KeyObject[] {
  const derive = (secret: Buffer): KeyObject =>
    createSecretKey(Buffer.from(hkdfSync('sha256', secret, '', `nest-gatehouse ${purpose}`, 32)));
  const secrets = reader.secret(name) ?? '';
  const keys = reader.attempt(`${name} has an entry that`, () =>
    parseSecretList(secrets, 'utf8').map(derive),
  );
  return Object.freeze(keys ?? []);
}

export function readDataKeys(reader: SettingsReader): readonly KeyObject[] {
  const keys = readCipherKeys(reader, 'AUTH_DATA_KEYS', 'data');
  const signing = keys.length > 0 ? reader.secret('JWT_SECRET') : undefined;
  if (signing !== undefined && reader.secret('AUTH_DATA_KEYS')?.includes(signing))
    reader.problem(
      'AUTH_DATA_KEYS',
      'holds JWT_SECRET. A signing key must be free to change, so give the data a key of its own: npx nest-gatehouse keygen data',
    );
  return keys;
}
