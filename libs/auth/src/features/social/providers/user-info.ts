import { AuthError, isRecord } from '../../kit/helpers.js';
import { type Configuration, fetchUserInfo } from '../openid.js';
import { SetupError } from '../setup-error.js';
import { type Claims, textOf } from './claims.js';
import { statusOf } from './provider-errors.js';

/** OpenID Connect Core 5.4: in the code flow, the address or its flag may be in UserInfo alone. @internal */
export async function withUserInfo(
  configuration: Configuration,
  accessToken: string,
  claims: Claims & { sub: string },
): Promise<{ claims: Claims; addressError?: AuthError }> {
  const email = textOf(claims.email);
  const hasFlag = claims.email_verified !== undefined && claims.email_verified !== null;
  if ((email && hasFlag) || !configuration.serverMetadata().userinfo_endpoint) return { claims };
  let more: Claims;
  try {
    more = await fetchUserInfo(configuration, accessToken, claims.sub);
  } catch (error) {
    const [cause, status] = [isRecord(error) && error.cause, statusOf(error)];
    // Only an outage is worth a retry. Where UserInfo is closed to this client, the address is unverified.
    if (email) return { claims, addressError: cause instanceof AuthError ? cause : undefined };
    if (status !== 401 && status !== 403) throw error;
    throw new SetupError(
      `UserInfo answered ${status}. Allow this client to read it, or add "email" to its ID token.`,
    );
  }
  // A flag is about the address beside it.
  const isSame = !email || (textOf(more.email) ?? email).toLowerCase() === email.toLowerCase();
  const flag = isSame ? more.email_verified : undefined;
  return { claims: { ...more, ...claims, email: email ?? more.email, email_verified: flag } };
}
