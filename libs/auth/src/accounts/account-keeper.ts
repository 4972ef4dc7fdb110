import { appFault } from '../common/app-fault.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError, invalidRequest } from '../common/auth-error.js';
import type { IdInput } from '../common/principal.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import { callApp } from '../common/timeout.js';
import { keepTrying } from '../common/undo.js';
import { checkedId, checkedNames, type RolesInput } from '../sessions/grant.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../tokens/revocation/security-writes.js';
import type { AccountOptions } from './account-options.js';
import type { AddressBook } from './address-book.js';
import type { Credentials } from './login/credentials.js';
import type { SignInGate } from './login/gate.js';
import type { Voiding } from './login/voiding.js';
import type { Newcomer, NewUsers } from './new-users.js';
import { bcryptCostFor, checkFitsHash, parseHash } from './passwords/hash-options.js';
import type { PasswordHasher } from './passwords/password-hasher.js';
import { parseNewPassword } from './passwords/password-rules.js';
import type { Departures } from './roster/departures.js';
import type { AccountStore } from './users/account.store.js';
import type { DirectoryClient } from './users/directory-client.js';
import { type Login, parseEmail } from './users/logins.js';
import { parseName } from './users/names.js';
import type { KnownUser } from './users/read-user.js';
import type { UserChanges } from './users/user-directory.js';

export interface NewAccount {
  email: string;
  name?: string;
  /** Without this or `passwordHash`, the account has no password. */
  password?: string;
  /** A hash made elsewhere, in place of `password`. */
  passwordHash?: string;
  roles?: RolesInput;
  emailVerified?: boolean;
}

