import type { RoleInput } from '../kit/data.js';
import { knownOptions, type OptionReader } from '../kit/feature.js';
import { isRecord, type MaybePromise, quote } from '../kit/helpers.js';
import type { SocialProfile, SocialProvider } from './provider.js';

/** `true` makes the account with `accounts.defaultRoles`. Anything but that or `{ roles }` refuses. */
export type NewUserDecision = boolean | { roles: RoleInput[] };

export interface SocialOptions {
  providers: SocialProvider[];
  /** Where browsers reach the API, with any global prefix. Default: `AUTH_SOCIAL_BASE_URL`, or else `AUTH_PUBLIC_URL` with those added. */
  baseUrl?: string | (() => string);
  /** The page that users come back to: a URL, which may have an app's scheme, or a path on the API's origin. Default: `AUTH_SOCIAL_RETURN_URL`, or that of `pages()`, or `/`. */
  returnUrl?: string;
  /** Those that a sign-in may name in its place. Default: `AUTH_SOCIAL_OTHER_RETURN_URLS`. */
  otherReturnUrls?: string[];
  /** Asked before an account is made, which happens only with `routes.register`. Default: yes. */
  onNewUser?: (profile: SocialProfile) => MaybePromise<NewUserDecision>;
  /** For calls to providers, as through a proxy. */
  fetch?: typeof fetch;
}

const OPTIONS = ['providers', 'baseUrl', 'returnUrl', 'otherReturnUrls', 'onNewUser', 'fetch'];
/** They stand where a provider's name does in a route. */
const RESERVED = ['links', 'login', 'step-up'];

/** Gives the providers whose settings can be read. @internal */
export function checkOptions(options: SocialOptions, reader: OptionReader): SocialProvider[] {
  knownOptions('social', options, OPTIONS, reader);
  for (const name of ['onNewUser', 'fetch'] as const)
    if (options[name] !== undefined && typeof options[name] !== 'function')
      reader.problem(`social.${name}`, 'must be a function.');
  const { providers } = options;
  const isProvider = (value: unknown): boolean =>
    isRecord(value) && typeof value.configure === 'function';
  if (!Array.isArray(providers) || providers.length === 0 || !providers.every(isProvider)) {
    reader.problem('social.providers', 'must be a list of one or more, as in [google()].');
    return [];
  }
  return providers.filter(({ name }, index) => {
    if (typeof name !== 'string' || !/^[a-z][a-z0-9-]{0,31}$/.test(name) || RESERVED.includes(name))
      return reader.problem(
        'social.providers',
        `has the name ${quote(name)}. A name is up to 32 of a-z, 0-9 and "-", starts with a letter, and is none of ${RESERVED.join(', ')}.`,
      );
    if (providers.findIndex((other) => other.name === name) === index) return true;
    return reader.problem('social.providers', `has ${name} twice. Give one another "name".`);
  });
}
