import type { AuthClient } from '../types.js';

export interface OAuthClientInfo {
  id: string;
  /** Unless the client is `listed`, it chose this itself. Show it only as text. */
  name: string;
  /** Who vouches for the name: the API's options, the client's `host`, or nobody. */
  trust: 'listed' | 'document' | 'registered';
  /** The host that serves the client's metadata document. */
  host?: string;
}

export interface OAuthScopeInfo {
  name: string;
  description: string;
}

export interface ConsentRequest {
  client: OAuthClientInfo;
  /** Where the answer goes: a host, or an app's scheme such as `cursor:`. */
  returnsTo: string;
  /** The answer goes to the user's own device, where any program could take it. */
  isLocal: boolean;
  /** The server lists the client, or the host of its document. Any other chose its own name. */
  isVerified: boolean;
  resource: string;
  /** Those that this user may grant. With none, the request can only be denied. */
  scopes: OAuthScopeInfo[];
  /** The longest that the access lasts, in seconds. */
  lastsFor: number;
}

export interface ConsentAnswer {
  /** Send the browser there. It may have an app's own scheme. */
  location: string;
}

/** Times are in ISO 8601. */
export interface OAuthGrantInfo {
  id: string;
  client: OAuthClientInfo;
  resource: string;
  scopes: OAuthScopeInfo[];
  createdAt: string;
  lastUsedAt: string;
  expiresAt: string;
}

export interface OAuthClient {
  /** Rejects with the reason `link_expired` once the request has expired or been answered. */
  getRequest: (id: string) => Promise<ConsentRequest>;
  /** Grants `scopes`, or else all that `getRequest` lists. It may need a recent sign-in. */
  allow: (id: string, scopes?: string[]) => Promise<ConsentAnswer>;
  deny: (id: string) => Promise<ConsentAnswer>;
  listGrants: () => Promise<OAuthGrantInfo[]>;
  revokeGrant: (id: string) => Promise<void>;
}

export function oauthClient({ request }: Pick<AuthClient, 'request'>): OAuthClient {
  const consent = (id: string): string => `oauth/consent/${encodeURIComponent(id)}`;
  return {
    getRequest: (id) => request('GET', consent(id)),
    allow: (id, scopes) => request('POST', consent(id), { allow: true, scopes }),
    deny: (id) => request('POST', consent(id), { allow: false }),
    listGrants: async () =>
      (await request<{ grants: OAuthGrantInfo[] }>('GET', 'oauth/grants')).grants,
    revokeGrant: (id) => request('DELETE', `oauth/grants/${encodeURIComponent(id)}`),
  };
}
