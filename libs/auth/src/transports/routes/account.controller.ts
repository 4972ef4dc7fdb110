import { Post, Req, UseInterceptors } from '@nestjs/common';
import { AccountService } from '../../accounts/account.service.js';
import type { Principal } from '../../common/principal.js';
import { Caller, CurrentUser } from '../../guards/current-user.decorator.js';
import { Authenticated, OwnerOnly, Public } from '../../guards/rules/decorators.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { HttpRequest } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { proofIn } from './account-proof.js';
import { AuthRoutesInterceptor, Captcha, fieldsOf } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

const { text, login, password } = SCHEMAS;

@Authenticated()
@UseInterceptors(AuthRoutesInterceptor)
export class AccountController {
  constructor(private readonly accounts: AccountService) {}

  @Post('password/change')
  @OwnerOnly()
  @Operation({
    summary: 'Change the password and end the other sessions',
    status: 204,
    body: object({ current_password: password, new_password: password }),
    errors: [400, 429, 503],
  })
  async changePassword(
    @CurrentUser() user: Principal,
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
  ): Promise<void> {
    const fields = fieldsOf<'current_password' | 'new_password'>(request);
    await this.accounts.selfService.checkMayChangePassword(caller, requestInfo(request));
    return this.accounts.changePassword(
      user,
      fields.current_password,
      fields.new_password,
      requestInfo(request),
    );
  }

  @Post('password/forgot')
  @Public()
  @Captcha('password-reset')
  @Operation({
    summary: 'Send a reset token, if the address is known',
    status: 202,
    body: object({ email: login }),
    errors: [400, 403, 404, 429, 503],
  })
  forgotPassword(@Req() request: HttpRequest): Promise<void> {
    return this.accounts.requestPasswordReset(
      fieldsOf<'email'>(request).email,
      requestInfo(request),
    );
  }

  @Post('password/reset')
  @Public()
  @Operation({
    summary: 'Set a new password and end all sessions',
    status: 204,
    body: object({ token: text, password }),
    errors: [400, 403, 429, 503],
  })
  resetPassword(@Req() request: HttpRequest): Promise<void> {
    const fields = fieldsOf<'token' | 'password'>(request);
    return this.accounts.resetPassword(fields.token, fields.password, requestInfo(request));
  }

  @Post('email/resend')
  @Public()
  @Captcha('email-verification')
  @Operation({
    summary: 'Send a verification token, if the address is known',
    status: 202,
    body: object({ email: login }),
    errors: [400, 403, 404, 429, 503],
  })
  resendVerification(@Req() request: HttpRequest): Promise<void> {
    return this.accounts.requestEmailVerification(
      fieldsOf<'email'>(request).email,
      requestInfo(request),
    );
  }

  @Post('email/verify')
  @Public()
  @Operation({
    summary: 'Mark the address as verified',
    status: 204,
    body: object({ token: text }, { password }),
    errors: [400, 401, 403, 429, 503],
  })
  async verifyEmail(@Req() request: HttpRequest): Promise<void> {
    const { token } = fieldsOf<'token'>(request);
    const proof = await proofIn(request, !this.accounts.verificationNeedsLogin);
    await this.accounts.verifyEmail(token, requestInfo(request), proof);
  }
}
