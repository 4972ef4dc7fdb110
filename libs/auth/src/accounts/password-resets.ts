import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { isRefusal, keepTrying } from '../common/undo.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { Voiding } from './login/voiding.js';
import type { OneTimeTokens } from './one-time-tokens.js';
import type { Outbox } from './outbox.js';
import type { PasswordChanges } from './password-changes.js';
import type { GuessLimiter } from './passwords/guess-limiter.js';
import { parsePassword } from './passwords/password-rules.js';
import type { DirectoryClient } from './users/directory-client.js';
import { parseLogin } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

const RESET = 'password.reset';
/** How often to look for a write that reported a failure, and may land all the same. */
const LOOKS = 60;

/** Gives an account to the holder of its address. */
export class PasswordResets {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      passwords: PasswordChanges;
      guesses: GuessLimiter;
      oneTimeTokens: OneTimeTokens;
      voiding: Voiding;
      mirror: RevocationMirror;
      outbox: Outbox;
      audit: AuditService;
    },
  ) {}

  async reset(token: unknown, password: unknown, info?: RequestInfo): Promise<void> {
    const { users, oneTimeTokens, passwords, guesses } = this.parts;
    await users.require('setPasswordHash');
    parsePassword(password);
    await oneTimeTokens.redeem('password-reset', token, async (user, _, alsoFor) => {
      const passwordHash = await passwords.newHash(user, password);
      alsoFor({ ...user, passwordHash });
      await this.replace(user, passwordHash, info);
      // The link reached the address, which is all that verification shows.
      if (!user.emailVerified && (await users.can('update')))
        await users.update(user.id, { emailVerified: true });
      if (user.email) await guesses.welcome(parseLogin(user.email).normal, user.id, info?.ip);
      this.parts.outbox.tell(user.id, 'password-changed', [], info);
    });
  }

  /** An outage must not leave a stranger's credentials beside the new password, so this goes on after one. */
  private async replace(user: KnownUser, hash: string, info?: RequestInfo): Promise<void> {
    const { users, audit, mirror } = this.parts;
    let [isRecorded, looks] = [false, 0];
    const record = (): void => {
      if (!isRecorded) audit.record({ type: RESET, subject: user.id }, info);
      isRecorded = true;
    };
    const finish = async (): Promise<void> => {
      const stored = (await users.findWithHash(user.id))?.passwordHash;
      if (stored === user.passwordHash && looks++ < LOOKS) throw new Error('Not written yet.');
      if (stored !== hash) return;
      await this.shutOut(user, info, () => Promise.resolve(record()));
      this.parts.outbox.tell(user.id, 'password-changed', [], info);
    };
    try {
      await this.shutOut(user, info, () => users.setPasswordHash(user.id, hash).then(record));
    } catch (error) {
      if (!isRefusal(error)) keepTrying(finish, () => mirror.isFollowing);
      throw error;
    }
  }

  private shutOut(
    user: KnownUser,
    info: RequestInfo | undefined,
    write: () => Promise<void>,
  ): Promise<void> {
    const { voiding, passwords } = this.parts;
    const removal = { user, reason: RESET, info };
    // A stranger may have made an account with an unproven address, and added ways into it.
    if (user.emailVerified === false) return voiding.all(removal, write);
    return passwords.endingSessions(user.id, { reason: RESET, info }, undefined, async () => {
      await write();
      await voiding.endDoubted(removal);
    });
  }
}
