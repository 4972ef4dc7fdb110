import type { SessionRecord } from '../sessions/session.store.js';
import type { Counter, CountStep } from '../throttling/counter.store.js';
import type { AccountRecord } from '../users/account.store.js';

/** With these a refresh takes two round trips. Each takes `step` first, if there is one. */
export interface RefreshStore {
  /** `account` is the built-in account of the session's user. It may be left out. @internal */
  countAndFindSession?(
    step: CountStep | undefined,
    now: number,
    id: string,
  ): Promise<{ counter?: Counter; session?: SessionRecord; account?: AccountRecord }>;
  /** As `rotateSession`, unless the count is above its limit. @internal */
  countAndRotateSession?(
    step: CountStep | undefined,
    now: number,
    expectedDigest: string,
    next: SessionRecord,
  ): Promise<{ counter?: Counter; rotated: boolean }>;
}
