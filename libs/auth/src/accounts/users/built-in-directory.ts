import { randomUUID } from 'node:crypto';
import { AuthError } from '../../common/auth-error.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { AccountQuery, AccountStore } from './account.store.js';
import type { NewUser, User, UserChanges, UserDirectory } from './user-directory.js';

/** Accounts in the module's own store, for apps without a user table. */
export class BuiltInDirectory implements UserDirectory {
  // Each is there only if the store has what it takes.
  readonly listAccounts: UserDirectory['listAccounts'];
  readonly deleteAccount: UserDirectory['deleteAccount'];
  readonly changeAccountEmail: UserDirectory['changeAccountEmail'];

  constructor(
    private readonly store: AccountStore,
    private readonly monitor: StoreMonitor,
  ) {
    if (store.listAccounts) this.listAccounts = this.list.bind(this);
    if (store.deleteAccount)
      this.deleteAccount = (id): Promise<unknown> =>
        monitor.call(async () => store.deleteAccount?.(id));
    if (store.changeEmail) this.changeAccountEmail = this.changeEmail.bind(this);
  }

  findByLogin(login: string): Promise<User | undefined> {
    return this.monitor.call(() => this.store.findAccount('email', login));
  }

  findById(id: string): Promise<User | undefined> {
    return this.monitor.call(() => this.store.findAccount('id', id));
  }

  setPasswordHash(id: string, passwordHash: string, replaces?: string): Promise<void> {
    return this.monitor.call(() => this.store.updateAccount(id, { passwordHash }, replaces));
  }

  async create(user: NewUser): Promise<User | undefined> {
    const account = { ...user, id: randomUUID(), disabled: false };
    delete account.fields;
    return (await this.monitor.call(() => this.store.createAccount(account))) ? account : undefined;
  }

  update(id: string, changes: UserChanges): Promise<void> {
    return this.monitor.call(() => this.store.updateAccount(id, changes));
  }

  private async list(query: AccountQuery): Promise<{ users: User[]; next?: string }> {
    const { store, monitor } = this;
    // In steps, since indexing what an older release wrote can outlast one call.
    let isIndexed = query.cursor !== undefined;
    while (!isIndexed) isIndexed = await monitor.call(async () => store.indexAccounts?.() ?? true);
    const page = await monitor.call(async () => store.listAccounts?.(query));
    return { users: page?.accounts ?? [], next: page?.next };
  }

  private async changeEmail(id: string, email: string, emailVerified: boolean): Promise<boolean> {
    const { store, monitor } = this;
    const outcome = await monitor.call(async () => store.changeEmail?.(id, email, emailVerified));
    if (outcome !== 'missing') return outcome === 'changed';
    throw new AuthError('not_found', { message: 'There is no such user.' });
  }
}
