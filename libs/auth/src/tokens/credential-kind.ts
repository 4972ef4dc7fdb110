import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuthError } from '../common/auth-error.js';
import type { MaybePromise } from '../common/values.js';
import type { VerifiedToken } from './verified-token.js';

/** A bearer credential that is no JWT. What it gives then meets the same checks of time and revocation. */
export interface CredentialKind {
  /** The `kind` of what it reads. */
  readonly name: string;
  /** How each one starts. No JWT does. */
  readonly prefix: string;
  /** In lower case: where one may come in place of `Authorization`. */
  readonly header: string;
  /** Throws `AuthError`. It is asked on every request, so it keeps its own cache. */
  read(credential: string): MaybePromise<VerifiedToken>;
  /** For an open connection: why what `read` gave no longer holds. It never waits. */
  recheck(token: VerifiedToken): AuthError | undefined;
  revoke(credential: string, info: RequestInfo | undefined): Promise<void>;
}
