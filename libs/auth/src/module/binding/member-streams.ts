import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { map, Observable } from 'rxjs';
import { AuthError } from '../../common/auth-error.js';
import { andThen, isRecord, type MaybePromise } from '../../common/values.js';
import { invocationOf } from '../../guards/execution-context.js';
import { LiveConnections } from '../../guards/live-connections.js';
import { metRules } from '../../guards/rules/members.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import { type Watch, watchingRooms } from '../../transports/rooms.js';
import { isIoSocket } from '../../transports/sockets.js';

/**
 * Ends what a `@Member` handler has left open, when its caller is removed or demoted: a stream, a
 * GraphQL subscription, or the socket.io rooms that it joined. The connection itself stays.
 */
@Injectable()
export class MemberStreamInterceptor implements NestInterceptor {
  constructor(
    @Optional() @Inject(LiveConnections) private readonly live: LiveConnections | undefined,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { live } = this;
    const admitted = metRules.get(invocationOf(context) ?? context);
    if (!admitted || !live) return next.handle();
    const { call, met } = admitted;
    const token = call.verified as VerifiedToken;
    const refusal = (at = 0): MaybePromise<AuthError | undefined> => {
      const { rule, member } = met[at] ?? {};
      if (!rule || !member) return undefined;
      return andThen(rule.test(member.userId, member.organizationId, token), (found) =>
        found instanceof AuthError ? found : refusal(at + 1),
      );
    };
    const watch: Watch = (close) => live.watch({ token, info: call.info, close, refusal });

    const type = context.getType<string>();
    if (type === 'graphql')
      return next.handle().pipe(map((result: unknown) => watchedIterator(result, watch)));
    const client = context.getArgByIndex<object>(0);
    if (type !== 'ws' || !isIoSocket(client))
      return watchedStream(next.handle(), watch, type === 'http');
    const ids = met.map(({ member }) => member.organizationId);
    const name = JSON.stringify([context.getClass().name, context.getHandler().name, ids]);
    return watchedStream(
      watchingRooms(client, { name, watch }, () => next.handle()),
      watch,
      false,
    );
  }
}

/**
 * Nest hands over a handler's one answer as a stream too. That is still sent, as to a member who has
 * just used the handler to leave. It shows itself by completing at once after its only value.
 */
function watchedStream(
  source: Observable<unknown>,
  watch: Watch,
  isStream: boolean,
): Observable<unknown> {
  return new Observable((subscriber) => {
    let [isEnded, hasBegun] = [false, isStream];
    const held: unknown[] = [];
    subscriber.add(watch(() => (hasBegun ? subscriber.complete() : (isEnded = true))));
    return source.subscribe({
      next(value) {
        hasBegun = true;
        if (!isEnded) return subscriber.next(value);
        held.push(value);
        queueMicrotask(() => subscriber.complete());
      },
      complete() {
        if (held.length === 1) subscriber.next(held[0]);
        subscriber.complete();
      },
      error: (error: unknown) => subscriber.error(error),
    });
  });
}

const DONE = { done: true, value: undefined } as const;

/** A subscription's iterator, which completes when `watch` says so. */
function watchedIterator(result: unknown, watch: Watch): unknown {
  if (!isRecord(result) || !(Symbol.asyncIterator in result)) return result;
  const source = (result as unknown as AsyncIterable<unknown>)[Symbol.asyncIterator]();
  const waiting = new Set<(result: IteratorResult<unknown>) => void>();
  let isEnded = false;
  const end = (): Promise<IteratorResult<unknown>> => {
    // Not awaited: a generator that is waiting for its next event returns only after that.
    if (!isEnded) Promise.resolve(source.return?.()).catch(() => undefined);
    isEnded = true;
    stop();
    for (const resolve of waiting) resolve(DONE);
    return Promise.resolve(DONE);
  };
  const stop = watch(() => void end());
  const iterator: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => iterator,
    return: end,
    next: () =>
      new Promise((resolve, reject) => {
        if (isEnded) return resolve(DONE);
        waiting.add(resolve);
        const step = source.next().finally(() => waiting.delete(resolve));
        step.then(resolve, reject);
        void step.then(({ done }) => (done ? end() : undefined), end);
      }),
  };
  return iterator;
}
