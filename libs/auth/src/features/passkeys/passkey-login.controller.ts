import { Post, Req, Res } from '@nestjs/common';
import {
  fieldsOf,
  type HttpRequest,
  type HttpResponse,
  JsonRoutes,
  object,
  Operation,
  Public,
  requestInfo,
  SCHEMAS,
  SessionWriter,
  type SignInResponse,
} from '../kit/routes.js';
import { Passkeys } from './passkeys.js';
import { CREDENTIAL, OPTIONS } from './schemas.js';

@JsonRoutes()
export class PasskeyLoginController {
  constructor(
    private readonly passkeys: Passkeys,
    private readonly sessions: SessionWriter,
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
