import { performance } from 'node:perf_hooks';
import { type ExecutionContext, HttpException } from '@nestjs/common';
import { type Observable, tap } from 'rxjs';
import type { AuditOptions } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { auditMark } from '../../common/audit/audited.decorator.js';
import { AuthError } from '../../common/auth-error.js';
import { HandlerMap } from '../../common/handler-map.js';
import { isRecord } from '../../common/values.js';
import { CALL, type CallSource, type Carrier } from '../../guards/call.js';
import { carrierOf, graphqlArguments } from '../../guards/execution-context.js';
import { type HttpRequest, isSafeMethod, rawResponse } from '../../transports/http/messages.js';
import type { Handler } from './handlers.js';

const OBSERVED = Symbol('observed');

const descriptions = new HandlerMap((owner, handler) => ({
  name: [owner, handler].map((named) => (named as { name: string }).name).join('.'),
  mark: auditMark(owner, handler),
}));

/** Decides which handlers are audited, and records their outcome. */
export class HandlerAudit {
  constructor(
    private readonly audit: AuditService,
    private readonly calls: CallSource,
    private readonly requests: NonNullable<AuditOptions['requests']>,
  ) {}

  /** Whether a handler needs the interceptor at all. Being bound costs time on every call. */
  mayCover({ owner, callback, transport, method }: Handler): boolean {
    const writes = transport === 'http' ? !isSafeMethod(method) : method === 'Mutation';
    return this.covers(owner, callback, writes, method === 'Field');
  }

  /** The same for one call: `@All()` routes take reads too, and apps in one process share bindings. */
  coversCall(context: ExecutionContext): boolean {
    const type = context.getType<string>();
    const info =
      type === 'graphql'
        ? (graphqlArguments(context).info as {
            path?: { prev?: unknown };
            operation?: { operation: string };
          })
        : undefined;
    const writes =
      type === 'http'
        ? !isSafeMethod(context.getArgByIndex<HttpRequest>(0).method)
        : info?.operation?.operation === 'mutation';
    return this.covers(
      context.getClass(),
      context.getHandler(),
      writes,
      info?.path?.prev !== undefined,
    );
  }

  /** Records once, however many times the interceptor is bound. */
  observe(context: ExecutionContext, result: Observable<unknown>): Observable<unknown> {
    if (OBSERVED in context) return result;
    (context as { [OBSERVED]?: true })[OBSERVED] = true;
    const info = this.calls.callFor(context)?.info;
    const carrier: (Carrier & { raw?: Carrier }) | undefined = carrierOf(context);
    // On Fastify, middleware sees another request object.
    const principal = carrier?.[CALL]?.principal ?? carrier?.raw?.[CALL]?.principal;
    const { name, mark } = descriptions.get(context.getClass(), context.getHandler());
    const isHttp = context.getType() === 'http';
    const startedAt = performance.now();
    const record = (failed: boolean, status?: number, reason?: string): void =>
      this.audit.record(
        {
          type: 'request.handled',
          outcome: failed ? 'failure' : 'success',
          subject: principal?.id,
          sessionId: principal?.sessionId,
          action: mark?.action,
          handler: name,
          status,
          reason,
          durationMs: Math.round(performance.now() - startedAt),
        },
        info,
      );
    const ended = (): void => {
      const status = isHttp ? rawResponse(context.getArgByIndex<object>(1)).statusCode : undefined;
      record(status !== undefined && status >= 400, status);
    };
    const threw = (error: unknown): void =>
      record(
        true,
        error instanceof HttpException ? error.getStatus() : isHttp ? 500 : undefined,
        reasonOf(error),
      );
    return result.pipe(tap({ complete: ended, unsubscribe: ended, error: threw }));
  }

  private covers(owner: object, handler: object, writes: boolean, isField: boolean): boolean {
    const isAsked = this.requests === 'all' || (this.requests === 'writes' && writes);
    return (isAsked && !isField) || descriptions.get(owner, handler).mark !== undefined;
  }
}

/** Never the message, which may quote the request. */
function reasonOf(error: unknown): string {
  if (error instanceof AuthError) return error.code;
  return isRecord(error) && typeof error.name === 'string' ? error.name : 'Error';
}
