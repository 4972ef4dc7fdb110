import { Post, Req, Res } from '@nestjs/common';
import type { VerifiedToken } from '../kit/data.js';
import {
  Caller,
  Captcha,
  Enrolment,
  fieldsOf,
  type HttpRequest,
  type HttpResponse,
  JsonRoutes,
  object,
  Operation,
  OwnerOnly,
  Public,
  requestInfo,
  SCHEMAS,
  SessionWriter,
  type SignInResponse,
} from '../kit/routes.js';
import { MailLoginService } from './mail-login.service.js';

const proof = { token: SCHEMAS.text, code: SCHEMAS.text };

/** No route is a GET, so nothing that only opens a link can spend it. */
@JsonRoutes()
export class MailLoginController {
  constructor(
    private readonly mail: MailLoginService,
    private readonly sessions: SessionWriter,
  ) {}

  @Post('mail/start')
  @Public()
  @Captcha('mail-login')
  @Operation({
    summary: 'Ask for a sign-in mail. The answer is the same whether or not the address is known',
    status: 202,
    body: object({ email: SCHEMAS.login }),
    errors: [400, 429, 503],
  })
  start(@Req() request: HttpRequest): Promise<void> {
    return this.mail.start(fieldsOf<'email'>(request).email, requestInfo(request));
  }

  @Post('mail/verify')
  @Public()
  @Operation({
    summary: "Sign in with the link's token, or with the address and the code",
    status: 200,
    body: object({}, { email: SCHEMAS.login, ...proof }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 429, 503],
  })
  async verify(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { email, token, code } = fieldsOf<'email' | 'token' | 'code'>(request);
    const admission = await this.mail.verify(email, { token, code }, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }

  @Post('mail/step-up/start')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: "Ask for a sign-in mail to the caller's own address",
    status: 202,
    errors: [400, 429, 503],
  })
  startStepUp(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<void> {
    return this.mail.startStepUp(caller, requestInfo(request));
  }

  @Post('mail/step-up')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: "Sign in again within this session, with the code or the link's token",
    status: 200,
    body: object({}, proof),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 429, 503],
  })
  async stepUp(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { token, code } = fieldsOf<'token' | 'code'>(request);
    const admission = await this.mail.stepUp(caller, { token, code }, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }
}
