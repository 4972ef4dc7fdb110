import { type ExecutionContext, HttpException } from '@nestjs/common';
import { isObservable, lastValueFrom } from 'rxjs';
import { AuthError } from '../../common/auth-error.js';
import type { Method } from '../../common/replace-method.js';
import { andThen, isPromise, isRecord, type MaybePromise } from '../../common/values.js';
import { CALL, type Call, type Carrier, MESSAGE_CALL } from '../../guards/call.js';
import { carrierOf, graphqlArguments } from '../../guards/execution-context.js';
import type { Checkpoint } from '../../guards/recipe/checkpoint.js';
import { Visit, type Visits } from '../../guards/recipe/visit.js';
import type { CallFinder } from '../../transports/call-finder.js';
import { httpCall } from '../../transports/http/http-call.js';
import type { HttpRequest } from '../../transports/http/messages.js';
import { isMarkedOpen } from './effective-rule.js';
import type { Verifying } from './own-guards.js';

const USER_FIELDS = ['user', 'currentUser', 'authUser', 'userId', 'user_id', 'auth', 'payload'];

/** Wherever apps put the caller. */
function usersOn(carrier: object, context?: ExecutionContext): unknown[] {
  const { data, res } = carrier as { data?: unknown; res?: { locals?: unknown } };
  const scope = context?.getType<string>() === 'graphql' && graphqlArguments(context).scope;
  const users: unknown[] = [];
  for (const holder of [carrier, data, res?.locals, scope, messageOf(context)])
    if (isRecord(holder))
      for (const name of USER_FIELDS) if (holder[name]) users.push(holder[name]);
  return users;
}

/** `try` and `catch` that stay synchronous where `work` is. */
function attempt<T>(
  work: () => MaybePromise<T>,
  failed: (error: unknown) => never,
): MaybePromise<T> {
  try {
    const result = work();
    return isPromise(result) ? result.catch(failed) : result;
  } catch (error) {
    return failed(error);
  }
}

const isUnauthorized = (error: unknown): boolean =>
  error instanceof HttpException && error.getStatus() === 401;

/** Runs the app's own guards and middleware as a `Visit`, with the `Checkpoint` on either side. */
export class Checkpoints {
  constructor(
    private readonly checkpoint: Checkpoint,
    private readonly visits: Visits,
    private readonly calls: CallFinder,
    private readonly isOwnRoute: (request: HttpRequest) => boolean,
  ) {}

  /** In place of `canActivate`. */
  forGuard(original: Method, guard: Verifying): Method {
    const run = this.runGuard.bind(this);
    return function (this: unknown, context: ExecutionContext, ...rest: unknown[]) {
      return run(guard, context, () => original.call(this, context, ...rest));
    };
  }

  /** In place of `use`. */
  forMiddleware(original: Method, middleware: Verifying): Method {
    const run = this.runMiddleware.bind(this);
    return function (this: unknown, request: HttpRequest, response: object, next: Method) {
      return run(middleware, request, response, next, (goOn) =>
        original.call(this, request, response, goOn),
      );
    };
  }

  private runGuard(
    guard: Verifying,
    context: ExecutionContext,
    canActivate: () => unknown,
  ): unknown {
    const call = this.callOf(context);
    if (!call) return canActivate();
    const [visit, before] = [new Visit(call), usersOn(call.carrier, context)];
    const ask = (): unknown => {
      const verdict = canActivate();
      return isObservable(verdict) ? lastValueFrom(verdict) : verdict;
    };
    const verdict = attempt(
      () => andThen(this.checkpoint.before(visit), () => this.visits.run(visit, ask)),
      (error) => {
        this.close(visit);
        if (visit.failed ?? isUnauthorized(error)) this.checkpoint.recordRefusal(visit);
        throw error;
      },
    );
    return andThen(verdict, (passes) => {
      this.close(visit);
      if (passes) return andThen(this.settle(guard, visit, before, context), () => passes);
      if (visit.failed) this.checkpoint.recordRefusal(visit);
      return passes;
    });
  }

  private async runMiddleware(
    middleware: Verifying,
    request: HttpRequest,
    response: object,
    next: (error?: unknown) => unknown,
    use: (next: Method) => unknown,
  ): Promise<void> {
    const call = httpCall(this.calls.http, request, response);
    // The module's routes decide for themselves whether a user who has yet to enrol may come in.
    const visit = new Visit(call, () => this.isOwnRoute(request));
    const before = usersOn(request);
    let hasPassed = false;
    call.ifUnauthorized?.(() => hasPassed || this.checkpoint.recordRefusal(visit));
    const finish = (error: unknown): unknown => {
      this.close(visit);
      hasPassed = !error;
      return error ?? this.settle(middleware, visit, before);
    };
    await this.checkpoint.before(visit);
    await attempt(
      () => this.checkpoint.prepare(visit),
      (error) => this.refuse(call, error),
    );
    const goOn = (error?: unknown): Promise<unknown> =>
      new Promise((resolve) => resolve(finish(error))).then(next, next);
    await attempt(
      () => this.visits.run(visit, () => use(goOn)),
      (error) => {
        this.close(visit);
        throw error;
      },
    );
  }

  /** Undefined if another guard is calling this one, or the request is not this app's. */
  private callOf(context: Partial<ExecutionContext>): Call | undefined {
    if (this.visits.current || !context.getArgByIndex) return undefined;
    const carrier: Carrier | undefined = carrierOf(context as ExecutionContext);
    const marked = carrier?.[MESSAGE_CALL] ?? carrier?.[CALL];
    const isOurs = marked?.authenticator === this.calls.http.authenticator;
    return isOurs ? this.calls.callFor(context as ExecutionContext) : undefined;
  }

  private close(visit: Visit): void {
    visit.isOpen = false;
    if (visit.overruling) throw visit.call.reject(visit.overruling);
  }

  private settle(
    door: Verifying,
    visit: Visit,
    before: unknown[],
    context?: ExecutionContext,
  ): MaybePromise<void> {
    const [{ call }, { by, setsUser, readsMetadata, name }] = [visit, door];
    const users = usersOn(call.carrier, context);
    const made = users.filter((user) => !before.includes(user));
    const isOpen = (): boolean =>
      readsMetadata && !!context && isMarkedOpen(context.getClass(), context.getHandler());
    const wentByToken =
      by === 'library' ? users.length > 0 || !(setsUser || isOpen()) : made.length > 0;
    return attempt(
      () => {
        if (!visit.hasVerified && wentByToken)
          this.checkpoint.assume(visit, { ...door, users: made, message: messageOf(context) });
        return this.checkpoint.after(visit, made, name);
      },
      (error) => this.refuse(call, error),
    );
  }

  private refuse(call: Call, error: unknown): never {
    throw error instanceof AuthError ? call.authenticator.refuse(call, error) : error;
  }
}

function messageOf(context: ExecutionContext | undefined): unknown {
  const type = context?.getType<string>();
  return type === 'ws' || type === 'rpc'
    ? context?.getArgByIndex(type === 'ws' ? 1 : 0)
    : undefined;
}
