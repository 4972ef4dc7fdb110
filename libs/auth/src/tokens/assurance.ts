import { AuthError } from '../common/auth-error.js';
import { NEVER, SECOND } from '../common/clock.js';
import { audienceRefusal } from './audiences.js';
import type { VerifiedToken } from './verified-token.js';

/** RFC 9470 3. The token is good, so the client must not refresh it or throw it away. */
function stepUpNeeded(needs: 'recent_login' | 'second_factor', maxAge: number): AuthError {
  const seconds = maxAge === NEVER ? undefined : Math.floor(maxAge / SECOND);
  return new AuthError('insufficient_user_authentication', {
    reason: `${needs}_missing`,
    body: { needs, ...(seconds !== undefined && { max_age: seconds }) },
  });
}

/** `maxAge` in milliseconds. Times in a token are whole seconds, so age is counted in those. */
export function assuranceRefusal(
  { proof }: VerifiedToken,
  needs: 'recent_login' | 'second_factor',
  maxAge: number,
  now: number,
): AuthError | undefined {
  const at = needs === 'recent_login' ? proof?.at : proof?.mfa;
  const isRecent =
    at !== undefined && !proof?.actor && (Math.floor(now / SECOND) - at) * SECOND <= maxAge;
  return isRecent ? undefined : stepUpNeeded(needs, maxAge);
}

/** For a token whose user has yet to enrol the second factor that their role needs. */
export function limitedRefusal({ principal }: VerifiedToken): AuthError {
  return new AuthError('insufficient_user_authentication', {
    message: 'Your role needs a second factor. Set one up, or use it, to go on.',
    reason: 'second_factor_missing',
    subject: principal.id,
    sessionId: principal.sessionId,
    body: { needs: 'second_factor' },
  });
}

/** An API key, or an administrator who acts as the user, must not change how the user signs in. */
export function ownerRefusal({ kind, proof }: VerifiedToken): AuthError | undefined {
  if (kind === undefined && proof?.actor === undefined) return undefined;
  return new AuthError('forbidden', {
    reason: 'not_the_owner',
    detail: `${kind ? `a credential of the kind ${kind}` : 'an impersonation'} cannot do this`,
  });
}

/**
 * For a token that is not good everywhere, or a place at which not every token is. An API key for one
 * organization passes only where `@Member` will see that it stays there.
 */
export function confinedRefusal(
  token: VerifiedToken | undefined,
  place?: { readonly isForMembers: boolean; readonly resource: { id: string } | undefined },
): AuthError | undefined {
  if (!token) return undefined;
  const refusal = audienceRefusal(token, place?.resource?.id);
  if (refusal || !token.keyLimits?.organization || place?.isForMembers) return refusal;
  return new AuthError('forbidden', {
    message: 'This API key works only on the routes of its organization.',
    reason: 'key_confined',
    subject: token.principal.id,
  });
}
