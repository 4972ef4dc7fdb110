import { Delete, Get, Post, Req, Res } from '@nestjs/common';
import {
  Authenticated,
  Captcha,
  fieldsOf,
  type HttpRequest,
  type HttpResponse,
  JsonRoutes,
  Member,
  object,
  Operation,
  pageAskedFor,
  pathParameter,
  Public,
  requestInfo,
  SCHEMAS,
  SessionWriter,
  type SignInResponse,
} from '../kit/routes.js';
import type { InvitationPreview } from './acceptance.js';
import type { Keeping } from './keeping.js';
import { OrganizationService } from './organization.service.js';
import { RIGHTS } from './roles.js';
import {
  handleWrite,
  WriteRoute,
  ListRoute,
  handleRead,
  TIME,
  USER_ORGANIZATION,
} from './route-tools.js';
import type { Invitation, UserOrganization } from './shapes.js';

const { text } = SCHEMAS;
const terms = { email: text, role: text, expiresAt: TIME };
const invitation = object({ id: text, ...terms, invitedBy: { ...text, nullable: true } });

const Inviter = (): MethodDecorator => Member('id', { permission: RIGHTS.invite });

/** No route with a token is a GET, so the token stays out of URLs and nothing that opens a link can spend it. */
@Authenticated()
@JsonRoutes()
export class InvitationsController {
  private readonly keeping: Keeping;

  constructor(
    service: OrganizationService,
    private readonly sessions: SessionWriter,
  ) {
    this.keeping = service.keeping;
  }

  @Post('organizations/:id/invitations')
  @Inviter()
  @WriteRoute('Invite someone by email', {
    status: 201,
    body: object({ email: SCHEMAS.login, role: text }),
    answer: invitation,
  })
  invite(@Req() request: HttpRequest): Promise<Invitation> {
    const { invitations, parts } = this.keeping;
    return handleWrite(this.keeping, request, (act) => {
      const { email, role } = fieldsOf<'email' | 'role'>(request);
      return invitations.invite(
        act,
        pathParameter(request, 'id'),
        email,
        parts.roles.checked(role),
      );
    });
  }

  @Get('organizations/:id/invitations')
  @Inviter()
  @ListRoute('List the invitations that can still be accepted', 'invitations', invitation)
  list(@Req() request: HttpRequest): Promise<{ invitations: Invitation[]; next?: string }> {
    return handleRead(this.keeping, request, () =>
      this.keeping.invitations.list(pathParameter(request, 'id'), pageAskedFor(request)),
    );
  }

  @Post('organizations/:id/invitations/:invitationId/resend')
  @Inviter()
  @WriteRoute('Send an invitation again, with a new link')
  async resend(@Req() request: HttpRequest): Promise<void> {
    await handleWrite(this.keeping, request, (act) =>
      this.keeping.invitations.resend(
        act,
        pathParameter(request, 'id'),
        pathParameter(request, 'invitationId'),
      ),
    );
  }

  @Delete('organizations/:id/invitations/:invitationId')
  @Inviter()
  @WriteRoute('Cancel an invitation')
  cancel(@Req() request: HttpRequest): Promise<void> {
    return handleWrite(this.keeping, request, (act) =>
      this.keeping.invitations.cancel(
        act,
        pathParameter(request, 'id'),
        pathParameter(request, 'invitationId'),
      ),
    );
  }

  @Post('organizations/invitations/preview')
  @Public()
  @Operation({
    summary: 'Show what an invitation is for, without spending it',
    status: 200,
    body: object({ token: text }),
    answer: object({ organization: object({ id: text, name: text }), ...terms }),
    errors: [400, 429, 503],
  })
  preview(@Req() request: HttpRequest): Promise<InvitationPreview> {
    const { acceptance, parts } = this.keeping;
    const info = requestInfo(request);
    return parts.requests.attempt('invitation', info, () =>
      acceptance.preview(fieldsOf<'token'>(request).token, info),
    );
  }

  @Post('organizations/invitations/accept')
  @WriteRoute('Accept an invitation to the address of the caller, which also verifies it', {
    status: 200,
    body: object({ token: text }),
    answer: USER_ORGANIZATION,
  })
  accept(@Req() request: HttpRequest): Promise<UserOrganization> {
    return handleWrite(this.keeping, request, (act, callerId) =>
      this.keeping.acceptance.accept(act, fieldsOf<'token'>(request).token, callerId),
    );
  }

  @Post('organizations/invitations/sign-up')
  @Public()
  @Captcha('register')
  @Operation({
    summary: 'Sign up with the invited address, verified, and join',
    status: 201,
    body: object({ token: text, password: SCHEMAS.password }, { name: SCHEMAS.name }),
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 403, 404, 409, 429, 503],
  })
  async signUp(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const { acceptance, parts } = this.keeping;
    const { token, password, name, ...rest } = fieldsOf<'token' | 'password' | 'name'>(request);
    const fields = Object.fromEntries(
      Object.entries(rest).filter(([key]) => !/^(captcha|email)$/.test(key)),
    );
    const info = requestInfo(request);
    const admission = await parts.requests.attempt('register', info, () =>
      acceptance.signUp(token, { password, name, fields }, info),
    );
    return this.sessions.admit(request, response, admission);
  }
}