/** Makes, changes and deletes accounts. Whoever calls it has checked that the act is allowed. */
export class AccountKeeper {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      addresses: AddressBook;
      newUsers: NewUsers;
      hasher: PasswordHasher;
      credentials: Credentials;
      voiding: Voiding;
      departures: Departures;
      revoker: Revoker;
      gate: SignInGate;
      writes: SecurityWrites;
      mirror: RevocationMirror;
      store: AccountStore;
      monitor: StoreMonitor;
      audit: AuditService;
      options: AccountOptions;
    },
  ) {}

  /** Rejects unless `add` could take this account, if its address is free. */
  async check({ email, name, password, passwordHash }: NewAccount): Promise<Login> {
    const { users, options } = this.parts;
    await users.require('create');
    const login = parseEmail(email);
    parseName(name);
    if (password !== undefined && passwordHash !== undefined)
      throw invalidRequest('Give a password or a password hash, not both.');
    if (passwordHash !== undefined) parseHash(passwordHash, options);
    if (password !== undefined)
      checkFitsHash(await parseNewPassword(password, options, login.normal), options);
    return login;
  }

  async add(
    login: Login,
    account: NewAccount,
    info?: RequestInfo,
    signUp?: Newcomer['signUp'],
  ): Promise<KnownUser> {
    const { newUsers, hasher, options } = this.parts;
    const roles = checkedNames(account.roles, 'Roles');
    const passwordHash =
      account.password === undefined
        ? (account.passwordHash ?? '')
        : await hasher.hash(account.password, bcryptCostFor(options));
    const emailVerified = account.emailVerified === true;
    const user = await newUsers.add(
      login,
      { passwordHash, roles, emailVerified, name: parseName(account.name), signUp },
      info,
    );
    if (user) return user;
    throw new AuthError('account_exists');
  }

  async existing(userId: IdInput): Promise<KnownUser> {
    const user = await this.parts.users.findById(checkedId(userId));
    if (user) return user;
    throw new AuthError('not_found', { message: 'There is no such user.' });
  }

  async change(
    userId: IdInput,
    changes: UserChanges,
    type: string,
    info?: RequestInfo,
    evenIfLastOwner = false,
  ): Promise<void> {
    const { users, credentials, departures, revoker, audit } = this.parts;
    const { id: subject, isHeld } = await this.existing(userId);
    await users.require('update');
    // With the store down, the app's table would change and the sessions would stay.
    if (changes.disabled !== false) await this.parts.mirror.confirm();
    const write = (): Promise<void> => users.update(subject, changes);
    const remove = (): Promise<void> => credentials.removing(subject, changes.roles, write);
    if (changes.disabled && !evenIfLastOwner) await departures.allow(subject, remove);
    else await (changes.disabled || changes.roles ? remove() : write());
    if (changes.disabled === false && isHeld) await this.parts.writes.release(subject, info);
    // A key's rights follow its owner's, so new roles need not end it.
    const sparesKeys = !changes.disabled;
    if (changes.disabled !== false) await revoker.user(subject, { reason: type, info, sparesKeys });
    audit.record({ type, subject, roles: changes.roles?.join(' ') }, info);
    if (changes.disabled && evenIfLastOwner) await departures.reportStranded(subject, info);
  }

  async rename(userId: IdInput, given: unknown, info?: RequestInfo): Promise<KnownUser> {
    const { users, audit } = this.parts;
    if (given === undefined) throw invalidRequest('Give the "name", or null to remove it.');
    const [name, { id }] = [parseName(given), await this.existing(userId)];
    await users.update(id, { name: name ?? '' });
    const user = await this.existing(id);
    if (Boolean(user.name) !== Boolean(name))
      throw appFault(
        `The ${users.isAppsOwn ? '"users" directory' : 'store'} did not keep a user's "name".`,
      );
    audit.record({ type: 'account.renamed', subject: id }, info);
    return user;
  }

  async move(
    { id }: KnownUser,
    login: Login,
    emailVerified: boolean,
    info?: RequestInfo,
  ): Promise<void> {
    const { users, addresses, audit } = this.parts;
    const isMoved = await addresses.take(login, id, (email) =>
      users.changeEmail(id, email, emailVerified),
    );
    if (!isMoved) throw new AuthError('account_exists', { subject: id });
    audit.record({ type: 'email.changed', subject: id }, info);
  }

  /** Sessions end too: one on the lost device would otherwise enrol the next factor. */
  async resetFactors(userId: IdInput, info?: RequestInfo): Promise<void> {
    const { revoker, voiding, gate, audit } = this.parts;
    const [user, reason] = [await this.existing(userId), 'factors.reset'];
    await revoker.user(user.id, { reason, info, sparesKeys: true });
    await voiding.factors({ user, reason, info });
    audit.record({ type: reason, subject: user.id }, info);
    await revoker.userUnrecorded(user.id);
    await gate.clearGuesses(user.id);
  }

  async delete(userId: IdInput, info?: RequestInfo): Promise<void> {
    const { users, credentials, departures, voiding, revoker, store, monitor, audit } = this.parts;
    await users.require('deleteAccount');
    const id = checkedId(userId);
    // What is left without a user is of an earlier try that an outage cut short, which this one finishes.
    const user =
      (await voiding.hasRemains(id)) || (await departures.hasMemberships(id))
        ? await users.findById(id)
        : await this.existing(id);
    const aliases = await revoker.aliasesOf(id);
    // The directory comes first, since it may refuse, as over a foreign key.
    if (user)
      await departures.allow(id, () =>
        credentials.removing(id, undefined, async () => {
          await callApp('accounts.beforeDelete', () => this.parts.options.beforeDelete?.(id));
          await users.delete(id);
        }),
      );
    audit.record({ type: 'account.deleted', subject: id }, info);
    const cleanUp = (): Promise<void> =>
      voiding.all({ user: { id }, reason: 'account.deleted', info }, async () => {
        await revoker.names(aliases);
        await departures.erase(id, 'account.deleted', info);
        if (user?.email) await voiding.forgetAddress(user.email);
        // The store holds the one-time tokens of the app's own users too.
        if (users.isAppsOwn) await monitor.call(async () => store.deleteAccount?.(id));
      });
    // The user cannot log in to try again. A new user of this id has had the same done at sign-up.
    const finish = async (): Promise<unknown> => (await users.findById(id)) ?? cleanUp();
    await cleanUp().catch((error: unknown) => {
      keepTrying(finish, () => this.parts.mirror.isFollowing);
      throw error;
    });
  }
}
