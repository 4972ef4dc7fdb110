import { checkedId, type IdInput, type RequestInfo } from '../kit/data.js';
import { AuthError, isoTime } from '../kit/helpers.js';
import type { ClientInfo } from './clients.js';
import type { Server } from './server.js';
import { described, type Terms } from './terms.js';

/** An app that a user has connected. Times are in ISO 8601. */
export interface OAuthGrant {
  id: string;
  client: ClientInfo;
  resource: string;
  scopes: { name: string; description: string }[];
  createdAt: string;
  /** When it last got a token. */
  lastUsedAt: string;
  /** At the latest. */
  expiresAt: string;
}

/** Connected apps, for an app's own code. It does not ask who is calling. */
export class OAuthService {
  /** @internal */
  readonly server: Server;

  /** @internal */
  constructor(server: Server) {
    this.server = server;
  }

  /** The most recently used first. */
  async listGrants(userId: IdInput): Promise<OAuthGrant[]> {
    const { kit, settings } = this.server;
    const grants = await kit.delegations.of<Terms>(checkedId(userId));
    return grants.map(
      ({ id, terms: { client, resource, scopes }, createdAt, refreshedAt, endsAt }) => ({
        ...{ id, client, resource },
        scopes: described(
          scopes,
          settings.own.find((one) => one.id === resource),
        ),
        ...{
          createdAt: isoTime(createdAt),
          lastUsedAt: isoTime(refreshedAt),
          expiresAt: isoTime(endsAt),
        },
      }),
    );
  }

  /** Rejects with `not_found` unless the grant is this user's. */
  async revokeGrant(userId: IdInput, id: string, info?: RequestInfo): Promise<void> {
    const { delegations } = this.server.kit;
    const grant = (await delegations.of<Terms>(checkedId(userId))).find((one) => one.id === id);
    if (!grant) throw new AuthError('not_found');
    await delegations.end(grant, 'disconnected', { ...info, clientId: grant.terms.client.id });
  }
}
