/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous; each act here is atomic because it never waits */
import type {
  AccountChanges,
  AccountPage,
  AccountQuery,
  AccountRecord,
  AccountStore,
  EmailChange,
  Ticket,
  TicketStore,
} from '../accounts/users/account.store.js';
import { cutPage, pageStart } from './account-pages.js';

/** The memory store's accounts and tickets. */
export class MemoryAccounts implements AccountStore, TicketStore {
  /** @internal */
  protected readonly tickets = new Map<string, Ticket>();
  private readonly accounts = {
    id: new Map<string, AccountRecord>(),
    email: new Map<string, AccountRecord>(),
  };
  /** The enabled accounts that have each role. */
  private readonly holders = new Map<string, Set<AccountRecord>>();
  /** The addresses in order, from the first listing on. */
  private order: string[] | undefined;

  async createAccount(account: AccountRecord): Promise<boolean> {
    if (this.accounts.email.has(account.email) || this.accounts.id.has(account.id)) return false;
    this.add(copy(account));
    return true;
  }

  /** @internal */
  createAccounts(accounts: AccountRecord[]): Promise<boolean[]> {
    this.order = undefined;
    return Promise.all(accounts.map((account) => this.createAccount(account)));
  }

  async findAccount(by: 'id' | 'email', value: string): Promise<AccountRecord | undefined> {
    return copy(this.accounts[by].get(value));
  }

  async listAccounts(query: AccountQuery): Promise<AccountPage> {
    const order = (this.order ??= [...this.accounts.email.keys()].sort());
    const start = placeOf(pageStart(query), order);
    const found = order.slice(start, start + query.limit + 1);
    return cutPage(
      found.map((email) => copy(this.accounts.email.get(email) as AccountRecord)),
      query,
    );
  }

  async findAccountsWithRole(roles: string[], limit: number): Promise<AccountRecord[]> {
    const found = new Set<AccountRecord>();
    for (const role of roles) {
      for (const account of this.holders.get(role) ?? []) {
        if (found.size >= limit) break;
        found.add(account);
      }
    }
    return copy([...found]);
  }

  async updateAccount(id: string, changes: AccountChanges, ifPasswordHash?: string): Promise<void> {
    const account = this.accounts.id.get(id);
    if (!account || (ifPasswordHash ?? account.passwordHash) !== account.passwordHash) return;
    this.unlistRoles(account);
    this.listRoles(Object.assign(account, copy(changes)));
  }

  async changeEmail(id: string, email: string, emailVerified: boolean): Promise<EmailChange> {
    const account = this.accounts.id.get(id);
    if (!account) return 'missing';
    if ((this.accounts.email.get(email) ?? account) !== account) return 'taken';
    this.remove(account);
    this.add({ ...account, email, emailVerified });
    return 'changed';
  }

  async deleteAccount(id: string): Promise<boolean> {
    for (const [key, { userId }] of this.tickets) if (userId === id) this.tickets.delete(key);
    const account = this.accounts.id.get(id);
    if (account) this.remove(account);
    return account !== undefined;
  }

  async saveTicket(key: string, ticket: Ticket): Promise<void> {
    this.tickets.set(key, { ...ticket });
  }

  async consumeTicket(key: string): Promise<Ticket | undefined> {
    const ticket = this.tickets.get(key);
    this.tickets.delete(key);
    return ticket;
  }

  private add(account: AccountRecord): void {
    this.accounts.id.set(account.id, account);
    this.accounts.email.set(account.email, account);
    this.order?.splice(placeOf(account.email, this.order), 0, account.email);
    this.listRoles(account);
  }

  private remove(account: AccountRecord): void {
    const { id, email } = account;
    this.accounts.id.delete(id);
    this.accounts.email.delete(email);
    this.order?.splice(placeOf(email, this.order), 1);
    this.unlistRoles(account);
  }

  private listRoles(account: AccountRecord): void {
    for (const role of account.disabled ? [] : account.roles)
      this.holders.set(role, (this.holders.get(role) ?? new Set<AccountRecord>()).add(account));
  }

  private unlistRoles(account: AccountRecord): void {
    for (const role of account.roles) {
      const holders = this.holders.get(role);
      if (holders?.delete(account) && holders.size === 0) this.holders.delete(role);
    }
  }
}

function placeOf(email: string, order: string[]): number {
  let [low, high] = [0, order.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((order[middle] as string) < email) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Through JSON, as with every other store. */
export function copy<T>(value: T): T {
  return value === undefined ? value : (JSON.parse(JSON.stringify(value)) as T);
}
