import type { Signals } from '../kit/contracts.js';
import { type IdInput, layout, type Membership, type RequestInfo, toUserId } from '../kit/data.js';
import { toArray } from '../kit/helpers.js';
import type { Keeping } from './keeping.js';
import type { Roles } from './roles.js';
import type { FindSeat } from './seats.js';
import {
  checkedUserId,
  type Invitation,
  type Organization,
  type OrganizationMember,
  type PageRequest,
  type UserOrganization,
} from './shapes.js';

/**
 * Organizations, for an app's own code. It does not ask who is calling, and is not throttled. It does
 * keep an owner, and calls every hook but `canCreate`. Methods reject with `AuthError`.
 */
export class OrganizationService {
  /** @internal */
  constructor(
    private readonly parts: { roles: Roles; find: FindSeat; signals: Signals; keeping?: Keeping },
  ) {}

  /** @internal */
  get keeping(): Keeping {
    if (this.parts.keeping) return this.parts.keeping;
    throw new Error(
      'With organizations({ lookup }), your own tables hold the organizations. OrganizationService then has only membership, can and changed.',
    );
  }

  /** Undefined for an outsider. It uses the cache of `@Member`, so it is cheap enough to filter a broadcast. */
  async membership(organizationId: IdInput, userId: IdInput): Promise<Membership | undefined> {
    const id = toUserId(organizationId);
    return id === undefined
      ? undefined
      : (await this.parts.find(checkedUserId(userId), id))?.member;
  }

  /** Whether the member's role has this permission. It knows nothing of the limits of an API key. */
  can(member: Membership | undefined, permission: string): boolean {
    return (
      member !== undefined && (this.parts.roles.meeting({ permission })?.has(member.role) ?? false)
    );
  }

  /** With `lookup`: call it once a change to these users' memberships is committed. Every instance then asks again. */
  async changed(userIds: IdInput | readonly IdInput[]): Promise<void> {
    await this.parts.signals.announce(toArray(userIds).map(checkedUserId).map(layout.userNews));
  }

  async create(
    ownerId: IdInput,
    organization: { name: string },
    info?: RequestInfo,
  ): Promise<UserOrganization> {
    return this.keeping.lifecycle.create({ info }, checkedUserId(ownerId), organization?.name);
  }

  async get(id: string): Promise<Organization | undefined> {
    return this.keeping.listings.get(id);
  }

  async listFor(
    userId: IdInput,
    page?: PageRequest,
  ): Promise<{ organizations: UserOrganization[]; next?: string }> {
    return this.keeping.listings.ofUser(checkedUserId(userId), page);
  }

  async update(
    id: string,
    changes: { name?: string; requireSecondFactor?: boolean },
    info?: RequestInfo,
  ): Promise<void> {
    await this.keeping.lifecycle.update({ info }, id, changes);
  }

  async delete(id: string, info?: RequestInfo): Promise<void> {
    await this.keeping.lifecycle.delete({ info }, id);
  }

  async listMembers(
    id: string,
    page?: PageRequest,
  ): Promise<{ members: OrganizationMember[]; next?: string }> {
    return this.keeping.listings.members(id, page);
  }

  /** Without an invitation. The user must exist and be enabled. */
  async addMember(id: string, userId: IdInput, role: string, info?: RequestInfo): Promise<void> {
    await this.keeping.members.add(
      { info },
      id,
      checkedUserId(userId),
      this.parts.roles.checked(role),
    );
  }

  async setRole(id: string, userId: IdInput, role: string, info?: RequestInfo): Promise<void> {
    await this.keeping.members.setRole(
      { info },
      id,
      checkedUserId(userId),
      this.parts.roles.checked(role),
    );
  }

  async removeMember(id: string, userId: IdInput, info?: RequestInfo): Promise<void> {
    await this.keeping.members.remove({ info }, id, checkedUserId(userId));
  }

  /** In one act, the member `to` becomes an owner, and the owner `from` gets `role`, by default `admin`. */
  async transfer(
    id: string,
    { from, to, role = 'admin' }: { from: IdInput; to: IdInput; role?: string },
    info?: RequestInfo,
  ): Promise<void> {
    const [oldOwner, newOwner] = [checkedUserId(from), checkedUserId(to)];
    await this.keeping.members.transfer(
      { info },
      id,
      oldOwner,
      newOwner,
      this.parts.roles.checked(role),
    );
  }

  /** Sends the email. An earlier invitation to this address stops working. */
  async invite(
    id: string,
    { email, role }: { email: string; role: string },
    info?: RequestInfo,
  ): Promise<Invitation> {
    return this.keeping.invitations.invite({ info }, id, email, this.parts.roles.checked(role));
  }

  async listInvitations(
    id: string,
    page?: PageRequest,
  ): Promise<{ invitations: Invitation[]; next?: string }> {
    return this.keeping.invitations.list(id, page);
  }

  /** Sends a new link, in place of the old one. */
  async resendInvitation(id: string, invitationId: string, info?: RequestInfo): Promise<void> {
    await this.keeping.invitations.resend({ info }, id, invitationId);
  }

  async cancelInvitation(id: string, invitationId: string, info?: RequestInfo): Promise<void> {
    await this.keeping.invitations.cancel({ info }, id, invitationId);
  }

  /** The user must have the invited address, which this also verifies. So pass only a user who is logged in. */
  async acceptInvitation(
    token: string,
    userId: IdInput,
    info?: RequestInfo,
  ): Promise<UserOrganization> {
    return this.keeping.acceptance.accept({ info }, token, checkedUserId(userId));
  }
}
