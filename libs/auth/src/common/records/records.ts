import type { KeyObject } from 'node:crypto';
import { unavailable } from '../auth-error.js';
import { seal, unseal } from '../cipher.js';
import { NEVER } from '../clock.js';
import { randomText } from '../digest.js';
import { MAX_ID_LENGTH } from '../principal.js';
import type { StoreMonitor } from '../store-monitor.js';
import type { RecordChange, RecordStore, StoredRecord } from './record.store.js';

export interface Entry<Data extends object = Record<string, unknown>> extends Omit<
  StoredRecord,
  'data'
> {
  data: Data;
}

export interface NewEntry<Data extends object> {
  kind: string;
  id: string;
  owner: string;
  data: Data;
  /** Default: never. */
  expiresAt?: number;
  /** In the clear. It is stored encrypted, and read with `secretOf`. */
  secret?: string;
}

export type Changes<Data extends object> = Partial<
  Pick<NewEntry<Data>, 'data' | 'expiresAt' | 'secret'>
>;

/** The owner for records that belong to no user. It is too long to be a user's id. */
export const ownerOfShared = (name: string): string => name.padEnd(MAX_ID_LENGTH + 1, '.');

export interface Page<Item> {
  items: Item[];
  /** The cursor of the next page, unless this is the last. */
  next?: string;
}

export interface PageQuery {
  cursor?: string;
  limit: number;
}

const PAGE = 500;
const MAX_WRITES = 20;

/** Features' data, with expiry, versions and encryption seen to. A failure of the store is a 503. */
export class Records {
  private isPrepared = false;

  constructor(
    private readonly store: RecordStore | undefined,
    private readonly monitor: StoreMonitor,
    /** The first encrypts, all decrypt. */
    private readonly keys: readonly KeyObject[],
  ) {}

  now(): number {
    return this.monitor.now();
  }

  /** False for a store without the capability, or one in which no feature has ever run. */
  async prepare(create: boolean): Promise<boolean> {
    const { store } = this;
    if (!store || this.isPrepared) return this.isPrepared;
    return (this.isPrepared = await this.call(async () => (await store.prepare?.(create)) ?? true));
  }

  async get<Data extends object>(kind: string, id: string): Promise<Entry<Data> | undefined> {
    return this.live<Data>(await this.call((store) => store.get(kind, id)));
  }

  async list<Data extends object>(owner: string, kindPrefix: string): Promise<Entry<Data>[]> {
    const found = await this.call((store) => store.list(owner, kindPrefix));
    return found.flatMap((record) => this.live<Data>(record) ?? []);
  }

  /** Whether the store has what `page` and `commit` need. */
  get canCommit(): boolean {
    return this.store?.commit !== undefined && this.store.listAfter !== undefined;
  }

  /** Expired records are left out, so a page that is not the last can be short. */
  async page<Data extends object>(
    owner: string,
    kind: string,
    { cursor = '', limit }: PageQuery,
  ): Promise<Page<Entry<Data>>> {
    const after = Buffer.from(cursor, 'base64url').toString();
    const found = await this.call((store) => store.listAfter(owner, kind, after, limit + 1));
    const last = found.length > limit ? found[limit - 1] : undefined;
    return {
      items: found.slice(0, limit).flatMap((record) => this.live<Data>(record) ?? []),
      next: last && Buffer.from(last.id).toString('base64url'),
    };
  }

  /** All or nothing. `Draft` makes the list. */
  commit(changes: RecordChange[]): Promise<boolean> {
    return this.call((store) => store.commit(changes, this.monitor.now()));
  }

  /** Undefined if the name is taken. */
  async insert<Data extends object>(entry: NewEntry<Data>): Promise<Entry<Data> | undefined> {
    const { secret, expiresAt = NEVER } = entry;
    const record = {
      ...entry,
      expiresAt,
      version: randomText(9),
      secret: this.seal(entry, secret),
    };
    const now = this.monitor.now();
    return (await this.call((store) => store.insert(record as StoredRecord, now)))
      ? record
      : undefined;
  }

  /** Undefined if the record has changed or gone since `old` was read. */
  async replace<Data extends object>(
    old: Entry<Data>,
    changes: Changes<Data>,
  ): Promise<Entry<Data> | undefined> {
    const secret = this.seal(old, changes.secret) ?? old.secret;
    const next = { ...old, ...changes, secret, version: randomText(9) };
    return (await this.call((store) => store.replace(old.version, next as StoredRecord)))
      ? next
      : undefined;
  }

  /** Reads again if it loses a race. Undefined, with nothing written, if there is no record or `change` gives nothing. */
  async update<Data extends object>(
    kind: string,
    id: string,
    change: (entry: Entry<Data>) => Changes<Data> | undefined,
  ): Promise<Entry<Data> | undefined> {
    for (let writes = 0; writes < MAX_WRITES; writes++) {
      const entry = await this.get<Data>(kind, id);
      const changes = entry && change(entry);
      const written = changes && (await this.replace(entry, changes));
      if (written || !changes) return written;
    }
    throw unavailable('record_contended', `a ${kind} record kept changing`);
  }

