import type { Entry, Page, PageQuery, Records } from '../../common/records/records.js';
import type { Signals } from '../../tokens/revocation/signals.js';
import {
  deletionFact,
  factorFact,
  IN_USE,
  isOrganizationId,
  type MemberData,
  memberKind,
  membershipKind,
  ORGANIZATION,
  type OrganizationData,
  OWNER_ROLE,
  REMOVED,
  roleFact,
  ROSTER,
} from './layout.js';

const PAGE = 1000;

export interface MemberPage extends Page<MemberData> {
  /** The users whose records a fact overrules. Reading one in a change puts it right. */
  overruled: string[];
}

/**
 * Reads organizations and their members. It is in the core so that a command, or an instance without
 * `organizations()`, leaves none without an owner. Where a record is older than a fact in the
 * revocation log, the store has lost a write, and the fact counts.
 */
export class Roster {
  constructor(
    private readonly parts: { records: Records; signals: Signals },
    private readonly roleNames: readonly string[] = [OWNER_ROLE],
  ) {}

  async isInUse(): Promise<boolean> {
    const { records } = this.parts;
    if (!records.canCommit || !(await records.prepare(false))) return false;
    return (await records.get(IN_USE.kind, IN_USE.id)) !== undefined;
  }

  async organization(id: string): Promise<OrganizationData | undefined> {
    if (!isOrganizationId(id)) return undefined;
    return this.organizationIn(await this.parts.records.get(ORGANIZATION, id));
  }

  /** Also of an organization that has just been deleted. */
  async member(organizationId: string, userId: string): Promise<MemberData | undefined> {
    return this.memberIn(await this.parts.records.get(memberKind(organizationId), userId));
  }

  membersOf(organizationId: string, query: PageQuery): Promise<MemberPage> {
    return this.page(memberKind(organizationId), query);
  }

  /** Also of organizations that have just been deleted. */
  membershipsOf(userId: string, query: PageQuery): Promise<MemberPage> {
    return this.page(membershipKind(userId), query);
  }

  async allMembershipsOf(userId: string): Promise<MemberData[]> {
    const all: MemberData[] = [];
    let cursor: string | undefined;
    do {
      const { items, next } = await this.membershipsOf(userId, { cursor, limit: PAGE });
      all.push(...items);
      cursor = next;
    } while (cursor !== undefined);
    return all;
  }

  organizationIn(entry: Entry<OrganizationData> | undefined): OrganizationData | undefined {
    const { signals } = this.parts;
    if (!entry || signals.timeOf(deletionFact(entry.id)) > 0) return undefined;
    const factorAt = signals.timeOf(factorFact(entry.id));
    if (factorAt <= entry.data.factorAt) return entry.data;
    const requireSecondFactor = signals.timeOf(factorFact(entry.id), 'false') !== factorAt;
    return { ...entry.data, requireSecondFactor, factorAt };
  }

  /** The entry's own data, unless a fact overrules it. */
  memberIn(entry: Entry<MemberData> | undefined): MemberData | undefined {
    if (!entry) return undefined;
    const { signals } = this.parts;
    const fact = roleFact(entry.data.organizationId, entry.data.userId);
    const at = signals.timeOf(fact);
    if (at <= entry.data.at) return entry.data;
    // Also if they joined again since, which only the lost record would show.
    if (signals.timeOf(fact, REMOVED) > entry.data.at) return undefined;
    const role = this.roleNames.find((name) => signals.timeOf(fact, name) === at) ?? '';
    return { ...entry.data, role, at };
  }

  private async page(kind: string, query: PageQuery): Promise<MemberPage> {
    const { items, next } = await this.parts.records.page<MemberData>(ROSTER, kind, query);
    const members = items.map((entry) => this.memberIn(entry));
    const overruled = items.flatMap(({ data }, at) => (members[at] === data ? [] : data.userId));
    return { items: members.filter((member) => member !== undefined), next, overruled };
  }
}
