import { NEVER } from '../../common/clock.js';
import { type Revocation, tokenKey } from './revocation.store.js';

/** The core knows these records, so that a command or an instance without the feature can end them. */
export const KEY_KIND = 'api-key';

/** A record under a user's id on which what they have set in motion depends, such as invitations. It ends with their keys. */
export const MANDATE = 'mandate';

export interface KeyData {
  name: string;
  /** Of the whole key; see `storedDigest`. */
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
  /** The one organization that it is for, with its owner's role there and whether they had used a second factor. */
  organization?: { id: string; role: string; joinedAt?: number; hasFactor: boolean };
  /** Its permissions were chosen, and are not simply the owner's. */
  isNarrowed: boolean;
  createdAt: number;
  expiresAt: number;
  lastUsedAt?: number;
}

export const apiKeyKey = (id: string): string => tokenKey(`key.${id}`);

/** A key's revocation may expire, since its record is gone. After a loss the record may be back, so it must not. */
export function outlastingRecord(entry: Revocation): Revocation {
  return entry.key.startsWith(apiKeyKey('')) ? { ...entry, expiresAt: NEVER } : entry;
}
