import { types } from 'node:util';
import { HttpException } from '@nestjs/common';
import { isObservable } from 'rxjs';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError } from '../common/auth-error.js';
import type { Principal } from '../common/principal.js';
import { callHook } from '../common/timeout.js';
import { andThen, isPromise, isRecord, type MaybePromise } from '../common/values.js';
import { confinedRefusal, limitedRefusal } from '../tokens/assurance.js';
import type { TokenVerifier } from '../tokens/token-verifier.js';
import { principalOf, type VerifiedToken } from '../tokens/verified-token.js';
import type { Call, CallAuthenticator, Outcome } from './call.js';
import { addChallenge, withinScopes } from './rules/resources.js';
import type { RoleGraph } from './rules/roles.js';

export interface PrincipalHooks {
  /**
   * Runs on every authenticated call, after the token has passed. Return `true` or a principal
   * (with more in it, if you like) to go on; anything else refuses with `token_revoked`.
   * `request` is the HTTP request, the socket or the RPC context.
   */
  validate?: (
    principal: Principal,
    request: unknown,
  ) => MaybePromise<Principal | boolean | null | undefined>;
  /**
   * Makes `request.user`, for controllers that expect another shape. Nothing refuses with
   * `token_revoked`. Rules and `@CurrentUser()` keep the principal.
   */
  toUser?: (principal: Principal) => MaybePromise<object | null | undefined>;
}

/** Gives `request.user`, or nothing to refuse. */
export type UserSource = (principal: Principal, call: Call) => MaybePromise<unknown>;

/**
 * Credential to principal, for the guards, the strategy and every transport. A cached token takes
 * this path without one promise, which is much of the module's speed.
 */
export class Authenticator implements CallAuthenticator {
  constructor(
    private readonly verifier: TokenVerifier,
    private readonly refusals: RefusalRecorder,
    private readonly roles: RoleGraph,
    private readonly validate: PrincipalHooks['validate'],
    private readonly findUser: UserSource | undefined,
  ) {}

  outcomeOf(call: Call): MaybePromise<Outcome> {
    if (call.outcome === undefined) call.outcome = this.attempt(call);
    if (!call.resource && !(call.hasMemberRule && call.hasOtherRule)) return call.outcome;
    // The token may have passed before the place was known: in middleware, or for another GraphQL field.
    return andThen(call.outcome, (outcome) => confinedRefusal(call.verified, call) ?? outcome);
  }

  authenticate(call: Call, optional: boolean): MaybePromise<Principal | undefined> {
    return andThen(this.outcomeOf(call), (outcome) => this.conclude(call, outcome, optional));
  }

  record(call: Call, error: AuthError): void {
    this.refusals.record(error, call.info, {
      token: call.token,
      subject: call.principal?.id,
      sessionId: call.principal?.sessionId,
    });
  }

  refuse(call: Call, error: AuthError): Error {
    this.record(call, error);
    if (call.resource) addChallenge(error, call.resource, call.principal);
    return call.reject(error);
  }

  /** For a token that a guard of the app's own has accepted. `request.user` stays as that guard left it. */
  adopt(call: Call, token: string, verified: VerifiedToken): MaybePromise<void> {
    if (call.verified) return;
    call.token = token;
    return andThen(this.validated(call, verified), (principal) => {
      [call.verified, call.principal] = [verified, principal];
      this.verifier.counts.accepted++;
    });
  }

  private conclude(call: Call, outcome: Outcome, optional: boolean): Principal | undefined {
    if (outcome === call.principal) return outcome;
    if (outcome === null && optional) return undefined;
    const error = (outcome as Error | null) ?? (call.missing ??= new AuthError('token_missing'));
    throw error instanceof AuthError ? this.refuse(call, error) : error;
  }

  private attempt(call: Call): MaybePromise<Outcome> {
    try {
      const outcome = andThen(call.credential(), (token) => this.verify(call, token));
      return isPromise(outcome)
        ? outcome.catch((error: unknown) => this.failed(call, error))
        : outcome;
    } catch (error) {
      return this.failed(call, error);
    }
  }

