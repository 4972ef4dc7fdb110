import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { Principal } from '../common/principal.js';
import type { Throttle } from '../common/throttling/throttle.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import type { Owner } from './login/credentials.js';
import type { Voiding } from './login/voiding.js';
import type { OneTimeTokens } from './one-time-tokens.js';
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
import type { User } from './users/user-directory.js';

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
      sessions: Sessions;
      voiding: Voiding;
      audit: AuditService;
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
    await this.endingSessions(id, 'password.changed', info, sessionId, async () => {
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
    await this.endingSessions(user.id, 'password.changed', info, sessionId, async () => {
      if (!(await users.replacePasswordHash(user, passwordHash))) throw refusal;
      if (await isSignedIn()) return;
      // The address's true owner may have claimed the account meanwhile, and this must not outlive that.
      await users.replacePasswordHash({ ...user, passwordHash }, '');
      throw refusal;
    });
  }

  async reset(token: unknown, password: unknown, info?: RequestInfo): Promise<void> {
    await this.parts.users.require('setPasswordHash');
    parsePassword(password);
    const user = await this.parts.oneTimeTokens.redeem('password-reset', token, async (found) => {
      const [id, hash] = [String(found.id), await this.newHash(found, password)];
      const write = (): Promise<void> => this.parts.users.setPasswordHash(id, hash);
      const { voiding, audit } = this.parts;
      const removal = { user: found, reason: 'password.reset', info };
      // A stranger may have made an account with an unproven address, and added ways into it.
      if (found.emailVerified === false)
        await voiding.all(removal, async () => {
          await write();
          audit.record({ type: 'password.reset', subject: id }, info);
        });
      else
        await this.endingSessions(id, 'password.reset', info, undefined, async () => {
          await write();
          await voiding.endDoubted(removal);
        });
      return found;
    });
    // The link reached the address, which is all that verification shows.
    if (!user.emailVerified && (await this.parts.users.can('update')))
      await this.parts.users.update(String(user.id), { emailVerified: true });
    if (user.email)
      await this.parts.guesses.welcome(parseLogin(user.email).normal, user.id, info?.ip);
  }

  private async newHash(user: User, password: unknown): Promise<string> {
    const next = await parseNewPassword(password, this.parts.options, user.email);
    checkFitsHash(next, this.parts.options, user.passwordHash);
    return this.parts.hasher.hash(next, bcryptCostFor(this.parts.options, user.passwordHash));
  }

  /**
   * Revokes before the write, so that an outage cannot leave a new password beside old sessions;
   * and after it, for a login with the old password that came in between.
   */
  private async endingSessions(
    subject: string,
    type: string,
    info: RequestInfo | undefined,
    keepSessionId: string | undefined,
    write: () => Promise<void>,
  ): Promise<void> {
    const sparesKeys = type === 'password.changed';
    await this.parts.revoker.user(subject, { reason: type, info, sparesKeys }, keepSessionId);
    await write();
    this.parts.audit.record({ type, subject, sessionId: keepSessionId }, info);
    await this.parts.revoker.userUnrecorded(subject, keepSessionId);
    if (!sparesKeys) await this.parts.revoker.keysOf(subject, { reason: type, info });
  }
}
