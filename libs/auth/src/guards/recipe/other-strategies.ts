import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError, voidsCredential } from '../../common/auth-error.js';
import type { Claims } from '../../common/principal.js';
import type { Method, Replacements } from '../../common/replace-method.js';
import { limitedRefusal } from '../../tokens/assurance.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';
import { CALL, type Carrier } from '../call.js';
import type { Actions } from '../jwt.strategy.js';
import type { AppPayloads } from './app-payloads.js';
import type { AppStrategy, Done } from './app-strategy.js';
import { askStrategy } from './app-users.js';
import { jwtError } from './jwt-errors.js';
import { errorPastGuard } from './recipe-answers.js';
import type { Screening } from './screening.js';

export interface StrategyParts {
  screening: Screening;
  verifier: TokenVerifier;
  payloads: AppPayloads;
  refusals: RefusalRecorder;
}

/**
 * Adds this module's checks to a passport-jwt strategy that it has not taken over, such as
 * `'jwt-refresh'`, between the strategy's own verification and its `validate()`.
 */
export function checkStrategy(
  strategy: AppStrategy,
  { screening, verifier, payloads, refusals }: StrategyParts,
  replacements: Replacements,
): void {
  async function validate(
    request: object,
    text: string,
    claims: Claims,
    done: Done,
  ): Promise<void> {
    const token = screening.screen(text, 'strategy');
    if (token?.proof?.limited) throw limitedRefusal(token);
    if (token) await verifier.admit(token);
    const payload = token ? payloads.open(token, claims) : claims;
    let answer: unknown[] = [];
    await askStrategy(strategy, request, payload, (user, info) => {
      answer = [user, info];
      return token && user ? payloads.refusal(token, payload, [user]) : undefined;
    });
    done(null, ...(answer as []));
  }

  // Passport makes `this` for one request.
  const checked = (original: Method): Method =>
    function (this: AppStrategy & Actions, request: Carrier, ...rest: unknown[]) {
      let text = '';
      this._secretOrKeyProvider = (from, token, done): unknown =>
        strategy._secretOrKeyProvider(from, (text = token as string), done);
      this._verify = (...args: unknown[]): void => {
        const [claims, done] = args.slice(-2) as [Claims, Done];
        validate(request, text, claims, done).catch((error: unknown) => {
          if (!(error instanceof AuthError)) return done(error);
          refusals.record(error, request[CALL]?.info, { token: text });
          if (voidsCredential(error)) this.fail(jwtError(error));
          else errorPastGuard(this, request, request[CALL]?.reject(error) ?? error);
        });
      };
      return original.call(this, request, ...rest);
    };
  replacements.replace(strategy, 'authenticate', checked);
}
