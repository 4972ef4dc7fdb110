import { layout, noSuchOrganization } from '../kit/data.js';
import { isoTime } from '../kit/helpers.js';
import type { Parts } from './parts.js';
import { type Right, RIGHTS } from './roles.js';
import {
  checkedPage,
  type Organization,
  type OrganizationMember,
  organizationOf,
  type PageRequest,
  type UserOrganization,
} from './shapes.js';

/** An organization as a page needs it, to offer only what would be allowed. */
export interface OrganizationView extends Organization {
  role: string;
  assignableRoles: string[];
  can: Record<Right | 'delete' | 'transfer', boolean>;
}

/** Reads organizations and members. Whoever calls it has checked that this is allowed. */
export class Listings {
  constructor(
    private readonly parts: Pick<Parts, 'roster' | 'writes' | 'roles' | 'users' | 'requests'>,
  ) {}

  async get(id: string): Promise<Organization | undefined> {
    const organization = await this.parts.roster.organization(id);
    return organization && organizationOf(organization);
  }

  async view(id: string, role: string): Promise<OrganizationView> {
    const { roles } = this.parts;
    const organization = await this.get(id);
    if (!organization) throw noSuchOrganization();
    const isOwner = role === layout.OWNER_ROLE;
    const rights = Object.fromEntries(
      (Object.keys(RIGHTS) as Right[]).map((right) => [right, roles.has(role, right)]),
    ) as Record<Right, boolean>;
    const manages = rights.invite || rights.changeRoles || rights.removeMembers;
    return {
      ...organization,
      role,
      assignableRoles: roles.names.filter((other) => manages && roles.reaches(role, other)),
      can: { ...rights, delete: isOwner, transfer: isOwner },
    };
  }

  async ofUser(
    userId: string,
    page?: PageRequest,
  ): Promise<{ organizations: UserOrganization[]; next?: string }> {
    const { roster } = this.parts;
    const { items, next } = await roster.membershipsOf(userId, checkedPage(page));
    const found = await inBatches(items, async ({ organizationId: id, role }) => {
      const organization = await roster.organization(id);
      return organization ? [{ id, name: organization.name, role }] : [];
    });
    return { organizations: found.flat(), ...(next !== undefined && { next }) };
  }

  async members(
    id: string,
    page?: PageRequest,
  ): Promise<{ members: OrganizationMember[]; next?: string }> {
    const { roster, writes, users, requests } = this.parts;
    const query = checkedPage(page);
    if (!(await roster.organization(id))) throw noSuchOrganization();
    const { items, next, overruled } = await roster.membersOf(id, query);
    // The store has lost a change, and so the organization's count of members may be wrong too.
    if (overruled.length > 0)
      requests.background(
        writes.change(id, async (change) => {
          for (const userId of overruled) await change.member(userId);
        }),
      );
    const members = await inBatches(items, async ({ userId, role, joinedAt }) => {
      const { email, name } = (await users.findById(userId)) ?? {};
      return {
        userId,
        role,
        joinedAt: isoTime(joinedAt),
        ...(email && { email }),
        ...(name && { name }),
      };
    });
    return { members, ...(next !== undefined && { next }) };
  }
}

const AT_ONCE = 10;

/** A page must not take all of a pool's connections. */
export async function inBatches<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let start = 0; start < items.length; start += AT_ONCE)
    results.push(...(await Promise.all(items.slice(start, start + AT_ONCE).map(work))));
  return results;
}
