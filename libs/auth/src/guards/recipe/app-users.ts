import type { Claims } from '../../common/principal.js';
import { isPromise } from '../../common/values.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { UserSource } from '../authenticator.js';
import type { Call } from '../call.js';
import type { AppPayloads } from './app-payloads.js';
import type { AppStrategy } from './app-strategy.js';
import { jwtError } from './jwt-errors.js';
import type { Recipe } from './recipe.js';

/** Calls `validate()` as passport-jwt does, with no time limit. Only its first answer counts. */
export function askStrategy(
  strategy: Pick<AppStrategy, '_verify' | '_passReqToCallback'>,
  request: object,
  payload: Claims,
  onAnswer: (user: unknown, info: unknown) => Error | undefined,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const done = (error: unknown, user?: unknown, info?: unknown): void => {
      if (isAnswered) return;
      isAnswered = true;
      const failure = error || onAnswer(user, info);
      // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- the app's own, as it is
      if (failure) reject(failure);
      else resolve(user);
    };
    const returned = strategy._passReqToCallback
      ? strategy._verify(request, payload, done)
      : strategy._verify(payload, done);
    if (isPromise(returned)) returned.catch(done);
  });
}

/** `request.user` with `recipe: true`: what the strategy gives or, without one, the payload. */
export function recipeUsers(recipe: Recipe, payloads: AppPayloads): UserSource {
  return ({ claims }, call: Call) => {
    const [{ strategy }, token] = [recipe.adopt(), call.proven as VerifiedToken];
    // The app's middleware has come before, and its guards come after.
    if (!strategy)
      return (!call.isLasting && call.carrier.user) || payloads.open(token, claims, false);
    const payload = payloads.open(token, claims);
    return askStrategy(strategy, call.source, payload, (user, info) => {
      const refusal = user ? payloads.refusal(token, payload, [user]) : undefined;
      call.authInfo = refusal ? jwtError(refusal) : info;
      return refusal;
    });
  };
}
