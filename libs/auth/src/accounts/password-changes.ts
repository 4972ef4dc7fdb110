import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { Principal } from '../common/principal.js';
import type { Throttle } from '../common/throttling/throttle.js';
import type { Sessions } from '../sessions/sessions.js';
import type { RevocationCause, Revoker } from '../tokens/revocation/revoker.js';
import type { Owner } from './login/credentials.js';
import type { Outbox } from './outbox.js';
import type { PasswordLogin } from './password-login.js';
import { bcryptCostFor, checkFitsHash } from './passwords/hash-options.js';
import type { PasswordHasher } from './passwords/password-hasher.js';
import { parseNewPassword, type PasswordOptions } from './passwords/password-rules.js';
import type { DirectoryClient } from './users/directory-client.js';
import type { KnownUser } from './users/read-user.js';

export class PasswordChanges {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      hasher: PasswordHasher;
      login: PasswordLogin;
      throttle: Throttle;
      revoker: Revoker;
      sessions: Sessions;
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
    const isSignedIn = (): Promise<unknown> => sessions.findLive(sessionId, user.id);
    if (!(await isSignedIn())) throw refusal;
    await this.changing(user.id, sessionId, info, async () => {
      if (!(await users.replacePasswordHash(user, passwordHash))) throw refusal;
      if (await isSignedIn()) return;
      // The address's true owner may have claimed the account meanwhile, and this must not outlive that.
      await users.replacePasswordHash({ ...user, passwordHash }, '');
      throw refusal;
    });
  }

  async newHash(user: KnownUser, password: unknown): Promise<string> {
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
  async endingSessions(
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
