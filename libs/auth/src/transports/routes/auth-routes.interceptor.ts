import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { defer, type Observable, tap } from 'rxjs';
import { AuthError, invalidRequest } from '../../common/auth-error.js';
import { isRecord } from '../../common/values.js';
import { writeErrorHeaders } from '../http/error-response.js';
import { HttpSessionService } from '../http/http-session.service.js';
import { type HttpRequest, type HttpResponse, writeHeader } from '../http/messages.js';

/** For this module's routes: no caching, no cross-site writes, and error headers under any filter. */
@Injectable()
export class AuthRoutesInterceptor implements NestInterceptor {
  constructor(private readonly sessions: HttpSessionService) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const [request, response] = context.getArgs<[HttpRequest, HttpResponse]>();
    writeHeader(response, 'Cache-Control', 'no-store');
    return defer(() => {
      this.sessions.checkWrite(request);
      return next.handle();
    }).pipe(
      tap({
        error: (error: unknown) => error instanceof AuthError && writeErrorHeaders(response, error),
      }),
    );
  }
}

/** Typed as text for the services, which check that it is. No pipe of the app's gets in between. */
export function fieldsOf<Name extends string>({ body }: HttpRequest): Record<Name, string> {
  if (!isRecord(body))
    throw invalidRequest('The body must be a JSON object, sent as application/json.');
  return body as Record<Name, string>;
}
