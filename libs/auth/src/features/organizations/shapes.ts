// What routes and the service give, and how they read what they are given.
import {
  type OrganizationData,
  type PageQuery,
  parseName,
  parseQuery,
  toUserId,
} from '../kit/data.js';
import { invalidRequest, isoTime } from '../kit/helpers.js';

/** Times are in ISO 8601, here and below. */
export interface Organization {
  id: string;
  name: string;
  memberCount: number;
  requireSecondFactor: boolean;
  createdAt: string;
}

/** An organization, with one user's role in it. */
export interface UserOrganization {
  id: string;
  name: string;
  role: string;
}

export interface OrganizationMember {
  userId: string;
  role: string;
  joinedAt: string;
  email?: string;
  name?: string;
}

/** Without its token, which only the email has. */
export interface Invitation {
  id: string;
  email: string;
  role: string;
  /** A user's id, or null if the app's own code invited. */
  invitedBy: string | null;
  expiresAt: string;
}

export interface PageRequest {
  /** The `next` of the page before. */
  cursor?: string;
  /** Default 50, at most 200. A page can be shorter and still have a `next`. */
  limit?: number;
}

/** @internal */
export const MAX_PAGE = 200;

/** @internal */
export function organizationOf(data: OrganizationData): Organization {
  const { id, name, memberCount, requireSecondFactor, createdAt } = data;
  return { id, name, memberCount, requireSecondFactor, createdAt: isoTime(createdAt) };
}

/** @internal */
export function checkedPage({ cursor, limit = 50 }: PageRequest = {}): PageQuery {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE)
    throw invalidRequest(`The limit must be a whole number from 1 to ${MAX_PAGE}.`);
  return parseQuery({ cursor, limit });
}

/** @internal */
export function checkedName(value: unknown): string {
  const name = parseName(value);
  if (name !== undefined) return name;
  throw invalidRequest('An organization needs a name.', 'name_invalid');
}

/** @internal */
export function checkedUserId(value: unknown): string {
  const id = toUserId(value);
  if (id !== undefined) return id;
  throw invalidRequest("This is not a user's id.");
}
