// Who does something to an organization, and whether they may.
import {
  layout,
  type MemberData,
  noSuchOrganization,
  type RequestInfo,
  type RosterChange,
  type VerifiedToken,
} from '../kit/data.js';
import { AuthError, quote } from '../kit/helpers.js';
import { factorRefusal } from './member-check.js';
import type { Parts } from './parts.js';
import type { Right } from './roles.js';

/** Without a `caller`, the app's own code acts, and may do anything that leaves an owner. */
export interface Act {
  readonly caller?: VerifiedToken;
  readonly info?: RequestInfo;
}

/** One act's view of one attempt at a change. It judges by the store, so an act cannot slip past its actor's demotion. */
export class Attempt {
  constructor(
    private readonly parts: Pick<Parts, 'roles' | 'requests'>,
    private readonly act: Act,
    readonly change: RosterChange,
    /** Undefined for the app. */
    readonly actor: MemberData | undefined,
  ) {}

  /** `'own'` is for what only an owner may do. */
  require(right: Right | 'own'): void {
    const { actor, act, change } = this;
    if (!actor || !act.caller) return;
    const isAllowed =
      right === 'own' ? actor.role === layout.OWNER_ROLE : this.parts.roles.has(actor.role, right);
    if (!isAllowed) throw this.forbidden('Your role in this organization does not allow this.');
    const refusal = change.organization.requireSecondFactor && factorRefusal(act.caller);
    if (refusal) throw refusal;
  }

  requireReach(role: string): void {
    if (this.actor && !this.parts.roles.reaches(this.actor.role, role))
      throw this.forbidden(
        `Your role in this organization cannot give or take the role ${quote(role)}.`,
      );
  }

  async member(userId: string): Promise<MemberData> {
    const member = await this.change.member(userId);
    if (member) return member;
    throw new AuthError('not_found', { message: 'This user is not a member.' });
  }

  /** The event is recorded once the change is stored. `subject` is the member concerned. */
  record(type: string, fields: Record<string, string | boolean | undefined> = {}): void {
    const { change, act } = this;
    const [organizationId, by] = [change.organization.id, act.caller?.principal.id];
    const event = { type, subject: by, ...fields, organizationId, by };
    change.effects.push(() => this.parts.requests.record(event, act.info));
  }

  private forbidden(message: string): AuthError {
    return new AuthError('forbidden', {
      message,
      reason: 'member_right_missing',
      subject: this.actor?.userId,
    });
  }
}

/** Changes an organization as one of its members, or as the app. */
export function changeAs<T>(
  parts: Parts,
  act: Act,
  id: string,
  work: (attempt: Attempt) => Promise<T>,
): Promise<T> {
  return parts.writes.change(id, async (change) => {
    const actor = act.caller && (await change.member(act.caller.principal.id));
    if (act.caller && !actor) throw noSuchOrganization();
    return work(new Attempt(parts, act, change, actor));
  });
}
