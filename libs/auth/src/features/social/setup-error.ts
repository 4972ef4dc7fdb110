import { AuthError } from '../kit/helpers.js';

/** The provider rejects how the app is set up. `detail` has the fix, and is logged: it must be our own text. */
export class SetupError extends AuthError {
  constructor(
    readonly detail: string,
    reason = 'provider_misconfigured',
  ) {
    super('auth_unavailable', { reason, detail });
  }
}
