import { NEVER } from '../common/clock.js';
import type { Revocation, RevocationPage } from '../tokens/revocation/revocation.store.js';

interface Logged extends Revocation {
  position: number;
}

/** The memory store's revocation log. */
export class MemoryLog {
  /** By position. An entry that `latest` no longer holds is dead, and waits to be pruned. */
  private entries: Logged[] = [];
  /** The live entry of each key, in many maps: resizing a single large one would stall the event loop. */
  private readonly latest = new Map<string, Map<string, Logged>>();
  private head = 0;

  append({ key, expiresAt, cutoff }: Revocation): void {
    const old = this.shardOf(key).get(key);
    const entry = {
      key,
      expiresAt: Math.max(expiresAt, old?.expiresAt ?? expiresAt),
      cutoff: Math.max(cutoff, old?.cutoff ?? 0),
      position: ++this.head,
    };
    this.entries.push(entry);
    this.shardOf(key).set(key, entry);
  }

  read(cursor: number, limit: number): RevocationPage {
    const page: RevocationPage = { entries: [], cursor, head: this.head };
    for (
      let index = this.firstAfter(cursor);
      index < this.entries.length && page.entries.length < limit;
      index++
    ) {
      const entry = this.entries[index] as Logged;
      page.cursor = entry.position;
      if (this.shardOf(entry.key).get(entry.key) === entry)
        page.entries.push({ key: entry.key, expiresAt: entry.expiresAt, cutoff: entry.cutoff });
    }
    return page;
  }

  /** One step per entry, true if it changed one. */
  *limitSteps(maxAge: number): Generator<boolean> {
    for (const entry of this.entries) {
      const endless = entry.cutoff > 0 && entry.expiresAt >= NEVER;
      if (endless) entry.expiresAt = entry.cutoff + maxAge;
      yield endless;
    }
  }

  /** One step per entry, true if it deleted one. Appends may come between steps. */
  *pruneSteps(time: number): Generator<boolean> {
    const scanned = this.entries;
    const kept: Logged[] = [];
    for (const entry of scanned) {
      const shard = this.shardOf(entry.key);
      const live = shard.get(entry.key) === entry;
      if (live && entry.expiresAt >= time) kept.push(entry);
      yield live && entry.expiresAt < time && shard.delete(entry.key);
    }
    // Another pass may have finished first, and newer entries then went to its list.
    if (this.entries === scanned) this.entries = kept;
  }

  /** Keys end in random characters. */
  private shardOf(key: string): Map<string, Logged> {
    const name = key.slice(-1);
    let shard = this.latest.get(name);
    if (!shard) this.latest.set(name, (shard = new Map<string, Logged>()));
    return shard;
  }

  private firstAfter(cursor: number): number {
    let [low, high] = [0, this.entries.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.entries[middle] as Logged).position > cursor) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
