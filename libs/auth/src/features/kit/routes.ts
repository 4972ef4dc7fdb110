// What a feature's controllers are written with.
import { UseInterceptors } from '@nestjs/common';
import { CALL, type Carrier } from '../../guards/call.js';
import type { SignInResponse } from '../../transports/http/http-session.service.js';
import { type HttpRequest, type HttpResponse, targetOf } from '../../transports/http/messages.js';
import { AuthRoutesInterceptor } from '../../transports/routes/auth-routes.interceptor.js';
import type { Admission, VerifiedToken } from './data.js';

export { Caller } from '../../guards/current-user.decorator.js';
export {
  Authenticated,
  Enrolment,
  Member,
  type MemberOptions,
  OAuthResource,
  OwnerOnly,
  Public,
  Roles,
} from '../../guards/rules/decorators.js';
export { CurrentMember } from '../../guards/rules/members.js';
export { formOf } from '../../transports/http/form-body.js';
export { safeReturnPath } from '../../transports/http/login-redirect.js';
export { writeHeader } from '../../transports/http/messages.js';
export { requestInfo } from '../../transports/http/request-info.js';
export { Captcha, fieldsOf } from '../../transports/routes/auth-routes.interceptor.js';
export { deviceName } from '../../transports/routes/device.js';
export {
  type ErrorStatus,
  object,
  Operation,
  SCHEMAS,
  SWAGGER,
} from '../../transports/routes/openapi.js';
export { pageAskedFor } from '../../transports/routes/session-listing.js';
export type { HttpRequest, HttpResponse, SignInResponse };

/** For a controller of JSON routes: no caching, no cross-site writes, and error headers under any filter. */
export const JsonRoutes = (): ClassDecorator => UseInterceptors(AuthRoutesInterceptor);

/** As `@Caller()`, where no pipe of the app's may get in between. */
export const callerOf = (request: HttpRequest): VerifiedToken =>
  (request as Carrier)[CALL]?.verified as VerifiedToken;

/** No pipe or query parser of the app's gets in between. */
export const queryOf = (request: HttpRequest): URLSearchParams =>
  new URLSearchParams(/\?([^#]*)/.exec(targetOf(request))?.[1]);

/** Not by `@Param`, so that no pipe of the app's gets in between. OpenAPI learns of it from the path. */
export const pathParameter = (request: HttpRequest, name: string): string =>
  (request as { params?: Record<string, string> }).params?.[name] ?? '';

/** Inject it to hand a login's tokens to the client, in the body or in cookies. */
export abstract class SessionWriter {
  abstract admit(
    request: HttpRequest,
    response: HttpResponse,
    admission: Admission,
  ): Promise<SignInResponse>;
}
