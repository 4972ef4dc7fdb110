import { AuthError } from '../kit/helpers.js';

export type OAuthErrorCode =
  | 'invalid_request'
  | 'invalid_client'
  | 'invalid_grant'
  | 'invalid_scope'
  | 'invalid_target'
  | 'unsupported_grant_type'
  | 'unsupported_response_type'
  | 'interaction_required'
  | 'invalid_redirect_uri'
  | 'invalid_client_metadata';

/** A refusal in the words of RFC 6749 5.2. The description is sent, and so quotes nothing of the request. */
export class OAuthError extends AuthError {
  constructor(
    readonly error: OAuthErrorCode,
    description: string,
    more: { subject?: string; detail?: string } = {},
  ) {
    super('invalid_request', { message: description, reason: error, detail: description, ...more });
  }
}

/** RFC 6749 3.1: an empty parameter counts as absent, and none may come twice. */
export function parameter(parameters: URLSearchParams, name: string): string | undefined {
  const [value, second] = parameters.getAll(name).filter((one) => one !== '');
  if (second === undefined) return value;
  throw new OAuthError(
    name === 'resource' ? 'invalid_target' : 'invalid_request',
    `Send one ${name}.`,
  );
}

export function required(parameters: URLSearchParams, name: string): string {
  const value = parameter(parameters, name);
  if (value !== undefined) return value;
  throw new OAuthError('invalid_request', `The parameter ${name} is missing.`);
}

/** The status and the body for any refusal at an endpoint that clients call. */
export function answerFor(
  error: AuthError,
): [number, { error: string; error_description: string }] {
  const [status, description] = [error.getStatus(), error.getResponse().message];
  const body = (code: string): { error: string; error_description: string } => ({
    error: code,
    error_description: description,
  });
  if (error instanceof OAuthError)
    return [error.error === 'invalid_client' ? 401 : 400, body(error.error)];
  if (status === 401) return [400, body('invalid_grant')];
  // A client throws its tokens away at invalid_grant, so neither an outage nor a limit may look like that.
  return [
    status,
    body(status === 429 || status >= 500 ? 'temporarily_unavailable' : 'invalid_request'),
  ];
}
