import { type ArgumentsHost, Catch, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { throwError } from 'rxjs';
import { AuthError } from '../../common/auth-error.js';
import { writeErrorHeaders } from '../../transports/http/error-response.js';
import { forGraphql, rpcPayload } from '../../transports/transport-errors.js';

/** Completes an `AuthError` that a handler throws. It ranks last, so any filter of the app's comes first. */
@Catch(AuthError)
export class AuthErrorFilter implements ExceptionFilter {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  catch(error: AuthError, host: ArgumentsHost): unknown {
    const type = host.getType<string>();
    if (type === 'rpc') return throwError(() => rpcPayload(error));
    if (type !== 'http') throw type === 'graphql' ? forGraphql(error) : error;
    writeErrorHeaders(host.getArgByIndex<object>(1), error);
    return new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(error, host);
  }
}
