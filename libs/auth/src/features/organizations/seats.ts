// Where `@Member` learns who belongs where. A user's memberships are read all at once, so an id that is
// not among them costs no read, however many are tried.
import { layout, type Membership, type Roster, toRoleName, toUserId } from '../kit/data.js';
import {
  andThen,
  appFault,
  callApp,
  DAY,
  isRecord,
  type MaybePromise,
  MINUTE,
} from '../kit/helpers.js';
import { type ReadingParts, Readings } from './readings.js';

export interface Seat {
  readonly member: Membership;
  readonly joinedAt?: number;
  readonly needsFactor: boolean;
}

export type FindSeat = (userId: string, organizationId: string) => MaybePromise<Seat | undefined>;

/** Requests share it, and so must not be able to change it. */
const membership = (organizationId: string, userId: string, role: string): Membership =>
  Object.freeze({ organizationId, userId, role });

export function storedSeats(parts: ReadingParts, roster: Roster): FindSeat {
  const users = new Readings(parts, {
    newsOf: layout.userNews,
    maxAge: DAY,
    async load(userId) {
      const all = await roster.allMembershipsOf(userId);
      return new Map(
        all.map(({ organizationId: id, role, joinedAt }) => [
          id,
          { member: membership(id, userId, role), joinedAt },
        ]),
      );
    },
  });
  const organizations = new Readings(parts, {
    newsOf: layout.organizationNews,
    maxAge: DAY,
    load: async (id) => (await roster.organization(id))?.requireSecondFactor,
  });
  return (userId, organizationId) =>
    andThen(users.get(userId), (memberships) => {
      const place = memberships.get(organizationId);
      if (!place) return undefined;
      const { member, joinedAt } = place;
      return andThen(organizations.get(member.organizationId), (needsFactor) =>
        needsFactor === undefined ? undefined : { member, joinedAt, needsFactor },
      );
    });
}

/** The app's tables can change without a word, so a reading of them is not used for long. */
export function ownSeats(parts: ReadingParts, lookup: (userId: string) => unknown): FindSeat {
  const users = new Readings(parts, {
    newsOf: layout.userNews,
    maxAge: MINUTE,
    load: async (userId) => seatsIn(await callApp(LOOKUP, () => lookup(userId)), userId),
  });
  return (userId, organizationId) =>
    andThen(users.get(userId), (seats) => seats.get(organizationId));
}

const LOOKUP = 'organizations({ lookup })';

function seatsIn(rows: unknown, userId: string): Map<string, Seat> {
  if (!Array.isArray(rows))
    throw appFault(`${LOOKUP} must return a list of the user's memberships.`);
  const seats = new Map<string, Seat>();
  for (const row of rows as unknown[]) {
    const fields = isRecord(row) ? row : {};
    const [id, role] = [toUserId(fields.organizationId), toRoleName(fields.role)];
    if (id === undefined || role === undefined)
      throw appFault(`${LOOKUP} returned a row without an organizationId or a role.`);
    // An ORM drops a condition whose value is undefined, and then finds everyone's rows.
    if (fields.userId !== undefined && toUserId(fields.userId) !== userId)
      throw appFault(`${LOOKUP} returned a row of another user.`);
    if (seats.has(id)) throw appFault(`${LOOKUP} returned two rows for one organization.`);
    seats.set(id, {
      member: membership(id, userId, role),
      needsFactor: Boolean(fields.requireSecondFactor),
    });
  }
  return seats;
}
