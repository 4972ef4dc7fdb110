import { requestIdOf } from '../../common/audit/refusal-recorder.js';
import { AuthError } from '../../common/auth-error.js';
import { type HttpResponse, rawResponse, writeHeader } from './messages.js';
import { idOfRequest, isRequestId, requestIdOn } from './request-info.js';

/** RFC 6750 3: no error code for a request that had no token, but at least one parameter. */
function challenge(error: AuthError): string | undefined {
  if (error.details.lackedScopes) return 'Bearer error="insufficient_scope"';
  if (error.getStatus() !== 401) return undefined;
  if (['token_missing', 'invalid_credentials', 'second_factor_required'].includes(error.code))
    return 'Bearer realm="api"';
  if (error.code === 'insufficient_user_authentication') {
    // RFC 9470 3.
    const { needs, max_age: maxAge } = error.getResponse();
    const age = maxAge === undefined ? '' : `, max_age="${maxAge}"`;
    return `Bearer error="${error.code}", error_description="${needs} needed"${age}`;
  }
  return `Bearer error="invalid_token", error_description="${error.code}"`;
}

export function errorHeaders(
  error: AuthError,
  requestId: unknown = requestIdOf(error),
): [string, string][] {
  const asked = challenge(error);
  const retryAfter = error.details.retryAfter?.toString();
  const headers: [string, string][] = [];
  const more = error.details.challenge;
  if (asked !== undefined) headers.push(['WWW-Authenticate', more ? `${asked}, ${more}` : asked]);
  if (retryAfter !== undefined) headers.push(['Retry-After', retryAfter]);
  headers.push(['Cache-Control', 'no-store']);
  if (isRequestId(requestId)) headers.push(['X-Request-Id', requestId]);
  return headers;
}

/** The body is left to the exception filter, which may be the app's. */
export function writeErrorHeaders(response: HttpResponse, error: AuthError): void {
  const { req: request } = rawResponse(response);
  // An id that the app has set stays.
  const requestId = requestIdOn(response) === undefined && request && idOfRequest(request);
  for (const [name, value] of errorHeaders(error, requestId)) writeHeader(response, name, value);
}

/** The Fetch API answer for an `AuthError`. Anything else is thrown again. */
export function errorResponse(error: unknown): Response {
  if (!(error instanceof AuthError)) throw error;
  return Response.json(error.getResponse(), {
    status: error.getStatus(),
    headers: errorHeaders(error),
  });
}
