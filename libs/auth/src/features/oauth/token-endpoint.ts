import type { Kit } from '../kit/contracts.js';
import type { Delegation, RequestInfo } from '../kit/data.js';
import { digest, networkOf, sameDigest, undoing } from '../kit/helpers.js';
import type { AccessToken, AccessTokens } from './access-tokens.js';
import type { Clients } from './clients.js';
import { type Code, CODE_KIND } from './consents.js';
import { OAuthError, parameter, required } from './errors.js';
import type { Settings } from './options.js';
import {
  type Agreed,
  resourceIn,
  scopesAskedIn,
  scopesOfferedTo,
  type Terms,
  wrongTarget,
} from './terms.js';

type Caller = ReturnType<Clients['authenticate']>;
type Issued = AccessToken & { refreshToken: string };

/** An id that is taken off the list may be a document's URL too, which needs no secret. */
const isFor = ({ client }: Terms, { id, trust }: Caller): boolean =>
  client.id === id && client.trust === trust;

const badCode = (detail: string, subject?: string): OAuthError =>
  new OAuthError('invalid_grant', 'The code is wrong, used or too old.', { detail, subject });

/** The token and revocation endpoints. */
export class TokenEndpoint {
  constructor(
    private readonly parts: Pick<Kit, 'requests' | 'records' | 'delegations'> & {
      settings: Settings;
      clients: Clients;
      tokens: AccessTokens;
    },
  ) {}

  async exchange(
    form: URLSearchParams,
    authorization: string | undefined,
    info: RequestInfo,
  ): Promise<object> {
    const grantType = required(form, 'grant_type');
    if (grantType !== 'authorization_code' && grantType !== 'refresh_token')
      throw new OAuthError(
        'unsupported_grant_type',
        'Only authorization_code and refresh_token are supported.',
      );
    const client = await this.authenticate(form, authorization, info);
    const ofClient = { ...info, clientId: client.id };
    const issued = await (grantType === 'refresh_token'
      ? this.refresh(form, client, ofClient)
      : this.redeem(form, client, ofClient));
    return {
      access_token: issued.accessToken,
      token_type: 'Bearer',
      expires_in: issued.expiresIn,
      refresh_token: issued.refreshToken,
      scope: issued.scopes.join(' '),
    };
  }

  /** RFC 7009 2.2: an unknown token is no error. Nor is another client's, which stays as it is. */
  async revoke(
    form: URLSearchParams,
    authorization: string | undefined,
    info: RequestInfo,
  ): Promise<object> {
    const { tokens, delegations } = this.parts;
    const { id: clientId } = await this.authenticate(form, authorization, info);
    const token = required(form, 'token');
    const grant = await delegations.byToken<Terms>(token);
    if (grant?.terms.client.id === clientId)
      await delegations.end(grant, 'requested', { ...info, clientId });
    else if (tokens.open(token)?.clientId === clientId)
      await tokens.revoke(token, { ...info, clientId });
    return {};
  }

  /** A hosted client makes all its users' requests from a few addresses, so this limit is wide. */
  private async authenticate(
    form: URLSearchParams,
    authorization: string | undefined,
    info: RequestInfo,
  ): Promise<Caller> {
    await this.parts.requests.limit('oauthTokenPerAddress', networkOf(info.ip));
    return this.parts.clients.authenticate(form, authorization);
  }

