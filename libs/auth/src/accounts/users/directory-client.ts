import { HttpException } from '@nestjs/common';
import { appFault } from '../../common/app-fault.js';
import { AuthError } from '../../common/auth-error.js';
import type { Claims } from '../../common/principal.js';
import { callApp } from '../../common/timeout.js';
import { type MaybePromise, quote } from '../../common/values.js';
import type { Warnings } from '../../common/warnings.js';
import type { ImpliedClaims } from '../../sessions/implied-claims.js';
import type { SessionGrant, SessionRecord } from '../../sessions/session.store.js';
import { ID_CLAIMS, isLoginClaim } from '../../tokens/jwt/claim-names.js';
import { PROOF_CLAIM } from '../../tokens/jwt/proof.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { AccountQuery } from './account.store.js';
import { type Login, spellingsOf } from './logins.js';
import { grantOf, type KnownUser, readUser, usable } from './read-user.js';
import type { NewUser, UserChanges, UserDirectory, UserRow } from './user-directory.js';

type Ability = Exclude<keyof UserDirectory, 'findByLogin' | 'findById'>;

/** The one door to the user directory: it bounds each call and turns a failure into a 503. */
export class DirectoryClient {
  constructor(
    /** Lazy, since the app's directory may itself inject this module's services. */
    private readonly directory: () => MaybePromise<UserDirectory>,
    readonly isAppsOwn: boolean,
    private readonly parts: {
      imply: ImpliedClaims;
      warnings: Warnings;
      writes: SecurityWrites;
      /** Whether a loss in the module's store can be a loss in the directory too. */
      sharesStore: boolean;
    },
  ) {}

  /** An app's table may hold `John`, so its directory is also asked for the spelling as typed. */
  async findByLogin(login: Login): Promise<KnownUser | undefined> {
    const spellings = new Set([...(this.isAppsOwn ? [login.typed] : []), ...spellingsOf(login)]);
    const found = await Promise.all(
      [...spellings].map((text) => this.find('findByLogin', (users) => users.findByLogin(text))),
    );
    return found.find(Boolean);
  }

  async findById(id: string): Promise<KnownUser | undefined> {
    const user = await this.find('findById', (users) => users.findById(id));
    if (user?.id === '') usable(user);
    // Some ORMs drop a condition whose value they cannot use, and return the first row.
    return user?.id === id ? user : undefined;
  }

  /** `findById` often leaves the hash out, as TypeORM's `select: false` does; `findByLogin` cannot. */
  async findWithHash(id: string, login?: Login): Promise<KnownUser | undefined> {
    const user = await this.findById(id);
    const spelling = login ?? (user?.email ? { typed: user.email, normal: user.email } : undefined);
    if (!user || user.passwordHash !== undefined || !spelling) return user;
    const whole = await this.findByLogin(spelling);
    return whole?.id === id ? whole : undefined;
  }

  async can(ability: Ability): Promise<boolean> {
    return typeof (await this.directory())[ability] === 'function';
  }

  async require(ability: Ability): Promise<void> {
    if (await this.can(ability)) return;
    const lack = this.isAppsOwn
      ? `its "users" directory has no ${ability}()`
      : `its store has no ${ability === 'changeAccountEmail' ? 'changeEmail' : ability}()`;
    throw new AuthError('not_found', { message: `This app does not offer this: ${lack} method.` });
  }

  async setPasswordHash(id: string, hash: string): Promise<void> {
    await this.secure(id, 'setPasswordHash', (users) => users.setPasswordHash?.(id, hash));
  }

  /** False if the hash is no longer the one in `user`. A directory that ignores `replaces` leaves only a short gap. */
  async replacePasswordHash(
    user: KnownUser,
    hash: string,
    /** For a new hash of the same password. */
    upgrade?: { login: Login },
  ): Promise<boolean> {
    const [{ id }, login] = [user, upgrade?.login];
    const stored = async (): Promise<unknown> => (await this.findWithHash(id, login))?.passwordHash;
    if ((await stored()) !== user.passwordHash) return false;
    const write = (users: UserDirectory): unknown =>
      users.setPasswordHash?.(id, hash, user.passwordHash ?? undefined);
    await (upgrade
      ? this.call('setPasswordHash', write)
      : this.secure(id, 'setPasswordHash', write));
    return (await stored()) === hash;
  }

