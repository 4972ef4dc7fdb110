import { MINUTE } from '../../common/clock.js';
import type { Settings } from '../../common/config/settings.js';
import { randomText } from '../../common/digest.js';
import type { Revocation } from './revocation.store.js';

const [BOOKMARK, LOSS] = ['m:b', 'm:l'];

export const isMark = (key: string): boolean => key.startsWith('m:');

/**
 * Log entries that revoke nothing; their `cutoff` is when they were written. A bookmark follows
 * ended sessions, so that their loss still shows once their own entries are pruned. A loss mark
 * tells every instance to compare what it holds with the store.
 */
export class LogMarks {
  /** When the store was last found to have lost data, or another server to have taken its place. */
  lostAt = -Infinity;
  /** How often this instance itself has found that. */
  losses = 0;
  /** Another instance has reported a loss since the last comparison. */
  told = false;
  private known = new Map<string, Revocation>();
  /** Heard since the log was last known to be whole, so perhaps written after a loss. */
  private readonly unproven = new Set<string>();
  private bookmarkAt = Infinity;

  constructor(private readonly settings: Pick<Settings, 'tokens' | 'sessions'>) {}

  found(now: number): void {
    this.lostAt = now;
    this.losses++;
  }

  heard(mark: Revocation): void {
    if (this.known.has(mark.key)) return;
    this.known.set(mark.key, mark);
    this.unproven.add(mark.key);
    if (mark.key.startsWith(BOOKMARK)) this.bookmarkAt = Infinity;
    else [this.told, this.lostAt] = [true, Math.max(this.lostAt, mark.cutoff)];
  }

  /** Instances wait for different times, so that the first one's bookmark serves for all. */
  sessionEnded(now: number): void {
    if (this.bookmarkAt !== Infinity) return;
    const wait = Math.min(this.settings.tokens.lifetime / 2, 5 * MINUTE);
    this.bookmarkAt = now + wait * (0.5 + Math.random() / 2);
  }

  /** True once for each bookmark to write. One that is not heard back is due again a minute later. */
  takeDue(now: number): boolean {
    if (now < this.bookmarkAt) return false;
    this.bookmarkAt = now + MINUTE;
    for (const [key, { expiresAt }] of this.known) if (expiresAt < now) this.known.delete(key);
    return true;
  }

  /** A session that a restore brings back has run out by the time that the mark expires. */
  create(kind: 'bookmark' | 'loss', now: number): Revocation {
    return {
      key: `${kind === 'loss' ? LOSS : BOOKMARK}${randomText(12)}`,
      expiresAt: Math.ceil(now + this.settings.sessions.idleLifetime),
      cutoff: Math.ceil(now),
    };
  }

  /** A mark of this process's own tells it nothing. */
  own(mark: Revocation): void {
    this.known.set(mark.key, mark);
  }

  list(): Revocation[] {
    return [...this.known.values()];
  }

  forget(marks: Revocation[]): void {
    for (const { key } of marks) this.known.delete(key);
  }

  logIsWhole(): void {
    this.unproven.clear();
  }

  /** The time of the last bookmark among these marks that was heard before any loss. */
  wholeUntil(surviving: Revocation[]): number {
    return surviving
      .filter(({ key }) => key.startsWith(BOOKMARK) && !this.unproven.has(key))
      .reduce((last, { cutoff }) => Math.max(last, cutoff), -Infinity);
  }
}
