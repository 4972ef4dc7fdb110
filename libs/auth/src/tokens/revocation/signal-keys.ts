import { shortDigest } from '../../common/digest.js';
import { FOR_GOOD, type Revocation } from './revocation.store.js';

/** Its cut-off rises whenever the thing of this name changes. It revokes nothing. */
export const newsKey = (name: string): string => `n:${shortDigest(name)}`;

/** Its cut-off is when the thing of this name was last set; with `value`, when it was last set to that. */
export const factKey = (name: string, value?: string): string =>
  `f:${shortDigest(JSON.stringify([name, value]))}`;

/** A fact may expire, since its record says the same. After a loss the record may not, so the fact must stay. */
export function outlastingFact(entry: Revocation): Revocation {
  return entry.key.startsWith('f:') ? { ...entry, expiresAt: entry.cutoff + FOR_GOOD } : entry;
}
