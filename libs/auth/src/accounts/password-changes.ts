import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { Principal } from '../common/principal.js';
import type { Throttle } from '../common/throttling/throttle.js';
import { keepTrying, undoing } from '../common/undo.js';
import type { Sessions } from '../sessions/sessions.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { RevocationCause, Revoker } from '../tokens/revocation/revoker.js';
import type { Owner } from './login/credentials.js';
import type { Voiding } from './login/voiding.js';
import type { OneTimeTokens } from './one-time-tokens.js';
import type { Outbox } from './outbox.js';
import type { PasswordLogin } from './password-login.js';
import type { GuessLimiter } from './passwords/guess-limiter.js';
import { bcryptCostFor, checkFitsHash } from './passwords/hash-options.js';
import type { PasswordHasher } from './passwords/password-hasher.js';
import {
  parseNewPassword,
  parsePassword,
  type PasswordOptions,
} from './passwords/password-rules.js';
import type { DirectoryClient } from './users/directory-client.js';
import { parseLogin } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

const RESET = 'password.reset';

export class PasswordChanges {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      hasher: PasswordHasher;
      login: PasswordLogin;
      guesses: GuessLimiter;
      throttle: Throttle;
      oneTimeTokens: OneTimeTokens;
      revoker: Revoker;
      mirror: RevocationMirror;
      sessions: Sessions;
      voiding: Voiding;
      audit: AuditService;
      outbox: Outbox;
      options: PasswordOptions;
    },
  ) {}

  async change(
    { id, sessionId }: Pick<Principal, 'id' | 'sessionId'>,
    current: unknown,
    next: unknown,
    info?: RequestInfo,
  ): Promise<void> {
    await this.parts.users.require('setPasswordHash');
    const user = await this.parts.login.confirm(id, current);
    const hash = await this.newHash(user, next);
    // Each change voids the reset links, so a thief could otherwise keep the owner out for good.
    await this.parts.throttle.spend('passwordChangePerAccount', id);
    await this.changing(id, sessionId, info, async () => {
      // A reset that landed since the check wins.
      if (!(await this.parts.users.replacePasswordHash(user, hash)))
        throw new AuthError('invalid_credentials', { reason: 'user_changed', subject: id });
    });
  }

  /** For an account without a password. One that has any must show it. */
  async setFirst({ user, sessionId }: Owner, password: unknown, info?: RequestInfo): Promise<void> {
    const { users, sessions } = this.parts;
    if (user.passwordHash !== '' && user.passwordHash !== null)
      throw invalidRequest('This account has a password. Change it, or reset it.');
    const passwordHash = await this.newHash(user, password);
    const refusal = new AuthError('invalid_credentials', {
      reason: 'user_changed',
      subject: user.id,
    });
    const isSignedIn = async (): Promise<boolean> => {
      const session = await sessions.find(sessionId);
      return session !== undefined && sessions.isLive(session);
    };
    if (!(await isSignedIn())) throw refusal;
    await this.changing(user.id, sessionId, info, async () => {
      if (!(await users.replacePasswordHash(user, passwordHash))) throw refusal;
      if (await isSignedIn()) return;
      // The address's true owner may have claimed the account meanwhile, and this must not outlive that.
      await users.replacePasswordHash({ ...user, passwordHash }, '');
      throw refusal;
    });
  }

  /**
   * An outage after the new password is written must not leave a stranger's credentials behind. The
   * link then works again, and meanwhile this instance tries to finish by itself.
   */
  async reset(token: unknown, password: unknown, info?: RequestInfo): Promise<void> {
    const { users, oneTimeTokens, audit, mirror } = this.parts;
    await users.require('setPasswordHash');
    parsePassword(password);
    await oneTimeTokens.redeem('password-reset', token, async (user, _, rebind) => {
      const passwordHash = await this.newHash(user, password);
      const write = async (): Promise<void> => {
        await users.setPasswordHash(user.id, passwordHash);
        rebind({ ...user, passwordHash });
        audit.record({ type: RESET, subject: user.id }, info);
      };
      const finish = async (): Promise<void> => {
        if ((await users.findWithHash(user.id))?.passwordHash === passwordHash)
          await this.takeBack(user, info);
      };
      await undoing(async (onFailure) => {
        onFailure(() => Promise.resolve(keepTrying(finish, () => mirror.isFollowing)));
        await this.takeBack(user, info, write);
      });
    });
  }

  /** Gives the account to the holder of its address, around the `write` of their password. */
  private async takeBack(
    user: KnownUser,
    info: RequestInfo | undefined,
    write?: () => Promise<void>,
  ): Promise<void> {
    const { users, voiding, guesses, outbox } = this.parts;
    const removal = { user, reason: RESET, info };
    // A stranger may have made an account with an unproven address, and added ways into it.
    if (user.emailVerified === false) await voiding.all(removal, write);
    else
      await this.endingSessions(user.id, { reason: RESET, info }, undefined, async () => {
        await write?.();
        await voiding.endDoubted(removal);
      });
    // The link reached the address, which is all that verification shows.
    if (!user.emailVerified && (await users.can('update')))
      await users.update(user.id, { emailVerified: true });
    if (user.email) await guesses.welcome(parseLogin(user.email).normal, user.id, info?.ip);
    outbox.tell(user.id, 'password-changed', [], info);
  }

  private async newHash(user: KnownUser, password: unknown): Promise<string> {
    const next = await parseNewPassword(password, this.parts.options, user.email);
    checkFitsHash(next, this.parts.options, user.passwordHash);
    return this.parts.hasher.hash(next, bcryptCostFor(this.parts.options, user.passwordHash));
  }

  /** A change keeps the session that made it, and API keys. */
  private changing(
    subject: string,
    sessionId: string | undefined,
    info: RequestInfo | undefined,
    write: () => Promise<void>,
  ): Promise<void> {
    const type = 'password.changed';
    return this.endingSessions(
      subject,
      { reason: type, info, sparesKeys: true },
      sessionId,
      async () => {
        await write();
        this.parts.audit.record({ type, subject, sessionId }, info);
        this.parts.outbox.tell(subject, 'password-changed', [], info);
      },
    );
  }

  /**
   * Revokes before the write, so that an outage cannot leave a new password beside old sessions;
   * and after it, for a login with the old password that came in between.
   */
  private async endingSessions(
    subject: string,
    cause: RevocationCause,
    keepSessionId: string | undefined,
    write: () => Promise<void>,
  ): Promise<void> {
    const { revoker } = this.parts;
    await revoker.user(subject, cause, keepSessionId);
    await write();
    await revoker.userUnrecorded(subject, keepSessionId);
    if (!cause.sparesKeys) await revoker.keysOf(subject, cause);
  }
}
