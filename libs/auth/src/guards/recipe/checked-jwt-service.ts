import { createSecretKey } from 'node:crypto';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError, voidsCredential } from '../../common/auth-error.js';
import type { Method, Replacements } from '../../common/replace-method.js';
import { andThen, isPromise, isRecord, type MaybePromise } from '../../common/values.js';
import type { Warnings } from '../../common/warnings.js';
import type { TokenSigner } from '../../sessions/token-signer.js';
import { confinedRefusal, limitedRefusal } from '../../tokens/assurance.js';
import type { KeyRing } from '../../tokens/keys/key-ring.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';
import { principalOf, type VerifiedToken } from '../../tokens/verified-token.js';
import type { AppPayloads } from './app-payloads.js';
import { jwtError } from './jwt-errors.js';
import type { JwtModuleOptions } from './recipe-app.js';
import type { Screening } from './screening.js';
import type { Visit, Visits } from './visit.js';

export interface JwtServiceParts {
  screening: Screening;
  verifier: TokenVerifier;
  signer: TokenSigner;
  ring: KeyRing;
  payloads: AppPayloads;
  visits: Visits;
  refusals: RefusalRecorder;
  warnings: Warnings;
}

/** By its shape, since it may come from another copy of @nestjs/jwt. */
export function isJwtService(value: unknown): value is { options?: JwtModuleOptions } {
  return isRecord(value) && 'verifyAsync' in value && 'mergeJwtOptions' in value;
}

/** One call of `verify` or `verifyAsync`. */
interface Asked {
  text: string;
  canWait: boolean;
  visit: Visit | undefined;
  /** The token as an access token or an API key, or why it is neither. */
  read: VerifiedToken | AuthError;
}

/**
 * Adds this module's checks to the app's `JwtService`s. The app's own verification comes first, with
 * its own options, so its errors stay as they are. All that it newly accepts are API keys and tokens
 * under `JWT_PREVIOUS_SECRETS`.
 */
export class CheckedJwtServices {
  /** The module's secret as the app spells it, once a call has shown it. */
  private ownSecret: string | undefined;

  constructor(private readonly parts: JwtServiceParts) {}

  attach(service: { options?: JwtModuleOptions }, replacements: Replacements): void {
    // A subclass may take other arguments.
    const isStock = Object.hasOwn(Object.getPrototypeOf(service) as object, 'mergeJwtOptions');
    const checked =
      (original: Method, canWait: boolean) =>
      (text: unknown, ...rest: unknown[]): unknown => {
        if (typeof text !== 'string') return original.call(service, text, ...rest);
        const visit = this.parts.visits.current;
        const key = visit?.keys?.get(text);
        const read = key ?? this.parts.screening.asAccessToken(text);
        const asked = { text, canWait, visit, read };
        if (visit) visit.hasVerified = true;
        if (key instanceof AuthError) throw this.refuse(asked, key);
        // The app's options decide on an API key as on a token with the same claims.
        const token = key ? this.parts.signer.standIn(key.principal.claims) : text;
        const args = isStock ? [this.withKeyObject(service, rest[0], read)] : rest;
        return this.run(asked, () => original.call(service, token, ...args));
      };
    replacements.replace(service, 'verify', (original) => checked(original, false));
    replacements.replace(service, 'verifyAsync', (original) => {
      const verify = checked(original, true);
      return (...args: [unknown]) => new Promise((resolve) => resolve(verify(...args)));
    });
    replacements.replace(
      service,
      'decode',
      (original) =>
        (text: unknown, ...rest: unknown[]) =>
          this.decoded(text, original.call(service, text, ...rest)),
    );
  }

  /** Handlers decode the token that a guard has verified, and read the same claims from it. */
  private decoded(text: unknown, result: unknown): unknown {
    if (typeof text !== 'string' || !isRecord(result) || !('token_use' in result)) return result;
    const read = this.parts.screening.asAccessToken(text);
    return read instanceof AuthError ? result : this.parts.payloads.open(read, result, false);
  }

  private run(asked: Asked, verify: () => unknown): unknown {
    const failed = (error: unknown): never => {
      if (asked.visit) asked.visit.failed = { text: asked.text, error };
      throw error;
    };
    let result: unknown;
    try {
      result = verify();
    } catch (error) {
      failed(error);
    }
    return isPromise(result)
      ? result.then((settled) => this.check(asked, settled), failed)
      : this.check(asked, result);
  }

  private check(asked: Asked, result: unknown): unknown {
    const { text, visit, read } = asked;
    if (typeof result === 'string') return result;
    const refused = (error: unknown): never => {
      throw error instanceof AuthError ? this.refuse(asked, error) : error;
    };
    try {
      const isKey = !(read instanceof AuthError) && read.kind !== undefined;
      const place = visit ? 'guard' : 'elsewhere';
      const token = isKey ? read : this.parts.screening.screen(text, place, read);
      if (!token) return result;
      const given = andThen(this.admit(asked, token), () => this.handOver(asked, token, result));
      return isPromise(given) ? given.catch(refused) : given;
    } catch (error) {
      return refused(error);
    }
  }

  private admit({ canWait, visit }: Asked, token: VerifiedToken): MaybePromise<unknown> {
    const { verifier, warnings } = this.parts;
    if (token.proof?.limited && !visit?.takesLimited()) throw limitedRefusal(token);
    const confined = confinedRefusal(token, visit?.call);
    if (confined) throw confined;
    if (canWait) return verifier.admit(token);
    // The end of the visit waits for whatever is still open.
    const refusal = visit ? verifier.recheck(token) : verifier.refusalNow(token);
    if (refusal?.reason === 'cannot_wait')
      warnings.once(
        refusal.reason,
        'JwtService.verify() rejected a token outside a guard, because the store had to be asked about it first. Use verifyAsync() there.',
      );
    if (refusal) throw refusal;
    return undefined;
  }

  private handOver({ text, visit, read }: Asked, token: VerifiedToken, result: unknown): unknown {
    if (!isRecord(result)) return result;
    const isComplete = isRecord(result.payload) && 'signature' in result;
    const decoded = isComplete ? (result.payload as typeof result) : result;
    const claims = token.kind === undefined ? decoded : principalOf(token).claims;
    const payload = this.parts.payloads.open(token, claims, visit !== undefined);
    visit?.accepted.push({ text, token, payload, isAccess: token === read });
    return isComplete ? { ...result, payload } : payload;
  }

  private refuse({ text, visit }: Asked, error: AuthError): Error {
    this.parts.refusals.record(error, visit?.call.info, { token: text });
    if (voidsCredential(error)) return jwtError(error);
    if (visit) visit.overruling = error;
    return error;
  }

  /**
   * Most of jsonwebtoken's time goes into parsing the secret. Where the call asks for the module's own,
   * it gets the key that signed the token, which may be one of `JWT_PREVIOUS_SECRETS`.
   */
  private withKeyObject(
    { options: module }: { options?: JwtModuleOptions },
    options: unknown,
    read: VerifiedToken | AuthError,
  ): unknown {
    const given = isRecord(options) ? options : {};
    const secret = given.secret || (!given.publicKey && module?.secret);
    const signer = read instanceof AuthError ? undefined : read.key?.material;
    if (typeof secret !== 'string' || signer?.type !== 'secret' || module?.secretOrKeyProvider)
      return options;
    const current = this.parts.ring.keys[0]?.material;
    if (secret !== this.ownSecret && !current?.equals(createSecretKey(secret, 'utf8')))
      return options;
    this.ownSecret = secret;
    return { ...given, secret: signer };
  }
}
