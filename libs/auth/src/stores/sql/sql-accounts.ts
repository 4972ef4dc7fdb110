import type {
  AccountChanges,
  AccountPage,
  AccountQuery,
  AccountRecord,
  AccountStore,
  EmailChange,
  Ticket,
  TicketStore,
} from '../../accounts/users/account.store.js';
import { isRecord } from '../../common/values.js';
import { cutPage, pageStart } from '../account-pages.js';
import { type Database, insertRows, type Row, tablePrefix } from './database.js';
import { accountRows, accountValues, isText, toAccount, toTicket } from './rows.js';

const UNIQUE_VIOLATION = '23505';

/** The SQL stores' accounts and tickets. */
export abstract class SqlAccounts implements AccountStore, TicketStore {
  readonly prefix: string;

  constructor(
    readonly db: Database,
    prefix: string,
  ) {
    this.prefix = tablePrefix(db, prefix);
  }

  async createAccount(account: AccountRecord): Promise<boolean> {
    const [columns, [values]] = accountRows([account]);
    const rows = await this.db.query(
      `INSERT INTO ${this.prefix}accounts (${columns.join(', ')}) VALUES (${columns.map((_, at) => `$${at + 1}`).join(', ')})
       ON CONFLICT DO NOTHING RETURNING id`,
      values,
    );
    return rows.length > 0;
  }

  async createAccounts(accounts: AccountRecord[]): Promise<boolean[]> {
    const [columns, values] = accountRows(accounts);
    const rows = await this.db.query(
      `${insertRows(this.db, `${this.prefix}accounts`, columns)} ON CONFLICT DO NOTHING RETURNING id, email`,
      [JSON.stringify(values)],
    );
    const created = new Map(rows.map((row) => [row.id, row.email]));
    return accounts.map(({ id, email }) => created.get(id) === email && created.delete(id));
  }

  async findAccount(by: 'id' | 'email', value: string): Promise<AccountRecord | undefined> {
    if (!isText(value)) return undefined;
    const [row] = await this.db.query(
      `SELECT * FROM ${this.prefix}accounts WHERE ${by === 'id' ? 'id' : 'email'} = $1`,
      [value],
    );
    return row && toAccount(row);
  }

  async listAccounts(query: AccountQuery): Promise<AccountPage> {
    const email = `email ${this.db.bytewise}`;
    const rows = await this.db.query(
      `SELECT * FROM ${this.prefix}accounts WHERE ${email} >= $1 ORDER BY ${email} LIMIT $2`,
      [pageStart(query), query.limit + 1],
    );
    return cutPage(rows.map(toAccount), query);
  }

  async findAccountsWithRole(roles: string[], limit: number): Promise<AccountRecord[]> {
    const found = new Map<string, AccountRecord>();
    for (const role of roles) {
      if (found.size >= limit) break;
      for (const account of (await this.holders(role, limit)).map(toAccount))
        if (account.roles.includes(role)) found.set(account.id, account);
    }
    return [...found.values()].slice(0, limit);
  }

  async updateAccount(id: string, changes: AccountChanges, ifPasswordHash?: string): Promise<void> {
    const name = changes.name === undefined ? [] : [changes.name];
    await this.db.query(
      `UPDATE ${this.prefix}accounts SET ${name.length > 0 ? 'name = $7,' : ''} password_hash = COALESCE($2, password_hash), roles = COALESCE($3, roles),
         disabled = COALESCE($4, disabled), email_verified = COALESCE($5, email_verified)
       WHERE id = $1 AND password_hash = COALESCE($6, password_hash)`,
      [id, ...accountValues(changes), ifPasswordHash ?? null, ...name],
    );
  }

  async changeEmail(id: string, email: string, emailVerified: boolean): Promise<EmailChange> {
    if (!isText(id)) return 'missing';
    const table = `${this.prefix}accounts`;
    const rows = await this.db
      .query(
        `UPDATE ${table} SET email = $2, email_verified = $3
         WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM ${table} WHERE email = $2 AND id <> $1) RETURNING id`,
        [id, email, Number(emailVerified)],
      )
      .catch((error: unknown) => {
        if (isRecord(error) && error.code === UNIQUE_VIOLATION) return [];
        throw error;
      });
    if (rows.length > 0) return 'changed';
    return (await this.findAccount('id', id)) ? 'taken' : 'missing';
  }

  async deleteAccount(id: string): Promise<boolean> {
    if (!isText(id)) return false;
    return this.db.transaction(async (query) => {
      await query(`DELETE FROM ${this.prefix}tickets WHERE user_id = $1`, [id]);
      const rows = await query(`DELETE FROM ${this.prefix}accounts WHERE id = $1 RETURNING id`, [
        id,
      ]);
      return rows.length > 0;
    });
  }

  async saveTicket(key: string, { userId, binding, expiresAt }: Ticket): Promise<void> {
    await this.db.query(
      `INSERT INTO ${this.prefix}tickets (id, user_id, binding, expires_at) VALUES ($1, $2, $3, $4)`,
      [key, userId, binding, expiresAt],
    );
  }

  async consumeTicket(key: string): Promise<Ticket | undefined> {
    const [row] = await this.db.query(
      `DELETE FROM ${this.prefix}tickets WHERE id = $1 RETURNING *`,
      [key],
    );
    return row && toTicket(row);
  }

  /** Up to `limit` rows of enabled accounts that have the role. */
  protected abstract holders(role: string, limit: number): Promise<Row[]>;
}
