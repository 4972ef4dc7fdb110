import { Delete, Get, Param, Post, Req } from '@nestjs/common';
import type { VerifiedToken } from '../kit/data.js';
import { invalidRequest, quote } from '../kit/helpers.js';
import { type ApiKeyInfo, keySchema } from '../kit/key-listing.js';
import {
  Authenticated,
  Caller,
  fieldsOf,
  type HttpRequest,
  JsonRoutes,
  object,
  Operation,
  OwnerOnly,
  requestInfo,
  SCHEMAS,
} from '../kit/routes.js';
import { ApiKeyService, type CreatedApiKey } from './api-key.service.js';
import { MAX_NAME_LENGTH, MAX_PERMISSIONS } from './key-request.js';

/** A limit under a wrong name would, if ignored, give a wider key than was asked for. */
const NEAR_MISS =
  /^(?!(permissions|expires_in|organization)$)(permission|scope|role|expir|ttl|org(ani[sz]ation)?[_-]?id$|org$|organi[sz]ation$)/i;

@Authenticated()
@OwnerOnly()
@JsonRoutes()
export class ApiKeysController {
  constructor(private readonly keys: ApiKeyService) {}

  @Post('api-keys')
  @Operation({
    summary: 'Make an API key, which is shown this once',
    status: 201,
    body: object(
      { name: { type: 'string', maxLength: MAX_NAME_LENGTH } },
      {
        permissions: { type: 'array', items: SCHEMAS.text, maxItems: MAX_PERMISSIONS },
        expires_in: { oneOf: [{ type: 'integer', minimum: 1 }, SCHEMAS.text] },
        organization: SCHEMAS.text,
      },
    ),
    answer: keySchema({ key: SCHEMAS.text }),
    errors: [400, 403, 404, 429, 503],
  })
  create(@Caller() caller: VerifiedToken, @Req() request: HttpRequest): Promise<CreatedApiKey> {
    const fields = fieldsOf<'name' | 'permissions' | 'expires_in' | 'organization'>(request);
    const stray = Object.keys(fields).find((name) => NEAR_MISS.test(name));
    if (stray !== undefined)
      throw invalidRequest(
        `A key is limited by permissions, expires_in and organization, not ${quote(stray)}.`,
      );
    const { name, permissions, expires_in: expiresIn, organization } = fields;
    const wanted = {
      name,
      permissions: permissions as unknown as string[],
      expiresIn,
      organization,
    };
    return this.keys.createAs(caller, wanted, requestInfo(request));
  }

  @Get('api-keys')
  @Operation({
    summary: "List the caller's API keys",
    status: 200,
    answer: { type: 'array', items: keySchema() },
    errors: [403, 503],
  })
  list(@Caller() caller: VerifiedToken): Promise<ApiKeyInfo[]> {
    return this.keys.list(caller.principal.id);
  }

  @Delete('api-keys/:id')
  @Operation({
    summary: "Revoke one of the caller's API keys",
    status: 204,
    errors: [403, 404, 503],
  })
  revoke(
    @Caller() caller: VerifiedToken,
    @Param('id') id: string,
    @Req() request: HttpRequest,
  ): Promise<void> {
    return this.keys.revoke(caller.principal.id, id, requestInfo(request));
  }
}
