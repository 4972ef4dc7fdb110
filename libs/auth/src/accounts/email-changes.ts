import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { AccountKeeper } from './account-keeper.js';
import type { AccountOptions } from './account-options.js';
import type { Voiding } from './login/voiding.js';
import { invalidLink, type OneTimeTokens } from './one-time-tokens.js';
import { addressee, type Outbox } from './outbox.js';
import type { PasswordLogin } from './password-login.js';
import type { DirectoryClient } from './users/directory-client.js';
import { type Login, parseEmail, storedSpelling } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

/** What shows that whoever follows a link also holds the account. One of the two will do. */
export interface AccountProof {
  /** The user who is signed in. */
  userId?: string;
  password?: string;
}

/** What a change's token carries: the new address, and the user's latest revocation at the time. */
type Pending = [email: string, cutoff: number];

/** Proof of an address by mail: of the account's own, and of one that is to replace it. */
export class EmailChanges {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      keeper: AccountKeeper;
      voiding: Voiding;
      login: PasswordLogin;
      oneTimeTokens: OneTimeTokens;
      outbox: Outbox;
      mirror: RevocationMirror;
      audit: AuditService;
      options: AccountOptions;
    },
  ) {}

  verify(token: unknown, proof: AccountProof, info?: RequestInfo): Promise<void> {
    const { oneTimeTokens, users, voiding, audit, options } = this.parts;
    return oneTimeTokens.redeem('email-verification', token, async ({ id, emailVerified }) => {
      if (options.verificationNeedsLogin || proof.password !== undefined)
        await this.checkProof(id, proof);
      else if (emailVerified === false && proof.userId !== id) await voiding.doubt(id);
      await users.update(id, { emailVerified: true });
      audit.record({ type: 'email.verified', subject: id }, info);
    });
  }

  /** Only the mail to the new address depends on whether it is taken, and that is looked up after the answer. */
  async request(user: KnownUser, address: Login, info?: RequestInfo): Promise<void> {
    const { users, outbox, oneTimeTokens, audit } = this.parts;
    const email = storedSpelling(address);
    if (email === user.email) throw invalidRequest('The account has this address already.');
    const pending: Pending = [email, await this.cutoffOf(user.id)];
    audit.record({ type: 'email.change_requested', subject: user.id }, info);
    outbox.notify('email-change-requested', user, { newEmail: email }, info);
    outbox.post(
      'email-change',
      async () => {
        const holder = await users.findByLogin(address);
        if (holder && holder.id !== user.id) return undefined;
        const issued = await oneTimeTokens.issue('email-change', user, JSON.stringify(pending));
        return { email, ...addressee(user), ...issued };
      },
      info,
    );
  }

  /**
   * The link alone is not enough. It may have gone to a mistyped address, or have been sent so that
   * its reader would put their address on a stranger's account.
   */
  confirm(token: unknown, proof: AccountProof, info?: RequestInfo): Promise<void> {
    const { oneTimeTokens, keeper } = this.parts;
    return oneTimeTokens.redeem('email-change', token, async (user, cargo) => {
      const [email, cutoff] = JSON.parse(cargo) as Pending;
      const isOvertaken = async (): Promise<boolean> => (await this.cutoffOf(user.id)) > cutoff;
      if (await isOvertaken()) throw invalidLink();
      await this.checkProof(user.id, proof);
      // A reset may land during that check or during the move, and must win.
      if (await isOvertaken()) throw invalidLink();
      await keeper.move(user, parseEmail(email), true, info);
      if (user.email && (await isOvertaken())) {
        await keeper.move(user, parseEmail(user.email), user.emailVerified === true, info);
        throw invalidLink();
      }
      await this.parts.voiding.trust(user.id);
      this.parts.outbox.notify('email-changed', user, { newEmail: email }, info);
    });
  }

  private async checkProof(subject: string, { userId, password }: AccountProof): Promise<void> {
    if (userId === subject) return;
    if (password !== undefined) return void (await this.parts.login.confirm(subject, password));
    throw new AuthError('forbidden', {
      message: 'Log in to this account first, or send its password with the token.',
      reason: 'account_not_proven',
      subject,
    });
  }

  private async cutoffOf(userId: string): Promise<number> {
    const { mirror } = this.parts;
    await mirror.sync();
    return mirror.revokedAt(userId);
  }
}