  private verify(call: Call, token: string | undefined): MaybePromise<Outcome> {
    if (token === undefined) return null;
    call.token = token;
    let verified: MaybePromise<VerifiedToken>;
    try {
      verified = this.verifier.verify(token, call.source);
    } catch (error) {
      return this.tryAnother(call, error);
    }
    if (!isPromise(verified)) return this.askApp(call, verified);
    return verified.then(
      (settled) => this.askApp(call, settled),
      (error: unknown) => this.tryAnother(call, error),
    );
  }

  private tryAnother(call: Call, error: unknown): MaybePromise<Outcome> {
    const next = error instanceof AuthError ? call.replacement?.(error) : undefined;
    return next ? next.then((token) => this.verify(call, token)) : asOutcome(error);
  }

  private askApp(call: Call, verified: VerifiedToken): MaybePromise<Principal> {
    if (verified.proof?.limited && !call.isEnrolment) throw limitedRefusal(verified);
    const refusal = confinedRefusal(verified, call);
    if (refusal) throw refusal;
    return andThen(this.validated(call, verified), (principal) =>
      this.withUser(call, verified, principal),
    );
  }

  private validated(call: Call, verified: VerifiedToken): MaybePromise<Principal> {
    const user = this.askValidate(call, verified);
    if (!call.resource) return user;
    return andThen(user, (whole) =>
      withinScopes((call.actsFor = whole), verified.principal.scopes, this.roles),
    );
  }

  private askValidate(call: Call, verified: VerifiedToken): MaybePromise<Principal> {
    const { validate } = this;
    const principal = principalOf(verified);
    call.proven = verified;
    if (!validate) return principal;
    return andThen(
      callHook('validate', () => validate(principal, call.carrier)),
      (verdict) => {
        if (!verdict) throw refusedByApp(verified);
        if (verdict === true) return principal;
        if (isPrincipal(verdict)) return verdict;
        throw new TypeError(
          'The "validate" option must return true, a principal or nothing. To give request.user another shape, use "toUser".',
        );
      },
    );
  }

  private withUser(
    call: Call,
    verified: VerifiedToken,
    principal: Principal,
  ): MaybePromise<Principal> {
    if (!this.findUser) return this.accept(call, verified, principal, principal);
    return andThen(this.findUser(principal, call), (user) => {
      if (!user) throw refusedByApp(verified);
      return this.accept(call, verified, principal, user);
    });
  }

  private accept(
    call: Call,
    verified: VerifiedToken,
    principal: Principal,
    user: unknown,
  ): Principal {
    call.verified = verified;
    // In place of a promise too, so that later guards need not wait for one.
    call.outcome = call.principal = principal;
    call.accept(user);
    this.verifier.counts.accepted++;
    return principal;
  }

  private failed(call: Call, error: unknown): Error {
    // The app's own exception is its answer to the client, and still a refusal to record.
    if (call.proven && error instanceof HttpException && !(error instanceof AuthError))
      this.record(call, refusedByApp(call.proven));
    return asOutcome(error);
  }
}

/** The `toUser` option. A list, an error or a stream is a slip of the app's, and no user. */
export function userSourceOf(toUser: NonNullable<PrincipalHooks['toUser']>): UserSource {
  return (principal) =>
    andThen(
      callHook('toUser', () => toUser(principal)),
      (user) => {
        if (!user || (isRecord(user) && !types.isNativeError(user) && !isObservable(user)))
          return user;
        throw new TypeError('The "toUser" option must return one user as an object, or nothing.');
      },
    );
}

function refusedByApp({ principal }: VerifiedToken): AuthError {
  return new AuthError('token_revoked', {
    reason: 'refused_by_app',
    subject: principal.id,
    sessionId: principal.sessionId,
  });
}

function asOutcome(error: unknown): Error {
  return isRecord(error)
    ? (error as unknown as Error)
    : new Error('Authentication failed with a value that is not an Error.');
}

function isPrincipal(value: unknown): value is Principal {
  return (
    isRecord(value) &&
    typeof value.id === 'string' &&
    [value.roles, value.permissions, value.scopes].every(Array.isArray)
  );
}
