import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { finalize, map, Observable, takeUntil } from 'rxjs';
import { AuthError } from '../../common/auth-error.js';
import { andThen, isRecord, type MaybePromise } from '../../common/values.js';
import { invocationOf } from '../../guards/execution-context.js';
import { LiveConnections } from '../../guards/live-connections.js';
import { metRules } from '../../guards/rules/members.js';
import { type IoSocket, isIoSocket } from '../../transports/sockets.js';

/** Calls `end` once the caller no longer meets the handler's rules. Returns the function that stops watching. */
type Watch = (end: (error: AuthError) => void) => () => void;

interface RoomSocket extends IoSocket {
  rooms: Set<string>;
  leave(room: string): unknown;
}

/** Each socket's watched rooms, by room and by the rules under which it was joined. */
const watchedRooms = new WeakMap<object, Map<string, { room: string; stop: () => void }>>();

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
    const token = call.verified as NonNullable<typeof call.verified>;
    const refusal = (at = 0): MaybePromise<AuthError | undefined> => {
      const { rule, member } = met[at] ?? {};
      if (!rule || !member) return undefined;
      return andThen(rule.test(member.userId, member.organizationId, token), (found) =>
        found instanceof AuthError ? found : refusal(at + 1),
      );
    };
    const watch: Watch = (close) => live.watch({ token, info: call.info, close, refusal });

    if (context.getType<string>() === 'graphql')
      return next.handle().pipe(map((result: unknown) => untilEnded(result, watch)));
    const client = context.getType() === 'ws' ? context.getArgByIndex<object>(0) : {};
    const rules = JSON.stringify([
      context.getClass().name,
      context.getHandler().name,
      met.map(({ member }) => member.organizationId),
    ]);
    const watchRooms = isIoSocket(client)
      ? roomWatcher(client as RoomSocket, rules, watch)
      : undefined;
    const ended = new Observable<void>((subscriber) => watch(() => subscriber.next()));
    return next.handle().pipe(
      takeUntil(ended),
      finalize(() => watchRooms?.()),
    );
  }
}

/** Call it before the handler, and what it returns afterwards. */
function roomWatcher(socket: RoomSocket, rules: string, watch: Watch): () => void {
  const before = new Set(socket.rooms);
  return () => {
    if (!socket.connected) return;
    const watched = watchedRooms.get(socket) ?? startWatching(socket);
    for (const [key, { room, stop }] of watched)
      if (!socket.rooms.has(room) && watched.delete(key)) stop();
    for (const room of socket.rooms) {
      const key = rules + room;
      if (before.has(room) || watched.has(key)) continue;
      const stop = watch((error) => {
        watched.delete(key);
        if (!socket.rooms.has(room)) return;
        void socket.leave(room);
        socket.emit('room_left', { room, errorCode: error.code });
      });
      watched.set(key, { room, stop });
    }
  };
}

function startWatching(socket: RoomSocket): NonNullable<ReturnType<typeof watchedRooms.get>> {
  const watched = new Map<string, { room: string; stop: () => void }>();
  watchedRooms.set(socket, watched);
  socket.once('disconnect', () => watched.forEach(({ stop }) => stop()));
  return watched;
}

const DONE = { done: true, value: undefined } as const;

/** A subscription's iterator, which completes when `watch` says so. */
function untilEnded(result: unknown, watch: Watch): unknown {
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
