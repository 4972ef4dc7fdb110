import { RecentMap } from '../../common/recent-map.js';
import { type Revocation, sessionIdIn } from './revocation.store.js';

const KEPT = 50_000;

interface Expired extends Revocation {
  /** When it left the table, by the clock that instances share. */
  droppedAt: number;
}

/**
 * The latest entries to have expired. They matter again if the clock was wrong, or if a restored
 * store brings back a session, whose refresh token lives much longer than its entry.
 */
export class ExpiredRevocations {
  /** No entry was dropped that expires later. */
  latest = -Infinity;
  private readonly entries = new RecentMap<Expired>(KEPT, (dropped) =>
    dropped.forEach(({ droppedAt }) => {
      this.completeSince = Math.max(this.completeSince, droppedAt);
    }),
  );

  /** Every session that ended after `completeSince` is known here or in the table. */
  constructor(public completeSince: number) {}

  add({ key, expiresAt, cutoff }: Revocation, droppedAt: number): void {
    this.entries.set(key, { key, expiresAt, cutoff, droppedAt });
    this.latest = Math.max(this.latest, expiresAt);
  }

  has(key: string): boolean {
    return this.entries.get(key) !== undefined;
  }

  sessionsSince(time: number): Revocation[] {
    return this.entries
      .values()
      .filter(({ key, droppedAt }) => droppedAt >= time && sessionIdIn(key) !== undefined);
  }

  /** Takes out what expires at `time` or later. */
  takeFrom(time: number): Revocation[] {
    const taken = this.entries.values().filter(({ expiresAt }) => expiresAt >= time);
    for (const { key } of taken) this.entries.delete(key);
    this.latest = Math.min(this.latest, time - 1);
    return taken;
  }
}
