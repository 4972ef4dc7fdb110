import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { randomText } from '../../common/digest.js';
import { Draft } from '../../common/records/draft.js';
import { isRefusal } from '../../common/undo.js';
import { memberKind, membershipKind, type OrganizationData, OWNER_ROLE } from './layout.js';
import { lastOwnerRefusal } from './roster-change.js';
import { racing, type RosterParts, RosterWrites } from './roster-writes.js';
import { Roster } from './roster.js';

/** What the deletion or the disabling of a user means for their organizations. */
export class Departures {
  private readonly roster: Roster;
  private readonly writes: RosterWrites;

  constructor(private readonly parts: RosterParts & { audit: AuditService }) {
    this.roster = new Roster(parts);
    this.writes = new RosterWrites(parts, this.roster);
  }

  /**
   * Runs `remove`, unless the user is an organization's last owner. It posts a notice and only then
   * looks for other owners who have none, so of two at once, one at least sees the other's.
   */
  async allow(userId: string, remove: () => Promise<void>): Promise<void> {
    if (!(await this.roster.isInUse())) return remove();
    const notice = randomText(9);
    const withdraw = (): Promise<unknown> =>
      this.setNotice(userId, notice, false).catch(() => undefined);
    await this.setNotice(userId, notice, true);
    try {
      const [needed] = await this.ownedOnlyBy(userId);
      if (needed) throw lastOwnerRefusal(needed, userId);
      await remove();
    } catch (error) {
      // After any other failure the removal may yet land.
      if (isRefusal(error)) await withdraw();
      throw error;
    }
    await withdraw();
  }

  /** After a user was disabled without `allow`. They stay the owner, and so can be enabled again. */
  async reportStranded(subject: string, info: RequestInfo | undefined): Promise<void> {
    if (!(await this.roster.isInUse())) return;
    for (const { id: organizationId } of await this.ownedOnlyBy(subject))
      this.parts.audit.record(
        { type: 'organization.owner_disabled', subject, organizationId },
        info,
      );
  }

  async hasMemberships(userId: string): Promise<boolean> {
    return (await this.roster.isInUse()) && (await this.roster.allMembershipsOf(userId)).length > 0;
  }

  /** For a user who no longer exists. An organization that had no other member is deleted. */
  async erase(userId: string, reason: string, info: RequestInfo | undefined): Promise<void> {
    const { records, audit } = this.parts;
    if (!(await this.roster.isInUse())) return;
    for (const { organizationId, role } of await this.roster.allMembershipsOf(userId)) {
      if (!(await this.roster.organization(organizationId))) {
        await records.take(memberKind(organizationId), userId);
        await records.take(membershipKind(userId), organizationId);
        continue;
      }
      await this.writes.change(organizationId, async (change) => {
        await change.erase(userId);
        change.effects.push(() => {
          audit.record(
            { type: 'member.removed', subject: userId, organizationId, role, reason },
            info,
          );
          if (change.organization.memberCount === 0)
            audit.record({ type: 'organization.deleted', organizationId, reason }, info);
        });
      });
    }
  }

  private async ownedOnlyBy(userId: string): Promise<OrganizationData[]> {
    await this.parts.mirror.confirm();
    const found: OrganizationData[] = [];
    for (const { organizationId, role } of await this.roster.allMembershipsOf(userId)) {
      if (role !== OWNER_ROLE || !(await this.roster.organization(organizationId))) continue;
      const view = await this.writes.begin(organizationId, new Draft(this.parts.records));
      if (!(await view.countOnOwnerBesides(userId))) found.push(view.organization);
    }
    return found;
  }

  private setNotice(userId: string, id: string, isPosted: boolean): Promise<true> {
    return racing(async () => {
      const draft = new Draft(this.parts.records);
      await this.writes.presences.setNotice(userId, id, isPosted, draft);
      return (await draft.commit()) || undefined;
    });
  }
}
