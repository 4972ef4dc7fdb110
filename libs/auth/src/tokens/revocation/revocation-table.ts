import { NEVER } from '../../common/clock.js';
import { PackedCutoffs } from './packed-cutoffs.js';
import type { Revocation } from './revocation.store.js';

const SHARDS = 256;
const DROPS_PER_SWEEP = 2000;

interface Shard {
  /** Whole seconds, which V8 keeps inside the map with no object of their own. */
  expiry: Map<string, number>;
  cutoffs: Map<string, number>;
  endless: PackedCutoffs;
}

/** Revocations in memory, in shards so that no resize or sweep holds up the event loop. */
export class RevocationTable {
  private readonly shards: Shard[] = Array.from({ length: SHARDS }, () => ({
    expiry: new Map(),
    cutoffs: new Map(),
    endless: new PackedCutoffs(),
  }));
  private nextToSweep = 0;
  /** Rises with every entry added. What was not revoked at one version is not revoked while it lasts. */
  version = 0;
  /** No cut-off here is later. */
  latestCutoff = 0;

  get size(): number {
    return this.shards.reduce((sum, { expiry, endless }) => sum + expiry.size + endless.size, 0);
  }

  add({ key, expiresAt, cutoff }: Revocation): void {
    const { expiry, cutoffs, endless } = this.shardOf(key);
    this.version++;
    if (cutoff > this.latestCutoff) this.latestCutoff = cutoff;
    if (cutoff > 0 && expiresAt >= NEVER && endless.raise(key, cutoff)) return;
    expiry.set(key, Math.max(Math.ceil(expiresAt / 1000), expiry.get(key) ?? 0));
    if (cutoff > 0) cutoffs.set(key, Math.max(cutoff, cutoffs.get(key) ?? 0));
  }

  /** For the key of a session or a token. */
  has(key: string): boolean {
    return this.shardOf(key).expiry.has(key);
  }

  cutoffOf(key: string): number | undefined {
    const shard = this.shardOf(key);
    return Math.max(shard.cutoffs.get(key) ?? 0, shard.endless.get(key) ?? 0) || undefined;
  }

  /** The time for a new cut-off. Each is later than the last, so that whatever outlived that one is doubted anew. */
  nextCutoff(key: string, now: number): number {
    return Math.max(now, (this.cutoffOf(key) ?? 0) + 1);
  }

  /** Whether `entry` revokes nothing that this table does not. */
  covers({ key, expiresAt, cutoff }: Revocation): boolean {
    return cutoff > 0
      ? (this.cutoffOf(key) ?? 0) >= Math.floor(cutoff)
      : (this.shardOf(key).expiry.get(key) ?? -1) >= Math.floor(expiresAt / 1000);
  }

  /** All entries, a shard at a time. */
  *parts(): Generator<Revocation[]> {
    for (const { expiry, cutoffs, endless } of this.shards) {
      const part: Revocation[] = [];
      expiry.forEach((seconds, key) =>
        part.push({ key, expiresAt: seconds * 1000, cutoff: cutoffs.get(key) ?? 0 }),
      );
      endless.forEach((cutoff, key) => part.push({ key, expiresAt: NEVER, cutoff }));
      yield part;
    }
  }

  /** Drops what expired before `time` from the next few shards. 64 calls cover the table, unless much has expired at once. */
  sweep(time: number, dropped?: (entry: Revocation) => void): void {
    for (let [swept, drops] = [0, 0]; swept < 4 && drops < DROPS_PER_SWEEP; swept++) {
      const { expiry, cutoffs } = this.shards[this.nextToSweep] as Shard;
      this.nextToSweep = (this.nextToSweep + 1) % SHARDS;
      expiry.forEach((seconds, key) => {
        if (seconds * 1000 >= time) return;
        dropped?.({ key, expiresAt: seconds * 1000, cutoff: cutoffs.get(key) ?? 0 });
        expiry.delete(key);
        cutoffs.delete(key);
        drops++;
      });
    }
  }

  /** Keys end in random characters. */
  private shardOf(key: string): Shard {
    const end = key.length;
    const mixed =
      key.charCodeAt(end - 1) + key.charCodeAt(end - 2) * 23 + key.charCodeAt(end - 3) * 101;
    return this.shards[mixed & (SHARDS - 1)] as Shard;
  }
}
