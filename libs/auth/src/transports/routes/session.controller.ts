import {
  Delete,
  Get,
  Param,
  Post,
  Req,
  Res,
  type StreamableFile,
  UseInterceptors,
} from '@nestjs/common';
import { AuthError } from '../../common/auth-error.js';
import type { Principal } from '../../common/principal.js';
import { CurrentUser } from '../../guards/current-user.decorator.js';
import { Authenticated, Enrolment, OwnerOnly, Public } from '../../guards/rules/decorators.js';
import { type SessionInfo, TokenService } from '../../sessions/token.service.js';
import { HttpSessionService, type TokenResponse } from '../http/http-session.service.js';
import { type HttpRequest, type HttpResponse, writeHeader } from '../http/messages.js';
import { requestInfo } from '../http/request-info.js';
import { AuthRoutesInterceptor } from './auth-routes.interceptor.js';
import { deviceName } from './device.js';
import { object, Operation, SCHEMAS } from './openapi.js';
import { jsonList, pageAskedFor } from './session-listing.js';

/** Marks the mounted controller of an app that has `GET account`. */
export const HAS_ACCOUNT_ROUTE = 'nest-gatehouse:has-account-route';

const refreshBody = object({}, { refresh_token: SCHEMAS.text });

@Authenticated()
@UseInterceptors(AuthRoutesInterceptor)
export class SessionController {
  constructor(
    private readonly tokens: TokenService,
    private readonly sessions: HttpSessionService,
  ) {}

  @Post('refresh')
  @Public()
  @Operation({
    summary: 'Exchange the refresh token for new tokens',
    status: 200,
    body: refreshBody,
    answer: SCHEMAS.tokens,
    errors: [401, 403, 429, 503],
  })
  refresh(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<TokenResponse> {
    return this.sessions.refresh(request, response);
  }

  @Post('logout')
  @Public()
  @Operation({
    summary: 'End the session of the access token or the refresh token',
    status: 204,
    body: refreshBody,
    errors: [401, 403, 503],
    security: [{ bearer: [] }, {}],
  })
  logout(
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<void> {
    return this.sessions.end(request, response);
  }

  @Post('logout-all')
  @OwnerOnly()
  @Operation({ summary: "End all of the caller's sessions", status: 204, errors: [503] })
  async logoutAll(
    @CurrentUser() { id, sessionId }: Principal,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<void> {
    // Ended by name, a session whose row is lost is refused without a question to the store.
    if (sessionId !== undefined && !(await this.tokens.hasSession(id, sessionId)))
      await this.tokens.revokeSession(sessionId, requestInfo(request));
    return this.sessions.endAll(request, response);
  }

  @Get('me')
  @Enrolment()
  @Operation({ summary: 'Show the caller', status: 200, answer: SCHEMAS.principal })
  me(
    @CurrentUser() { id, roles, permissions, scopes, tenant, sessionId, claims }: Principal,
  ): Principal & { accountRoute?: true } {
    // Spares the client a failing request to an app without that route.
    const hint = Reflect.getMetadata(HAS_ACCOUNT_ROUTE, this.constructor) === true;
    // Field by field, since the app's `validate` hook may have added private ones.
    return {
      id,
      roles,
      permissions,
      scopes,
      tenant,
      sessionId,
      claims,
      ...(hint && { accountRoute: true }),
    };
  }

  @Get('sessions')
  @Operation({
    summary: "List the caller's sessions",
    status: 200,
    query: {
      limit: {
        type: 'integer',
        minimum: 1,
        maximum: 1000,
        description: 'Asks for one page. The Link header names the next.',
      },
      cursor: SCHEMAS.text,
    },
    answer: SCHEMAS.sessions,
    errors: [400, 503],
  })
  async listSessions(
    @CurrentUser() user: Principal,
    @Req() request: HttpRequest,
    @Res({ passthrough: true }) response: HttpResponse,
  ): Promise<object[] | StreamableFile> {
    const shown = (session: SessionInfo): object => ({
      ...session,
      device: deviceName(session.userAgent),
      current: session.id === user.sessionId,
    });
    const page = pageAskedFor(request);
    if (!page) return jsonList(await this.tokens.listSessions(user.id), shown);
    const { sessions, next } = await this.tokens.pageSessions(user.id, page);
    const limit = page.limit === undefined ? '' : `&limit=${page.limit}`;
    // RFC 8288. A reference that is only a query holds under any prefix or proxy.
    if (next !== undefined)
      writeHeader(response, 'Link', `<?cursor=${encodeURIComponent(next)}${limit}>; rel="next"`);
    return sessions.map(shown);
  }

  @Delete('sessions/:id')
  @OwnerOnly()
  @Operation({ summary: "End one of the caller's sessions", status: 204, errors: [404, 503] })
  async endSession(
    @CurrentUser() user: Principal,
    @Param('id') id: string,
    @Req() request: HttpRequest,
  ): Promise<void> {
    if (!(await this.tokens.hasSession(user.id, id))) throw new AuthError('not_found');
    await this.tokens.revokeSession(id, requestInfo(request));
  }
}
