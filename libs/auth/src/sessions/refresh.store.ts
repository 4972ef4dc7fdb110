import type { Counter, CountStep } from '../common/throttling/counter.store.js';
import type { SessionRecord } from './session.store.js';

/** With these a refresh takes two round trips. Each takes `step` first, if there is one. */
export interface RefreshStore {
  /** `account` is the built-in account of the session's user. It may be left out. @internal */
  countAndFindSession?(
    step: CountStep | undefined,
    now: number,
    id: string,
  ): Promise<{ counter?: Counter; session?: SessionRecord; account?: object }>;
  /** As `rotateSession`, unless the count is above its limit. @internal */
  countAndRotateSession?(
    step: CountStep | undefined,
    now: number,
    expectedDigest: string,
    next: SessionRecord,
  ): Promise<{ counter?: Counter; rotated: boolean }>;
}
