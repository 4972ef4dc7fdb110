import { DAY, NEVER } from '../../common/clock.js';
import { randomText } from '../../common/digest.js';
import type { RevocationTable } from './revocation-table.js';
import {
  FOR_GOOD,
  holdKey,
  RELEASE_ALL,
  releaseKey,
  restoredKey,
  type Revocation,
  userKeyOf,
} from './revocation.store.js';

export const isWriteMark = ({ key }: Revocation): boolean => key.startsWith('w:');

/** The store keeps only a user's latest mark, so a newer one would hide its loss. This copy has a key of its own. */
export function twinOf({ key, cutoff }: Revocation): Revocation {
  return { key: `${key}.${randomText(6)}`, cutoff, expiresAt: cutoff + 7 * DAY };
}

/** `key` is the user's `writeKey`. */
export function releasedUntil(table: RevocationTable, key: string): number {
  return Math.max(table.cutoffOf(releaseKey(key)) ?? 0, table.cutoffOf(RELEASE_ALL) ?? 0);
}

/** `key` is the user's `writeKey`. */
export function isHeld(table: RevocationTable, key: string): boolean {
  const held = table.cutoffOf(holdKey(key));
  return held !== undefined && held > releasedUntil(table, key);
}

/**
 * The entries that shut out the users of these lost marks: a hold, and cut-offs for their sessions.
 * A hold has the time of its mark, so every instance writes the same one, and one release lifts it.
 * A release that is `stored` came after the loss, and so answers it.
 */
export function holdsFor(
  lost: readonly Revocation[],
  { table, stored }: { table: RevocationTable; stored: RevocationTable },
  now: number,
  sessionLifetime: number,
): Revocation[][] {
  const latest = new Map<string, number>();
  for (const mark of lost) {
    const key = mark.key.split('.')[0] as string;
    latest.set(key, Math.max(mark.cutoff, latest.get(key) ?? 0));
  }
  return [...latest]
    .filter(([key, written]) => written > releasedUntil(stored, key))
    .map(([key, written]) => {
      const user = userKeyOf(key);
      const cutoff = Math.max(written, releasedUntil(table, key) + 1);
      const ended = table.nextCutoff(user, now);
      return [
        { key: holdKey(key), cutoff, expiresAt: cutoff + FOR_GOOD },
        { key: user, cutoff: ended, expiresAt: NEVER },
        { key: restoredKey(key), cutoff: ended, expiresAt: now + sessionLifetime },
      ];
    });
}
