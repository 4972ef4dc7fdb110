import { blamingApp } from '../../common/app-fault.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { AuthError } from '../../common/auth-error.js';
import { digest } from '../../common/digest.js';
import type { Records } from '../../common/records/records.js';
import type { Charge, Throttle } from '../../common/throttling/throttle.js';
import { type OnFailure, undoing } from '../../common/undo.js';
import type { AccessTokens, IssuedTokens, SessionTokens } from '../../sessions/session-tokens.js';
import type { Revoker } from '../../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import { type Account, accountOf } from '../users/account.js';
import type { DirectoryClient } from '../users/directory-client.js';
import { grantOf, keepsRights, type KnownUser, usable } from '../users/read-user.js';
import type { Challenge, Challenges, Way } from './challenges.js';
import type { Factors } from './factors.js';

export interface LoginResult extends IssuedTokens {
  user: Account;
}

/** A step-up leaves the session's refresh token as it is. */
export type Admission = LoginResult | (AccessTokens & { user: Account });

export interface GateParts {
  users: DirectoryClient;
  factors: Factors;
  challenges: Challenges;
  records: Records;
  throttle: Throttle;
  sessionTokens: SessionTokens;
  revoker: Revoker;
  writes: SecurityWrites;
  audit: AuditService;
  requireVerifiedEmail: boolean;
}

/** Whether a hash that has changed meanwhile is still of the password that was given. */
type HashCheck = (hash: string | null | undefined) => Promise<boolean>;

const factorCharges = (userId: string): Charge[] => [
  ['secondFactor', userId],
  ['secondFactorPerDay', userId],
];

/** Every way to sign in ends here, so none can skip a check or the second factor. */
export class SignInGate {
  constructor(private readonly parts: GateParts) {}

  /** For a user who has been proven. Throws `second_factor_required` if there is one to ask for. */
  async admit(
    user: KnownUser,
    way: Way,
    info?: RequestInfo,
    isSamePassword?: HashCheck,
  ): Promise<Admission> {
    if (way.isMultiFactor) this.checkMayEnter(user);
    else await this.askForFactor(user, way);
    return this.enter(user, way, info, isSamePassword);
  }

  /** For the step-up that follows an enrolment. The factor is on by then, so an outage must not cost the recovery codes. */
  admitIfUp(user: KnownUser, way: Way, info?: RequestInfo): Promise<Admission | undefined> {
    return this.admit(user, way, info).catch((error: unknown) => {
      if (error instanceof AuthError && error.code === 'auth_unavailable') return undefined;
      throw error;
    });
  }

  /** Returns only if the user has no second factor. */
  async askForFactor(user: KnownUser, way: Way): Promise<void> {
    const { factors, challenges } = this.parts;
    this.checkMayEnter(user);
    const enrolled = await factors.of(user.id);
    if (enrolled.length === 0) return;
    const challenge = await challenges.issue({ userId: user.id, way, ...digestsOf(user) });
    throw new AuthError('second_factor_required', {
      subject: user.id,
      body: { challenge, factors: enrolled },
    });
  }

  /** Whose challenge this is, for a factor that has to prepare its question. */
  async challenged(challenge: unknown): Promise<string> {
    return (await this.parts.challenges.read(challenge)).userId;
  }

  /**
   * Ends a challenge. `check` gives the RFC 8176 values of the factor that it found right, or nothing.
   * After an outage the challenge is good again, as is whatever `check` tells `onFailure` to restore.
   */
  complete(
    challenge: unknown,
    check: (userId: string, onFailure: OnFailure) => Promise<readonly string[] | undefined>,
    info?: RequestInfo,
  ): Promise<Admission> {
    const { challenges, users } = this.parts;
    return undoing(async (onFailure) => {
      const pending = await challenges.read(challenge);
      const { userId, way } = pending;
      const methods = await this.checkFactor(userId, () => check(userId, onFailure));
      await challenges.spend(challenge as string, onFailure);
      const user = await users.findWithHash(userId, way.login);
      if (!user || hasChanged(pending, digestsOf(user))) throw changed(userId);
      this.checkMayEnter(user);
      const both = { ...way, methods: [...way.methods, ...methods], isMultiFactor: true };
      return this.enter(user, both, info);
    });
  }

