import type { Records } from '../kit/contracts.js';
import { ownerOfShared } from '../kit/data.js';
import { type Clock, randomText, SECOND } from '../kit/helpers.js';
import { bearsSeal } from './key-format.js';

const KIND = 'key-seal';
const OWNER = ownerOfShared(KIND);
const LOOK_AGAIN_AFTER = 5 * SECOND;

/**
 * Secrets of the store with which keys are tagged, so that a made-up key is told from a real one
 * without a read. A seal opens nothing, and so is stored in the clear. There is more than one only
 * after a race at the first start, or a copy into a store that had its own.
 */
export class Seals {
  private known: string[] = [];
  private lookedAt = -Infinity;
  private looking: Promise<void> | undefined;

  constructor(
    private readonly records: Records,
    private readonly clock: Clock,
  ) {}

  /** Made at start-up, so that every instance knows it before a key does. The store may be read-only. */
  async open(): Promise<void> {
    await this.load();
    if (this.known.length === 0) await this.make().catch(() => undefined);
  }

  /** Read anew, since a key must not be tagged with a seal that the store has lost. */
  async forNewKey(): Promise<string> {
    await this.load();
    return this.known[0] ?? this.make();
  }

  async vouchFor(key: string): Promise<boolean> {
    const isTagged = (): boolean => this.known.some((seal) => bearsSeal(key, seal));
    if (isTagged()) return true;
    const now = this.clock.now();
    if (!this.looking && Math.abs(now - this.lookedAt) >= LOOK_AGAIN_AFTER) {
      this.lookedAt = now;
      this.looking = this.load().finally(() => (this.looking = undefined));
    }
    if (!this.looking) return false;
    await this.looking;
    return isTagged();
  }

  private async load(): Promise<void> {
    const found = await this.records.list<{ seal: string }>(OWNER, KIND);
    this.known = found.map(({ data }) => data.seal).sort();
  }

  private async make(): Promise<string> {
    const seal = randomText(32);
    await this.records.insert({ kind: KIND, id: randomText(9), owner: OWNER, data: { seal } });
    await this.load();
    return seal;
  }
}
