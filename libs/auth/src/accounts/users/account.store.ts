/** A built-in account. `email` is normalised and unique. */
export interface AccountRecord {
  id: string;
  email: string;
  /** `''` for an account without a password. */
  passwordHash: string;
  roles: string[];
  disabled: boolean;
  emailVerified: boolean;
  /** Absent, or `''`, for an account without one. */
  name?: string;
}

export type AccountChanges = Partial<Omit<AccountRecord, 'id' | 'email'>>;

export interface AccountQuery {
  /** For an app's own directory: only this tenant's users. Built-in accounts have none. */
  tenant?: string;
  /** The start of the normalised address. It is plain text, never a pattern. */
  search?: string;
  /** The `next` of the page before. Any text may come. */
  cursor?: string;
  limit: number;
}

export interface AccountPage {
  accounts: AccountRecord[];
  /** The cursor of the next page, unless this is the last: `A-Z`, `a-z`, `0-9`, `_` and `-`. */
  next?: string;
}

export type EmailChange = 'changed' | 'taken' | 'missing';

export interface AccountStore {
  /** False, with nothing changed, if the address is taken. Of racers, exactly one gets true. */
  createAccount(account: AccountRecord): Promise<boolean>;
  findAccount(by: 'id' | 'email', value: string): Promise<AccountRecord | undefined>;
  /** Writes only the fields given and, with `ifPasswordHash`, only while that is the stored hash. */
  updateAccount(id: string, changes: AccountChanges, ifPasswordHash?: string): Promise<void>;
  /** Up to `limit`, in the order of their addresses. One that keeps its address comes exactly once. */
  listAccounts?(query: AccountQuery): Promise<AccountPage>;
  /** Up to `limit` accounts that are not disabled and hold one of `roles`. */
  findAccountsWithRole?(roles: string[], limit: number): Promise<AccountRecord[]>;
  /**
   * One bounded step of whatever the two above must do first, true when none is left. They do it
   * themselves otherwise, and may then outlast the store's timeout.
   * @internal
   */
  indexAccounts?(): Promise<boolean>;
  /** Atomic. Of racers for one address, sign-ups included, exactly one gets it. */
  changeEmail?(id: string, email: string, emailVerified: boolean): Promise<EmailChange>;
  /** False if there is no such account. The user's tickets go either way. */
  deleteAccount?(id: string): Promise<boolean>;
  /** Up to 1,000, in order. Each gets false if its address or its id is taken. @internal */
  createAccounts?(accounts: AccountRecord[]): Promise<boolean[]>;
}

/** A one-time token's record. Its key is a digest of the token and its purpose. */
export interface Ticket {
  userId: string;
  /** A digest of the account's state at issue. The ticket is void once that changes. */
  binding: string;
  expiresAt: number;
}

export interface TicketStore {
  saveTicket(key: string, ticket: Ticket, now: number): Promise<void>;
  /** Deletes and returns the ticket atomically. Of racers, exactly one gets it. */
  consumeTicket(key: string): Promise<Ticket | undefined>;
}
