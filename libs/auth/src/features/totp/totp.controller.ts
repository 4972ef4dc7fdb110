import { Delete, Get, Post, Req, Res } from '@nestjs/common';
import type { VerifiedToken } from '../kit/data.js';
import {
  Caller,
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
import { type Setup, TotpService } from './totp.service.js';

const { text } = SCHEMAS;
const codes = { recovery_codes: { type: 'array', items: text } };

@JsonRoutes()
export class TotpController {
  constructor(
    private readonly totp: TotpService,
    private readonly sessions: SessionWriter,
  ) {}

  @Get('totp')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Whether the caller has an authenticator app',
    status: 200,
    answer: object({ enabled: { type: 'boolean' }, recovery_codes_left: { type: 'integer' } }),
    errors: [503],
  })
  async status(
    @Caller() caller: VerifiedToken,
  ): Promise<{ enabled: boolean; recovery_codes_left: number }> {
    const { enabled, recoveryCodesLeft } = await this.totp.status(caller.principal.id);
    return { enabled, recovery_codes_left: recoveryCodesLeft };
  }

  @Post('totp/setup')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Start to set up an authenticator app',
    status: 200,
    answer: object({ secret: text, uri: text, qr: text }),
    errors: [429, 503],
  })
  setUp(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<Setup> {
    return this.totp.setUp(caller, requestInfo(request));
  }

  @Post('totp/confirm')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Turn the authenticator app on with its first code, and step this session up',
    status: 200,
    body: object({ code: text }),
    answer: object(codes, SCHEMAS.tokensAndUser.properties as Record<string, typeof text>),
    errors: [400, 429, 503],
  })
  async confirm(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<Partial<SignInResponse> & { recovery_codes: string[] }> {
    const { code } = fieldsOf<'code'>(request);
    const { recoveryCodes, admission } = await this.totp.confirm(
      caller,
      code,
      requestInfo(request),
    );
    const tokens = admission && (await this.sessions.admit(request, response, admission));
    return { ...tokens, recovery_codes: recoveryCodes };
  }

  @Post('totp/verify')
  @Public()
  @Operation({
    summary: "Finish a sign-in or a step-up with the app's code or a recovery code",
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
    const admission = await this.totp.verify(challenge, code, requestInfo(request));
    return this.sessions.admit(request, response, admission);
  }

  @Post('totp/recovery-codes')
  @OwnerOnly()
  @Operation({
    summary: 'Replace the recovery codes with ten new ones',
    status: 200,
    answer: object(codes),
    errors: [404, 429, 503],
  })
  async renewRecoveryCodes(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
  ): Promise<{ recovery_codes: string[] }> {
    return { recovery_codes: await this.totp.renewRecoveryCodes(caller, requestInfo(request)) };
  }

  @Delete('totp')
  @OwnerOnly()
  @Operation({
    summary: 'Remove the authenticator app and the recovery codes',
    status: 204,
    errors: [404, 429, 503],
  })
  remove(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<void> {
    return this.totp.remove(caller, requestInfo(request));
  }
}
