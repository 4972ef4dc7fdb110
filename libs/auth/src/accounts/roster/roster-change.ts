import { AuthError, invalidRequest } from '../../common/auth-error.js';
import type { Draft } from '../../common/records/draft.js';
import { quote } from '../../common/values.js';
import type { Fact, Signals } from '../../tokens/revocation/signals.js';
import {
  deletionFact,
  factorFact,
  type MemberData,
  memberKind,
  membershipKind,
  ORGANIZATION,
  type OrganizationData,
  organizationNews,
  OWNER_ROLE,
  REMAINS,
  REMOVED,
  roleFact,
  ROSTER,
  userNews,
} from './layout.js';
import type { Presences } from './presences.js';
import type { Roster } from './roster.js';

/** They are listed in the organization's record. */
const MAX_OWNERS = 100;

export function lastOwnerRefusal({ id, name }: OrganizationData, subject: string): AuthError {
  return new AuthError('invalid_request', {
    message: `The organization ${quote(name)} (${id}) would be left without an owner. Give it another owner first, or delete it.`,
    reason: 'last_owner',
    subject,
  });
}

/** One attempt to change one organization. Nothing is written until `RosterWrites` commits it. */
export class RosterChange {
  readonly news = new Set<string>();
  readonly facts: Fact[] = [];
  /** To run once the change is stored. */
  readonly effects: (() => void)[] = [];
  private current: OrganizationData;
  private formerOwner: string | undefined;
  private isDeleted = false;

  constructor(
    private readonly parts: { roster: Roster; presences: Presences; signals: Signals },
    /** For other records that must change together with the organization. */
    readonly draft: Draft,
    organization: OrganizationData,
    now: number,
  ) {
    this.current = { ...organization, at: Math.max(Math.ceil(now), organization.at + 1) };
  }

  get organization(): Readonly<OrganizationData> {
    return this.current;
  }

  /** What the store has lost of this member is put back with the change. */
  async member(userId: string): Promise<MemberData | undefined> {
    const entry = await this.draft.get<MemberData>(memberKind(this.current.id), userId);
    const member = this.parts.roster.memberIn(entry);
    this.laterThan(roleFact(this.current.id, userId));
    if (member !== entry?.data) await this.write(userId, entry?.data, member);
    return member;
  }

  /** When the user was last removed from this organization, if that was lately; else 0. */
  removedAt(userId: string): number {
    return this.parts.signals.timeOf(roleFact(this.current.id, userId), REMOVED);
  }

  /** Adds a member or changes a role. Without a role, it removes the member. */
  async setRole(userId: string, role: string | undefined): Promise<void> {
    const old = await this.member(userId);
    if (old?.role === role) return;
    if (!old && !(await this.parts.presences.countOn(userId, this.draft)))
      throw new AuthError('not_found', { message: 'There is no such user, or they are disabled.' });
    if (role === OWNER_ROLE && this.current.owners.length >= MAX_OWNERS)
      throw invalidRequest(`An organization can have ${MAX_OWNERS} owners at most.`);
    const organizationId = this.current.id;
    const name = roleFact(organizationId, userId);
    const { at } = this.current;
    const joinedAt = old?.joinedAt ?? at;
    await this.write(
      userId,
      old,
      role ? { organizationId, userId, role, joinedAt, at } : undefined,
    );
    if (old?.role === OWNER_ROLE) this.formerOwner = userId;
    this.news.add(userNews(userId));
    // A store that loses a new member lets nobody in.
    if (old) this.facts.push({ name, value: role ?? REMOVED, at });
  }

  rename(name: string): void {
    this.current.name = name;
  }

  requireSecondFactor(isRequired: boolean): void {
    const name = factorFact(this.current.id);
    const at = this.laterThan(name);
    this.current = { ...this.current, requireSecondFactor: isRequired, factorAt: at };
    this.news.add(organizationNews(this.current.id));
    this.facts.push({ name, value: String(isRequired), at });
  }

  /** Its members' records stay until they are swept, and count for nothing. */
  delete(): void {
    const { id, at } = this.current;
    this.isDeleted = true;
    this.news.add(organizationNews(id));
    this.facts.push({ name: deletionFact(id), at });
  }

  /** Whether an owner other than this user is there to stay. If so, the change counts on them. */
  async countOnOwnerBesides(userId: string): Promise<boolean> {
    for (const id of this.current.owners.filter((owner) => owner !== userId)) {
      const isOwner = (await this.member(id))?.role === OWNER_ROLE;
      if (isOwner && (await this.parts.presences.countOn(id, this.draft))) return true;
    }
    return false;
  }

  /** For a user who no longer exists, and so cannot be made to stay. */
  async erase(userId: string): Promise<void> {
    await this.setRole(userId, undefined);
    this.formerOwner = undefined;
    if (this.current.memberCount === 0) this.delete();
  }

  /** Rejects if the change would take the last owner away. */
  async finish(): Promise<void> {
    const { draft, formerOwner } = this;
    const { id, name } = this.current;
    if (this.isDeleted) {
      await draft.remove(ORGANIZATION, id);
      return draft.put({ kind: REMAINS, id, owner: ROSTER, data: { name } });
    }
    if (formerOwner !== undefined && !(await this.countOnOwnerBesides(formerOwner)))
      throw lastOwnerRefusal(this.current, formerOwner);
    return draft.put({ kind: ORGANIZATION, id, owner: ROSTER, data: this.current });
  }

  /** After a loss, the organization's own time may be behind that of a fact. */
  private laterThan(fact: string): number {
    return (this.current.at = Math.max(this.current.at, this.parts.signals.timeOf(fact) + 1));
  }

  private async write(
    userId: string,
    old: MemberData | undefined,
    data: MemberData | undefined,
  ): Promise<void> {
    const { draft, current } = this;
    const others = current.owners.filter((id) => id !== userId);
    current.owners = data?.role === OWNER_ROLE ? [...others, userId] : others;
    current.memberCount += Number(data !== undefined) - Number(old !== undefined);
    const names = [
      { kind: memberKind(current.id), id: userId },
      { kind: membershipKind(userId), id: current.id },
    ];
    for (const { kind, id } of names)
      await (data ? draft.put({ kind, id, owner: ROSTER, data }) : draft.remove(kind, id));
  }
}
