import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { catchError, Observable, takeUntil } from 'rxjs';
import { AuthError } from '../../common/auth-error.js';
import { CALL, type Carrier } from '../../guards/call.js';
import { LiveConnections } from '../../guards/live-connections.js';
import { TransportErrors } from '../../transports/transport-errors.js';
import { HandlerAudit } from './handler-audit.js';

/** Records the outcome of every handler that it is bound to. `audit.requests` and `@Audited()` do the same without it. */
@Injectable()
export class AuditInterceptor implements NestInterceptor {
  @Inject(HandlerAudit) private readonly handlers!: HandlerAudit;

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return this.handlers.observe(context, next.handle());
  }
}

// The module binds the three below by metadata. As with DefaultGuard, an app without the module
// may share the class that they are bound to, so what they inject is optional.

@Injectable()
export class BoundAuditInterceptor implements NestInterceptor {
  constructor(
    @Optional() @Inject(HandlerAudit) private readonly handlers: HandlerAudit | undefined,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return this.handlers?.coversCall(context)
      ? this.handlers.observe(context, next.handle())
      : next.handle();
  }
}

/** Ends a server-sent event stream when its token expires or is revoked. */
@Injectable()
export class EventStreamInterceptor implements NestInterceptor {
  constructor(
    @Optional() @Inject(LiveConnections) private readonly live: LiveConnections | undefined,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const call = context.getArgByIndex<Carrier>(0)[CALL];
    const token = call?.verified;
    if (!token) return next.handle();
    const ended = new Observable<void>((subscriber) =>
      this.live?.watch({ token, info: call.info, close: () => subscriber.next() }),
    );
    return next.handle().pipe(takeUntil(ended));
  }
}

/** Lets a socket or RPC client see an `AuthError` that a handler throws, as from `Authorizer.authorize`. */
@Injectable()
export class MessageErrorInterceptor implements NestInterceptor {
  constructor(
    @Optional() @Inject(TransportErrors) private readonly errors: TransportErrors | undefined,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return next.handle().pipe(
      catchError((error: unknown) => {
        if (!(error instanceof AuthError) || !this.errors || context.getType() === 'http')
          throw error;
        throw context.getType() === 'ws' ? this.errors.forSocket(error) : this.errors.forRpc(error);
      }),
    );
  }
}
