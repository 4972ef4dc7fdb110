import { Post, Req, Res, UseInterceptors } from '@nestjs/common';
import { AccountService } from '../../accounts/account.service.js';
import type { Account } from '../../accounts/users/account.js';
import { Public } from '../../guards/rules/decorators.js';
import { HttpSessionService, type TokenResponse } from '../http/http-session.service.js';
import type { HttpRequest, HttpResponse } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { AuthRoutesInterceptor, Captcha, fieldsOf } from './auth-routes.interceptor.js';
import { object, Operation, SCHEMAS } from './openapi.js';

@UseInterceptors(AuthRoutesInterceptor)
export class RegisterController {
  constructor(
    private readonly accounts: AccountService,
    private readonly sessions: HttpSessionService,
  ) {}

  @Post('register')
  @Public()
  @Captcha('register')
  @Operation({
    summary: 'Sign up; there are no tokens yet if the address must be verified first',
    status: 201,
    body: object({ email: SCHEMAS.login, password: SCHEMAS.password }, { name: SCHEMAS.name }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 403, 409, 429, 503],
  })
  async register(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<Partial<TokenResponse> & { user: Account }> {
    const { email, password, name, ...rest } = fieldsOf<'email' | 'password' | 'name'>(request);
    const fields = Object.fromEntries(Object.entries(rest).filter(([key]) => key !== 'captcha'));
    const result = await this.accounts.register(email, password, requestInfo(request), {
      name,
      fields,
    });
    return {
      ...('accessToken' in result && (await this.sessions.send(request, response, result))),
      user: result.user,
    };
  }
}
