import type { AuthError } from '../common/auth-error.js';
import type { VerifiedToken } from './verified-token.js';

/** What only the store can settle. Once it resolves, the token is examined again. */
export type Question = () => Promise<unknown>;

export type Finding = AuthError | Question | undefined;

/** Asked about a token that is new, and again whenever the revocation table has changed. It never waits. */
export interface TokenCheck {
  examine(token: VerifiedToken): Finding;
}
