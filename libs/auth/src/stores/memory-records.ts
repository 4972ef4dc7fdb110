/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous; each act here is atomic because it never waits */
import type { RecordPage, RecordStore, StoredRecord } from '../common/records/record.store.js';

const nameOf = (kind: string, id: string): string => `${kind} ${id}`;

export class MemoryRecords implements RecordStore {
  /** As JSON, as in every other store. */
  private readonly records = new Map<string, string>();
  private readonly byOwner = new Map<string, Set<string>>();

  async get(kind: string, id: string): Promise<StoredRecord | undefined> {
    return this.read(nameOf(kind, id));
  }

  async list(owner: string, kindPrefix: string): Promise<StoredRecord[]> {
    const names = [...(this.byOwner.get(owner) ?? [])];
    return names.flatMap((name) => (name.startsWith(kindPrefix) && this.read(name)) || []);
  }

  async insert(record: StoredRecord, now: number): Promise<boolean> {
    const name = nameOf(record.kind, record.id);
    if ((this.read(name)?.expiresAt ?? -Infinity) > now) return false;
    this.remove(name);
    this.records.set(name, JSON.stringify(record));
    if (record.owner !== '')
      this.byOwner.set(
        record.owner,
        (this.byOwner.get(record.owner) ?? new Set<string>()).add(name),
      );
    return true;
  }

  async replace(expectedVersion: string, next: StoredRecord): Promise<boolean> {
    const name = nameOf(next.kind, next.id);
    if (this.read(name)?.version !== expectedVersion) return false;
    this.records.set(name, JSON.stringify(next));
    return true;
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
    const expired = [...this.records.keys()].filter(
      (name) => (this.read(name) as StoredRecord).expiresAt < time,
    );
    for (const name of expired) this.remove(name);
    return expired.length;
  }

  private read(name: string): StoredRecord | undefined {
    const json = this.records.get(name);
    return json === undefined ? undefined : (JSON.parse(json) as StoredRecord);
  }

  private remove(name: string): StoredRecord | undefined {
    const record = this.read(name);
    if (!record) return undefined;
    this.records.delete(name);
    const names = this.byOwner.get(record.owner);
    if (names?.delete(name) && names.size === 0) this.byOwner.delete(record.owner);
    return record;
  }
}
