import { applyDecorators, Get, Header, Injectable, Req, Res, SetMetadata } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import {
  Authenticated,
  callerOf,
  type HttpRequest,
  type HttpResponse,
  Public,
  queryOf,
  writeHeader,
} from '../kit/routes.js';
import { checkVersioning } from './needs.js';
import { type PageName, PROBE, type Viewer } from './page-data.js';
import { type Answer, Site } from './site.js';

/** No route of the pages is part of the app's API. */
const Unlisted = (path: string): MethodDecorator =>
  applyDecorators(Get(path), SetMetadata('swagger/apiExcludeEndpoint', { disable: true }));
const Open = (path: string): MethodDecorator => applyDecorators(Unlisted(path), Public());

/** A route for each page, so that `routes.except` can name it, and other features can add theirs under `ui`. */
@Injectable()
export class PagesController {
  constructor(
    private readonly site: Site,
    private readonly host: HttpAdapterHost,
    private readonly config: ApplicationConfig,
  ) {}

  onModuleInit(): void {
    checkVersioning(this.config);
  }

  @Open('ui/sign-in')
  signIn(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('sign-in', request, response);
  }

  @Open('ui/sign-up')
  signUp(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('sign-up', request, response);
  }

  @Open('ui/forgot-password')
  forgotPassword(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('forgot-password', request, response);
  }

  @Open('ui/step-up')
  stepUp(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('step-up', request, response);
  }

  @Open('ui/social')
  social(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('social', request, response);
  }

  @Open('ui/account')
  account(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('account', request, response);
  }

  @Open('ui/users')
  users(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('users', request, response);
  }

  @Open('ui/organizations')
  organizations(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('organizations', request, response);
  }

  @Open('ui/invitation')
  invitation(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('invitation', request, response);
  }

  @Open('ui/consent')
  consent(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('consent', request, response);
  }

  @Open('ui/verify-email')
  verifyEmail(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('verify-email', request, response);
  }

  @Open('ui/reset-password')
  resetPassword(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('reset-password', request, response);
  }

  @Open('ui/confirm-email')
  confirmEmail(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('confirm-email', request, response);
  }

  @Open('ui/mail-login')
  mailLogin(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.page('mail-login', request, response);
  }

  @Open('ui/pages.js')
  script(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.send(response, this.site.asset('pages.js', queryOf(request)));
  }

  @Open('ui/pages.css')
  style(@Req() request: HttpRequest, @Res() response: HttpResponse): void {
    this.send(response, this.site.asset('pages.css', queryOf(request)));
  }

  @Open('ui/probe')
  @Header('Cache-Control', 'no-store')
  probe(): object {
    return { [PROBE]: true };
  }

  @Unlisted('ui/viewer')
  @Authenticated()
  @Header('Cache-Control', 'no-store')
  viewer(@Req() request: HttpRequest): Viewer {
    return this.site.viewer(callerOf(request).principal.roles);
  }

  private page(name: PageName, request: HttpRequest, response: HttpResponse): void {
    const language = request.headers['accept-language'];
    this.send(response, this.site.page(name, queryOf(request), language));
  }

  /** Answers by itself, since an app's interceptor may wrap what a handler returns. */
  private send(response: HttpResponse, { headers, body }: Answer): void {
    for (const [name, value] of Object.entries(headers)) writeHeader(response, name, value);
    writeHeader(response, 'X-Content-Type-Options', 'nosniff');
    this.host.httpAdapter.reply(response, body, 200);
  }
}
