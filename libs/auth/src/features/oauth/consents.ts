import type { Kit } from '../kit/contracts.js';
import {
  type Entry,
  grantOf,
  invalidLink,
  type RequestInfo,
  sessionToStepUp,
  type VerifiedToken,
} from '../kit/data.js';
import {
  AuthError,
  digest,
  invalidRequest,
  MINUTE,
  randomText,
  SECOND,
  undoing,
} from '../kit/helpers.js';
import { type Asked, REQUEST_KIND } from './authorizations.js';
import type { ClientInfo } from './clients.js';
import type { Settings } from './options.js';
import { destinationOf, withParameters } from './redirects.js';
import { type Agreed, described, rightsOf } from './terms.js';

export const CODE_KIND = 'oauth-code';
const CODE_LIFETIME = MINUTE;
/** A used code's record stays this long, so that a replay can end its grant. */
const CODE_KEPT = 10 * MINUTE;

export interface Code extends Asked, Agreed {
  userId: string;
  /** The login in which the user agreed. */
  approvedIn: string;
  usableUntil: number;
  /** Once it is used. */
  grantId?: string;
  isReplayed?: true;
}

export interface Question {
  client: ClientInfo;
  returnsTo: string;
  isLocal: boolean;
  /** The app lists the client, or the host of its document. */
  isVerified: boolean;
  resource: string;
  scopes: { name: string; description: string }[];
  /** Seconds. */
  lastsFor: number;
}

/** Asks the user, at every request: no client is trusted to have been allowed before. */
export class Consents {
  constructor(
    private readonly parts: Pick<
      Kit,
      'requests' | 'records' | 'users' | 'credentials' | 'access' | 'delegations'
    > & { settings: Settings },
  ) {}

  async question(caller: VerifiedToken, id: string): Promise<Question> {
    const { users, access, settings, delegations } = this.parts;
    sessionToStepUp(caller);
    const { client, redirectUri, resource, scopes } = (await this.find(id)).data;
    const user = await users.findById(caller.principal.id);
    const open = user ? rightsOf(user, { login: caller.principal, scopes }, access).scopes : [];
    const { hosts } = settings.clientDocuments || {};
    return {
      ...{ client, resource, ...destinationOf(redirectUri) },
      isVerified: client.trust === 'listed' || (client.trust === 'document' && hosts !== undefined),
      scopes: described(
        open,
        settings.own.find((one) => one.id === resource),
      ),
      lastsFor: Math.floor(delegations.maxAge / SECOND),
    };
  }

  /** Gives where the browser goes. Allowing takes a recent login, as making an API key does. */
  async answer(
    caller: VerifiedToken,
    id: string,
    { allow, scopes: chosen }: Record<string, unknown>,
    info: RequestInfo,
  ): Promise<string> {
    const { records, requests, credentials, access, settings } = this.parts;
    if (typeof allow !== 'boolean') throw invalidRequest('Give allow as true or false.');
    const approvedIn = sessionToStepUp(caller);
    const entry = await this.find(id);
    const { state, ...asked } = entry.data;
    const event = {
      subject: caller.principal.id,
      clientId: asked.client.id,
      resource: asked.resource,
    };
    const back = (parameters: Record<string, string>): string =>
      withParameters(asked.redirectUri, { ...parameters, state, iss: settings.issuer });
    if (!allow) {
      await records.take(entry.kind, entry.id);
      requests.record({ type: 'oauth.denied', ...event }, info);
      return back({ error: 'access_denied' });
    }

    const { user } = await credentials.owner(caller);
    credentials.checkMayAdd(user);
    const { roles, permissions, tenant } = caller.principal;
    if (tenant !== grantOf(user).tenant)
      throw new AuthError('forbidden', {
        reason: 'wrong_tenant',
        detail: "the login's tenant is not the user's own",
      });
    const login = { roles, permissions, tenant };
    const open = rightsOf(user, { ...asked, login }, access).scopes;
    const scopes =
      chosen === undefined
        ? open
        : open.filter((scope) => Array.isArray(chosen) && chosen.includes(scope));
    if (scopes.length === 0)
      throw invalidRequest('Choose at least one of the scopes that were asked for.');
    const [code, now] = [randomText(32), records.now()];
    const data: Code = {
      ...asked,
      scopes,
      proof: caller.proof,
      login,
      userId: user.id,
      approvedIn,
      usableUntil: now + CODE_LIFETIME,
    };
    await undoing(async (onFailure) => {
      if (!(await records.take(entry.kind, entry.id))) throw invalidLink();
      onFailure(() => records.putBack(entry));
      await records.insert({
        kind: CODE_KIND,
        id: digest(code),
        owner: '',
        expiresAt: now + CODE_KEPT,
        data,
      });
    });
    requests.record({ type: 'oauth.allowed', ...event, scopes: scopes.join(' ') }, info);
    return back({ code });
  }

  private async find(id: string): Promise<Entry<Asked>> {
    const entry = await this.parts.records.get<Asked>(REQUEST_KIND, digest(id));
    if (entry) return entry;
    throw invalidLink();
  }
}
