import type { AccountStore, TicketStore } from '../accounts/users/account.store.js';
import type { RecordStore } from '../common/records/record.store.js';
import type { CounterStore } from '../common/throttling/counter.store.js';
import type { KeyMemoryStore } from '../monitoring/key-memory.js';
import type { RefreshStore } from '../sessions/refresh.store.js';
import type { SessionStore } from '../sessions/session.store.js';
import type { RevocationStore } from '../tokens/revocation/revocation.store.js';

/** Everything that the module keeps. `storeContract` in `nest-gatehouse/testing` checks one. */
export interface AuthStore
  extends
    SessionStore,
    RevocationStore,
    AccountStore,
    TicketStore,
    CounterStore,
    RefreshStore,
    KeyMemoryStore {
  /** For features, which stop start-up without it. */
  readonly records?: RecordStore;
  /**
   * Deletes one bounded batch of what ended before `time`: sessions (by `keepUntil`), revocations,
   * tickets and counters. Returns how many; it is called again until that is 0.
   */
  prune(time: number): Promise<number>;
  /** Server settings that would break the module's guarantees, in words. */
  diagnose?(): Promise<string[]>;
  /** What `diagnose` could not check, and settings that only weaken a guarantee, in words. @internal */
  advise?(): Promise<string[]>;
  /** What an app should log as it starts, in words. @internal */
  startUpWarnings?(): Promise<string[]>;
  /** Called at shutdown, unless the app passed the store in. */
  close?(): Promise<void>;
}

export const PRUNE_BATCH = 250;

/** The schema version of a store that `store copy` is filling. Every release refuses it as too new. */
export const UNFINISHED_COPY = 1_000_000;

export function checkSchemaVersion(found: number, latest: number, migrate: boolean): void {
  if (found === UNFINISHED_COPY)
    throw new Error('a "store copy" into it has not finished. If none is running, run it again.');
  if (found > latest) {
    throw new Error(
      `its schema is at version ${found}, and this release knows versions up to ${latest}. Upgrade nest-gatehouse.`,
    );
  }
  if (found === 0 && !migrate) {
    throw new Error(
      'it is empty, so check AUTH_STORE_URL and AUTH_STORE_PREFIX. To make a new store, run: npx nest-gatehouse migrate',
    );
  }
  if (found < latest && !migrate) {
    throw new Error(
      `its schema is at version ${found} of ${latest}, and migrating is off here. Run: npx nest-gatehouse migrate`,
    );
  }
}

/** Returns `found`. */
export function checkRecordsVersion(found: number, latest: number): number {
  if (found <= latest) return found;
  throw new Error(
    `its records are at version ${found}, and this release knows versions up to ${latest}. Upgrade nest-gatehouse.`,
  );
}
