import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, type AuthErrorDetails } from '../common/auth-error.js';
import type { Way } from './login/challenges.js';
import type { Admission, LoginResult, SignInGate } from './login/gate.js';
import { accountById, type GuessLimiter } from './passwords/guess-limiter.js';
import { upgradesHashes } from './passwords/hash-options.js';
import type { PasswordHasher, Verdict } from './passwords/password-hasher.js';
import { parsePassword, type PasswordOptions } from './passwords/password-rules.js';
import type { DirectoryClient } from './users/directory-client.js';
import { type Login, parseLogin } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

interface Checked {
  user: KnownUser;
  outdated: boolean;
}

/** Proves a user by password, and hands them to the sign-in gate. */
export class PasswordLogin {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      hasher: PasswordHasher;
      guesses: GuessLimiter;
      gate: SignInGate;
      audit: AuditService;
      options: PasswordOptions;
    },
  ) {}

  async login(
    typedLogin: unknown,
    typedPassword: unknown,
    info?: RequestInfo,
  ): Promise<LoginResult> {
    const { guesses, options } = this.parts;
    const login = parseLogin(typedLogin);
    const password = parsePassword(typedPassword);
    const { user, outdated } = await guesses.attempt(login.normal, info?.ip, () =>
      this.identify(login, password, info),
    );
    // Before the gate, since the password is gone by the time that a second factor is given.
    const upgraded =
      outdated && upgradesHashes(options) && (await this.upgrade(user, login, password, info));
    return this.admit(upgraded || user, password, { login }, info) as Promise<LoginResult>;
  }

  /** The password of a user who is signed in. It is counted whatever the address: the token may be stolen. */
  async confirm(userId: string, typedPassword: unknown): Promise<KnownUser> {
    const { guesses, users } = this.parts;
    const password = parsePassword(typedPassword);
    const { user } = await guesses.attempt(`\0${userId}`, undefined, async () =>
      this.check(await users.findWithHash(userId), password),
    );
    return user;
  }

  /** For a user whose password this is. */
  admit(
    user: KnownUser,
    password: string,
    way: Pick<Way, 'login' | 'stepUpOf'>,
    info?: RequestInfo,
  ): Promise<Admission> {
    const { gate, hasher } = this.parts;
    const isSame = async (hash: string | null | undefined): Promise<boolean> =>
      (await hasher.verify(password, hash)).matches;
    return gate.admit(user, { ...way, name: 'password', methods: ['pwd'] }, info, isSame);
  }

  /** An unknown user, a wrong password and a disabled user get the same answer after the same work. */
  private async check(user: KnownUser | undefined, password: string): Promise<Checked> {
    const verdict = await this.parts.hasher.verify(password, user?.passwordHash);
    if (user && verdict.matches && !user.disabled) return { user, outdated: verdict.outdated };
    throw new AuthError('invalid_credentials', { ...refusalOf(user, verdict), subject: user?.id });
  }

  /**
   * An app's database may find one user under many spellings, as by ignoring accents, so its
   * users are counted by id too. Past a limit the answer is the usual one, which tells nothing.
   */
  private async identify(login: Login, password: string, info?: RequestInfo): Promise<Checked> {
    const user = await this.parts.users.findByLogin(login);
    if (!this.parts.users.isAppsOwn) return this.check(user, password);
    return this.parts.guesses.guess(
      user ? accountById(user.id) : `\0unknown ${login.normal}`,
      info?.ip,
      () => this.check(user, password),
      async ({ details: { detail } }) => {
        await this.parts.hasher.verify(password, undefined);
        const subject = user?.id;
        throw new AuthError('invalid_credentials', { reason: 'rate_limited', detail, subject });
      },
    );
  }

  /** A failure here is recorded, and does not fail a login that was right. */
  private async upgrade(
    user: KnownUser,
    login: Login,
    password: string,
    info?: RequestInfo,
  ): Promise<KnownUser | undefined> {
    const { users, hasher, audit } = this.parts;
    if (!(await users.can('setPasswordHash'))) return undefined;
    const subject = user.id;
    try {
      const passwordHash = await hasher.hash(password);
      const isOurs = await users.replacePasswordHash(user, passwordHash, { login });
      if (isOurs) audit.record({ type: 'password.upgraded', subject }, info);
      return isOurs ? { ...user, passwordHash } : undefined;
    } catch (error) {
      const detail = error instanceof AuthError ? error.details.detail : undefined;
      audit.record({ type: 'password.upgraded', outcome: 'failure', subject, detail }, info);
      return undefined;
    }
  }
}

/** Why the password opens nothing. Only the audit event has this. */
function refusalOf(user: KnownUser | undefined, { matches, isUnknown }: Verdict): AuthErrorDetails {
  if (!user) return { reason: 'unknown_user' };
  if (matches) return { reason: user.isHeld ? 'account_held' : 'user_disabled' };
  const hash = user.passwordHash;
  if (hash === undefined) {
    return {
      reason: 'password_hash_missing',
      detail: 'findByLogin gave a user without a "passwordHash" field; is that column selected?',
    };
  }
  if (!hash) return { reason: 'no_password' };
  return { reason: isUnknown ? 'password_hash_unknown' : 'wrong_password' };
}
