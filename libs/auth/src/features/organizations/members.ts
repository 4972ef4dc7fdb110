import { layout, noSuchOrganization } from '../kit/data.js';
import { AuthError, callApp, invalidRequest } from '../kit/helpers.js';
import { type Act, type Acting, changing } from './act.js';
import type { Parts } from './parts.js';
import { organizationOf } from './shapes.js';

export const alreadyMember = (): AuthError =>
  new AuthError('invalid_request', {
    message: 'This user is already a member.',
    reason: 'already_member',
  });

/** Adds, changes and removes members. */
export class Members {
  constructor(private readonly parts: Parts) {}

  add(act: Act, id: string, userId: string, role: string): Promise<void> {
    const { parts } = this;
    return parts.writes.joining(userId, () =>
      changing(parts, act, id, async (acting) => {
        if (await acting.change.member(userId)) throw alreadyMember();
        await this.join(acting, userId, role);
      }),
    );
  }

  /** Within a change, for a user who is not a member. */
  async join(acting: Acting, userId: string, role: string, invitationId?: string): Promise<void> {
    const { options, providers } = this.parts;
    const organization = organizationOf(acting.change.organization);
    await acting.change.setRole(userId, role);
    await callApp('organizations({ beforeJoin })', () =>
      options.beforeJoin?.({ organization, userId, role }, providers),
    );
    acting.record('member.added', { subject: userId, role, invitationId });
  }

  setRole(act: Act, id: string, userId: string, role: string): Promise<void> {
    return changing(this.parts, act, id, async (acting) => {
      acting.require('changeRoles');
      await this.assign(acting, userId, role);
    });
  }

  /** Leaving takes no right, and no second factor. */
  async remove(act: Act, id: string, userId: string): Promise<void> {
    const callerId = act.caller?.principal.id;
    // From the cache, since this route has no @Member to keep made-up ids from the store.
    if (callerId !== undefined && !(await this.parts.find(callerId, id)))
      throw noSuchOrganization();
    await changing(this.parts, act, id, async (acting) => {
      const isLeaving = userId === callerId;
      if (!isLeaving) acting.require('removeMembers');
      const { role } = await acting.member(userId);
      acting.requireReach(role);
      await acting.change.setRole(userId, undefined);
      acting.record('member.removed', {
        subject: userId,
        role,
        reason: isLeaving ? 'left' : 'removed',
      });
    });
  }

  /** In one act, `to` becomes an owner and `from` gets `role`. */
  async transfer(act: Act, id: string, from: string, to: string, role: string): Promise<void> {
    if (from === to || role === layout.OWNER_ROLE)
      throw invalidRequest(
        'Name another member as the new owner, and a role other than owner for the old one.',
      );
    await changing(this.parts, act, id, async (acting) => {
      acting.require('own');
      if ((await acting.member(from)).role !== layout.OWNER_ROLE)
        throw invalidRequest('Only an owner can hand over ownership.');
      await this.assign(acting, to, layout.OWNER_ROLE);
      await this.assign(acting, from, role);
    });
  }

  private async assign(acting: Acting, userId: string, role: string): Promise<void> {
    const { role: formerRole } = await acting.member(userId);
    acting.requireReach(formerRole);
    acting.requireReach(role);
    if (role === formerRole) return;
    await acting.change.setRole(userId, role);
    acting.record('member.role_changed', { subject: userId, role, formerRole });
  }
}
