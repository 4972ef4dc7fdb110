import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  SetMetadata,
} from '@nestjs/common';
import { defer, mergeMap, type Observable, tap } from 'rxjs';
import type { CaptchaAction } from '../../accounts/account-hooks.js';
import { CaptchaCheck } from '../../accounts/captcha-check.js';
import { AuthError, invalidRequest } from '../../common/auth-error.js';
import { isRecord } from '../../common/values.js';
import { writeErrorHeaders } from '../http/error-response.js';
import { HttpSessionService } from '../http/http-session.service.js';
import { type HttpRequest, type HttpResponse, writeHeader } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';

const CAPTCHA = 'nest-gatehouse:captcha';

/** For an open route that `accounts.captcha` protects. */
export const Captcha = (action: CaptchaAction): MethodDecorator => SetMetadata(CAPTCHA, action);

/** For this module's routes: no caching, no cross-site writes, the CAPTCHA, and error headers under any filter. */
@Injectable()
export class AuthRoutesInterceptor implements NestInterceptor {
  constructor(
    private readonly sessions: HttpSessionService,
    private readonly captcha: CaptchaCheck,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const [request, response] = context.getArgs<[HttpRequest, HttpResponse]>();
    writeHeader(response, 'Cache-Control', 'no-store');
    const action = Reflect.getMetadata(CAPTCHA, context.getHandler()) as CaptchaAction | undefined;
    return defer(async () => {
      this.sessions.checkWrite(request);
      if (action)
        await this.captcha.run(action, fieldsOf<'captcha'>(request).captcha, requestInfo(request));
    }).pipe(
      mergeMap(() => next.handle()),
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