  /** Lets a user who has used up their guesses at a factor try again. */
  async clearGuesses(userId: string): Promise<void> {
    await this.parts.throttle.reset(...factorCharges(userId));
  }

  /** Counts a guess at a factor for the account, before it is checked. */
  private async checkFactor<T>(userId: string, check: () => Promise<T | undefined>): Promise<T> {
    const result = await this.parts.throttle.guess(factorCharges(userId), check, userId);
    if (result !== undefined) return result;
    throw new AuthError('invalid_credentials', {
      message: 'The code or the passkey is wrong.',
      reason: 'wrong_second_factor',
      subject: userId,
    });
  }

  private checkMayEnter({ id: subject, disabled, isHeld, emailVerified }: KnownUser): void {
    const reason = isHeld ? 'account_held' : 'user_disabled';
    if (disabled) throw new AuthError('invalid_credentials', { reason, subject });
    if (this.parts.requireVerifiedEmail && !emailVerified)
      throw new AuthError('forbidden', {
        message: 'Verify your e-mail address first.',
        reason: 'email_unverified',
        subject,
      });
  }

  /**
   * A reset, a demotion or a disabling that lands before the session exists finds none to end. So
   * the user is read again once it does.
   */
  private async enter(
    user: KnownUser,
    way: Way,
    info: RequestInfo | undefined,
    isSamePassword?: HashCheck,
  ): Promise<Admission> {
    const { sessionTokens, users, revoker, writes, audit } = this.parts;
    const grant = grantOf(user);
    const tokens = await blamingApp(
      user.id,
      way.stepUpOf === undefined
        ? sessionTokens.signIn(grant, way, info)
        : sessionTokens.stepUp(
            { sessionId: way.stepUpOf, userId: user.id },
            (session) => users.currentGrant(session),
            way,
          ),
    );
    const who = { subject: user.id, sessionId: tokens.sessionId };
    const end = (reason: string): Promise<void> =>
      revoker.session(who.sessionId, { reason, subject: user.id, info });
    const [now, holds] = await undoing(async (onFailure) => {
      if (way.stepUpOf === undefined) onFailure(() => end('not_delivered'));
      await writes.confirm(user.id);
      const found = await users.findWithHash(user.id, way.login);
      const isSame =
        found && !found.fault && (await this.stillHolds(user, found, way, isSamePassword));
      return [found, isSame] as const;
    });
    if (!holds) {
      await end('user_changed');
      if (now) usable(now);
      throw changed(user.id, who.sessionId, !now);
    }
    const type = way.stepUpOf === undefined ? 'login.succeeded' : 'login.stepped_up';
    audit.record({ type, ...who, way: way.name, amr: way.methods.join(' ') }, info);
    return { ...tokens, user: accountOf(user) };
  }

  private async stillHolds(
    user: KnownUser,
    now: KnownUser,
    { basis }: Way,
    isSamePassword?: HashCheck,
  ): Promise<boolean> {
    if (!keepsRights(user, now)) return false;
    if (user.email && now.email && user.email !== now.email) return false;
    if (basis && (await this.parts.records.get(basis.kind, basis.id))?.owner !== user.id)
      return false;
    if (user.passwordHash === undefined || now.passwordHash === user.passwordHash) return true;
    // A parallel login may have upgraded the hash.
    return (await isSamePassword?.(now.passwordHash)) ?? false;
  }
}

type Digests = Pick<Challenge, 'email' | 'passwordHash'>;

function digestsOf({ email, passwordHash }: KnownUser): Digests {
  return {
    email: email ? digest(email) : undefined,
    passwordHash: passwordHash === undefined ? undefined : digest(passwordHash ?? ''),
  };
}

function hasChanged(before: Digests, now: Digests): boolean {
  return (
    (before.passwordHash !== undefined && before.passwordHash !== now.passwordHash) ||
    (before.email !== undefined && now.email !== undefined && before.email !== now.email)
  );
}

function changed(subject: string, sessionId?: string, isGone = false): AuthError {
  const detail = isGone ? 'findById, which gets the id as text, did not find this user' : undefined;
  return new AuthError('invalid_credentials', {
    reason: 'user_changed',
    detail,
    subject,
    sessionId,
  });
}
