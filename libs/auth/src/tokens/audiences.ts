// Which OAuth resources a token is for (RFC 8707). It is good at those alone, and no other token is good there.
import { type AuthError, invalidToken } from '../common/auth-error.js';
import { quote, toArray } from '../common/values.js';
import type { VerifiedToken } from './verified-token.js';

export interface Audience {
  /** The identifiers of the resources that accept it. */
  readonly resources: readonly string[];
  /** It names no audience of the app's other routes. */
  readonly isExclusive: boolean;
}

/** Of a JWT that has been read. Undefined unless it names one of these resources. */
export function audienceOf(
  { principal: { claims }, issuer }: VerifiedToken,
  resourceIds: readonly string[],
): Audience | undefined {
  const named = toArray(claims[issuer?.rules.audienceClaim ?? 'aud']);
  const resources = resourceIds.filter((id) => named.includes(id));
  if (resources.length === 0) return undefined;
  // Only an issuer that is configured for a resource can sign for it.
  const accepted = (issuer?.rules.audience ?? []).filter((name) => named.includes(name));
  return {
    resources: resources.filter((id) => accepted.includes(id)),
    isExclusive: accepted.every((name) => resources.includes(name)),
  };
}

/** `resource` is undefined at a handler that belongs to none. */
export function audienceRefusal(
  { audience, principal }: VerifiedToken,
  resource: string | undefined,
): AuthError | undefined {
  if (resource === undefined ? !audience?.isExclusive : audience?.resources.includes(resource))
    return undefined;
  const refusal = invalidToken(
    'wrong_audience',
    resource === undefined
      ? 'it is for an OAuth resource, and this handler has no @OAuthResource'
      : `it was not issued for the OAuth resource ${quote(resource)}`,
  );
  refusal.details.subject = principal.id;
  return refusal;
}
