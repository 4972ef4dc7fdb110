import type { AccountProof } from '../../accounts/email-changes.js';
import { isRefusal } from '../../common/undo.js';
import { CALL, type Carrier } from '../../guards/call.js';
import { ownerRefusal } from '../../tokens/assurance.js';
import type { HttpRequest } from '../http/messages.js';
import { fieldsOf } from './auth-routes.interceptor.js';

/** For a public route: the password in the body, or else the session of a user who is there in person. If the proof `isOptional`, a bad token counts as none. */
export async function proofIn(
  request: HttpRequest & Carrier,
  isOptional = false,
): Promise<AccountProof> {
  const { password } = fieldsOf<'password'>(request);
  const call = request[CALL];
  if (password !== undefined || !call) return { password };
  call.isEnrolment = true;
  const outcome = await call.authenticator.outcomeOf(call);
  if (!isOptional || !isRefusal(outcome)) await call.authenticator.authenticate(call, true);
  const caller = call.verified;
  const isOwner =
    caller?.principal.sessionId !== undefined && !caller.minted && !ownerRefusal(caller);
  return isOwner ? { userId: caller.principal.id } : {};
}
