// How organizations lie in the records, and what they are called in the revocation log.
import { shortDigest } from '../../common/digest.js';

/** The one role that the core knows. An organization always has a member with it. */
export const OWNER_ROLE = 'owner';

/** No user's id has a control character, so a reset, which removes what a user owns, leaves these. */
export const ROSTER = '\u001froster';

/** Its id is the organization's. Every change to an organization writes it, so that changes take turns. */
export const ORGANIZATION = 'org';
/** Its id is that of a deleted organization whose other records are still to be removed. */
export const REMAINS = 'org-remains';
/** Its id is a user's. See `Presence`. */
export const PRESENCE = 'org-presence';
/** There once any organization has been created. */
export const IN_USE = { kind: 'org-in-use', id: 'yes', owner: '', data: {} };

/** A membership is two records with the same data. This one has the user's id. */
export const memberKind = (organizationId: string): string => `org-member:${organizationId}`;
/** This one has the organization's id. */
export const membershipKind = (userId: string): string => `org-of:${shortDigest(userId)}`;

export const userNews = (userId: string): string => `memberships ${userId}`;
export const organizationNews = (id: string): string => `organization ${id}`;

export const roleFact = (organizationId: string, userId: string): string =>
  `role ${organizationId} ${userId}`;
/** The value of a `roleFact` after a removal. No role has this name. */
export const REMOVED = '';
export const deletionFact = (id: string): string => `deleted ${id}`;
export const factorFact = (id: string): string => `factor ${id}`;

export const isOrganizationId = (id: string): boolean => /^[0-9a-f-]{36}$/.test(id);

export interface OrganizationData {
  id: string;
  name: string;
  createdAt: number;
  memberCount: number;
  owners: string[];
  requireSecondFactor: boolean;
  /** When `requireSecondFactor` was set. */
  factorAt: number;
  /** The time of the last change. Each is later than the one before, whatever the instances' clocks say. */
  at: number;
}

export interface MemberData {
  organizationId: string;
  userId: string;
  /** Empty if the store has lost it, and this instance does not know the role that it was. */
  role: string;
  joinedAt: number;
  /** When the role was set. */
  at: number;
}

/**
 * Whoever is about to delete or disable a user posts a notice here first. A change that counts on the
 * user writes this record too, so it either comes before the notice or sees it.
 */
export interface Presence {
  /** When each notice lapses, by its id. */
  notices: Record<string, number>;
}
