// How an API key is shown, to its owner and to an administrator.
import type { Entry, KeyData } from './data.js';
import { isoTime, NEVER } from './helpers.js';
import { object, SCHEMAS } from './routes.js';

/** An API key without its secret. Times are in ISO 8601. */
export interface ApiKeyInfo {
  id: string;
  name: string;
  /** The key's first characters. */
  hint: string;
  /** Null for a key that was made with all of its owner's rights. */
  permissions: string[] | null;
  /** The one organization that it is limited to. */
  organization?: string;
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

export function keyInfo({ id, data }: Entry<KeyData>): ApiKeyInfo {
  return {
    id,
    name: data.name,
    hint: data.hint,
    permissions: data.isNarrowed ? data.permissions : null,
    ...(data.organization && { organization: data.organization.id }),
    createdAt: isoTime(data.createdAt),
    expiresAt: data.expiresAt === NEVER ? null : isoTime(data.expiresAt),
    lastUsedAt: data.lastUsedAt === undefined ? null : isoTime(data.lastUsedAt),
  };
}

const { text } = SCHEMAS;
const time = { type: 'string', format: 'date-time' };

const KEY_FIELDS = {
  id: text,
  name: text,
  hint: text,
  permissions: { type: 'array', items: text, nullable: true },
  createdAt: time,
  expiresAt: { ...time, nullable: true },
  lastUsedAt: { ...time, nullable: true },
};

/** Of an `ApiKeyInfo`, with any `more` fields. */
export const keySchema = (more = {}): Record<string, unknown> =>
  object({ ...KEY_FIELDS, ...more }, { organization: text });
