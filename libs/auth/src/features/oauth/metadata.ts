import type { App } from '../kit/contracts.js';
import { type Resource, type Settings, wellKnown } from './options.js';

/** The well-known documents, by their paths. */
export function metadataOf(settings: Settings, app: App): Map<string, object> {
  const { issuer, resources, own } = settings;
  const documents = new Map<string, object>();
  for (const resource of resources)
    documents.set(new URL(resource.metadataUrl).pathname, ofResource(resource, issuer));
  if (own.length > 0)
    documents.set(
      wellKnown('oauth-authorization-server', issuer).pathname,
      ofServer(settings, app),
    );
  return documents;
}

/** RFC 9728 2. */
function ofResource({ id, scopes, issuers }: Resource, issuer: string): object {
  return {
    resource: id,
    authorization_servers: issuers.length > 0 ? issuers : [issuer],
    scopes_supported: scopes,
    bearer_methods_supported: ['header'],
  };
}

/** RFC 8414 2. */
function ofServer(
  { issuer, own, clients, registration, clientDocuments }: Settings,
  app: App,
): object {
  const endpoint = (name: string): string => issuer + app.pathOf(`oauth/${name}`);
  const hasSecrets = clients.some(({ secret }) => secret !== undefined);
  const methods = ['none', ...(hasSecrets ? ['client_secret_basic', 'client_secret_post'] : [])];
  return {
    issuer,
    authorization_endpoint: endpoint('authorize'),
    token_endpoint: endpoint('token'),
    revocation_endpoint: endpoint('revoke'),
    ...(registration && { registration_endpoint: endpoint('register') }),
    scopes_supported: [...new Set(own.flatMap(({ scopes }) => scopes))],
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    grant_types_supported: ['authorization_code', 'refresh_token'],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: methods,
    revocation_endpoint_auth_methods_supported: methods,
    authorization_response_iss_parameter_supported: true,
    client_id_metadata_document_supported: clientDocuments !== false,
    protected_resources: own.map(({ id }) => id),
  };
}