  async create(user: NewUser): Promise<KnownUser | undefined> {
    const row = await this.call('create', (users) => users.create?.(user));
    return row ? usable(this.read(row)) : undefined;
  }

  async update(id: string, changes: UserChanges): Promise<void> {
    await this.require('update');
    const write = (users: UserDirectory): unknown => users.update?.(id, changes);
    await (changes.disabled || changes.roles
      ? this.secure(id, 'update', write)
      : this.call('update', write));
  }

  async list(query: AccountQuery): Promise<{ users: KnownUser[]; next?: string }> {
    await this.require('listAccounts');
    const page = await this.call('listAccounts', (users) => users.listAccounts?.(query));
    const next = page?.next ?? undefined;
    if (!Array.isArray(page?.users) || (next !== undefined && typeof next !== 'string'))
      throw appFault(
        'users.listAccounts must give { users, next }, with "next" as text if at all.',
      );
    const users = page.users.map((row) => this.read(row));
    users.filter(({ id }) => id === '').forEach(usable);
    return { users, next: next || undefined };
  }

  async delete(id: string): Promise<void> {
    await this.require('deleteAccount');
    await this.secure(id, 'deleteAccount', (users) => users.deleteAccount?.(id));
  }

  /** False if the address is taken. */
  async changeEmail(id: string, email: string, emailVerified: boolean): Promise<boolean> {
    await this.require('changeAccountEmail');
    const result = await this.secure(id, 'changeAccountEmail', (users) =>
      users.changeAccountEmail?.(id, email, emailVerified),
    );
    return result !== false;
  }

  /** Roles always come from the user. So does the rest, but for what only `issue` knew. */
  async currentGrant(
    { kind, userId, grant }: SessionRecord,
    /** The built-in account, if it came with the session. */
    account?: UserRow,
  ): Promise<SessionGrant | undefined> {
    if (kind !== 'login' && !this.isAppsOwn) return grant;
    const user = account && !this.isAppsOwn ? this.read(account) : await this.findById(userId);
    if (user?.id !== userId || user.disabled) return undefined;
    const { roles, permissions, tenant, claims } = grantOf(user);
    if (kind === 'login') return { roles, permissions, tenant, claims };
    return {
      roles,
      permissions: user.permissions ?? grant.permissions,
      tenant: user.tenant === undefined ? grant.tenant : tenant,
      claims: { ...user.implied, ...this.carriedOver(grant.claims, user), ...user.claims },
    };
  }

  /** The claims that `issue` was given. One that copies a column of rights follows that column. */
  private carriedOver(
    issued: Claims,
    { claims = {}, implied = {}, rights = {} }: KnownUser,
  ): Claims {
    const kept = { ...issued };
    for (const name of Object.keys(issued)) {
      if (name in claims || name === PROOF_CLAIM || ID_CLAIMS.includes(name)) continue;
      if (name in rights) kept[name] = rights[name];
      else if (!isLoginClaim(name) && !(name in implied))
        this.parts.warnings.once(
          `stale ${name}`,
          `A refresh kept the claim ${quote(name)} as TokenService.issue was given it, so a change to the user does not reach it. To keep it current, have your "users" directory return it in "claims".`,
        );
    }
    return kept;
  }

  /** Nest services often throw for a missing row, and that 404 would tell which accounts exist. */
  private async find(
    method: string,
    use: (users: UserDirectory) => MaybePromise<UserRow | null | undefined>,
  ): Promise<KnownUser | undefined> {
    const row = await this.call(method, use).catch((error: unknown) => {
      if (error instanceof HttpException && error.getStatus() === 404) return undefined;
      throw error;
    });
    return row ? this.read(row) : undefined;
  }

  private read(row: UserRow): KnownUser {
    const user = readUser(row, this.parts.imply);
    return this.parts.writes.isHeld(user.id) ? { ...user, disabled: true, isHeld: true } : user;
  }

  /** `call` for a change that must not be undone in silence. */
  private secure<T>(
    id: string,
    method: string,
    use: (users: UserDirectory) => MaybePromise<T>,
  ): Promise<T> {
    const { writes, sharesStore } = this.parts;
    return sharesStore ? writes.keep(id, () => this.call(method, use)) : this.call(method, use);
  }

  private async call<T>(
    method: string,
    use: (users: UserDirectory) => MaybePromise<T>,
  ): Promise<T> {
    const users = await this.directory();
    return this.isAppsOwn ? callApp(`users.${method}`, () => use(users)) : use(users);
  }
}
