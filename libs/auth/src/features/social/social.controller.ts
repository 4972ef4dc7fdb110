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
  pathParameter,
} from '../kit/routes.js';
import { FlowCookies } from './flow-cookies.js';
import type { LinkListing } from './links.js';
import { SocialService, type Visit } from './social.service.js';

const { text } = SCHEMAS;
const PROOF = object({ code: text }, { verifier: text });
const LINK = object(
  { id: text, provider: text, createdAt: { ...text, format: 'date-time' } },
  { email: text },
);

@JsonRoutes()
export class SocialController {
  constructor(
    private readonly social: SocialService,
    private readonly sessions: SessionWriter,
  ) {}

  @Get('social')
  @Public()
  @Operation({
    summary: 'List the providers, each with the address that starts a sign-in',
    status: 200,
    answer: object({
      providers: { type: 'array', items: object({ name: text, label: text, url: text }) },
    }),
  })
  providers(): { providers: { name: string; label: string; url: string }[] } {
    const { flows, addresses } = this.social;
    return {
      providers: [...flows.connections].map(([name, { label }]) => ({
        name,
        label,
        url: addresses.start(name),
      })),
    };
  }

  @Post('social/login')
  @Public()
  @Operation({
    summary: 'Finish a sign-in with the code from the return page',
    status: 200,
    body: PROOF,
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 401, 403, 409, 429, 503],
  })
  async login(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const admission = await this.social.login(proofOf(request), this.visit(request, response));
    return this.sessions.admit(request, response, admission);
  }

  @Post('social/:provider/link')
  @OwnerOnly()
  @Operation({
    summary: 'Begin to link a provider; the browser must go to the address',
    status: 200,
    answer: object({ url: text }),
    errors: [404, 429, 503],
  })
  beginLink(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<object> {
    return this.begin('link', caller, request);
  }

  @Post('social/links')
  @OwnerOnly()
  @Operation({
    summary: 'Finish a link with the code from the return page',
    status: 201,
    body: PROOF,
    answer: LINK,
    errors: [400, 409, 429, 503],
  })
  link(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<LinkListing> {
    return this.social.link(caller, proofOf(request), this.visit(request, response));
  }

  @Get('social/links')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: "List the caller's linked accounts",
    status: 200,
    answer: { type: 'array', items: LINK },
    errors: [503],
  })
  links(@Caller() caller: VerifiedToken): Promise<LinkListing[]> {
    return this.social.links.list(caller.principal.id);
  }

  @Delete('social/links/:id')
  @OwnerOnly()
  @Operation({
    summary: 'Remove a link, unless it is the last way to sign in',
    status: 204,
    errors: [400, 404, 429, 503],
  })
  unlink(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<void> {
    return this.social.unlink(caller, pathParameter(request, 'id'), requestInfo(request));
  }

  @Post('social/:provider/step-up')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Begin a step-up through a linked provider; the browser must go to the address',
    status: 200,
    answer: object({ url: text }),
    errors: [404, 429, 503],
  })
  beginStepUp(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<object> {
    return this.begin('step-up', caller, request);
  }

  @Post('social/step-up')
  @OwnerOnly()
  @Enrolment()
  @Operation({
    summary: 'Finish a step-up with the code from the return page',
    status: 200,
    body: PROOF,
    answer: SCHEMAS.tokensAndUser,
    errors: [400, 429, 503],
  })
  async stepUp(
    @Caller() caller: VerifiedToken,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<SignInResponse> {
    const visit = this.visit(request, response);
    const admission = await this.social.stepUp(caller, proofOf(request), visit);
    return this.sessions.admit(request, response, admission);
  }

  private async begin(
    intent: 'link' | 'step-up',
    caller: VerifiedToken,
    request: HttpRequest,
  ): Promise<{ url: string }> {
    const provider = pathParameter(request, 'provider');
    return { url: await this.social.begin(intent, provider, caller, requestInfo(request)) };
  }

  private visit(request: HttpRequest, response: HttpResponse): Visit {
    const cookies = new FlowCookies(request, response, this.social.addresses);
    return { cookies, info: requestInfo(request) };
  }
}

const proofOf = fieldsOf<'code' | 'verifier'>;
