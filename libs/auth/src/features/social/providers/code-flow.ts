import { digest } from '../../kit/helpers.js';
import { authorizationCodeGrant, buildAuthorizationUrl, type Configuration } from '../openid.js';
import type { Attempt } from '../provider.js';

export function requestUrl(
  configuration: Configuration,
  { callbackUrl, state, codeVerifier }: Attempt,
  parameters: Record<string, string>,
): string {
  return buildAuthorizationUrl(configuration, {
    ...parameters,
    redirect_uri: callbackUrl,
    state,
    code_challenge: digest(codeVerifier),
    code_challenge_method: 'S256',
  }).href;
}

/**
 * `checksIssuer` is RFC 9207. Where that cannot be had, each provider's own callback address is what
 * stops a mix-up (RFC 9700 4.4.2.2).
 */
export function redeem(
  configuration: Configuration,
  { callbackUrl, state, nonce, codeVerifier }: Attempt,
  answer: URLSearchParams,
  { hasIdToken = true, hasNonce = true, checksIssuer = true },
): ReturnType<typeof authorizationCodeGrant> {
  const url = new URL(callbackUrl);
  for (const name of ['code', 'state', 'error', ...(checksIssuer ? ['iss'] : [])])
    for (const value of answer.getAll(name)) url.searchParams.append(name, value);
  const { issuer } = configuration.serverMetadata();
  if (!checksIssuer) url.searchParams.set('iss', issuer);
  return authorizationCodeGrant(configuration, url, {
    expectedState: state,
    pkceCodeVerifier: codeVerifier,
    ...(hasIdToken && { expectedNonce: hasNonce ? nonce : undefined, idTokenExpected: true }),
  });
}
