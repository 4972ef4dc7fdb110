import { AuthError } from '../../common/auth-error.js';
import { type Clock, MINUTE, NEVER } from '../../common/clock.js';
import type { Entry, NewEntry, Records } from '../../common/records/records.js';
import type { Throttle } from '../../common/throttling/throttle.js';
import { isRefusal, keepTrying, undoing } from '../../common/undo.js';
import type { Sessions } from '../../sessions/sessions.js';
import { assuranceRefusal, ownerRefusal } from '../../tokens/assurance.js';
import type { RevocationMirror } from '../../tokens/revocation/revocation-mirror.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { DirectoryClient } from '../users/directory-client.js';
import type { KnownUser } from '../users/read-user.js';
import type { Factors } from './factors.js';
import { factorName } from './record-kinds.js';

/** How long after a sign-in a user may change how they sign in. */
const RECENT = 10 * MINUTE;

/** A signed-in user who has just been allowed to change their credentials. */
export interface Owner {
  user: KnownUser;
  sessionId: string;
}

/** Says that a removal which was allowed has not happened. */
export type Withdraw = () => Promise<unknown>;

export interface CredentialParts {
  users: DirectoryClient;
  factors: Factors;
  records: Records;
  sessions: Sessions;
  throttle: Throttle;
  writes: SecurityWrites;
  mirror: RevocationMirror;
  clock: Clock;
  credentialsNeedVerifiedEmail: boolean;
  /** The user's ways to log in, besides a password. */
  countWays: (user: KnownUser) => Promise<number>;
  /** Rejects if the app cannot do without this user. */
  checkRemoval: (userId: string, keptRoles: readonly string[] | undefined) => Promise<Withdraw>;
}

/** The rules for adding and removing what a user signs in with, whichever feature keeps it. */
export class Credentials {
  constructor(private readonly parts: CredentialParts) {}

  /**
   * The caller must be the user in person, signed in of late and, if they have a second factor,
   * with it. `isProven` says that this request has shown the password, which stands for "of late".
   */
  async owner(caller: VerifiedToken, { isProven = false } = {}): Promise<Owner> {
    const { users, factors, throttle, clock } = this.parts;
    const { id, sessionId } = caller.principal;
    const now = clock.now();
    // The factor is asked for first, since using it renews the login too.
    const refusal =
      ownerRefusal(caller) ??
      ((await factors.of(id)).length > 0
        ? assuranceRefusal(caller, 'second_factor', isProven ? NEVER : RECENT, now)
        : undefined) ??
      (isProven ? undefined : assuranceRefusal(caller, 'recent_login', RECENT, now));
    if (refusal) throw new AuthError(refusal.code, { ...refusal.details, subject: id, sessionId });
    const user = await users.findWithHash(id);
    if (!user || user.disabled || sessionId === undefined || caller.minted)
      throw new AuthError('forbidden', { reason: 'no_account', subject: id });
    await throttle.spend('credentialChangePerAccount', id);
    return { user, sessionId };
  }

  /** For an act that asks for the password. A session from before the user had a factor must use it too. */
  async checkFactorUsed(caller: VerifiedToken): Promise<void> {
    const { factors, clock } = this.parts;
    const refusal = assuranceRefusal(caller, 'second_factor', NEVER, clock.now());
    if (refusal && (await factors.of(caller.principal.id)).length > 0) throw refusal;
  }

  /** `owner` asks the same of a user who has a factor, but one may have been added since it looked. */
  checkRecentFactor(caller: VerifiedToken): void {
    const refusal = assuranceRefusal(caller, 'second_factor', RECENT, this.parts.clock.now());
    if (refusal) throw refusal;
  }

  /** Whatever is added to an account before its address is verified, a password reset takes away. */
  checkMayAdd({ id: subject, emailVerified }: KnownUser): void {
    if (!this.parts.credentialsNeedVerifiedEmail || emailVerified !== false) return;
    const message = 'Verify your e-mail address first.';
    throw new AuthError('forbidden', { message, reason: 'email_unverified', subject });
  }

