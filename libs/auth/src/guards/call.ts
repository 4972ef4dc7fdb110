import type { ExecutionContext } from '@nestjs/common';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuthError } from '../common/auth-error.js';
import type { Principal } from '../common/principal.js';
import type { MaybePromise } from '../common/values.js';
import { type VerifiedToken, withActor } from '../tokens/verified-token.js';
import type { ProtectedResource } from './rules/resources.js';

export const CALL = Symbol.for('nest-gatehouse.call');
/** On a socket, whose `CALL` is the last to have passed: the message that is being checked. */
export const MESSAGE_CALL = Symbol.for('nest-gatehouse.message-call');

/** The object that a transport hands to handlers: a request, a socket or an RPC context. */
export interface Carrier {
  [CALL]?: Call;
  [MESSAGE_CALL]?: Call;
  user?: unknown;
}

/** A principal, a refusal, or null when there was no credential. */
export type Outcome = Principal | Error | null;

/** What a call asks of the app that it belongs to. */
export interface CallAuthenticator {
  /** Never throws, and verifies once however often it is asked. */
  outcomeOf(call: Call): MaybePromise<Outcome>;
  /** Undefined only if `optional` and no credential came. Throws the transport's exception. */
  authenticate(call: Call, optional: boolean): MaybePromise<Principal | undefined>;
  record(call: Call, error: AuthError): void;
  /** Records a refusal and returns what to throw. */
  refuse(call: Call, error: AuthError): Error;
}

/** One request or message on any transport. It holds the outcome, so stacked guards verify once. */
export abstract class Call {
  outcome: MaybePromise<Outcome> | undefined = undefined;
  /** One error for all the fields of a query that find no token, so that it is recorded once. */
  missing: AuthError | undefined = undefined;
  principal: Principal | undefined = undefined;
  /** At an OAuth resource: the user with all of their rights, of which `principal` has a part. */
  actsFor?: Principal;
  token: string | undefined = undefined;
  /** Once the token has passed, whatever the app's hooks then say. */
  proven: VerifiedToken | undefined = undefined;
  /** Once the hooks have accepted it too. */
  verified: VerifiedToken | undefined = undefined;
  /** The execution context that has passed its rule. */
  admitted: ExecutionContext | undefined = undefined;
  /** The carrier may outlive this call, so finding the call there says nothing about a later one. */
  isLasting = false;
  /** What `request.user` is to be. */
  user: unknown = undefined;
  /** It is for the app's own code to set `request.user`, since it may turn a user away by setting none. */
  appSetsUser = false;
  /** The handler is one at which a user can enrol a second factor. */
  isEnrolment = false;
  /** Whether a handler with `@Member` has asked for this call, and one without. A GraphQL request can have both. */
  hasMemberRule = false;
  hasOtherRule = false;
  /** The OAuth resource whose tokens alone may pass. */
  resource: ProtectedResource | undefined = undefined;
  /** What a recipe strategy gave beside the user, or in place of one. */
  authInfo: unknown = undefined;
  private described: RequestInfo | undefined = undefined;

  constructor(
    readonly authenticator: CallAuthenticator,
    readonly carrier: Carrier,
  ) {}

  /** Worked out only when an event needs it. */
  get info(): RequestInfo {
    return withActor((this.described ??= this.describe()), this.proven);
  }

  /** Whether an API key for one organization may pass. */
  get isForMembers(): boolean {
    return this.hasMemberRule && !this.hasOtherRule;
  }

  /** Makes the call's principal visible to handlers. */
  accept(user: unknown): void {
    this.user = user;
    if (!this.appSetsUser) this.carrier.user = user;
  }

  /** Taking it back sets the user that has been accepted meanwhile. */
  leaveUser(isLeft: boolean): void {
    this.appSetsUser = isLeft;
    if (!isLeft && this.user) this.accept(this.user);
  }

  /** False if a guard hands passport a copy of the request, or has put another token in it. */
  standsFor(request: object): boolean {
    return request === this.carrier;
  }

  /** What the token was read from. */
  get source(): object {
    return this.carrier;
  }

  /** Another token to try, in place of one that the verifier has refused. */
  replacement?(refusal: AuthError): Promise<string> | undefined;

  /** Called for a 401, whoever answers it. */
  forgetCredential(): void {}

  /** Calls `listener` if the client is in the end answered 401, where the transport can tell. */
  ifUnauthorized?(listener: () => void): void;

  /** The token presented, if any. May throw `AuthError`. */
  abstract credential(): MaybePromise<string | undefined>;

  /** The exception by which this transport tells the client. */
  abstract reject(error: AuthError): Error;

  protected abstract describe(): RequestInfo;
}

/** How the guards reach the transports without knowing them. */
export interface CallSource {
  /** Undefined for a kind of context that carries no token. */
  callFor(context: ExecutionContext): Call | undefined;
  /** Once a call has been let in at a resource. */
  admittedAt(resource: ProtectedResource, context: ExecutionContext, call: Call): void;
}
