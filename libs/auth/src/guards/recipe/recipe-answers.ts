import { AuthError, voidsCredential } from '../../common/auth-error.js';
import { type Clock, SECOND } from '../../common/clock.js';
import { isPromise } from '../../common/values.js';
import type { Call, Outcome } from '../call.js';
import { type Actions, answerWithErrors } from '../jwt.strategy.js';
import type { AppStrategy } from './app-strategy.js';
import { jwtError } from './jwt-errors.js';
import type { Recipe } from './recipe.js';

/** Tells passport an outcome the way passport-jwt does, so that guards and filters see no difference. */
export class RecipeAnswers {
  constructor(
    private readonly recipe: Recipe,
    private readonly clock: Clock,
  ) {}

  answer(actions: Actions, call: Call, request: object): void {
    if (!this.recipe.adopt().strategy) return answerWithErrors(actions, call);
    if (call.outcome === undefined) call.appSetsUser = true;
    const outcome = call.authenticator.outcomeOf(call);
    if (isPromise(outcome))
      outcome
        .then((settled) => this.tell(actions, call, request, settled))
        .catch((error: unknown) => actions.error(error));
    else this.tell(actions, call, request, outcome);
  }

  private tell(actions: Actions, call: Call, request: object, outcome: Outcome): void {
    if (outcome === call.principal) return actions.success(call.user, call.authInfo);
    if (outcome === null) {
      // Another strategy, or an optional guard, may yet let the caller in.
      const missing = (call.missing ??= new AuthError('token_missing'));
      call.ifUnauthorized?.(() => call.authenticator.record(call, missing));
      return actions.fail(new Error('No auth token'));
    }
    if (!(outcome instanceof AuthError)) return actions.error(outcome);
    if (!voidsCredential(outcome))
      return errorPastGuard(actions, request, call.authenticator.refuse(call, outcome));
    call.authenticator.record(call, outcome);
    call.forgetCredential();
    actions.fail(call.proven ? call.authInfo : this.infoFor(outcome, call));
  }

  /** jsonwebtoken's own error, of the class that the app's `instanceof` tests for. */
  private infoFor(refusal: AuthError, { token = '', source }: Call): unknown {
    const { keys, provider } = this.recipe.adopt();
    const provided = provider?.answerFor(source);
    if (provided?.error) return provided.error;
    const own = [...new Set(keys.keys.map(({ material }) => material))];
    const materials = provided || own.length === 0 ? [provided?.key] : own;
    const errors = materials.map((key) =>
      this.recipeError(refusal.reason === 'too_large' ? '.' : token, key),
    );
    const error = errors.find((found) => found?.message !== 'invalid signature');
    if (error) return error;
    if (!errors.includes(undefined)) return errors[0];
    // The recipe would have taken this token.
    return jwtError(refusal, this.recipeError('.', materials[0]));
  }

  private recipeError(token: string, key: unknown): Error | undefined {
    const { rules } = this.recipe.adopt();
    const strategy = this.recipe.adopt().strategy as AppStrategy;
    const options = {
      ...strategy._verifOpts,
      clockTolerance: rules.clockTolerance / SECOND,
      clockTimestamp: Math.floor(this.clock.now() / SECOND),
    };
    let failure: unknown;
    strategy.constructor.JwtVerifier(token, key, options, (error) => (failure = error));
    return (failure ?? undefined) as Error | undefined;
  }
}

/**
 * Most `handleRequest` overrides turn every error into a 401 or an anonymous caller, and an outage
 * must be neither. `AuthGuard` writes `authInfo` just before it calls that method, and rejects with
 * whatever the write throws.
 */
export function errorPastGuard(actions: Actions, request: object, error: Error): void {
  Object.defineProperty(request, 'authInfo', {
    configurable: true,
    set() {
      throw error;
    },
  });
  try {
    actions.error(error);
  } finally {
    Reflect.deleteProperty(request, 'authInfo');
  }
}
