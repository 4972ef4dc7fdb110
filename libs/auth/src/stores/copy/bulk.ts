import type { AccountRecord, Ticket } from '../../accounts/users/account.store.js';
import type { StoredRecord } from '../../common/records/record.store.js';
import type { Counter } from '../../common/throttling/counter.store.js';
import type { SessionRecord } from '../../sessions/session.store.js';
import type { Revocation } from '../../tokens/revocation/revocation.store.js';

export interface Contents {
  records: StoredRecord;
  accounts: AccountRecord;
  sessions: SessionRecord;
  revocations: Revocation;
  tickets: Ticket & { key: string };
  counters: Counter & { key: string };
}

export type Kind = keyof Contents;
export type Batch = { [K in Kind]: { kind: K; items: Contents[K][] } }[Kind];

export const BATCH_SIZE = 1000;

export interface StoreState {
  /** What the log has after this position may not have been read. */
  head: number;
  signingKey: string | undefined;
}

/** A store as a whole. */
export interface Bulk {
  /** Passes on each item once, from one instant if the store can. */
  read(take: (batch: Batch) => Promise<void>): Promise<StoreState>;
  /**
   * Marks the store as unfinished, so that no release starts on it, and clears it. False, with nothing
   * changed, if it holds accounts, sessions, revocations or records and has no such mark.
   */
  claim(run: string): Promise<boolean>;
  write(batch: Batch): Promise<unknown>;
  /** Takes the mark away. False if another run has claimed the store since. */
  finish(run: string, signingKey: string | undefined): Promise<boolean>;
}
