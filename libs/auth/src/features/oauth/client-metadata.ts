import { nameIfFit } from '../kit/data.js';
import { isRecord, toArray } from '../kit/helpers.js';
import { OAuthError } from './errors.js';
import { redirectProblem } from './redirects.js';

const MAX_REDIRECTS = 10;

/** What a client says of itself, in a registration or a document (RFC 7591 2). None of it is vouched for. */
export function readMetadata(metadata: unknown): {
  name: string | undefined;
  redirectUris: string[];
} {
  if (!isRecord(metadata))
    throw new OAuthError('invalid_client_metadata', 'The metadata must be a JSON object.');
  const {
    client_name: given,
    redirect_uris: uris,
    grant_types: grants,
    response_types: responses,
  } = metadata;
  const isList = Array.isArray(uris) && uris.every((uri): uri is string => typeof uri === 'string');
  if (!isList || uris.length === 0 || uris.length > MAX_REDIRECTS)
    throw new OAuthError('invalid_redirect_uri', `Give 1 to ${MAX_REDIRECTS} redirect_uris.`);
  const problem = uris.map(redirectProblem).find(Boolean);
  if (problem) throw new OAuthError('invalid_redirect_uri', `A redirect URI ${problem}.`);
  if (
    !toArray(grants ?? 'authorization_code').includes('authorization_code') ||
    !toArray(responses ?? 'code').includes('code')
  )
    throw new OAuthError(
      'invalid_client_metadata',
      'Only the authorization code grant is supported.',
    );
  const name = nameIfFit(given);
  if (name === undefined && given !== undefined && given !== '')
    throw new OAuthError(
      'invalid_client_metadata',
      'The client_name must be one line of up to 100 characters.',
    );
  return { name, redirectUris: uris };
}
