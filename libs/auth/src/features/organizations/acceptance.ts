import {
  type Admission,
  invalidLink,
  type KnownUser,
  type OrganizationData,
  parseLogin,
  type RequestInfo,
} from '../kit/data.js';
import { AuthError, digest, networkOf, sameDigest } from '../kit/helpers.js';
import { type Act, Attempt } from './act.js';
import {
  type InvitationData,
  type InvitationEntry,
  invitationKind,
  invitationOf,
  isAlive,
  parseToken,
  spend,
} from './invitation-records.js';
import type { Members } from './members.js';
import type { Parts } from './parts.js';
import type { UserOrganization } from './shapes.js';

export interface InvitationPreview {
  organization: { id: string; name: string };
  email: string;
  role: string;
  expiresAt: string;
}

interface Found {
  organization: OrganizationData;
  entry: InvitationEntry;
}

/** Invitations, as those who are invited see them. Only the token shows that an address is theirs. */
export class Acceptance {
  constructor(
    private readonly parts: Parts,
    private readonly members: Members,
  ) {}

  async preview(token: unknown, info: RequestInfo): Promise<InvitationPreview> {
    const { organization, entry } = await this.find(token, info);
    const { email, role, expiresAt } = invitationOf(entry);
    return {
      organization: { id: organization.id, name: organization.name },
      email,
      role,
      expiresAt,
    };
  }

  async accept(act: Act, token: unknown, userId: string): Promise<UserOrganization> {
    const { users } = this.parts;
    const found = await this.find(token, act.info);
    const user = await users.findById(userId);
    if (!user?.email || parseLogin(user.email).normal !== parseLogin(found.entry.data.email).normal)
      throw new AuthError('forbidden', {
        message: 'This invitation was sent to another address. Log in with that one.',
        reason: 'wrong_account',
        subject: userId,
      });
    if (user.emailVerified === false && (await users.can('update')))
      await users.verifyEmail(user.id, 'invitation', act.info ?? {});
    return this.join(act, found, user);
  }

  /** If joining is refused, the account and the invitation both stay. */
  async signUp(
    token: unknown,
    {
      password,
      name,
      fields,
    }: { password: string; name?: string; fields: Record<string, unknown> },
    info: RequestInfo,
  ): Promise<Admission> {
    const { app, users, logins } = this.parts;
    if (!app.allowsSignUp)
      throw new AuthError('not_found', { message: 'This app has no sign-up.' });
    const found = await this.find(token, info);
    const newcomer = { name, fields, emailVerified: true, way: 'invitation' };
    const user = await users.signUp(found.entry.data.email, password, newcomer, info);
    await this.join({ info }, found, user);
    return logins.admit(user, { name: 'password', methods: ['pwd'] }, info);
  }

  private join(
    act: Act,
    { organization, entry }: Found,
    { id: userId }: KnownUser,
  ): Promise<UserOrganization> {
    const { parts } = this;
    const { id } = organization;
    return parts.writes.joining(userId, () =>
      parts.writes.change(id, async (change) => {
        const current = await change.draft.get<InvitationData>(entry.kind, entry.id);
        const isGood =
          current?.version === entry.version &&
          // One from before a removal is no way back in.
          change.removedAt(userId) < entry.data.at &&
          (await isAlive(parts, entry, (inviter) => change.member(inviter)));
        if (!isGood) throw invalidLink();
        await spend(change, entry);
        const attempt = new Attempt(parts, act, change, undefined);
        const member = await change.member(userId);
        if (!member) await this.members.join(attempt, userId, entry.data.role, entry.id);
        attempt.record('invitation.accepted', { subject: userId, invitationId: entry.id });
        return { id, name: change.organization.name, role: member?.role ?? entry.data.role };
      }),
    );
  }

  private async find(token: unknown, info: RequestInfo | undefined): Promise<Found> {
    const look = (): Promise<Found | undefined> => this.lookUp(token);
    const network = networkOf(info?.ip);
    const found = await (network
      ? this.parts.requests.guess(['redeemPerAddress'], network, look)
      : look());
    if (found) return found;
    throw invalidLink();
  }

  private async lookUp(token: unknown): Promise<Found | undefined> {
    const { parts } = this;
    const { records, roster } = parts;
    const names = parseToken(token);
    if (!names) return undefined;
    const { organizationId, id } = names;
    const entry = await records.get<InvitationData>(invitationKind(organizationId), id);
    if (!entry || !sameDigest(digest(token as string), entry.data.digest)) return undefined;
    const organization = await roster.organization(organizationId);
    const isGood = await isAlive(parts, entry, (userId) => roster.member(organizationId, userId));
    return organization && isGood ? { organization, entry } : undefined;
  }
}
