import {
  applyDecorators,
  Get,
  Injectable,
  Options,
  Post,
  Req,
  Res,
  SetMetadata,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { RequestInfo } from '../kit/data.js';
import { AuthError, networkOf } from '../kit/helpers.js';
import {
  formOf,
  type HttpRequest,
  type HttpResponse,
  Public,
  queryOf,
  requestInfo,
  writeHeader,
} from '../kit/routes.js';
import { answerFor } from './errors.js';
import { metadataOf } from './metadata.js';
import { OAuthService } from './oauth.service.js';
import type { Server } from './server.js';

/** Clients learn of these from the metadata, not from the app's OpenAPI document. */
const Endpoint = (route: MethodDecorator): MethodDecorator =>
  applyDecorators(route, Public(), SetMetadata('swagger/apiExcludeEndpoint', { disable: true }));

/** What clients call. It answers by itself: an app's interceptor or filter would break the formats of the RFCs. */
@Injectable()
export class ProtocolController {
  private readonly server: Server;

  constructor(
    service: OAuthService,
    private readonly host: HttpAdapterHost,
  ) {
    this.server = service.server;
  }

  /** RFC 8615 3: well-known paths are at the root, whatever the global prefix. */
  onModuleInit(): void {
    const adapter = this.host.httpAdapter as HttpAdapterHost['httpAdapter'] | undefined;
    for (const [path, document] of metadataOf(this.server.settings, this.server.kit.app)) {
      adapter?.options(path, (_: unknown, response: HttpResponse) => this.preflight(response));
      adapter?.get(path, (_: unknown, response: HttpResponse) =>
        this.send(response, 200, document, 'public, max-age=300'),
      );
    }
  }

  @Endpoint(Get('oauth/authorize'))
  async authorize(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    writeHeader(response, 'Cache-Control', 'no-store');
    writeHeader(response, 'Referrer-Policy', 'no-referrer');
    const outcome = await this.attempt('oauth-authorize', request, (info) =>
      this.server.authorizations.begin(queryOf(request), info),
    );
    if (typeof outcome === 'string') writeHeader(response, 'Location', outcome);
    const [status, text] =
      typeof outcome === 'string'
        ? [303, '']
        : [
            outcome.getStatus(),
            `This app cannot be connected. ${outcome.message} (${answerFor(outcome)[1].error})`,
          ];
    writeHeader(response, 'Content-Type', 'text/plain; charset=utf-8');
    this.host.httpAdapter.reply(response, text, status);
  }

  @Endpoint(Post('oauth/token'))
  token(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    return this.answer('oauth-token', request, response, 200, async (info) =>
      this.server.endpoint.exchange(await formOf(request), request.headers.authorization, info),
    );
  }

  @Endpoint(Post('oauth/revoke'))
  revoke(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    return this.answer('oauth-revoke', request, response, 200, async (info) =>
      this.server.endpoint.revoke(await formOf(request), request.headers.authorization, info),
    );
  }

  @Endpoint(Post('oauth/register'))
  register(@Req() request: HttpRequest, @Res() response: HttpResponse): Promise<void> {
    const { settings, clients, kit } = this.server;
    return this.answer('oauth-register', request, response, 201, async (info) => {
      if (!settings.registration) throw new AuthError('not_found');
      await kit.requests.limit('oauthPerAddress', networkOf(info.ip));
      const { id, name, redirectUris } = clients.register(request.body);
      return {
        ...{ client_id: id, client_name: name, redirect_uris: redirectUris },
        ...{ grant_types: ['authorization_code', 'refresh_token'], response_types: ['code'] },
        token_endpoint_auth_method: 'none',
      };
    });
  }

  /** The other endpoints take forms, which need no preflight. */
  @Endpoint(Options('oauth/register'))
  preflight(@Res() response: HttpResponse): void {
    writeHeader(response, 'Access-Control-Allow-Headers', '*');
    this.send(response, 204, undefined);
  }

  private async answer(
    action: string,
    request: HttpRequest,
    response: HttpResponse,
    status: number,
    work: (info: RequestInfo) => Promise<object>,
  ): Promise<void> {
    const outcome = await this.attempt(action, request, work);
    if (!(outcome instanceof AuthError)) return this.send(response, status, outcome);
    const [refused, body] = answerFor(outcome);
    const { retryAfter } = outcome.details;
    if (retryAfter !== undefined) writeHeader(response, 'Retry-After', String(retryAfter));
    // RFC 6749 5.2.
    if (refused === 401 && request.headers.authorization)
      writeHeader(response, 'WWW-Authenticate', 'Basic realm="oauth"');
    this.send(response, refused, body);
  }

  private attempt<T>(
    action: string,
    request: HttpRequest,
    work: (info: RequestInfo) => Promise<T>,
  ): Promise<T | AuthError> {
    const { kit, settings } = this.server;
    const info = requestInfo(request);
    if (settings.own.length === 0) return Promise.resolve(new AuthError('not_found'));
    return kit.requests
      .attempt(action, info, () => work(info))
      .catch((error: unknown) => {
        if (error instanceof AuthError) return error;
        throw error;
      });
  }

  /** No cookie counts at these routes, so any page may read their answers. */
  private send(
    response: HttpResponse,
    status: number,
    body: object | undefined,
    caching = 'no-store',
  ): void {
    writeHeader(response, 'Access-Control-Allow-Origin', '*');
    writeHeader(response, 'Cache-Control', caching);
    this.host.httpAdapter.reply(response, body, status);
  }
}
