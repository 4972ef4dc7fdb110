import { administered, assuranceRefusal, layout, noSuchOrganization } from '../kit/data.js';
import { AuthError, callApp, invalidRequest, isRecord, NEVER, quote } from '../kit/helpers.js';
import { type Act, Attempt, changeAs } from './act.js';
import type { Parts } from './parts.js';
import { checkedName, organizationOf, type UserOrganization } from './shapes.js';
import type { Sweeper } from './sweeper.js';

export interface Settings {
  name?: string;
  requireSecondFactor?: boolean;
}

/** Creates, changes and deletes organizations. */
export class Lifecycle {
  constructor(
    private readonly parts: Parts,
    private readonly sweeper: Sweeper,
  ) {}

  async create(act: Act, ownerId: string, givenName: unknown): Promise<UserOrganization> {
    const { parts } = this;
    const [name, role] = [checkedName(givenName), layout.OWNER_ROLE];
    if (act.caller) await this.checkMayCreate(ownerId);
    return parts.writes.create(name, ownerId, (change) => {
      new Attempt(parts, act, change, undefined).record('organization.created', {
        subject: ownerId,
        name,
      });
      return { id: change.organization.id, name, role };
    });
  }

  async update(act: Act, id: string, given: unknown): Promise<void> {
    const { name, requireSecondFactor } = this.checkedSettings(given);
    await changeAs(this.parts, act, id, (attempt) => {
      const { change } = attempt;
      attempt.require('update');
      if (name !== undefined) change.rename(name);
      if (requireSecondFactor === !change.organization.requireSecondFactor) {
        // Nobody may lock themselves out.
        const refusal = act.caller && assuranceRefusal(act.caller, 'second_factor', NEVER, 0);
        if (refusal) throw refusal;
        change.requireSecondFactor(requireSecondFactor);
      }
      attempt.record('organization.updated', { name, requireSecondFactor });
      return Promise.resolve();
    });
  }

  /** The route has seen that the caller is an owner, so the hook hears of no other's request. */
  async delete(act: Act, id: string): Promise<void> {
    const { roster, options, providers } = this.parts;
    const organization = await roster.organization(id);
    if (!organization) throw noSuchOrganization();
    await callApp('organizations({ beforeDelete })', () =>
      options.beforeDelete?.(organizationOf(organization), providers),
    );
    await changeAs(this.parts, act, id, (attempt) => {
      attempt.require('own');
      attempt.change.delete();
      attempt.record('organization.deleted');
      return Promise.resolve();
    });
    await this.sweeper.begin(id);
  }

  private async checkMayCreate(subject: string): Promise<void> {
    const { users, requests, options, providers } = this.parts;
    await requests.limit('organizationPerAccount', subject);
    const user = await users.findById(subject);
    if (!user)
      throw new AuthError('forbidden', {
        message: 'Only a user with an account here can create an organization.',
        reason: 'no_account',
        subject,
      });
    const verdict: unknown =
      !options.canCreate ||
      (await callApp('organizations({ canCreate })', () =>
        options.canCreate?.(administered(user), providers),
      ));
    if (verdict !== true)
      throw new AuthError('forbidden', {
        message: 'You cannot create an organization.',
        reason: 'refused_by_app',
        subject,
      });
  }

  private checkedSettings(given: unknown): Settings {
    const { name, requireSecondFactor, ...others } = isRecord(given) ? given : {};
    const [stray] = Object.keys(others);
    // A misspelt requirement must not look as if it were in force.
    if (stray !== undefined || (name ?? requireSecondFactor) === undefined)
      throw invalidRequest(
        `Give name or requireSecondFactor${stray === undefined ? '' : `, not ${quote(stray)}`}.`,
      );
    if (requireSecondFactor !== undefined && typeof requireSecondFactor !== 'boolean')
      throw invalidRequest('requireSecondFactor must be true or false.');
    if (requireSecondFactor && !this.parts.app.hasSecondFactor)
      throw invalidRequest('This app offers no second factor, so members could never get in.');
    return { name: name === undefined ? undefined : checkedName(name), requireSecondFactor };
  }
}
