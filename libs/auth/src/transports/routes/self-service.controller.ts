import { Get, Patch, Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { AccountService } from '../../accounts/account.service.js';
import type { Account } from '../../accounts/users/account.js';
import { isRecord } from '../../common/values.js';
import { Caller } from '../../guards/current-user.decorator.js';
import { Authenticated, Enrolment, OwnerOnly, Public } from '../../guards/rules/decorators.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import { HttpSessionService } from '../http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { proofIn } from './account-proof.js';
import { AuthRoutesInterceptor, fieldsOf } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

const { text, login, password } = SCHEMAS;
const ACCOUNT = { allOf: [SCHEMAS.account, object({ hasPassword: { type: 'boolean' } })] };

@Authenticated()
@UseInterceptors(AuthRoutesInterceptor)
export class SelfServiceController {
  constructor(
    private readonly accounts: AccountService,
    private readonly sessions: HttpSessionService,
  ) {}

  @Get('account')
  @Enrolment()
  @Operation({ summary: "The caller's account", status: 200, answer: ACCOUNT, errors: [404, 503] })
  show(@Caller() caller: VerifiedToken): Promise<Account> {
    return this.accounts.selfService.show(caller);
  }

  @Patch('account')
  @OwnerOnly()
  @Operation({
    summary: "Change the caller's name",
    status: 200,
    body: object({ name: { ...SCHEMAS.name, nullable: true } }),
    answer: ACCOUNT,
    errors: [400, 404, 429, 503],
  })
  rename(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<Account> {
    return this.accounts.selfService.rename(
      caller,
      fieldsOf<'name'>(request).name,
      requestInfo(request),
    );
  }

  /** A POST, since a DELETE may lose its body on the way (RFC 9110 9.3.5). */
  @Post('account/delete')
  @OwnerOnly()
  @Operation({
    summary: "Delete the caller's account, after a recent login or with the password",
    status: 204,
    body: object({}, { password }),
    errors: [400, 404, 429, 503],
  })
  async deleteAccount(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<void> {
    const typed = isRecord(request.body) ? request.body.password : undefined;
    await this.accounts.selfService.delete(caller, typed, requestInfo(request));
    await this.sessions.endAll(request, response);
  }

  @Post('email/change')
  @OwnerOnly()
  @Operation({
    summary: 'Send a token to a new address, after a recent login or with the password',
    status: 202,
    body: object({ email: login }, { password }),
    errors: [400, 404, 429, 503],
  })
  changeEmail(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<void> {
    const fields = fieldsOf<'email' | 'password'>(request);
    return this.accounts.selfService.requestEmailChange(
      caller,
      fields.email,
      fields.password,
      requestInfo(request),
    );
  }

  @Post('email/confirm')
  @Public()
  @Operation({
    summary: "Move to the new address, in the account's session or with its password",
    status: 204,
    body: object({ token: text }, { password }),
    errors: [400, 401, 403, 409, 429, 503],
    security: [{ bearer: [] }, {}],
  })
  async confirmEmail(@Req() request: HttpRequest): Promise<void> {
    await this.accounts.selfService.confirmEmailChange(
      fieldsOf<'token'>(request).token,
      await proofIn(request),
      requestInfo(request),
    );
  }

  @Post('password/set')
  @OwnerOnly()
  @Operation({
    summary: 'Give a password to an account that has none, after a recent login',
    status: 204,
    body: object({ password }),
    errors: [400, 404, 429, 503],
  })
  setPassword(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<void> {
    const typed = fieldsOf<'password'>(request).password;
    return this.accounts.selfService.setPassword(caller, typed, requestInfo(request));
  }
}
