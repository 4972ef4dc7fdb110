import { Delete, Get, Patch, Post, Put, Req } from '@nestjs/common';
import { layout, noSuchOrganization } from '../kit/data.js';
import {
  Authenticated,
  fieldsOf,
  type HttpRequest,
  JsonRoutes,
  Member,
  object,
  Operation,
  pageAskedFor,
  pathParameter,
  SCHEMAS,
} from '../kit/routes.js';
import type { Keeping } from './keeping.js';
import type { OrganizationView } from './listings.js';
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
import { checkedUserId, type OrganizationMember, type UserOrganization } from './shapes.js';

const { text, name } = SCHEMAS;
const flag = { type: 'boolean' };
const rights = [...Object.keys(RIGHTS), 'delete', 'transfer'];

@Authenticated()
@JsonRoutes()
export class OrganizationsController {
  private readonly keeping: Keeping;

  constructor(service: OrganizationService) {
    this.keeping = service.keeping;
  }

  @Post('organizations')
  @WriteRoute('Create an organization, and become its owner', {
    status: 201,
    body: object({ name }),
    answer: USER_ORGANIZATION,
  })
  create(@Req() request: HttpRequest): Promise<UserOrganization> {
    return handleWrite(this.keeping, request, (act, callerId) =>
      this.keeping.lifecycle.create(act, callerId, fieldsOf<'name'>(request).name),
    );
  }

  @Get('organizations')
  @ListRoute("List the caller's organizations", 'organizations', USER_ORGANIZATION)
  list(@Req() request: HttpRequest): Promise<{ organizations: UserOrganization[]; next?: string }> {
    return handleRead(this.keeping, request, (callerId) =>
      this.keeping.listings.ofUser(callerId, pageAskedFor(request)),
    );
  }

  @Get('organizations/:id')
  @Member('id')
  @Operation({
    summary: 'Show an organization, and what the caller may do in it',
    status: 200,
    answer: object({
      ...{ id: text, name: text, role: text, createdAt: TIME, requireSecondFactor: flag },
      memberCount: { type: 'integer' },
      assignableRoles: { type: 'array', items: text },
      can: object(Object.fromEntries(rights.map((right) => [right, flag]))),
    }),
    errors: [503],
  })
  show(@Req() request: HttpRequest): Promise<OrganizationView> {
    const { parts, listings } = this.keeping;
    return handleRead(this.keeping, request, async (callerId) => {
      const seat = await parts.find(callerId, pathParameter(request, 'id'));
      if (!seat) throw noSuchOrganization();
      return listings.view(seat.member.organizationId, seat.member.role);
    });
  }

  @Patch('organizations/:id')
  @Member('id', { permission: RIGHTS.update })
  @WriteRoute('Rename an organization, or have it require a second factor', {
    body: object({}, { name, requireSecondFactor: flag }),
  })
  update(@Req() request: HttpRequest): Promise<void> {
    return handleWrite(this.keeping, request, (act) =>
      this.keeping.lifecycle.update(act, pathParameter(request, 'id'), fieldsOf(request)),
    );
  }

  @Delete('organizations/:id')
  @Member('id', { role: layout.OWNER_ROLE })
  @WriteRoute('Delete an organization')
  delete(@Req() request: HttpRequest): Promise<void> {
    return handleWrite(this.keeping, request, (act) =>
      this.keeping.lifecycle.delete(act, pathParameter(request, 'id')),
    );
  }

  @Get('organizations/:id/members')
  @Member('id')
  @ListRoute(
    "List an organization's members",
    'members',
    object({ userId: text, role: text, joinedAt: TIME }, { email: text, name: text }),
  )
  members(@Req() request: HttpRequest): Promise<{ members: OrganizationMember[]; next?: string }> {
    return handleRead(this.keeping, request, () =>
      this.keeping.listings.members(pathParameter(request, 'id'), pageAskedFor(request)),
    );
  }

  @Put('organizations/:id/members/:userId')
  @Member('id', { permission: RIGHTS.changeRoles })
  @WriteRoute("Change a member's role", { body: object({ role: text }) })
  setRole(@Req() request: HttpRequest): Promise<void> {
    const { members, parts } = this.keeping;
    return handleWrite(this.keeping, request, (act) => {
      const role = parts.roles.checked(fieldsOf<'role'>(request).role);
      return members.setRole(
        act,
        pathParameter(request, 'id'),
        checkedUserId(pathParameter(request, 'userId')),
        role,
      );
    });
  }

  /** It has no `@Member`, so that a member who lacks a required second factor can leave. */
  @Delete('organizations/:id/members/:userId')
  @WriteRoute('Remove a member, or leave')
  remove(@Req() request: HttpRequest): Promise<void> {
    return handleWrite(this.keeping, request, (act) =>
      this.keeping.members.remove(
        act,
        pathParameter(request, 'id'),
        checkedUserId(pathParameter(request, 'userId')),
      ),
    );
  }

  @Post('organizations/:id/transfer')
  @Member('id', { role: layout.OWNER_ROLE })
  @WriteRoute('Make a member an owner, and step down to admin or another role', {
    body: object({ userId: text }, { role: text }),
  })
  transfer(@Req() request: HttpRequest): Promise<void> {
    const { members, parts } = this.keeping;
    return handleWrite(this.keeping, request, (act, callerId) => {
      const { userId, role = 'admin' } = fieldsOf<'userId' | 'role'>(request);
      return members.transfer(
        act,
        pathParameter(request, 'id'),
        callerId,
        checkedUserId(userId),
        parts.roles.checked(role),
      );
    });
  }
}
