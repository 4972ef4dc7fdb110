import type { Kit } from '../kit/contracts.js';
import { KEY_KIND, type KnownUser, type RequestInfo, type VerifiedToken } from '../kit/data.js';
import { NEVER } from '../kit/helpers.js';
import { linkName } from './links.js';
import { mailboxOf } from './mailbox.js';
import type { SocialProfile } from './provider.js';

/** RFC 8176 has no value for it. */
export const FEDERATED = 'fed';

/**
 * Verifies an account's address once a linked provider vouches for it. Until then a stranger may have
 * held the account, or the identity itself, and what they added must not open a verified account.
 */
export class Verification {
  constructor(private readonly kit: Pick<Kit, 'records' | 'users' | 'access'>) {}

  /** Only where the link is all that opens the account. Its earlier sessions end. Gives the user as they now are. */
  async atLogin(user: KnownUser, profile: SocialProfile, info: RequestInfo): Promise<KnownUser> {
    const { users, access } = this.kit;
    const mayVerify = async (now: KnownUser): Promise<boolean> =>
      (await this.isVouchedFor(now, profile)) && (await this.hasOnlyLink(now, profile));
    if (!(await mayVerify(user))) return user;
    await access.endSessions(user.id, 'address_claimed', info);
    // One of those sessions may have added a credential, or changed the address, before it ended.
    const now = await users.findWithHash(user.id);
    return now && (await mayVerify(now)) ? this.verify(now, profile, info) : (now ?? user);
  }

  /** A session that has used a password or a factor shows that the account is the mailbox owner's. Nothing ends. */
  async atLink(
    { proof }: VerifiedToken,
    user: KnownUser,
    profile: SocialProfile,
    info: RequestInfo,
  ): Promise<void> {
    const holdsAccount = proof?.amr.some((method) => method !== FEDERATED) ?? false;
    if (holdsAccount && (await this.isVouchedFor(user, profile)))
      await this.verify(user, profile, info);
  }

  private async isVouchedFor(user: KnownUser, profile: SocialProfile): Promise<boolean> {
    if (user.emailVerified !== false || user.disabled || !profile.emailVerified) return false;
    const vouched = mailboxOf(profile.email);
    if (!vouched || vouched.normal !== mailboxOf(user.email)?.normal) return false;
    return this.kit.users.can('update');
  }

  /** Any lasting record counts as a credential, so that a new kind of credential cannot be missed. */
  private async hasOnlyLink(user: KnownUser, profile: SocialProfile): Promise<boolean> {
    if (user.passwordHash !== '' && user.passwordHash !== null) return false;
    const link = linkName(profile);
    const lasting = (await this.kit.records.list(user.id, '')).filter(
      ({ kind, expiresAt }) => expiresAt === NEVER || kind === KEY_KIND,
    );
    return (
      lasting.length === 1 && lasting.every(({ kind, id }) => kind === link.kind && id === link.id)
    );
  }

  private async verify(
    user: KnownUser,
    { provider }: SocialProfile,
    info: RequestInfo,
  ): Promise<KnownUser> {
    await this.kit.users.verifyEmail(user.id, provider, info);
    return (await this.kit.users.findWithHash(user.id)) ?? user;
  }
}
