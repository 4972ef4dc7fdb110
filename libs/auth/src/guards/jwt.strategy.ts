import passportJwt from 'passport-jwt';
import { isPromise } from '../common/values.js';
import { CALL, type Call, type CallAuthenticator, type Carrier, MESSAGE_CALL } from './call.js';
import { holdJwtName, latestRival } from './passport-registry.js';

/** What passport adds to a strategy for one request. */
export interface Actions {
  success(user: unknown, info?: unknown): void;
  fail(info: unknown): void;
  error(error: unknown): void;
}

/** One app, as the strategy sees it. */
export interface StrategyHost {
  readonly authenticator: CallAuthenticator;
  readonly isRecipe: boolean;
  /** For an object that no guard of this module has marked. */
  newCall(request: object): Call;
  /** Ends with one of `actions`. */
  answer(actions: Actions, call: Call, request: object): void;
  onRival(strategy: object): void;
  /** The app's own `'jwt'` strategy, if that is not the one for access tokens. */
  namesake(): object | undefined;
  /** Whether this is the app's HTTP server, or its Express or Fastify instance. */
  isServedBy(server: unknown): boolean;
}

interface Rival {
  authenticate(request: object, options?: object): void;
}

const NO_HOST =
  "The 'jwt' strategy cannot tell which app this request belongs to. Use RequestAuthenticator.middleware().";

const openApps = new Set<StrategyHost>();

const refuseKey = (_request: unknown, _token: unknown, done: (error: Error) => void): void =>
  done(new Error('JwtStrategy verifies through the Authenticator.'));

/** Typed without passport-jwt, so that apps need no type package for it. */
const Base: new (options: object, verify?: () => void) => object = passportJwt.Strategy as never;

/**
 * Registered as `'jwt'`, for the stock `AuthGuard('jwt')`. Passport's registry is shared by the
 * whole process, so this holds no key: the request leads to the app that it belongs to.
 */
export class JwtStrategy extends Base {
  /** @internal */
  readonly close: () => void;

  /** @internal */
  constructor(host: StrategyHost) {
    super({ jwtFromRequest: () => null, secretOrKeyProvider: refuseKey }, () => undefined);
    const release = holdJwtName({ strategy: this, onRival: (rival) => host.onRival(rival) });
    openApps.add(host);
    this.close = (): void => {
      if (openApps.delete(host)) release();
    };
  }

  /** @internal */
  authenticate(this: Actions, request: Carrier, options?: object): void {
    const call = request[MESSAGE_CALL] ?? request[CALL];
    const rival = (call ? undefined : strategyOfAnotherApp(request)) ?? hostOf(call)?.namesake();
    if (!rival) return authenticateAsModule.call(this, request);
    Object.assign(Object.create(rival) as Rival, this).authenticate(request, options);
  }
}

/** A strategy's `authenticate`, by the app that the request belongs to. */
export function authenticateAsModule(this: Actions, request: Carrier): void {
  let call = request[MESSAGE_CALL] ?? request[CALL];
  const host = hostOf(call);
  try {
    if (!host) throw new Error(NO_HOST);
    // A socket, or whatever a guard's `getRequest` gives, may still hold an earlier message's verdict.
    const isCurrent =
      (call?.isLasting === false && call.standsFor(request)) ||
      (request[MESSAGE_CALL] && !host.isRecipe);
    if (!call || !isCurrent) call = Object.assign(host.newCall(request), { isLasting: true });
  } catch (error) {
    return this.error(error);
  }
  host.answer(this, call, request);
}

/** A refusal goes to `error`, not `fail`: the stock guard drops the reason given to `fail`. */
export function answerWithErrors(actions: Actions, call: Call): void {
  let pending: unknown;
  try {
    pending = call.authenticator.authenticate(call, false);
  } catch (error) {
    return actions.error(error);
  }
  const succeed = (): void => actions.success(call.carrier.user);
  if (isPromise(pending)) pending.then(succeed, (error) => actions.error(error));
  else succeed();
}

/** An app without this module, in the same process, keeps its own strategy and its own key. */
function strategyOfAnotherApp(request: object): object | undefined {
  const { app, socket } = request as { app?: unknown; socket?: { server?: unknown } };
  const isOurs = (host: StrategyHost): boolean =>
    [app, socket?.server].some((one) => one && host.isServedBy(one));
  return socket?.server && ![...openApps].some(isOurs) ? latestRival() : undefined;
}

/** `passport.authenticate('jwt')` as middleware runs before the guard that marks a request's app. */
function hostOf(call: Call | undefined): StrategyHost | undefined {
  for (const host of openApps) if (host.authenticator === call?.authenticator) return host;
  const all = [...openApps];
  // Of several recipe apps the last one answers, as it does without this module.
  const isClear = !call && (all.length === 1 || all.every(({ isRecipe }) => isRecipe));
  return isClear ? all.at(-1) : undefined;
}
