import { AuthError, isRecord, quote } from '../../kit/helpers.js';
import { providerDown } from '../remote.js';
import { SetupError } from '../setup-error.js';

/** The second is Apple's. The rest answer `prompt=none` (OpenID Connect Core 3.1.2.6). */
const DECLINED =
  /^(access_denied|user_cancelled_authorize|(login|consent|interaction|account_selection)_required)$/;
const OUTAGES = /^(server_error|temporarily_unavailable)$/;
const CHECK_CREDENTIALS = 'Check the client id, the secret and, for oidc(), "clientAuth".';

/** RFC 6749 4.1.2.1 and 5.2, RFC 8707 2, and the names that GitHub, Google and Microsoft add. */
const FIXES: [errors: RegExp, fix: string][] = [
  [/^(invalid_client|incorrect_client_credentials)$/, CHECK_CREDENTIALS],
  [
    /^(redirect_uri_mismatch|invalid_redirect_uri)$/,
    'Register the callback URL with the provider exactly, or correct AUTH_SOCIAL_BASE_URL.',
  ],
  [
    /^(invalid|insufficient)_scope$/,
    'Allow the scopes for this client at the provider, or correct "scopes".',
  ],
  [
    /^(unauthorized_client|unsupported_(response_type|grant_type))$/,
    'Check the client id, and allow the authorization code flow for it at the provider.',
  ],
  [
    /^(invalid_(request|resource|target)|unsupported_response_mode)$/,
    'Check "parameters", and that the callback URL is registered with the provider.',
  ],
  [
    /^(application_suspended|(deleted|disabled)_client)$/,
    'Enable the client at the provider again, or register a new one.',
  ],
];

export function providerRefusal(detail: string): AuthError {
  return new AuthError('invalid_credentials', {
    message: 'The provider did not confirm this sign-in.',
    reason: 'provider_refused',
    detail,
  });
}

/** Makes an `AuthError` of what openid-client throws, whose causes hold tokens and must go no further. */
export function translated(error: unknown, otherwise = providerRefusal): AuthError {
  if (error instanceof AuthError) return error;
  const fields: Record<string, unknown> = isRecord(error) ? error : {};
  const { cause, error: code, message } = fields;
  if (cause instanceof AuthError) return cause;
  if (typeof code === 'string') return named(code, otherwise);
  if (statusOf(error) === 401)
    return new SetupError(`The provider answered 401. ${CHECK_CREDENTIALS}`);
  const isExplained = isRecord(cause) && cause.name === 'OperationProcessingError';
  return otherwise(quote(isExplained ? cause.message : message));
}

/** Of the response that openid-client has rejected. */
export function statusOf(error: unknown): unknown {
  return isRecord(error) ? (error.status ?? statusOf(error.cause)) : undefined;
}

function named(code: string, otherwise: (detail: string) => AuthError): AuthError {
  if (DECLINED.test(code)) return new AuthError('invalid_credentials', { reason: 'access_denied' });
  const [, fix] = FIXES.find(([errors]) => errors.test(code)) ?? [];
  if (fix) return new SetupError(`The provider said ${quote(code)}. ${fix}`);
  return (OUTAGES.test(code) ? providerDown : otherwise)(`the provider said ${quote(code)}`);
}