  /** Undefined if its name is taken. */
  async add<Data extends object>(
    sessionId: string,
    entry: NewEntry<Data>,
  ): Promise<Entry<Data> | undefined> {
    const { users, credentialsNeedVerifiedEmail } = this.parts;
    const user = credentialsNeedVerifiedEmail ? await users.findById(entry.owner) : undefined;
    if (user) this.checkMayAdd(user);
    return this.insert(sessionId, entry);
  }

  /** In one write, so that the user is never without it. Undefined if there is none to replace. */
  replace<Data extends object>(
    sessionId: string,
    entry: NewEntry<Data>,
  ): Promise<Entry<Data> | undefined> {
    const { records } = this.parts;
    const { kind, id, data, secret } = entry;
    let old: Entry<Data>;
    return this.whileLive(
      sessionId,
      entry,
      () => records.update<Data>(kind, id, (found) => ((old = found), { data, secret })),
      (written) => records.restore(written, old),
    );
  }

  /** Removes a way to sign in, unless it is the last. Of two that are removed at once, one at least comes back. */
  async removeWay({ user, sessionId }: Owner, entry: Entry<object>): Promise<void> {
    const { records, writes } = this.parts;
    const last = new AuthError('invalid_request', {
      message: 'This is the only way left to sign in to this account. Add another first.',
      reason: 'last_way_in',
      subject: user.id,
    });
    if ((await this.waysIn(user)) < 2) throw last;
    await undoing(async (onFailure) => {
      const taken = await writes.keep(user.id, () => records.take(entry.kind, entry.id));
      if (!taken) return;
      const putBack = (): Promise<unknown> =>
        this.insert(sessionId, { ...taken, secret: taken.secret && records.secretOf(taken) });
      onFailure(putBack);
      if ((await this.waysIn(user)) > 0) return;
      await putBack();
      throw last;
    });
  }

  /**
   * Runs `remove`, which deletes or disables a user or leaves them with `keptRoles`. It rejects for
   * the last administrator, also if removals race.
   */
  async removing(
    userId: string,
    keptRoles: readonly string[] | undefined,
    remove: () => Promise<unknown>,
  ): Promise<void> {
    const withdraw = await this.parts.checkRemoval(userId, keptRoles);
    try {
      await remove();
    } catch (error) {
      // After any other failure the removal may yet land.
      if (isRefusal(error)) await withdraw();
      throw error;
    }
  }

  private async insert<Data extends object>(
    sessionId: string,
    entry: NewEntry<Data>,
  ): Promise<Entry<Data> | undefined> {
    const { records, factors } = this.parts;
    await factors.noteUse(entry.kind, entry.secret !== undefined);
    const takeBack = async ({ kind, id, secret }: Entry<Data>): Promise<unknown> =>
      (await records.get(kind, id))?.secret === secret && records.take(kind, id);
    return this.whileLive(sessionId, entry, () => records.insert(entry), takeBack);
  }

  /** A write that a reset has overtaken would outlive it, so it is undone if its session has ended. */
  private whileLive<T>(
    sessionId: string,
    { kind, owner, secret }: NewEntry<object>,
    write: () => Promise<T | undefined>,
    undo: (written: T) => Promise<unknown>,
  ): Promise<T | undefined> {
    const { sessions, writes, mirror } = this.parts;
    const kept = <U>(act: () => Promise<U>): Promise<U> =>
      factorName(kind) === undefined ? act() : writes.keep(owner, act);
    return undoing(async (onFailure) => {
      const written = await kept(write);
      if (!written) return undefined;
      const takeBack = (): Promise<unknown> => kept(() => undo(written));
      onFailure(() =>
        takeBack().catch((error: unknown) => {
          // Its secret tells this write from a later one of the user's.
          if (secret !== undefined) keepTrying(takeBack, () => mirror.isFollowing);
          throw error;
        }),
      );
      if (await sessions.findLive(sessionId, owner)) return written;
      await takeBack();
      throw new AuthError('token_revoked', { subject: owner, sessionId });
    });
  }

  private async waysIn(user: KnownUser): Promise<number> {
    return (user.passwordHash ? 1 : 0) + (await this.parts.countWays(user));
  }
}
