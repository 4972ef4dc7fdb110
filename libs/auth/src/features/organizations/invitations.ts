import { layout, noSuchOrganization, parseEmail, storedSpelling } from '../kit/data.js';
import { AuthError, digest, networkOf, randomText } from '../kit/helpers.js';
import { type Act, type Attempt, changeAs } from './act.js';
import {
  INVITATION_LIFETIME,
  type InvitationData,
  type InvitationEntry,
  invitationIdOf,
  invitationKind,
  invitationOf,
  inviterOf,
  isAlive,
  spend,
  tokenOf,
} from './invitation-records.js';
import { inBatches } from './listings.js';
import { alreadyMember } from './members.js';
import type { Parts } from './parts.js';
import { checkedPage, type Invitation, type PageRequest } from './shapes.js';

/** Invitations, as an organization sees them. */
export class Invitations {
  constructor(private readonly parts: Parts) {}

  /** It replaces an earlier one to the same address. */
  async invite(act: Act, id: string, email: unknown, role: string): Promise<Invitation> {
    const address = storedSpelling(parseEmail(email));
    return this.send(act, id, invitationIdOf(address), { email: address, role });
  }

  async resend(act: Act, id: string, invitationId: string): Promise<Invitation> {
    return this.send(act, id, invitationId);
  }

  cancel(act: Act, id: string, invitationId: string): Promise<void> {
    return changeAs(this.parts, act, id, async (attempt) => {
      const old = await this.stored(attempt, invitationId);
      if (!old) throw noSuchInvitation();
      await spend(attempt.change, old);
      attempt.record('invitation.cancelled', { invitationId, role: old.data.role });
    });
  }

  async list(
    id: string,
    page?: PageRequest,
  ): Promise<{ invitations: Invitation[]; next?: string }> {
    const { parts } = this;
    const { records, roster } = parts;
    const query = checkedPage(page);
    if (!(await roster.organization(id))) throw noSuchOrganization();
    const { items, next } = await records.page<InvitationData>(
      layout.ROSTER,
      invitationKind(id),
      query,
    );
    const alive = await inBatches(items, (entry) =>
      isAlive(parts, entry, (userId) => roster.member(id, userId)),
    );
    const invitations = items.filter((_, index) => alive[index]).map(invitationOf);
    return { invitations, ...(next !== undefined && { next }) };
  }

  /** Without `terms`, it sends the stored one again. */
  private async send(
    act: Act,
    organizationId: string,
    id: string,
    terms?: Pick<InvitationData, 'email' | 'role'>,
  ): Promise<Invitation> {
    const { users, records } = this.parts;
    const inviterName = await this.checkMaySend(act, id);
    const token = tokenOf(organizationId, id, randomText(32));
    return changeAs(this.parts, act, organizationId, async (attempt) => {
      const { change, actor } = attempt;
      const old = await this.stored(attempt, id);
      const { email, role } = terms ?? old?.data ?? {};
      if (email === undefined || role === undefined) throw noSuchInvitation();
      attempt.requireReach(this.parts.roles.checked(role));
      if (old) await spend(change, old);
      const invitee = await users.findByLogin(parseEmail(email));
      if (invitee && (await change.member(invitee.id))) throw alreadyMember();

      const { name: organizationName, at } = change.organization;
      const expiresAt = records.now() + INVITATION_LIFETIME;
      const inviter = actor && (await inviterOf(change, actor, expiresAt));
      const entry = {
        ...{ kind: invitationKind(organizationId), id, owner: layout.ROSTER },
        expiresAt,
        data: { email, role, digest: digest(token), at, inviter },
      };
      await change.draft.put(entry);
      attempt.record(terms ? 'invitation.created' : 'invitation.resent', {
        invitationId: id,
        role,
      });
      const invitation = {
        organizationId,
        organizationName,
        role,
        ...(inviterName && { inviterName }),
      };
      const message = {
        email,
        userId: '',
        token,
        expiresAt: new Date(expiresAt),
        invitation,
      };
      change.effects.push(() => users.mail('invitation', () => Promise.resolve(message), act.info));
      return invitationOf(entry);
    });
  }

  /** Gives the inviter's name. */
  private async checkMaySend({ caller, info }: Act, id: string): Promise<string | undefined> {
    const { app, users, credentials, requests } = this.parts;
    if (!app.canSendMail)
      throw new AuthError('not_found', {
        message: 'This app sends no email. Invitations need mail() or accounts.deliver.',
      });
    if (!caller) return undefined;
    const user = await users.findById(caller.principal.id);
    if (!user || user.disabled) throw noSuchOrganization();
    // Whoever signed up with another's address could otherwise leave an accomplice in that user's organization.
    credentials.checkMayAdd(user);
    await requests.limit('invitationPerAccount', user.id);
    await requests.limit('mailPerAccount', `invitation ${id} ${user.id}`);
    await requests.limit('invitationPerAddress', networkOf(info?.ip));
    await requests.limit('invitationPerRecipient', id);
    return user.name;
  }

  /** Rejects unless the actor may end it. Any inviter may end one that is dead. */
  private async stored(attempt: Attempt, id: string): Promise<InvitationEntry | undefined> {
    const { change } = attempt;
    attempt.require('invite');
    const old = await change.draft.get<InvitationData>(invitationKind(change.organization.id), id);
    if (old && (await isAlive(this.parts, old, (userId) => change.member(userId))))
      attempt.requireReach(old.data.role);
    return old;
  }
}

const noSuchInvitation = (): AuthError =>
  new AuthError('not_found', { message: 'There is no such invitation, or it has expired.' });
