// What a user has agreed to, and what of that they can still give.
import type { Access } from '../kit/contracts.js';
import { grantOf, type KnownUser, type Proof, scopesIn, type VerifiedToken } from '../kit/data.js';
import { parseUrl } from '../kit/helpers.js';
import type { Client, ClientInfo } from './clients.js';
import { OAuthError, parameter } from './errors.js';
import type { Resource } from './options.js';

export interface Terms {
  client: ClientInfo;
  /** The resource's identifier. */
  resource: string;
  scopes: string[];
}

export interface Agreed extends Terms {
  /** How the user had logged in when they agreed. */
  proof?: Proof;
  /** An app may have given that login less than its user has. */
  login: Pick<VerifiedToken['principal'], 'roles' | 'permissions' | 'tenant'>;
}

/**
 * What both the directory and the login give. A scope that is one of the app's permissions needs that
 * permission, and a directory may also list a user's scopes.
 */
export function rightsOf(
  user: KnownUser,
  { login, scopes: asked }: Pick<Agreed, 'login' | 'scopes'>,
  access: Access,
): { roles: string[]; permissions: string[]; scopes: string[] } {
  const grant = grantOf(user);
  const held = access.shared(grant, login);
  const own = 'scope' in grant.claims || 'scp' in grant.claims ? scopesIn(grant.claims) : undefined;
  const lacked = access.lacked({ roles: [], permissions: asked }, held);
  const scopes = asked.filter(
    (scope) =>
      (own?.includes(scope) ?? true) && !(access.isPermission(scope) && lacked.includes(scope)),
  );
  return {
    roles: held.roles,
    permissions: scopes.filter((scope) => !lacked.includes(scope)),
    scopes,
  };
}

/** Those of the resource's scopes that this client may have. */
export function scopesOfferedTo(
  client: Pick<Client, 'scopes'>,
  resource: Resource | undefined,
): string[] {
  return (resource?.scopes ?? []).filter((scope) => client.scopes?.includes(scope) ?? true);
}

export function described(
  scopes: readonly string[],
  resource: Resource | undefined,
): { name: string; description: string }[] {
  return scopes.map((name) => ({ name, description: resource?.descriptions.get(name) ?? name }));
}

/** RFC 8707 2. Undefined if none is named. Clients differ in letter case of the host, and in a last slash. */
export function resourceIn(parameters: URLSearchParams): string | undefined {
  const named = parameter(parameters, 'resource');
  return named && (parseUrl(named)?.href.replace(/\/$/, '') ?? named);
}

export const wrongTarget = (): OAuthError =>
  new OAuthError(
    'invalid_target',
    'The resource is unknown, missing, or not the one that the user agreed to.',
  );

/** All of `allowed` if none is named. Clients that use OpenID Connect elsewhere add its scopes, which are left out. */
export function scopesAskedIn(parameters: URLSearchParams, allowed: readonly string[]): string[] {
  const isHabit = (scope: string): boolean =>
    /^(|offline_access|openid|profile|email)$/.test(scope) && !allowed.includes(scope);
  const asked = new Set(
    (parameter(parameters, 'scope') ?? '').split(' ').filter((scope) => !isHabit(scope)),
  );
  const scopes = asked.size > 0 ? [...asked] : [...allowed];
  if (scopes.length > 0 && scopes.every((scope) => allowed.includes(scope))) return scopes;
  throw new OAuthError(
    'invalid_scope',
    'A scope is unknown, or is more than this client may have.',
  );
}
