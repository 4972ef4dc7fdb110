import type { AuthClient } from '../types.js';

/** Times are in ISO 8601. */
export interface ApiKeyInfo {
  id: string;
  name: string;
  /** The key's first characters. */
  hint: string;
  /** Null for a key that was made with all of its owner's rights. */
  permissions: string[] | null;
  /** The id of the organization that it is limited to. */
  organization?: string;
  createdAt: string;
  expiresAt: string | null;
  lastUsedAt: string | null;
}

export interface ApiKeyRequest {
  name: string;
  permissions?: string[];
  /** An organization's id. The key then works only on that organization's `@Member` routes. */
  organization?: string;
  /** Seconds, or a duration such as `'90d'`. */
  expiresIn?: number | string;
}

export interface ApiKeysClient {
  /** Needs a recent sign-in. `key` is never shown again. */
  create: (request: ApiKeyRequest) => Promise<ApiKeyInfo & { key: string }>;
  list: () => Promise<ApiKeyInfo[]>;
  revoke: (id: string) => Promise<void>;
}

export function apiKeysClient({ request }: Pick<AuthClient, 'request'>): ApiKeysClient {
  return {
    create: ({ expiresIn, ...rest }) =>
      request('POST', 'api-keys', { expires_in: expiresIn, ...rest }),
    list: () => request('GET', 'api-keys'),
    revoke: (id) => request('DELETE', `api-keys/${encodeURIComponent(id)}`),
  };
}
