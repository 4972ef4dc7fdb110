import { layout, noSuchOrganization } from '../kit/data.js';
import { AuthError, callApp, invalidRequest } from '../kit/helpers.js';
import { type Act, type Attempt, changeAs } from './act.js';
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
      changeAs(parts, act, id, async (attempt) => {
        if (await attempt.change.member(userId)) throw alreadyMember();
        await this.join(attempt, userId, role);
      }),
    );
  }

  /** Within a change, for a user who is not a member. */
  async join(attempt: Attempt, userId: string, role: string, invitationId?: string): Promise<void> {
    const { options, providers } = this.parts;
    const organization = organizationOf(attempt.change.organization);
    await attempt.change.setRole(userId, role);
    await callApp('organizations({ beforeJoin })', () =>
      options.beforeJoin?.({ organization, userId, role }, providers),
    );
    attempt.record('member.added', { subject: userId, role, invitationId });
  }

  setRole(act: Act, id: string, userId: string, role: string): Promise<void> {
    return changeAs(this.parts, act, id, async (attempt) => {
      attempt.require('changeRoles');
      await this.assign(attempt, userId, role);
    });
  }

  /** Leaving takes no right, and no second factor. */
  async remove(act: Act, id: string, userId: string): Promise<void> {
    const callerId = act.caller?.principal.id;
    // From the cache, since this route has no @Member to keep made-up ids from the store.
    if (callerId !== undefined && !(await this.parts.find(callerId, id)))
      throw noSuchOrganization();
    await changeAs(this.parts, act, id, async (attempt) => {
      const isLeaving = userId === callerId;
      if (!isLeaving) attempt.require('removeMembers');
      const { role } = await attempt.member(userId);
      attempt.requireReach(role);
      await attempt.change.setRole(userId, undefined);
      attempt.record('member.removed', {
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
    await changeAs(this.parts, act, id, async (attempt) => {
      attempt.require('own');
      if ((await attempt.member(from)).role !== layout.OWNER_ROLE)
        throw invalidRequest('Only an owner can hand over ownership.');
      await this.assign(attempt, to, layout.OWNER_ROLE);
      await this.assign(attempt, from, role);
    });
  }

  private async assign(attempt: Attempt, userId: string, role: string): Promise<void> {
    const { role: formerRole } = await attempt.member(userId);
    attempt.requireReach(formerRole);
    attempt.requireReach(role);
    if (role === formerRole) return;
    await attempt.change.setRole(userId, role);
    attempt.record('member.role_changed', { subject: userId, role, formerRole });
  }
}
