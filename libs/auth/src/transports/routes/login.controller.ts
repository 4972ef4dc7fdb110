import { Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { AccountService } from '../../accounts/account.service.js';
import { Public } from '../../guards/rules/decorators.js';
import { HttpSessionService, type SignInResponse } from '../http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { AuthRoutesInterceptor, Captcha, fieldsOf } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

@UseInterceptors(AuthRoutesInterceptor)
export class LoginController {
  constructor(
    private readonly accounts: AccountService,
    private readonly sessions: HttpSessionService,
  ) {}

  @Post('login')
  @Public()
  @Captcha('login')
  @Operation({
    summary: 'Log in with an e-mail address or a user name',
    status: 200,
    body: object({ password: SCHEMAS.password }, { email: SCHEMAS.login, username: SCHEMAS.login }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 403, 429, 503],
  })
  async login(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { email, username, password } = fieldsOf<'email' | 'username' | 'password'>(request);
    const result = await this.accounts.login(email ?? username, password, requestInfo(request));
    return this.sessions.admit(request, response, result);
  }
}
