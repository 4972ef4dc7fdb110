import { Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { Public } from '../../guards/rules/decorators.js';
import {
  HttpSessionService,
  type SignInResponse,
} from '../../transports/http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../../transports/http/messages.js';
import { requestInfo } from '../../transports/http/request-info.js';
import {
  AuthRoutesInterceptor,
  fieldsOf,
} from '../../transports/routes/auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from '../../transports/routes/openapi.js';
import { Passkeys } from './passkeys.js';
import { CREDENTIAL, OPTIONS } from './schemas.js';

@UseInterceptors(AuthRoutesInterceptor)
export class PasskeyLoginController {
  constructor(
    private readonly passkeys: Passkeys,
    private readonly sessions: HttpSessionService,
  ) {}

  @Post('passkeys/login/options')
  @Public()
  @Operation({
    summary: 'Start a login with a passkey',
    status: 200,
    answer: OPTIONS,
    errors: [403, 503],
  })
  loginOptions(@Req() request: HttpRequest): Promise<object> {
    return this.passkeys.login.loginOptions(requestInfo(request));
  }

  @Post('passkeys/login')
  @Public()
  @Operation({
    summary: 'Log in with a passkey',
    status: 200,
    body: object({ credential: CREDENTIAL }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 403, 429, 503],
  })
  async login(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { credential } = fieldsOf<'credential'>(request);
    const admission = await this.passkeys.login.login(credential, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }

  @Post('passkeys/verify/options')
  @Public()
  @Operation({
    summary: 'Start to use a passkey as the second factor',
    status: 200,
    body: object({ challenge: SCHEMAS.text }),
    answer: OPTIONS,
    errors: [400, 401, 403, 429, 503],
  })
  verifyOptions(@Req() request: HttpRequest): Promise<object> {
    const { challenge } = fieldsOf<'challenge'>(request);
    return this.passkeys.login.factorOptions(challenge, requestInfo(request));
  }

  @Post('passkeys/verify')
  @Public()
  @Operation({
    summary: 'Finish a sign-in or a step-up with a passkey',
    status: 200,
    body: object({ challenge: SCHEMAS.text, credential: CREDENTIAL }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 403, 429, 503],
  })
  async verify(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { challenge, credential } = fieldsOf<'challenge' | 'credential'>(request);
    const admission = await this.passkeys.login.verify(challenge, credential, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }
}
