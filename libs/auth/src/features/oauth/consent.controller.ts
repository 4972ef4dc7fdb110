import { Delete, Get, Post, Req } from '@nestjs/common';
import {
  Authenticated,
  callerOf,
  fieldsOf,
  type HttpRequest,
  JsonRoutes,
  object,
  Operation,
  OwnerOnly,
  pathParameter,
  requestInfo,
  SCHEMAS,
} from '../kit/routes.js';
import type { Question } from './consents.js';
import { type OAuthGrant, OAuthService } from './oauth.service.js';

const { text } = SCHEMAS;
const [flag, time] = [{ type: 'boolean' }, { type: 'string', format: 'date-time' }];
const terms = {
  client: object(
    { id: text, name: text, trust: { enum: ['listed', 'document', 'registered'] } },
    { host: text },
  ),
  resource: text,
  scopes: { type: 'array', items: object({ name: text, description: text }) },
};
const grant = object({ id: text, ...terms, createdAt: time, lastUsedAt: time, expiresAt: time });

/** What the pages call. */
@Authenticated()
@OwnerOnly()
@JsonRoutes()
export class ConsentController {
  constructor(private readonly oauth: OAuthService) {}

  @Get('oauth/consent/:token')
  @Operation({
    summary: 'Show what an app asks for',
    status: 200,
    answer: object({
      ...terms,
      returnsTo: text,
      isLocal: flag,
      isVerified: flag,
      lastsFor: { type: 'integer' },
    }),
    errors: [400, 503],
  })
  question(@Req() request: HttpRequest): Promise<Question> {
    return this.oauth.server.consents.question(callerOf(request), pathParameter(request, 'token'));
  }

  @Post('oauth/consent/:token')
  @Operation({
    summary: 'Allow or deny an app; the browser must go to the location',
    status: 200,
    body: object({ allow: flag }, { scopes: { type: 'array', items: text } }),
    answer: object({ location: text }),
    errors: [400, 429, 503],
  })
  answer(@Req() request: HttpRequest): Promise<{ location: string }> {
    const { kit, consents } = this.oauth.server;
    const info = requestInfo(request);
    return kit.requests.attempt('oauth-consent', info, async () => ({
      location: await consents.answer(
        callerOf(request),
        pathParameter(request, 'token'),
        fieldsOf(request),
        info,
      ),
    }));
  }

  @Get('oauth/grants')
  @Operation({
    summary: "List the caller's connected apps",
    status: 200,
    answer: object({ grants: { type: 'array', items: grant } }),
    errors: [503],
  })
  async list(@Req() request: HttpRequest): Promise<{ grants: OAuthGrant[] }> {
    return { grants: await this.oauth.listGrants(callerOf(request).principal.id) };
  }

  @Delete('oauth/grants/:id')
  @Operation({ summary: 'Disconnect an app', status: 204, errors: [404, 503] })
  disconnect(@Req() request: HttpRequest): Promise<void> {
    return this.oauth.revokeGrant(
      callerOf(request).principal.id,
      pathParameter(request, 'id'),
      requestInfo(request),
    );
  }
}
