import type { IssuerOptions } from './outside-issuer.js';

/** Entries for the `issuers` option. Each is plain data: spread it to change a field. */
export const issuerPresets = {
  /** `clientId` is the API's client. Keycloak needs an Audience mapper to put it in `aud`. */
  keycloak({
    url,
    realm,
    clientId,
  }: {
    url: string;
    realm: string;
    clientId: string;
  }): IssuerOptions {
    return {
      issuer: `${url.replace(/\/$/, '')}/realms/${realm}`,
      audience: clientId,
      claims: { roles: ['realm_access.roles', `resource_access.${clientId}.roles`] },
    };
  },

  /** `rolesClaim` is the namespaced claim that an Action adds. */
  auth0({
    domain,
    audience,
    rolesClaim,
  }: {
    domain: string;
    audience: string;
    rolesClaim?: string;
  }): IssuerOptions {
    return {
      issuer: `https://${hostOf(domain)}/`,
      audience,
      // With RBAC off, Auth0 grants any scope that a client asks for.
      claims: { roles: rolesClaim ?? [], permissions: 'permissions', tenant: 'org_id' },
    };
  },

  cognito({
    userPoolId,
    clientId,
  }: {
    userPoolId: string;
    clientId: string | string[];
  }): IssuerOptions {
    const place = `cognito-idp.${userPoolId.split('_')[0]}.amazonaws.com/${userPoolId}`;
    const issuer = `https://${place}`;
    return {
      // A pool has the original issuer or the updated one, and can change. Ids take the first.
      issuer: [issuer, `https://issuer-${place}`],
      jwksUri: `${issuer}/.well-known/jwks.json`,
      keysPerIssuer: true,
      audience: clientId,
      audienceClaim: 'client_id',
      requiredClaims: { token_use: 'access' },
      claims: { roles: 'cognito:groups' },
    };
  },

  /** One tenant, with version 1 and version 2 tokens. `clientId` is the API's registration. */
  entra({
    tenantId,
    clientId,
    unsafeAllowAnyApp,
  }: {
    tenantId: string;
    clientId: string;
    /** Admits tokens with neither `scp` nor `roles`, which any app in the tenant can get. */
    unsafeAllowAnyApp?: boolean;
  }): IssuerOptions {
    return {
      issuer: [
        `https://login.microsoftonline.com/${tenantId}/v2.0`,
        `https://sts.windows.net/${tenantId}/`,
      ],
      audience: [clientId, `api://${clientId}`],
      algorithms: ['RS256'],
      requireAnyClaim: unsafeAllowAnyApp === true ? [] : ['scp', 'roles'],
      claims: { subject: 'oid', roles: 'roles', tenant: 'tid' },
    };
  },

  /** A custom authorization server. A user's `sub` is their login, which can change; `uid` cannot. */
  okta({
    domain,
    server = 'default',
    audience = 'api://default',
  }: {
    domain: string;
    server?: string;
    audience?: string;
  }): IssuerOptions {
    return {
      issuer: `https://${hostOf(domain)}/oauth2/${server}`,
      audience,
      claims: { subject: ['uid', 'cid'], roles: 'groups' },
    };
  },

  /** Needs asymmetric signing keys. `role` is a database role and users edit `user_metadata`, so neither is read. */
  supabase({ url }: { url: string }): IssuerOptions {
    const issuer = `${url.replace(/\/$/, '')}/auth/v1`;
    return {
      issuer,
      jwksUri: `${issuer}/.well-known/jwks.json`,
      audience: 'authenticated',
      claims: { roles: ['user_role', 'app_metadata.roles', 'app_metadata.role'] },
    };
  },

  /** All projects share these keys, so only `iss` and `aud` keep other projects' users out. */
  firebase({ projectId }: { projectId: string }): IssuerOptions {
    return {
      issuer: `https://securetoken.google.com/${projectId}`,
      jwksUri:
        'https://www.googleapis.com/service_accounts/v1/jwk/securetoken@system.gserviceaccount.com',
      audience: projectId,
      algorithms: ['RS256'],
      claims: { tenant: 'firebase.tenant' },
    };
  },
};

function hostOf(domain: string): string {
  return domain.replace(/^https:\/\//, '').replace(/\/$/, '');
}
