import { Delete, Get, Param, Patch, Post, Req, Res } from '@nestjs/common';
import type { VerifiedToken } from '../kit/data.js';
import {
  Authenticated,
  Caller,
  Enrolment,
  fieldsOf,
  type HttpRequest,
  type HttpResponse,
  JsonRoutes,
  object,
  Operation,
  OwnerOnly,
  requestInfo,
  SCHEMAS,
  SessionWriter,
  type SignInResponse,
} from '../kit/routes.js';
import { type PasskeyInfo, Passkeys } from './passkeys.js';
import { CREDENTIAL, NAME, OPTIONS, PASSKEY } from './schemas.js';

@Authenticated()
@JsonRoutes()
export class PasskeysController {
  constructor(
    private readonly passkeys: Passkeys,
    private readonly sessions: SessionWriter,
  ) {}

  @Post('passkeys/register/options')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Start to add a passkey',
    status: 200,
    answer: OPTIONS,
    errors: [400, 429, 503],
  })
  registerOptions(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<object> {
    return this.passkeys.registerOptions(caller, requestInfo(request));
  }

  @Post('passkeys/register')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Add a passkey, and step this session up',
    status: 201,
    body: object({ credential: CREDENTIAL }, { name: NAME }),
    answer: object(
      { passkey: PASSKEY },
      {
        ...(SCHEMAS.tokensAndUser.properties as object),
        recovery_codes: { type: 'array', items: SCHEMAS.text },
      },
    ),
    errors: [400, 429, 503],
  })
  async register(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<Partial<SignInResponse> & { passkey: PasskeyInfo; recovery_codes?: string[] }> {
    const fields = fieldsOf<'credential' | 'name'>(request);
    const info = requestInfo(request);
    const { admission, passkey, recoveryCodes } = await this.passkeys.register(
      caller,
      fields,
      info,
    );
    const tokens = admission && (await this.sessions.admit(request, response, admission));
    return { ...tokens, passkey, recovery_codes: recoveryCodes };
  }

  @Get('passkeys')
  @Enrolment()
  @Operation({
    summary: "List the caller's passkeys",
    status: 200,
    answer: { type: 'array', items: PASSKEY },
    errors: [503],
  })
  list(@Caller() caller: VerifiedToken): Promise<PasskeyInfo[]> {
    return this.passkeys.list(caller.principal.id);
  }

  @Patch('passkeys/:id')
  @OwnerOnly()
  @Operation({
    summary: 'Name a passkey',
    status: 200,
    body: object({ name: NAME }),
    answer: PASSKEY,
    errors: [400, 404, 429, 503],
  })
  rename(
    @Caller() caller: VerifiedToken,
    @Param('id') id: string,
    @Req() request: HttpRequest,
  ): Promise<PasskeyInfo> {
    return this.passkeys.rename(caller, id, fieldsOf<'name'>(request).name, requestInfo(request));
  }

  @Delete('passkeys/:id')
  @OwnerOnly()
  @Operation({ summary: 'Remove a passkey', status: 204, errors: [400, 404, 429, 503] })
  remove(
    @Caller() caller: VerifiedToken,
    @Param('id') id: string,
    @Req() request: HttpRequest,
  ): Promise<void> {
    return this.passkeys.remove(caller, id, requestInfo(request));
  }
}
