import { DAY } from '../../common/clock.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import { keepTrying } from '../../common/undo.js';
import type { RevocationMirror } from './revocation-mirror.js';
import { factKey, newsKey } from './signal-keys.js';

/** No cache may keep a reading for as long as this, or news could come and go unseen. */
const NEWS_LIFETIME = 2 * DAY;
/** How old a lost write can be. Any user can cause facts, and every instance holds them all. */
const FACT_LIFETIME = 35 * DAY;

/** A value that a store must not take back by losing a write. */
export interface Fact {
  name: string;
  value?: string;
  /** Later than that of every earlier fact of this name. */
  at: number;
  /** Default: `FACT_LIFETIME`. */
  lifetime?: number;
}

/**
 * Tells every instance of a change to records, by the revocation log: as fast as a logout, and written
 * back after a failover. News says only that something changed, for caches. A fact says to what.
 */
export class Signals {
  constructor(private readonly parts: { mirror: RevocationMirror; monitor: StoreMonitor }) {}

  /** Gives a function that tells when there was last news of `name`, or 0. It makes no store call. */
  watch(name: string): () => number {
    const [{ table }, key] = [this.parts.mirror, newsKey(name)];
    return () => table.cutoffOf(key) ?? 0;
  }

  /** When the fact was last set, or set to `value`; else 0. It makes no store call. */
  timeOf(name: string, value?: string): number {
    return this.parts.mirror.table.cutoffOf(factKey(name, value)) ?? 0;
  }

  /** Before a change. If this process dies in the middle of it, caches still know to read again soon. */
  warn(news: readonly string[]): Promise<void> {
    return this.write(news, []);
  }

  /** After a change. If the store fails, this rejects and goes on trying. */
  async announce(news: readonly string[], facts: readonly Fact[] = []): Promise<void> {
    const write = (): Promise<void> => this.write(news, facts);
    await write().catch((error: unknown) => {
      keepTrying(write, () => this.parts.mirror.isFollowing);
      throw error;
    });
  }

  private async write(news: readonly string[], facts: readonly Fact[]): Promise<void> {
    const { mirror, monitor } = this.parts;
    if (news.length + facts.length === 0) return;
    const keys = news.map(newsKey);
    // The store keeps a key's latest time. News with an earlier one, from a slower clock, would go unseen.
    await (mirror.isFollowing ? mirror.confirm() : mirror.loadOnly(keys));
    const entries = [
      ...keys.map((key) => {
        const cutoff = mirror.table.nextCutoff(key, Math.ceil(monitor.now()));
        return { key, cutoff, expiresAt: cutoff + NEWS_LIFETIME };
      }),
      ...facts.flatMap(({ name, value, at, lifetime = FACT_LIFETIME }) =>
        [...new Set([factKey(name), factKey(name, value)])].map((key) => ({
          key,
          cutoff: at,
          expiresAt: at + lifetime,
        })),
      ),
    ];
    await mirror.write({ entries });
  }
}
