// How invitations are stored, what their tokens look like, and when one is dead.
import {
  type Entry,
  MANDATE,
  type MemberData,
  parseLogin,
  type RosterChange,
} from '../kit/data.js';
import { DAY, isoTime, randomText, shortDigest } from '../kit/helpers.js';
import type { Parts } from './parts.js';
import type { Invitation } from './shapes.js';

export const INVITATION_LIFETIME = 7 * DAY;

export interface InvitationData {
  email: string;
  role: string;
  /** Of the token. */
  digest: string;
  /** The organization's time when it was sent. */
  at: number;
  /** Unset if the app invited. `joinedAt` tells this membership from a later one of the same user. */
  inviter?: Pick<MemberData, 'userId' | 'joinedAt'> & { mandate: string };
}

export type InvitationEntry = Entry<InvitationData>;

export const invitationKind = (organizationId: string): string =>
  `org-invitation:${organizationId}`;

/** An address has one invitation to an organization, however it is spelt. */
export const invitationIdOf = (email: string): string => shortDigest(parseLogin(email).normal);

export const tokenOf = (organizationId: string, invitationId: string, secret: string): string =>
  `${organizationId}.${invitationId}.${secret}`;

export function parseToken(token: unknown): { organizationId: string; id: string } | undefined {
  const [, organizationId, id] =
    (typeof token === 'string' && /^([0-9a-f-]{36})\.([0-9a-f]{32})\.[\w-]{43}$/.exec(token)) || [];
  return organizationId && id ? { organizationId, id } : undefined;
}

export function invitationOf({
  id,
  expiresAt,
  data,
}: Pick<InvitationEntry, 'id' | 'expiresAt' | 'data'>): Invitation {
  const { email, role, inviter } = data;
  return { id, email, role, invitedBy: inviter?.userId ?? null, expiresAt: isoTime(expiresAt) };
}

const spentFact = ({ digest }: InvitationData): string => `invitation ${digest}`;

/** Ends an invitation, also for a store that loses this write. */
export async function spend(
  change: RosterChange,
  { kind, id, data }: InvitationEntry,
): Promise<void> {
  await change.draft.remove(kind, id);
  change.facts.push({
    name: spentFact(data),
    at: change.organization.at,
    lifetime: INVITATION_LIFETIME,
  });
}

/** Binds an invitation to its inviter. A reset or a disabling ends the mandate, and a later one has another id. */
export async function inviterOf(
  { draft }: RosterChange,
  { userId, joinedAt }: MemberData,
  expiresAt: number,
): Promise<InvitationData['inviter']> {
  const { data = { id: randomText(9) } } = (await draft.get<{ id: string }>(MANDATE, userId)) ?? {};
  await draft.put({ kind: MANDATE, id: userId, owner: userId, expiresAt, data });
  return { userId, joinedAt, mandate: data.id };
}

/** An invitation is only as good as its inviter, who must still be able to send it. */
export async function isAlive(
  { signals, roles, users, records }: Pick<Parts, 'signals' | 'roles' | 'users' | 'records'>,
  { data }: InvitationEntry,
  memberOf: (userId: string) => Promise<MemberData | undefined>,
): Promise<boolean> {
  if (signals.timeOf(spentFact(data)) > 0 || !roles.names.includes(data.role)) return false;
  if (!data.inviter) return true;
  const member = await memberOf(data.inviter.userId);
  if (member?.joinedAt !== data.inviter.joinedAt) return false;
  if (!roles.has(member.role, 'invite') || !roles.reaches(member.role, data.role)) return false;
  const mandate = await records.get<{ id: string }>(MANDATE, member.userId);
  if (mandate?.data.id !== data.inviter.mandate) return false;
  const user = await users.findById(member.userId);
  return user !== undefined && !user.disabled;
}
