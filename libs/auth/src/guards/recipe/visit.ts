import { AsyncLocalStorage } from 'node:async_hooks';
import type { AuthError } from '../../common/auth-error.js';
import type { Claims } from '../../common/principal.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { Call } from '../call.js';

export interface Accepted {
  text: string;
  token: VerifiedToken;
  /** What the app's code was given, unless it decoded the token itself. */
  payload: Claims | undefined;
  /** It is an access token under the module's key, and so names the caller. */
  isAccess: boolean;
}

/** One run of a guard or middleware of the app's own, and what `JwtService` was asked during it. */
export class Visit {
  isOpen = true;
  hasVerified = false;
  readonly accepted: Accepted[] = [];
  /** The API keys in the request, read beforehand since `verify()` cannot wait. */
  keys: Map<string, VerifiedToken | AuthError> | undefined = undefined;
  /** The token that the app's own check failed. */
  failed: { text: string; error: unknown } | undefined = undefined;
  /** The answer, whatever the guard makes of the error: guards turn an outage into a 401. */
  overruling: AuthError | undefined = undefined;

  constructor(
    readonly call: Call,
    /** Whether a token that is good only for enrolling a second factor may pass. */
    readonly takesLimited = (): boolean => call.isEnrolment,
  ) {}
}

/** Node pays for this only once it is used, and so only in an app with such a guard. */
export class Visits {
  private readonly storage = new AsyncLocalStorage<Visit>();

  get current(): Visit | undefined {
    const visit = this.storage.getStore();
    return visit?.isOpen ? visit : undefined;
  }

  run<T>(visit: Visit, work: () => T): T {
    return this.storage.run(visit, work);
  }

  close(): void {
    this.storage.disable();
  }
}
