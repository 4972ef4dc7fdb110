import { Get, HttpException, Injectable, Post, Req, Res } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { AuthError } from '../kit/helpers.js';
import {
  type HttpRequest,
  type HttpResponse,
  object,
  Operation,
  Public,
  queryOf,
  requestInfo,
  safeReturnPath,
  SCHEMAS,
  SessionWriter,
  writeHeader,
  formOf,
  pathParameter,
} from '../kit/routes.js';
import { FlowCookies } from './flow-cookies.js';
import type { WayBack } from './flows.js';
import { SocialService, type Visit } from './social.service.js';

const { text } = SCHEMAS;

interface Navigation extends Visit, WayBack {
  provider: string;
  query: URLSearchParams;
  isSignedIn?: boolean;
}

/**
 * The routes that a browser navigates to. They have no CSRF check, since providers are other sites:
 * the state and its cookie stand in for it.
 */
@Injectable()
export class SocialRedirectController {
  constructor(
    private readonly social: SocialService,
    private readonly sessions: SessionWriter,
    private readonly host: HttpAdapterHost,
  ) {}

  @Get('social/:provider')
  @Public()
  @Operation({
    summary: 'Send the browser to a provider',
    status: 302,
    query: {
      returnTo: text,
      returnUrl: text,
      challenge: text,
      ticket: text,
      prompt: text,
      login_hint: text,
    },
    errors: [404],
  })
  start(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    return this.navigate('start', request, response, (visit) => {
      visit.returnTo = safeReturnPath(visit.query.get('returnTo'));
      visit.returnUrl = visit.query.get('returnUrl') ?? undefined;
      return this.social.flows.start(visit.provider, visit.query, visit.cookies);
    });
  }

  @Get('social/:provider/callback')
  @Public()
  @Operation({
    summary: 'Where a provider sends the browser back',
    status: 302,
    query: { state: text, code: text, error: text, iss: text, answer: text },
    errors: [404],
  })
  callback(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    return this.navigate('callback', request, response, async (visit) => {
      const flow = await this.social.flows.resume(
        visit.provider,
        visit.query,
        visit.cookies,
        visit,
      );
      try {
        return await this.social.conclude(flow, visit, async (admission) => {
          await this.sessions.admit(request, response, admission);
          visit.isSignedIn = true;
        });
      } catch (error) {
        visit.cookies.clear(flow.state);
        throw error;
      }
    });
  }

  @Post('social/:provider/callback')
  @Public()
  @Operation({
    summary: 'Where a provider, such as Apple, has the browser post a form',
    status: 303,
    body: object({ state: text }, { code: text, error: text, user: text }),
    errors: [404],
  })
  posted(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    return this.navigate('form', request, response, async (visit) =>
      this.social.flows.park(visit.provider, await formOf(request), visit),
    );
  }

  /** A refusal goes to the return page, since a person would be left looking at its JSON. */
  private async navigate(
    step: string,
    request: HttpRequest,
    response: HttpResponse,
    work: (visit: Navigation) => Promise<string>,
  ): Promise<void> {
    const { addresses, flows, kit } = this.social;
    writeHeader(response, 'Cache-Control', 'no-store');
    writeHeader(response, 'Referrer-Policy', 'no-referrer');
    const visit: Navigation = {
      provider: pathParameter(request, 'provider'),
      query: queryOf(request),
      cookies: new FlowCookies(request, response, addresses),
      info: requestInfo(request),
    };
    flows.connection(visit.provider);
    const location = await this.social
      .step(step, visit.info, () => work(visit))
      .catch((error: unknown) =>
        addresses.returnPage(visit.returnUrl).withError(nameOf(error), visit.returnTo),
      );
    // A redirect continues the provider's navigation, to which browsers give no Strict cookies.
    const needsOwnNavigation = visit.isSignedIn && kit.app.cookies?.sameSite === 'strict';
    if (needsOwnNavigation) writeHeader(response, 'Refresh', `0; url=${location}`);
    else writeHeader(response, 'Location', location);
    writeHeader(response, 'Content-Type', 'text/html');
    const status = needsOwnNavigation ? 200 : request.method === 'POST' ? 303 : 302;
    this.host.httpAdapter.reply(response, '', status);
  }
}

function nameOf(error: unknown): string {
  if (error instanceof AuthError)
    return ['access_denied', 'email_unverified'].includes(error.reason) ? error.reason : error.code;
  // The app's hook or directory has refused in its own words.
  if (error instanceof HttpException && error.getStatus() < 500) return 'forbidden';
  throw error;
}
