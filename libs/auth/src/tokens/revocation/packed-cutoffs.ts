const DIGITS = Int8Array.from({ length: 128 }, (_, code) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(code)),
);
const WORDS = 4;
/** A slot has the four words of a key, then its cut-off as a double, which is 0 while the slot is free. */
const SLOT_BYTES = 24;

/** The key last given to `unpack`. */
const wanted = new Int32Array(WORDS);

/** False unless `key` is "u:" and 32 hexadecimal digits. */
function unpack(key: string): boolean {
  if (key.length !== 34 || !key.startsWith('u:')) return false;
  let all = 0;
  for (let word = 0, at = 2; word < WORDS; word++) {
    let bits = 0;
    for (const end = at + 8; at < end; at++) {
      const digit = DIGITS[key.charCodeAt(at)] ?? -1;
      all |= digit;
      bits = (bits << 4) | digit;
    }
    wanted[word] = bits;
  }
  return all >= 0;
}

/**
 * Users' cut-offs that never expire, of which there is one for every user who was ever revoked.
 * A hash table in one buffer takes half the memory of a `Map`, and gives the collector no work.
 */
export class PackedCutoffs {
  size = 0;
  private words = new Int32Array(0);
  private cutoffs = new Float64Array(0);
  private slots = 0;

  get(key: string): number | undefined {
    return (
      (this.size > 0 && unpack(key) && this.cutoffs[this.find(wanted, 0) * 3 + 2]) || undefined
    );
  }

  /** Keeps the later cut-off, which must be above 0. False, with nothing kept, if `key` is not a user's. */
  raise(key: string, cutoff: number): boolean {
    if (!unpack(key)) return false;
    if (this.size >= this.slots * 0.75) this.grow();
    if (this.put(wanted, 0, cutoff)) this.size++;
    return true;
  }

  forEach(visit: (cutoff: number, key: string) => void): void {
    const digest = Buffer.alloc(WORDS * 4);
    for (let slot = 0; slot < this.slots; slot++) {
      const cutoff = this.cutoffs[slot * 3 + 2];
      if (!cutoff) continue;
      for (let word = 0; word < WORDS; word++)
        digest.writeInt32BE(this.words[slot * 6 + word] as number, word * 4);
      visit(cutoff, `u:${digest.toString('hex')}`);
    }
  }

  /** The slot that holds the key at `key[at]`, or the free one where it belongs. */
  private find(key: Int32Array, at: number): number {
    const { words, cutoffs } = this;
    const mask = this.slots - 1;
    const [a, b, c, d] = [key[at] ?? 0, key[at + 1] ?? 0, key[at + 2] ?? 0, key[at + 3] ?? 0];
    for (
      let slot = (Math.imul(a ^ b ^ c ^ d, 0x9e3779b1) >>> 8) & mask;
      ;
      slot = (slot + 1) & mask
    ) {
      const first = slot * 6;
      if (
        cutoffs[slot * 3 + 2] === 0 ||
        (words[first] === a &&
          words[first + 1] === b &&
          words[first + 2] === c &&
          words[first + 3] === d)
      )
        return slot;
    }
  }

  /** True if the key is new. */
  private put(key: Int32Array, at: number, cutoff: number): boolean {
    const slot = this.find(key, at);
    const old = this.cutoffs[slot * 3 + 2] as number;
    for (let word = 0; word < WORDS; word++) this.words[slot * 6 + word] = key[at + word] as number;
    this.cutoffs[slot * 3 + 2] = Math.max(old, cutoff);
    return old === 0;
  }

  private grow(): void {
    const { words, cutoffs, slots } = this;
    this.slots = Math.max(8, slots * 2);
    const buffer = new ArrayBuffer(this.slots * SLOT_BYTES);
    [this.words, this.cutoffs] = [new Int32Array(buffer), new Float64Array(buffer)];
    for (let slot = 0; slot < slots; slot++) {
      const cutoff = cutoffs[slot * 3 + 2];
      if (cutoff) this.put(words, slot * 6, cutoff);
    }
  }
}
