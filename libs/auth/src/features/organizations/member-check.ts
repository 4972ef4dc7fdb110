import {
  assuranceRefusal,
  covers,
  type MemberRule,
  type MemberRules,
  type Membership,
  type MemberTest,
  noSuchOrganization,
  type VerifiedToken,
} from '../kit/data.js';
import { andThen, AuthError, NEVER, quote } from '../kit/helpers.js';
import type { Roles } from './roles.js';
import type { FindSeat, Seat } from './seats.js';

type Asked = Omit<MemberRule, 'param'>;

/** Decides on `@Member`. */
export class MemberCheck implements MemberRules {
  constructor(
    private readonly roles: Roles,
    private readonly find: FindSeat,
  ) {}

  problem(rule: MemberRule): string | undefined {
    return this.roles.problem(rule);
  }

  async joinedAt({ userId, organizationId }: Membership): Promise<number | undefined> {
    return (await this.find(userId, organizationId))?.joinedAt;
  }

  compile(rule: Asked): MemberTest {
    const allowed = this.roles.meeting(rule);
    const judge = (seat: Seat, caller: VerifiedToken | undefined): Membership | AuthError => {
      const { member, needsFactor } = seat;
      if (allowed && !(allowed.has(member.role) && keyAllows(caller, rule, allowed)))
        return new AuthError('forbidden', {
          reason: 'member_right_missing',
          detail: `needs ${quote(rule.permission ?? rule.roles)} in the organization ${quote(member.organizationId)}`,
        });
      return (needsFactor && caller && factorRefusal(caller)) || member;
    };
    return (userId, organizationId, caller) => {
      if (organizationId === undefined)
        return noSuchOrganization('the request names no organization');
      if (caller?.minted)
        return noSuchOrganization("a minted token's subject is no member, whatever its id");
      const confined = caller?.keyLimits?.organization;
      if (confined && confined.id !== organizationId)
        return noSuchOrganization('the API key is for another organization');
      return andThen(this.find(userId, organizationId), (seat) => {
        if (!seat) return noSuchOrganization(`no member of ${quote(organizationId)}`);
        if (!confined || confined.joinedAt === seat.joinedAt) return judge(seat, caller);
        return noSuchOrganization('the API key is from before its owner was removed');
      });
    };
  }
}

/** A key for one organization does not rise with its owner. One with chosen permissions has no role. */
function keyAllows(
  caller: VerifiedToken | undefined,
  { roles, permission = '' }: Asked,
  allowed: ReadonlySet<string>,
): boolean {
  const { organization, permissions } = caller?.keyLimits ?? {};
  if (organization && !allowed.has(organization.role)) return false;
  return !permissions || (!roles && permissions.some((granted) => covers(granted, permission)));
}

/** For an organization that requires a second factor. */
export function factorRefusal(caller: VerifiedToken): AuthError | undefined {
  if (!caller.keyLimits) return assuranceRefusal(caller, 'second_factor', NEVER, 0);
  if (caller.keyLimits.organization?.hasFactor) return undefined;
  return new AuthError('forbidden', {
    message:
      'This organization requires a second factor. Log in with one, and create an API key for this organization.',
    reason: 'second_factor_missing',
  });
}