  /** Undoes `replace`, unless the record's secret has been replaced since. */
  async restore(written: Entry<object>, old: Entry<object>): Promise<void> {
    for (let writes = 0; writes < MAX_WRITES; writes++) {
      const now = await this.get(written.kind, written.id);
      if (!now || now.secret !== written.secret) return;
      if (await this.call((store) => store.replace(now.version, old as StoredRecord))) return;
    }
    throw unavailable('record_contended', `a ${written.kind} record kept changing`);
  }

  /** Undoes `take`, unless the name has been taken since. */
  putBack(entry: Entry<object>): Promise<boolean> {
    return this.call((store) => store.insert(entry as StoredRecord, this.monitor.now()));
  }

  /** Of racers, exactly one gets it. */
  async take<Data extends object>(kind: string, id: string): Promise<Entry<Data> | undefined> {
    return this.live<Data>(await this.call((store) => store.take(kind, id)));
  }

  /** Of every feature, also of those that this instance does not have. `onRemoved` hears of each that was live. */
  async removeAll(
    owner: string,
    kindPrefix = '',
    onRemoved?: (entry: Entry) => void,
  ): Promise<void> {
    if (!(await this.prepare(false))) return;
    for (const { kind, id } of await this.call((store) => store.list(owner, kindPrefix))) {
      const taken = await this.take<Entry['data']>(kind, id);
      if (taken) onRemoved?.(taken);
    }
  }

  /** Every live record of the store. One may come twice. */
  async *all(): AsyncGenerator<Entry> {
    if (!(await this.prepare(false))) return;
    let cursor: string | undefined;
    do {
      const page = await this.call((store) => store.scan(cursor, PAGE));
      yield* page.records.flatMap((record) => this.live<Entry['data']>(record) ?? []);
      cursor = page.next;
    } while (cursor !== undefined);
  }

  canRead(entry: Entry<object>): boolean {
    return entry.secret === undefined || this.unseal(entry, this.keys) !== undefined;
  }

  /** A secret that cannot be read is an outage. It must never count as one that is not there. */
  secretOf(entry: Entry<object>): string {
    const secret = this.unseal(entry, this.keys);
    if (secret !== undefined) return secret;
    throw unavailable('data_key_missing', `AUTH_DATA_KEYS has no key for a ${entry.kind} record`);
  }

  /**
   * Counts the secrets that are not under the first key. With `write`, it puts under it those that it
   * can read, and gives the others the secret that `standIn` makes.
   */
  async reseal(
    write: boolean,
    standIn?: (entry: Entry) => string,
  ): Promise<{ outdated: number; unreadable: number }> {
    const counts = { outdated: 0, unreadable: 0 };
    const isOutdated = (entry: Entry): boolean =>
      entry.secret !== undefined && this.unseal(entry, this.keys.slice(0, 1)) === undefined;
    const renewed = (entry: Entry): Changes<Entry['data']> | undefined => {
      const secret = isOutdated(entry) && (this.unseal(entry, this.keys) ?? standIn?.(entry));
      return typeof secret === 'string' ? { secret } : undefined;
    };
    for await (const entry of this.all()) {
      if (!isOutdated(entry)) continue;
      counts[this.canRead(entry) ? 'outdated' : 'unreadable']++;
      if (write) await this.update(entry.kind, entry.id, renewed);
    }
    return counts;
  }

  async prune(time: number): Promise<number> {
    return this.isPrepared ? this.call((store) => store.prune(time)) : 0;
  }

  private live<Data extends object>(record: StoredRecord | undefined): Entry<Data> | undefined {
    return record && record.expiresAt > this.monitor.now() ? (record as Entry<Data>) : undefined;
  }

  private seal(entry: Name, secret: string | undefined): string | undefined {
    if (secret === undefined) return undefined;
    const [key] = this.keys;
    if (!key)
      throw new Error('A feature that keeps secrets must say that it needs AUTH_DATA_KEYS.');
    return seal(secret, placeOf(entry), key);
  }

  private unseal(entry: Entry<object>, keys: readonly KeyObject[]): string | undefined {
    return entry.secret === undefined ? undefined : unseal(entry.secret, placeOf(entry), keys);
  }

  private call<T>(work: (store: Required<RecordStore>) => Promise<T>): Promise<T> {
    return this.monitor.call(() => work(this.store as Required<RecordStore>));
  }
}

type Name = Pick<StoredRecord, 'kind' | 'id' | 'owner'>;

/** Authenticated with the secret, so that one cannot be moved to another record or user. */
function placeOf({ kind, id, owner }: Name): string {
  return JSON.stringify([kind, id, owner]);
}
