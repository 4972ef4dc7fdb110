import { isoTime, NEVER } from '../../common/clock.js';
import type { Entry, Records } from '../../common/records/records.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { RevocationMirror } from './revocation-mirror.js';
import { type Revocation, tokenKey } from './revocation.store.js';

/** The core knows these records, so that a command or an instance without the feature can end them. */
export const KEY_KIND = 'api-key';

export interface KeyData {
  name: string;
  /** Of the whole key. */
  digest: string;
  /** The key's first characters, by which its owner can tell it. */
  hint: string;
  /** The most that it may ever do. */
  roles: string[];
  permissions: string[];
  scopes: string[];
  /** The owner's claims that grant access, such as `role`. Keys made by 0.2.0 have none recorded. */
  claims?: Record<string, unknown>;
  tenant?: string;
  /** Its permissions were chosen, and are not simply the owner's. */
  isNarrowed: boolean;
  createdAt: number;
  expiresAt: number;
  lastUsedAt?: number;
}

/** An API key without its secret. Times are in ISO 8601. */
export interface ApiKeyInfo {
  id: string;
  name: string;
  /** The key's first characters. */
  hint: string;
  /** Null for a key that was made with all of its owner's rights. */
  permissions: string[] | null;
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

export const apiKeyKey = (id: string): string => tokenKey(`key.${id}`);

/** A key's revocation may expire, since its record is gone. After a loss the record may be back, so it must not. */
export function outlastingRecord(entry: Revocation): Revocation {
  return entry.key.startsWith(apiKeyKey('')) ? { ...entry, expiresAt: NEVER } : entry;
}

export function keyInfo({ id, data }: Entry<KeyData>): ApiKeyInfo {
  return {
    id,
    name: data.name,
    hint: data.hint,
    permissions: data.isNarrowed ? data.permissions : null,
    createdAt: isoTime(data.createdAt),
    expiresAt: data.expiresAt === NEVER ? null : isoTime(data.expiresAt),
    lastUsedAt: data.lastUsedAt === undefined ? null : isoTime(data.lastUsedAt),
  };
}

/** The newest first. A record that a restore brought back is left out, since its key stays revoked. */
export async function liveKeys(
  {
    records,
    mirror,
    monitor,
  }: { records: Records; mirror: RevocationMirror; monitor: StoreMonitor },
  userId: string,
): Promise<Entry<KeyData>[]> {
  return (await records.list<KeyData>(userId, KEY_KIND))
    .filter(({ id, data }) => data.expiresAt > monitor.now() && !mirror.table.has(apiKeyKey(id)))
    .sort((a, b) => b.data.createdAt - a.data.createdAt || (a.id < b.id ? -1 : 1));
}
