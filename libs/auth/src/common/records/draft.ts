import { NEVER } from '../clock.js';
import { randomText } from '../digest.js';
import type { RecordChange, StoredRecord } from './record.store.js';
import type { Entry, NewEntry, Records } from './records.js';

/** Changes to several records, which are made together, and only if none of those has changed since it was read. */
export class Draft {
  private readonly stored = new Map<string, Promise<Entry<object> | undefined>>();
  private readonly changes = new Map<string, RecordChange>();

  constructor(private readonly records: Pick<Records, 'get' | 'commit'>) {}

  /** As this draft would leave it. */
  async get<Data extends object>(kind: string, id: string): Promise<Entry<Data> | undefined> {
    const stored = await this.read(kind, id);
    const change = this.changes.get(`${kind} ${id}`);
    return (change ? change.next : stored) as Entry<Data> | undefined;
  }

  put({ expiresAt = NEVER, ...entry }: Omit<NewEntry<object>, 'secret'>): Promise<void> {
    const next = { ...entry, expiresAt, version: randomText(9) } as StoredRecord;
    return this.set(entry.kind, entry.id, next);
  }

  remove(kind: string, id: string): Promise<void> {
    return this.set(kind, id, undefined);
  }

  /** False, with nothing changed, if it has lost a race. */
  commit(): Promise<boolean> {
    const changes = [...this.changes.values()];
    return this.records.commit(changes.filter(({ expected, next }) => expected ?? next));
  }

  /** After a `commit` that failed without an answer. It misses one whose records have all changed again. */
  async hasLanded(): Promise<boolean> {
    for (const { kind, id, next } of this.changes.values())
      if (next && (await this.records.get(kind, id))?.version === next.version) return true;
    return false;
  }

  private async set(kind: string, id: string, next: StoredRecord | undefined): Promise<void> {
    const expected = (await this.read(kind, id))?.version;
    this.changes.set(`${kind} ${id}`, { kind, id, expected, next });
  }

  private read(kind: string, id: string): Promise<Entry<object> | undefined> {
    const reading = this.stored.get(`${kind} ${id}`) ?? this.records.get<object>(kind, id);
    this.stored.set(`${kind} ${id}`, reading);
    return reading;
  }
}
