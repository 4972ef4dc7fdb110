import { Get, Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { RecoveryCodes } from '../../accounts/login/recovery-codes.js';
import { Caller } from '../../guards/current-user.decorator.js';
import { OwnerOnly, Public } from '../../guards/rules/decorators.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import { HttpSessionService, type SignInResponse } from '../http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { AuthRoutesInterceptor, fieldsOf } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

const { text } = SCHEMAS;

@UseInterceptors(AuthRoutesInterceptor)
export class RecoveryController {
  constructor(
    private readonly recovery: RecoveryCodes,
    private readonly sessions: HttpSessionService,
  ) {}

  @Get('recovery-codes')
  @OwnerOnly()
  @Operation({
    summary: 'How many recovery codes the caller has left',
    status: 200,
    answer: object({ recovery_codes_left: { type: 'integer' } }),
    errors: [503],
  })
  async left(@Caller() caller: VerifiedToken): Promise<{ recovery_codes_left: number }> {
    return { recovery_codes_left: await this.recovery.left(caller.principal.id) };
  }

  @Post('recovery-codes')
  @OwnerOnly()
  @Operation({
    summary: 'Replace the recovery codes with ten new ones',
    status: 200,
    answer: object({ recovery_codes: { type: 'array', items: text } }),
    errors: [404, 429, 503],
  })
  async renew(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
  ): Promise<{ recovery_codes: string[] }> {
    return { recovery_codes: await this.recovery.renew(caller, requestInfo(request)) };
  }

  @Post('recovery-codes/verify')
  @Public()
  @Operation({
    summary: 'Finish a sign-in or a step-up with a recovery code',
    status: 200,
    body: object({ challenge: text, code: text }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 403, 429, 503],
  })
  async verify(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { challenge, code } = fieldsOf<'challenge' | 'code'>(request);
    const admission = await this.recovery.verify(challenge, code, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }
}
