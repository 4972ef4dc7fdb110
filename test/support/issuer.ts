import { jest } from '@jest/globals';
import Provider from 'oidc-provider';
import { jwk, keyPair, later, SECRET, serve } from './tools.js';

/** oidc-provider as an outside issuer, whose tokens have the scope "read" and these claims. */
export async function startProvider(claims = {}) {
  // It warns that its in-memory adapter is for development.
  const warn = jest.spyOn(console, 'warn').mockImplementation(() => undefined);
  later(() => warn.mockRestore());
  const issuer: string = await serve((request, response) => handle(request, response));
  const handle: any = new Provider(issuer, {
    jwks: { keys: [jwk(keyPair('RS256').privateKey)] },
    clients: [
      {
        client_id: 'job',
        client_secret: SECRET,
        grant_types: ['client_credentials'],
        redirect_uris: [],
        response_types: [],
      },
    ],
    extraTokenClaims: () => claims,
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_: unknown, audience: string) => ({
          audience,
          scope: 'read',
          accessTokenFormat: 'jwt',
        }),
      },
    },
  }).callback();
  const token = async (resource: string) => {
    const response = await fetch(`${issuer}/token`, {
      method: 'POST',
      headers: { authorization: `Basic ${btoa(`job:${SECRET}`)}` },
      body: new URLSearchParams({ grant_type: 'client_credentials', scope: 'read', resource }),
    });
    return ((await response.json()) as any).access_token;
  };
  return { issuer, token };
}