  private async redeem(form: URLSearchParams, client: Caller, info: RequestInfo): Promise<Issued> {
    const { records, delegations, requests } = this.parts;
    const name = digest(required(form, 'code'));
    const entry = await records.get<Code>(CODE_KIND, name);
    if (!entry) throw badCode('the code is unknown');
    const { userId, approvedIn, client: shown, resource, scopes, proof, login } = entry.data;
    this.checkBinding(entry.data, form, client);

    const { id, refreshToken } = delegations.reserve();
    const isFresh = entry.data.grantId === undefined;
    if (isFresh && records.now() >= entry.data.usableUntil)
      throw badCode('the code has expired', userId);
    const spent =
      isFresh && (await records.replace(entry, { data: { ...entry.data, grantId: id } }));
    if (!spent) throw await this.replayed(name, userId, info);
    const issued = await undoing(async (onFailure) => {
      onFailure(async () => {
        await delegations.end({ id, userId }, 'not_delivered', info).catch(() => undefined);
        await records.replace(spent, { data: entry.data });
      });
      const terms: Agreed = { client: shown, resource, scopes, proof, login };
      const grant = { refreshToken, userId, terms, approvedIn };
      const tokens = await delegations.start(grant, this.drafter(client), info);
      // A replay that came before the session was saved could not delete it.
      if ((await records.get<Code>(CODE_KIND, name))?.data.isReplayed)
        throw await this.replayed(name, userId, info);
      return tokens;
    });
    if (!issued)
      throw badCode('the user has logged out or lost their rights since they agreed', userId);
    requests.record(
      {
        type: 'oauth.connected',
        subject: userId,
        sessionId: id,
        resource,
        scopes: issued.scopes.join(' '),
      },
      info,
    );
    return { ...issued, refreshToken };
  }

  /** RFC 6749 4.1.2: one of the two who had the code is a thief. */
  private async replayed(name: string, userId: string, info: RequestInfo): Promise<OAuthError> {
    const { records, delegations } = this.parts;
    const entry = await records.get<Code>(CODE_KIND, name);
    if (entry?.data.grantId) {
      await records.replace(entry, { data: { ...entry.data, isReplayed: true } });
      await delegations.end({ id: entry.data.grantId, userId }, 'code_reused', info);
    }
    return badCode('the code was used before, so its grant has been ended', userId);
  }

  private checkBinding(code: Code, form: URLSearchParams, client: Caller): void {
    const { userId } = code;
    if (!isFor(code, client)) throw badCode("the code is another client's", userId);
    const redirectUri =
      parameter(form, 'redirect_uri') ?? (code.isRedirectNamed ? undefined : code.redirectUri);
    if (redirectUri !== code.redirectUri)
      throw badCode('the redirect_uri is not that of the request', userId);
    // RFC 7636 4.1 and 4.6.
    const verifier = parameter(form, 'code_verifier') ?? '';
    if (!/^[\w.~-]{43,128}$/.test(verifier) || !sameDigest(digest(verifier), code.challenge))
      throw badCode('the code_verifier does not match', userId);
    if ((resourceIn(form) ?? code.resource) !== code.resource) throw wrongTarget();
  }

  private refresh(form: URLSearchParams, client: Caller, info: RequestInfo): Promise<Issued> {
    const draft = this.drafter(client);
    return this.parts.delegations.refresh<Agreed, AccessToken>(
      required(form, 'refresh_token'),
      (terms) => isFor(terms, client),
      async (grant, lifetime) => {
        const { resource, scopes } = grant.terms;
        if ((resourceIn(form) ?? resource) !== resource) throw wrongTarget();
        const whole = await draft(grant, lifetime);
        if (!whole || !form.has('scope')) return whole;
        // RFC 6749 6: a client may ask for less, for this one token.
        const fewer = await draft(
          { ...grant, terms: { ...grant.terms, scopes: scopesAskedIn(form, scopes) } },
          lifetime,
        );
        if (fewer) return fewer;
        throw new OAuthError('invalid_scope', 'The user no longer has these scopes.');
      },
      info,
    );
  }

  /** A scope that the app has since taken from the resource or the client is left out. */
  private drafter(
    client: Caller,
  ): (grant: Delegation<Agreed>, lifetime: number) => ReturnType<AccessTokens['draft']> {
    const { settings, tokens } = this.parts;
    return (grant, lifetime) => {
      const resource = settings.own.find(({ id }) => id === grant.terms.resource);
      return tokens.draft(grant, lifetime, scopesOfferedTo(client, resource));
    };
  }
}
