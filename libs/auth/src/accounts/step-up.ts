import type { RequestInfo } from '../common/audit/audit-event.js';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { Throttle } from '../common/throttling/throttle.js';
import { ownerRefusal } from '../tokens/assurance.js';
import type { VerifiedToken } from '../tokens/verified-token.js';
import type { Admission, SignInGate } from './login/gate.js';
import type { PasswordLogin } from './password-login.js';
import type { DirectoryClient } from './users/directory-client.js';

/** The session whose proof this caller may renew. */
export function sessionToStepUp(caller: VerifiedToken): string {
  const { id: subject, sessionId } = caller.principal;
  const refusal = ownerRefusal(caller);
  if (!refusal && sessionId !== undefined && !caller.minted) return sessionId;
  throw refusal ?? new AuthError('forbidden', { reason: 'no_session', subject });
}

/** Signs in again within a session, for `@RecentLogin` and `@SecondFactor`. */
export class StepUp {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      login: PasswordLogin;
      gate: SignInGate;
      throttle: Throttle;
      refusals: RefusalRecorder;
    },
  ) {}

  /** Without a password it can only end in `second_factor_required`. */
  run(caller: VerifiedToken, password: unknown, info?: RequestInfo): Promise<Admission> {
    const { users, login, gate, throttle, refusals } = this.parts;
    const { id } = caller.principal;
    return refusals.recording('step-up', info, async () => {
      const stepUpOf = sessionToStepUp(caller);
      if (password !== undefined)
        return login.admit(
          await login.confirm(id, password),
          password as string,
          { stepUpOf },
          info,
        );
      await throttle.spend('signInPerAddress', `\0${id}`);
      const user = await users.findWithHash(id);
      if (user) await gate.askForFactor(user, { name: 'factor', methods: [], stepUpOf });
      throw invalidRequest('This account has no second factor. Send the password.');
    });
  }
}
