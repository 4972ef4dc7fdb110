/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous; each act here is atomic because it never waits */
import type {
  RecordChange,
  RecordPage,
  RecordStore,
  StoredRecord,
} from '../common/records/record.store.js';

const nameOf = (kind: string, id: string): string => `${kind} ${id}`;

export class MemoryRecords implements RecordStore {
  /** As JSON, as in every other store. */
  private readonly records = new Map<string, { json: string; expiresAt: number }>();
  /** Each owner's names, sorted. */
  private readonly byOwner = new Map<string, string[]>();

  async get(kind: string, id: string): Promise<StoredRecord | undefined> {
    return this.read(nameOf(kind, id));
  }

  async list(owner: string, kindPrefix: string): Promise<StoredRecord[]> {
    return this.range(owner, kindPrefix, kindPrefix, Infinity);
  }

  async listAfter(
    owner: string,
    kind: string,
    after: string,
    limit: number,
  ): Promise<StoredRecord[]> {
    return this.range(owner, nameOf(kind, ''), nameOf(kind, after), limit);
  }

  async insert(record: StoredRecord, now: number): Promise<boolean> {
    return this.apply([{ ...record, next: record }], now);
  }

  async replace(expected: string, next: StoredRecord): Promise<boolean> {
    return this.apply([{ ...next, expected, next }], 0);
  }

  async commit(changes: RecordChange[], now: number): Promise<boolean> {
    return this.apply(changes, now);
  }

  async take(kind: string, id: string): Promise<StoredRecord | undefined> {
    return this.remove(nameOf(kind, id));
  }

  async scan(cursor = '', limit: number): Promise<RecordPage> {
    const later = [...this.records.keys()].filter((name) => name > cursor).sort();
    const names = later.slice(0, limit);
    const records = names.map((name) => this.read(name) as StoredRecord);
    return { records, next: later.length > limit ? names.at(-1) : undefined };
  }

  async prune(time: number): Promise<number> {
    const { size } = this.records;
    for (const [name, { expiresAt }] of this.records) if (expiresAt < time) this.remove(name);
    return size - this.records.size;
  }

  private apply(changes: RecordChange[], now: number): boolean {
    const isAsExpected = ({ kind, id, expected }: RecordChange): boolean => {
      const stored = this.read(nameOf(kind, id));
      return expected === undefined
        ? !stored || stored.expiresAt <= now
        : stored?.version === expected;
    };
    if (!changes.every(isAsExpected)) return false;
    for (const { kind, id, next } of changes) {
      this.remove(nameOf(kind, id));
      if (next) this.add(nameOf(kind, id), next);
    }
    return true;
  }

  private range(owner: string, start: string, after: string, limit: number): StoredRecord[] {
    const [names, found] = [this.byOwner.get(owner) ?? [], [] as StoredRecord[]];
    for (
      let at = placeAfter(names, after);
      found.length < limit && names[at]?.startsWith(start);
      at++
    )
      found.push(this.read(names[at] as string) as StoredRecord);
    return found;
  }

  private read(name: string): StoredRecord | undefined {
    const stored = this.records.get(name);
    return stored && (JSON.parse(stored.json) as StoredRecord);
  }

  private add(name: string, record: StoredRecord): void {
    const { owner, expiresAt } = record;
    this.records.set(name, { json: JSON.stringify(record), expiresAt });
    if (owner === '') return;
    const names = this.byOwner.get(owner) ?? [];
    names.splice(placeAfter(names, name), 0, name);
    this.byOwner.set(owner, names);
  }

  private remove(name: string): StoredRecord | undefined {
    const record = this.read(name);
    if (!record) return undefined;
    this.records.delete(name);
    const names = this.byOwner.get(record.owner);
    names?.splice(placeAfter(names, name) - 1, 1);
    if (names?.length === 0) this.byOwner.delete(record.owner);
    return record;
  }
}

/** The index of the first of the sorted `names` that comes after `name`. */
function placeAfter(names: readonly string[], name: string): number {
  let [low, high] = [0, names.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((names[middle] as string) <= name) low = middle + 1;
    else high = middle;
  }
  return low;
}
