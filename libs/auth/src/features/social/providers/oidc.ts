import { Logger } from '@nestjs/common';
import { isRecord } from '../../kit/helpers.js';
import { type ClientAuth, ClientSecretPost } from '../openid.js';
import type { SocialProvider } from '../provider.js';
import { BasicAuth } from './basic-auth.js';
import { OidcConnection, STEP_UP_AGE } from './oidc-connection.js';
import { isPlainUrl, ProviderSettings, type SecretOptions } from './settings.js';

export interface OidcOptions extends SecretOptions {
  name: string;
  /** Without `/.well-known/`. Default: `AUTH_SOCIAL_NAME_ISSUER`. */
  issuer?: string;
  /** Besides `openid`. Default: `email` and `profile`. */
  scopes?: string[];
  /** How the secret is sent. Default: `basic`, unless the provider says that it takes only `post`. */
  clientAuth?: 'basic' | 'post';
  /** More for the authorization request, such as `prompt`, or `response_mode: 'form_post'`. */
  parameters?: Record<string, string>;
  /** For a provider that leaves the nonce out of its ID tokens. Only its PKCE check then stops a stolen code. */
  unsafeSkipNonce?: boolean;
}

const OPTIONS = ['clientSecret', 'issuer', 'scopes', 'clientAuth', 'parameters', 'unsafeSkipNonce'];
const OURS =
  /^(client_id|redirect_uri|response_type|scope|state|nonce|code_challenge(_method)?|request(_uri)?)$/;

/** Any OpenID Connect provider, by discovery. */
export function oidc(options: OidcOptions): SocialProvider {
  const { name, label = name, scopes = ['email', 'profile'], parameters = {} } = options;
  return {
    name,
    configure(reader) {
      const settings = new ProviderSettings(reader, name, options, OPTIONS);
      const issuer = options.issuer ?? settings.text('ISSUER');
      settings.check(
        'issuer',
        (issuer === '' && options.issuer === undefined) ||
          (isPlainUrl(issuer) && !issuer.includes('/.well-known/')),
        'be an https URL, or http on loopback, without /.well-known/ or a query',
      );
      settings.check(
        'scopes',
        Array.isArray(scopes) && scopes.every((scope) => typeof scope === 'string'),
        'be a list of names',
      );
      settings.check(
        'clientAuth',
        [undefined, 'basic', 'post'].includes(options.clientAuth),
        'be "basic" or "post"',
      );
      settings.check(
        'parameters',
        isRecord(parameters) &&
          Object.entries(parameters).every(
            ([key, value]) => typeof value === 'string' && !OURS.test(key),
          ) &&
          [undefined, 'query', 'form_post'].includes(parameters.response_mode),
        'hold text, none of the parameters of the flow itself, and no response_mode but query or form_post',
      );
      const { unsafeSkipNonce: skipsNonce = false } = options;
      settings.check('unsafeSkipNonce', typeof skipsNonce === 'boolean', 'be true or false');
      const [clientId, secret] = [settings.clientId(), settings.clientSecret()];
      return (remote, clock) => {
        if (skipsNonce)
          new Logger('AuthModule').warn(
            `The social provider ${name} has unsafeSkipNonce. Unless it enforces PKCE, a stolen authorization code can sign in as its user.`,
          );
        const basic = new BasicAuth(clientId, secret);
        return new OidcConnection(
          {
            label,
            issuer,
            clientId,
            clientAuth: secretAuth(basic, secret, options.clientAuth),
            skipsNonce,
            parameters: { ...parameters, scope: [...new Set(['openid', ...scopes])].join(' ') },
            stepUp: { prompt: 'login', max_age: String(STEP_UP_AGE) },
          },
          basic.retrying(remote),
          clock,
        );
      };
    },
  };
}

function secretAuth(
  basic: BasicAuth,
  secret: string,
  chosen: OidcOptions['clientAuth'],
): ClientAuth {
  return (server, client, body, headers) => {
    const offered = server.token_endpoint_auth_methods_supported;
    const isBasic = chosen
      ? chosen === 'basic'
      : (offered?.includes('client_secret_basic') ?? true);
    if (isBasic) headers.set('authorization', basic.header);
    else ClientSecretPost(secret)(server, client, body, headers);
  };
}
