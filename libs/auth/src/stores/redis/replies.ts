import type { AccountRecord } from '../../accounts/users/account.store.js';
import { NEVER, SECOND } from '../../common/clock.js';
import type { Counter, CountStep } from '../../common/throttling/counter.store.js';
import type { SessionRecord } from '../../sessions/session.store.js';
import type { Revocation, RevocationPage } from '../../tokens/revocation/revocation.store.js';
import { lazyPage } from '../lazy-page.js';

/** A client with `stringNumbers` gives text. */
export type Integer = number | string;
export type StoredEntry = [key: string, times: string];
export type StoredCounter = [count: Integer, resetAt: string];
export type StoredPage = [
  time: string,
  head: string,
  cursor: string,
  keys: string,
  times: string,
  replication: string,
];

export function toSession(stored: string): SessionRecord {
  return JSON.parse(stored.slice(stored.indexOf('{'))) as SessionRecord;
}

export function toRevocation([key, times]: StoredEntry): Revocation {
  const [expiresAt, cutoff] = times.split(' ');
  return { key, expiresAt: Number(expiresAt), cutoff: Number(cutoff) };
}

export function toPage([time, head, cursor, keys, times, replication]: StoredPage): RevocationPage {
  const field = (name: string): string | undefined =>
    new RegExp(`^${name}:(\\S+)`, 'm').exec(replication)?.[1];
  // A replica is as new as the last bytes from its master, which it dates in whole seconds.
  const silence =
    field('master_link_status') === 'up' ? Number(field('master_last_io_seconds_ago')) : Infinity;
  const fields = {
    cursor: Number(cursor),
    head: Number(head),
    storeTime: Number(time),
    lag: field('role') === 'slave' ? (silence + 1) * SECOND : undefined,
    server: field('master_replid'),
  };
  return lazyPage(fields, () => {
    let at = 0;
    // Far faster than splitting. The times are whole, and only their sign matters below zero.
    const next = (): number => {
      const negative = times[at] === '-';
      let value = 0;
      for (let code; (code = times.charCodeAt(at++)) > 32;) value = value * 10 + (code - 48);
      return negative ? 0 : value;
    };
    return (JSON.parse(keys) as string[]).map((key) => ({
      key,
      expiresAt: next(),
      cutoff: next(),
    }));
  });
}

export function toCounter([count, resetAt]: StoredCounter): Counter {
  return { count: Number(count), resetAt: Number(resetAt) };
}

export function stepArguments(step: CountStep, now: number): number[] {
  const { amount, window, limit = NEVER, clear = false } = step;
  return [amount, window, now + window, Math.min(limit, NEVER), Number(clear)];
}

export function toFields(values: Partial<AccountRecord>): string[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value === undefined ? [] : [name, JSON.stringify(value)],
  );
}

/** From a hash's names and values in turn. */
export function toAccount(fields: string[]): AccountRecord | undefined {
  if (fields.length === 0) return undefined;
  const account: Record<string, unknown> = {};
  for (let index = 0; index < fields.length; index += 2)
    account[fields[index] as string] = JSON.parse(fields[index + 1] as string);
  return account as unknown as AccountRecord;
}
