import type { OptionReader } from '../kit/feature.js';
import { AuthError, type Clock } from '../kit/helpers.js';
import type { Hints } from './hints.js';
import type { Remote } from './remote.js';

/** What a provider says of a user. `issuer` and `subject` together are the identity. */
export interface SocialProfile {
  /** The provider's name in this app. */
  provider: string;
  issuer: string;
  subject: string;
  email?: string;
  /** Whether the provider vouches that the address is this user's. */
  emailVerified: boolean;
  name?: string;
  /** The ID token's claims and any from UserInfo; for GitHub, its user object. */
  claims: Record<string, unknown>;
}

/** A value for `providers`, made by a function such as `google()`. */
export interface SocialProvider {
  /** In routes and settings. */
  readonly name: string;
  /** Reads its settings and checks its options; problems go to `reader`. @internal */
  configure(reader: OptionReader): (remote: Remote, clock: Clock) => Connection;
}

/** What ties a provider's answer to one request. @internal */
export interface Attempt {
  callbackUrl: string;
  state: string;
  nonce: string;
  codeVerifier: string;
  /** The provider is asked to check the user again. */
  isStepUp: boolean;
}

/** Who a provider's user is. @internal */
export interface Identified {
  profile: Omit<SocialProfile, 'provider'>;
  /** Why the address or its flag could not be read. That stops only a sign-up. */
  addressError?: AuthError;
}

/** A provider at work. A refusal or an outage is an `AuthError`. @internal */
export interface Connection {
  readonly label: string;
  /** It answers with a form POST, and not with a redirect. */
  readonly postsBack: boolean;
  /** Whether its users can have this issuer. */
  speaksFor(issuer: string): boolean;
  authorizationUrl(attempt: Attempt, hints: Hints): Promise<string>;
  identify(attempt: Attempt, answer: URLSearchParams): Promise<Identified>;
}
