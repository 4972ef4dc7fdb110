import type { Kit } from '../kit/contracts.js';
import type { RequestInfo } from '../kit/data.js';
import { digest, MINUTE, networkOf, randomText } from '../kit/helpers.js';
import { type Client, type Clients, infoOf } from './clients.js';
import { OAuthError, parameter, required } from './errors.js';
import type { Settings } from './options.js';
import { isListed, withParameters } from './redirects.js';
import { resourceIn, scopesAskedIn, scopesOfferedTo, type Terms, wrongTarget } from './terms.js';

export const REQUEST_KIND = 'oauth-request';
/** Long enough to sign up and verify an address on the way. */
const REQUEST_LIFETIME = 30 * MINUTE;
const MAX_STATE_LENGTH = 2048;

/** An authorization request that has passed, and waits for its user. */
export interface Asked extends Terms {
  redirectUri: string;
  /** The request named it, so the token request must too (RFC 6749 4.1.3). */
  isRedirectNamed: boolean;
  challenge: string;
  state?: string;
}

/** The authorization endpoint. It needs no user: it checks the request, keeps it, and leads to the consent page. */
export class Authorizations {
  constructor(
    private readonly parts: Pick<Kit, 'app' | 'requests' | 'records'> & {
      settings: Settings;
      clients: Clients;
    },
  ) {}

  /** Gives where the browser goes next. It rejects if the client cannot safely be told of an error. */
  async begin(query: URLSearchParams, info: RequestInfo): Promise<string> {
    const { requests, records, clients, settings, app } = this.parts;
    await requests.limit('oauthPerAddress', networkOf(info.ip));
    const client = await clients.find(required(query, 'client_id'));
    const named = parameter(query, 'redirect_uri');
    const redirectUri =
      named ?? (client.redirectUris.length === 1 ? client.redirectUris[0] : undefined);
    if (redirectUri === undefined || !isListed(redirectUri, client.redirectUris))
      throw new OAuthError('invalid_request', "The redirect_uri is not one of the client's.");
    const state = parameter(query, 'state');
    if (state && state.length > MAX_STATE_LENGTH)
      throw new OAuthError('invalid_request', 'The state is too long.');

    let data: Asked;
    try {
      data = {
        ...this.check(query, client),
        redirectUri,
        isRedirectNamed: named !== undefined,
        state,
      };
    } catch (error) {
      // RFC 9700 4.11.2: anyone can make such a client, and would so have a redirect to any site.
      const isSafe = client.trust === 'listed' || /^http:/.test(redirectUri);
      if (!(error instanceof OAuthError) || !isSafe) throw error;
      await requests
        .attempt('oauth-authorize', info, () => Promise.reject(error))
        .catch(() => undefined);
      return withParameters(redirectUri, {
        error: error.error,
        error_description: error.message,
        state,
        iss: settings.issuer,
      });
    }
    const id = randomText(24);
    await records.insert({
      kind: REQUEST_KIND,
      id: digest(id),
      owner: '',
      expiresAt: records.now() + REQUEST_LIFETIME,
      data,
    });
    return `${settings.issuer}${app.pathOf('ui/consent')}?request=${id}`;
  }

  private check(query: URLSearchParams, client: Client): Terms & Pick<Asked, 'challenge'> {
    const { own } = this.parts.settings;
    if (required(query, 'response_type') !== 'code')
      throw new OAuthError('unsupported_response_type', 'Only response_type=code is supported.');
    if (
      (parameter(query, 'response_mode') ?? 'query') !== 'query' ||
      query.has('request') ||
      query.has('request_uri')
    )
      throw new OAuthError(
        'invalid_request',
        'Only plain parameters, and an answer in the query, are supported.',
      );
    // RFC 9700 2.1.1, for every client.
    const challenge = required(query, 'code_challenge');
    if (parameter(query, 'code_challenge_method') !== 'S256' || !/^[\w-]{43}$/.test(challenge))
      throw new OAuthError('invalid_request', 'PKCE with code_challenge_method=S256 is required.');
    if (parameter(query, 'prompt') === 'none')
      throw new OAuthError('interaction_required', 'The user is always asked.');
    const wanted = resourceIn(query) ?? (own.length === 1 ? own[0]?.id : undefined);
    const resource = own.find(({ id }) => id === wanted);
    if (!resource) throw wrongTarget();
    return {
      client: infoOf(client),
      resource: resource.id,
      scopes: scopesAskedIn(query, scopesOfferedTo(client, resource)),
      challenge,
    };
  }
}
