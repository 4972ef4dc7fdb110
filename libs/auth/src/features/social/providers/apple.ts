import { createPrivateKey, type KeyObject, sign } from 'node:crypto';
import { isRecord, parseObject, SECOND } from '../../kit/helpers.js';
import { ClientSecretPost } from '../openid.js';
import type { SocialProvider } from '../provider.js';
import { textOf } from './claims.js';
import { OidcConnection } from './oidc-connection.js';
import { type ProviderOptions, ProviderSettings } from './settings.js';

const ISSUER = 'https://appleid.apple.com';
const SECRET_SECONDS = 300;

/** The client id is the Services ID. */
export function apple(options: ProviderOptions = {}): SocialProvider {
  const { name = 'apple', label = 'Apple' } = options;
  return {
    name,
    configure(reader) {
      const settings = new ProviderSettings(reader, name, options, []);
      const clientId = settings.clientId();
      const [teamId, keyId] = [settings.text('TEAM_ID'), settings.text('KEY_ID')];
      const key = settings.secret('PRIVATE_KEY', parseKey) as KeyObject;
      const secretAt = (now: number): string => {
        const iat = Math.floor(now / SECOND);
        const claims = { iss: teamId, sub: clientId, aud: ISSUER, iat, exp: iat + SECRET_SECONDS };
        const input = [{ alg: 'ES256', kid: keyId }, claims].map(encoded).join('.');
        const signature = sign('sha256', Buffer.from(input), { key, dsaEncoding: 'ieee-p1363' });
        return `${input}.${signature.toString('base64url')}`;
      };
      return (remote, clock) =>
        new OidcConnection(
          {
            label,
            issuer: ISSUER,
            clientId,
            clientAuth: (...request) => ClientSecretPost(secretAt(clock.now()))(...request),
            // Apple gives these scopes only by a form POST.
            parameters: { scope: 'openid name email', response_mode: 'form_post' },
            prompts: [],
            amend: (_, answer) => ({ name: nameIn(answer.get('user')) }),
          },
          remote,
          clock,
        );
    },
  };
}

const encoded = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

function parseKey(text: string): KeyObject {
  const wrong = new Error('must be the P-256 key of the .p8 file from Apple, in PEM.');
  let key: KeyObject;
  try {
    key = createPrivateKey(text.replaceAll('\\n', '\n'));
  } catch {
    throw wrong;
  }
  if (key.asymmetricKeyDetails?.namedCurve !== 'prime256v1') throw wrong;
  return key;
}

/** `user` comes once, through the browser and unsigned. So only the name is taken, never the address. */
function nameIn(user: string | null): string | undefined {
  const name = parseObject(user ?? '')?.name;
  return isRecord(name)
    ? textOf([name.firstName, name.lastName].filter(textOf).join(' '))
    : undefined;
}
