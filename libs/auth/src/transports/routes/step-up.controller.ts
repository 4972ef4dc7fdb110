import { Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { StepUp } from '../../accounts/step-up.js';
import { isRecord } from '../../common/values.js';
import { Caller } from '../../guards/current-user.decorator.js';
import { Enrolment, OwnerOnly } from '../../guards/rules/decorators.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import { HttpSessionService, type SignInResponse } from '../http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { AuthRoutesInterceptor } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

@UseInterceptors(AuthRoutesInterceptor)
export class StepUpController {
  constructor(
    private readonly steps: StepUp,
    private readonly sessions: HttpSessionService,
  ) {}

  @Post('step-up')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Sign in again within this session: by password, or without one by a second factor',
    status: 200,
    body: object({}, { password: SCHEMAS.password }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 429, 503],
  })
  async stepUp(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { password } = isRecord(request.body) ? request.body : { password: undefined };
    const admission = await this.steps.run(caller, password, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }
}
