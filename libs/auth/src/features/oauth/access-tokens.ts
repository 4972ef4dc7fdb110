import type { KeyObject } from 'node:crypto';
import type { Kit } from '../kit/contracts.js';
import {
  type CredentialKind,
  type Delegation,
  GRANT_USE,
  grantCaller,
  type GrantClaims,
  grantOf,
  isRightClaim,
  isScopeClaim,
  type Proof,
  type RequestInfo,
  type VerifiedToken,
} from '../kit/data.js';
import { invalidToken, randomText, RecentMap, seal, SECOND, unseal } from '../kit/helpers.js';
import { type Agreed, rightsOf } from './terms.js';

const PREFIX = 'ngo_';
/** Decoding skips other characters, so padded copies of one token could fill the cache. */
const FORMAT = /^ngo_v1\.[\w-]+$/;
const KEPT = 10_000;

export interface AccessToken {
  accessToken: string;
  expiresIn: number;
  scopes: string[];
}

/**
 * An access token is its claims, encrypted. So it needs no lookup, tells its client nothing of the user, and
 * is no JWT: nothing that verifies the app's logins, in any release or service, can take it for one.
 */
export class AccessTokens implements CredentialKind {
  readonly name = GRANT_USE;
  readonly prefix = PREFIX;
  private readonly known = new RecentMap<VerifiedToken>(KEPT);
  private derived: readonly KeyObject[] | undefined;

  constructor(
    private readonly parts: Pick<Kit, 'app' | 'users' | 'access' | 'delegations'>,
    private readonly issuer: string,
  ) {}

  /** With those of `allowed` that the user has agreed to and still has. Undefined if that is none. */
  async draft(
    { id: sid, userId, terms }: Delegation<Agreed>,
    lifetime: number,
    allowed: readonly string[],
  ): Promise<{ tokens: AccessToken; expiresAt: number } | undefined> {
    const { app, users, access } = this.parts;
    const user = await users.findById(userId);
    if (!user || user.disabled) return undefined;
    const grant = grantOf(user);
    const offered = terms.scopes.filter((scope) => allowed.includes(scope));
    const { scopes, ...rights } = rightsOf(user, { ...terms, scopes: offered }, access);
    const lacksFactor = access.needsFactor(grant.roles) && terms.proof?.mfa === undefined;
    if (scopes.length === 0 || lacksFactor || grant.tenant !== terms.login.tenant) return undefined;
    const [iat, expiresIn] = [Math.floor(app.clock.now() / SECOND), Math.floor(lifetime / SECOND)];
    const claims: GrantClaims = {
      // A claim such as isAdmin is a right that no scope stands for.
      ...Object.fromEntries(
        Object.entries(grant.claims).filter(([name]) => !isRightClaim(name) && !isScopeClaim(name)),
      ),
      ...{
        iss: this.issuer,
        sub: grant.claims.sub ?? userId,
        aud: terms.resource,
        client_id: terms.client.id,
      },
      ...{ sid, jti: randomText(12), iat, exp: iat + expiresIn, tenant: grant.tenant },
      scope: scopes.join(' '),
      ...rights,
    };
    const [key] = this.keys;
    if (!key)
      throw new Error(
        'oauth() needs AUTH_DATA_KEYS, JWT_SECRET or JWT_PRIVATE_KEY to issue tokens.',
      );
    const accessToken = PREFIX + seal(JSON.stringify([claims, terms.proof]), this.issuer, key);
    return { tokens: { accessToken, expiresIn, scopes }, expiresAt: claims.exp * SECOND };
  }

  read(token: string): VerifiedToken {
    const verified = this.known.get(token) ?? this.open(token);
    if (verified) return verified;
    throw invalidToken(
      'bad_signature',
      'it starts like an OAuth access token, but no key of this app opens it',
    );
  }

  /** Undefined for anything else. Its time and revocation are not checked. */
  open(token: string): VerifiedToken | undefined {
    const json = FORMAT.test(token) && unseal(token.slice(PREFIX.length), this.issuer, this.keys);
    if (!json) return undefined;
    const [claims, proof] = JSON.parse(json) as [GrantClaims, Proof | null];
    const verified = grantCaller(claims, proof ?? undefined);
    // A copy, since a slice would keep all that it was cut from alive.
    this.known.set(Buffer.from(token).toString(), verified);
    return verified;
  }

  recheck(): undefined {
    return undefined;
  }

  /** It ends the whole grant, as RFC 7009 2.1 allows. */
  async revoke(token: string, info: RequestInfo | undefined): Promise<void> {
    const { delegations } = this.parts;
    const { id: userId, sessionId } = this.read(token).principal;
    const grant = (await delegations.of(userId)).find(({ id }) => id === sessionId);
    if (grant) await delegations.end(grant, 'requested', info);
  }

  /** Asked late: with `recipe`, the signing key is known only once the app has started. */
  private get keys(): readonly KeyObject[] {
    return (this.derived ??= this.parts.app.keysFor('oauth access token'));
  }
}
