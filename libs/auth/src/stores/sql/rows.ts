import type { AccountChanges, AccountRecord, Ticket } from '../../accounts/users/account.store.js';
import type { Counter } from '../../common/throttling/counter.store.js';
import type { SessionRecord } from '../../sessions/session.store.js';
import type { Revocation } from '../../tokens/revocation/revocation.store.js';
import type { Row, SqlValue } from './database.js';

export function sessionValues(session: SessionRecord): SqlValue[] {
  return [
    session.id,
    session.tokenDigest,
    Math.ceil(session.accessExpiresAt),
    Math.ceil(session.keepUntil),
    JSON.stringify(session),
  ];
}

export function toSession(row: Row): SessionRecord {
  return JSON.parse(row.record as string) as SessionRecord;
}

export function accountValues(changes: AccountChanges): SqlValue[] {
  const { passwordHash, roles, disabled, emailVerified } = changes;
  const flag = (value: boolean | undefined): SqlValue =>
    value === undefined ? null : Number(value);
  return [
    passwordHash ?? null,
    roles ? JSON.stringify(roles) : null,
    flag(disabled),
    flag(emailVerified),
  ];
}

const ACCOUNT_COLUMNS = ['id', 'password_hash', 'roles', 'disabled', 'email_verified', 'email'];

/** `name` is left out where none has one, so that a table from before that column still serves. */
export function accountRows(accounts: AccountRecord[]): [columns: string[], rows: SqlValue[][]] {
  const more = accounts.some(({ name }) => name !== undefined) ? (['name'] as const) : [];
  return [
    [...ACCOUNT_COLUMNS, ...more],
    accounts.map((account) => [
      account.id,
      ...accountValues(account),
      account.email,
      ...more.map((name) => account[name] ?? null),
    ]),
  ];
}

export function toAccount(row: Row): AccountRecord {
  return {
    id: row.id as string,
    email: row.email as string,
    passwordHash: row.password_hash as string,
    roles: JSON.parse(row.roles as string) as string[],
    disabled: Number(row.disabled) !== 0,
    emailVerified: Number(row.email_verified) !== 0,
    ...(typeof row.name === 'string' && { name: row.name }),
  };
}

export function toTicket(row: Row): Ticket {
  return {
    userId: row.user_id as string,
    binding: row.binding as string,
    expiresAt: Number(row.expires_at),
  };
}

export function toCounter(row: Row | undefined): Counter {
  return { count: Number(row?.hits), resetAt: Number(row?.expires_at) };
}

export function toRevocation(row: Row): Revocation {
  return { key: row.id as string, expiresAt: Number(row.expires_at), cutoff: Number(row.cutoff) };
}

/** One statement may not write a key twice. */
export function merged(entries: Revocation[]): Revocation[] {
  const byKey = new Map<string, Revocation>();
  for (const entry of entries) {
    const old = byKey.get(entry.key) ?? entry;
    byKey.set(entry.key, {
      key: entry.key,
      expiresAt: Math.max(old.expiresAt, entry.expiresAt),
      cutoff: Math.max(old.cutoff, entry.cutoff),
    });
  }
  return [...byKey.values()];
}

/** PostgreSQL refuses a NUL, and SQLite's functions stop at one. */
export const isText = (value: string): boolean => !value.includes('\0');
