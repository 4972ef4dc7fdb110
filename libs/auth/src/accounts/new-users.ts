import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { type Clock, SECOND } from '../common/clock.js';
import { callApp } from '../common/timeout.js';
import { keepTrying, undoing } from '../common/undo.js';
import { isRecord } from '../common/values.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../tokens/revocation/security-writes.js';
import type { AccountHooks } from './account-hooks.js';
import type { AddressBook } from './address-book.js';
import type { SignInGate } from './login/gate.js';
import type { Voiding } from './login/voiding.js';
import type { Departures } from './roster/departures.js';
import { accountOf } from './users/account.js';
import type { DirectoryClient } from './users/directory-client.js';
import type { Login } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

export interface Newcomer {
  passwordHash: string;
  roles: string[];
  emailVerified: boolean;
  name?: string;
  /** The social provider, for the audit event. */
  provider?: string;
  /** For the sign-up hooks. An account that an operator creates has none, and they are not called. */
  signUp?: { way: string; fields?: Record<string, unknown> };
}

/** The one step that makes a user, whichever way they sign up. */
export class NewUsers {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      addresses: AddressBook;
      voiding: Voiding;
      departures: Departures;
      gate: SignInGate;
      revoker: Revoker;
      writes: SecurityWrites;
      mirror: RevocationMirror;
      clock: Clock;
      /** The app has tokens of its own, of which the store knows nothing. */
      signsOwnTokens: boolean;
      audit: AuditService;
      options: AccountHooks;
    },
  ) {}

  /** Undefined if the address is taken. */
  async add(
    login: Login,
    { passwordHash, roles, emailVerified, name, provider, signUp }: Newcomer,
    info: RequestInfo | undefined,
  ): Promise<KnownUser | undefined> {
    const { users, addresses, audit, options } = this.parts;
    const made = await addresses.take(login, undefined, async (email) => {
      const named = { email, ...(name && { name }) };
      const fields =
        signUp &&
        (await callApp('accounts.beforeSignUp', () =>
          options.beforeSignUp?.({ ...named, fields: {}, ...signUp }, info ?? {}),
        ));
      // An app's table may have no place for a name that nobody asked a provider for.
      const isUnexpected = provider !== undefined && users.isAppsOwn && !options.beforeSignUp;
      return users.create({
        ...(isUnexpected ? { email } : named),
        passwordHash,
        roles,
        emailVerified,
        ...(isRecord(fields) && { fields }),
      });
    });
    if (!made) return undefined;
    const user = users.isAppsOwn ? await this.startAfresh(made, info) : made;
    const subject = user.id;
    audit.record({ type: 'account.created', subject, roles: roles.join(' '), provider }, info);
    if (signUp) await this.afterSignUp(user, login, info);
    return user;
  }

  /** The app's own rows may depend on it, so an account for which it failed goes again. */
  private async afterSignUp(
    user: KnownUser,
    login: Login,
    info: RequestInfo | undefined,
  ): Promise<void> {
    const { users, voiding, departures, audit, options, mirror } = this.parts;
    const [{ id }, reason] = [user, 'sign_up_failed'];
    const remove = async (isThere: boolean): Promise<void> => {
      if (isThere) await users.delete(id);
      // Its password has opened it while the hook ran.
      await voiding.all({ user: { id }, reason, info });
      await departures.erase(id, reason, info);
      audit.record({ type: 'account.deleted', subject: id, reason }, info);
    };
    const retry = async (): Promise<void> => {
      const now = await users.findById(id);
      // The id may be another user's by now.
      if (!now || (await users.findByLogin(login))?.id === id) await remove(now !== undefined);
    };
    try {
      await callApp('accounts.afterSignUp', () => options.afterSignUp?.(accountOf(user)));
    } catch (error) {
      if (await users.can('deleteAccount'))
        await remove(true).catch(() => keepTrying(retry, () => mirror.isFollowing));
      throw error;
    }
  }

  /** A database may give the id of a user whom the app deleted by itself. If this fails, the new row goes again. */
  private startAfresh(user: KnownUser, info: RequestInfo | undefined): Promise<KnownUser> {
    const { users, writes, mirror } = this.parts;
    const { id } = user;
    const disinherit = (): Promise<void> => this.disinherit(id, info);
    return undoing(async (onFailure) => {
      onFailure(() =>
        users.delete(id).catch(() => keepTrying(disinherit, () => mirror.isFollowing)),
      );
      await disinherit();
      if (!user.isHeld) return user;
      await writes.release(id, info);
      return (await users.findById(id)) ?? user;
    });
  }

  private async disinherit(id: string, info: RequestInfo | undefined): Promise<void> {
    const { voiding, departures, gate, revoker, clock, signsOwnTokens } = this.parts;
    await departures.erase(id, 'id_reused', info);
    if (await voiding.hasRemains(id)) {
      await voiding.all({ user: { id }, reason: 'id_reused', info });
      await gate.clearGuesses(id);
    } else if (signsOwnTokens) {
      // Tokens count in seconds, and the app is about to sign one for the new user.
      await revoker.names([id], Math.floor(clock.now() / SECOND) * SECOND - 1);
    }
  }
}
