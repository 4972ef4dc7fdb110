import { Delete, Get, Param, Post, Put, Req, type Type } from '@nestjs/common';
import type { Account, RoleInput } from '../kit/data.js';
import { invalidRequest, isRecord } from '../kit/helpers.js';
import { keySchema } from '../kit/key-listing.js';
import {
  callerOf,
  type ErrorStatus,
  fieldsOf,
  type HttpRequest,
  JsonRoutes,
  object,
  Operation,
  OwnerOnly,
  pageAskedFor,
  requestInfo,
  Roles,
  SCHEMAS,
} from '../kit/routes.js';
import {
  type Act,
  Administration,
  type Impersonated,
  MAX_ROLES,
  type UserDetails,
} from './administration.js';

const { text } = SCHEMAS;
const flag = { type: 'boolean' };
const listOf = (items: object): Record<string, unknown> => ({ type: 'array', items });
const user = object(
  { id: text, roles: listOf(text), disabled: flag },
  { email: text, name: text, emailVerified: flag },
);
const session = {
  ...SCHEMAS.sessions.items,
  required: (SCHEMAS.sessions.items.required as string[]).filter((name) => name !== 'current'),
};
const errors: ErrorStatus[] = [400, 403, 404, 429, 503];

const Change = (summary: string): MethodDecorator => Operation({ summary, status: 204, errors });

const actOf = (request: HttpRequest, userId: string): Act => ({
  caller: callerOf(request),
  userId,
  info: requestInfo(request),
});

/** A class for each role, so that the rule stands in the route inventory and in OpenAPI. */
export function adminController(role: string): Type<object> {
  @Roles(role as RoleInput)
  @OwnerOnly()
  @JsonRoutes()
  class AdminController {
    constructor(private readonly admin: Administration) {}

    @Get('admin/users')
    @Operation({
      summary: 'Search users',
      status: 200,
      query: { search: text, cursor: text, limit: { type: 'integer', minimum: 1, maximum: 1000 } },
      answer: object({ users: listOf(user) }, { next: text }),
      errors: [400, 403, 404, 503],
    })
    search(@Req() request: HttpRequest): Promise<{ users: Account[]; next?: string }> {
      const [search, second] = new URLSearchParams(/\?(.*)/s.exec(request.url ?? '')?.[1]).getAll(
        'search',
      );
      if (second !== undefined) throw invalidRequest('Give one search.');
      const query = { search, ...pageAskedFor(request) };
      return this.admin.search(callerOf(request), query, requestInfo(request));
    }

    @Get('admin/users/:id')
    @Operation({
      summary: 'Show a user, with their sessions, second factors and API keys',
      status: 200,
      answer: object({
        user,
        sessions: listOf(session),
        factors: listOf(text),
        keys: listOf(keySchema()),
      }),
      errors: [403, 404, 503],
    })
    show(@Req() request: HttpRequest, @Param('id') id: string): Promise<UserDetails> {
      return this.admin.show(actOf(request, id));
    }

    @Put('admin/users/:id/roles')
    @Operation({
      summary: "Replace a user's roles, and end their sessions",
      status: 204,
      body: object({ roles: { ...listOf(text), maxItems: MAX_ROLES } }),
      errors,
    })
    setRoles(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      return this.admin.setRoles(actOf(request, id), fieldsOf<'roles'>(request).roles);
    }

    @Post('admin/users/:id/disable')
    @Operation({
      summary: 'Disable a user, and end their sessions and API keys',
      status: 204,
      body: object({}, { evenIfLastOwner: flag }),
      errors,
    })
    disable(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      const { evenIfLastOwner } = isRecord(request.body) ? request.body : {};
      return this.admin.setDisabled(actOf(request, id), true, evenIfLastOwner === true);
    }

    @Post('admin/users/:id/enable')
    @Change('Let a disabled user sign in again')
    enable(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      return this.admin.setDisabled(actOf(request, id), false);
    }

    @Delete('admin/users/:id')
    @Change('Delete a user')
    delete(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      return this.admin.delete(actOf(request, id));
    }

    @Delete('admin/users/:id/sessions')
    @Change("End all of a user's sessions")
    endSessions(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      return this.admin.endSessions(actOf(request, id));
    }

    @Delete('admin/users/:id/sessions/:sessionId')
    @Change("End one of a user's sessions")
    endSession(
      @Req() request: HttpRequest,
      @Param('id') id: string,
      @Param('sessionId') sessionId: string,
    ): Promise<void> {
      return this.admin.endSession(actOf(request, id), sessionId);
    }

    @Delete('admin/users/:id/keys/:keyId')
    @Change("Revoke one of a user's API keys")
    revokeKey(
      @Req() request: HttpRequest,
      @Param('id') id: string,
      @Param('keyId') keyId: string,
    ): Promise<void> {
      return this.admin.revokeKey(actOf(request, id), keyId);
    }

    @Delete('admin/users/:id/factors')
    @Change("Remove a user's second factors, and end their sessions")
    resetFactors(@Req() request: HttpRequest, @Param('id') id: string): Promise<void> {
      return this.admin.resetFactors(actOf(request, id));
    }

    @Post('admin/users/:id/impersonate')
    @Operation({
      summary: "Get a short-lived bearer token in a user's name",
      status: 200,
      answer: object({
        access_token: text,
        token_type: text,
        expires_in: { type: 'integer' },
        session_id: text,
        user,
      }),
      errors,
    })
    impersonate(@Req() request: HttpRequest, @Param('id') id: string): Promise<Impersonated> {
      return this.admin.impersonate(actOf(request, id));
    }
  }
  return AdminController;
}
